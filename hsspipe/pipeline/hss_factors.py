"""An HSS factorization on the workers, however it was built."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hsspipe.numerics.hss.factor import RANK, Factor
from hsspipe.numerics.record import Ints, nbytes
from hsspipe.numerics.tree.parts import Layout, Part
from hsspipe.pipeline.graph import Graph, Homes, Kept, Ref
from hsspipe.pipeline.runner import Runner
from hsspipe.pipeline.storage import Checkpoint, add_read
from hsspipe.store.folder import Folder
from hsspipe.store.records import Arrays, Entry


def _describe(factor: Factor) -> tuple[Ints, float, int]:
    return np.array(factor.nodes[:, RANK]), factor.logdet(), nbytes(factor)


@dataclass(eq=False)
class HSSFactors:
    runner: Runner
    layout: Layout
    parts: list[Part]
    components: int
    factors: list[Kept] = field(init=False)
    ranks: Ints = field(init=False)  # of each node
    logdet: float = field(init=False)
    nbytes: int = field(init=False)

    def keep(self, graph: Graph, homes: Homes, factors: list[Ref], stage: str, checkpoint: Checkpoint) -> Self:
        """Run the graph that gives each part's ``Factor``."""
        summaries = [graph.add("hss-summary", factor.part, _describe, factor) for factor in factors]
        writes = checkpoint.add_writes(graph, self.parts, factors)
        found, self.factors = self.runner.run(graph, homes, summaries + writes, factors, stage)
        checkpoint.stored(found[len(factors) :])
        ranks, logdets, sizes = zip(*found[: len(factors)], strict=True)
        self.ranks, self.logdet, self.nbytes = np.concatenate(ranks), sum(logdets), sum(sizes)
        return self

    def index(self) -> Arrays:
        """What ``load`` needs beside the factors."""
        return self.layout.arrays()

    @classmethod
    def load(cls, runner: Runner, components: int, index: Arrays, folder: Folder, entries: list[Entry]) -> Self:
        layout, graph = Layout.from_arrays(index), Graph()
        hss = cls(runner, layout, layout.parts(), components)
        factors = [add_read(graph, p, folder, entry, Factor) for p, entry in enumerate(entries)]
        return hss.keep(graph, runner.assign(hss.parts), factors, "Load HSS", Checkpoint())
