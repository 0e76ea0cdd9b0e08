"""The graphs that build and apply FSAI. Chunks are independent, so an application is one layer of tasks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hsspipe.numerics.fsai.rows import SparseRows, build_rows
from hsspipe.numerics.fsai.search import build_search
from hsspipe.numerics.record import Floats, Ints, nbytes
from hsspipe.numerics.tree.parts import Part
from hsspipe.pipeline.graph import Graph, Kept, Ref, identity
from hsspipe.pipeline.h2_build import H2Factors
from hsspipe.pipeline.runner import Runner
from hsspipe.pipeline.storage import Checkpoint, add_read
from hsspipe.store.folder import Folder
from hsspipe.store.records import Arrays, Entry


def _describe(rows: SparseRows) -> tuple[Ints, float, int]:
    return rows.columns, rows.logdet(), nbytes(rows)


def _stretches(bounds: Ints) -> list[Part]:
    """Parts that are only ranges of points."""
    pairs = zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True)
    return [Part(p, range(0), (), slice(a, b), -1, ()) for p, (a, b) in enumerate(pairs)]


@dataclass(eq=False)
class FSAIFactors:
    runner: Runner
    components: int
    bounds: Ints  # chunk p has the points bounds[p]:bounds[p + 1]
    factors: list[Kept]  # its ``SparseRows``
    columns: list[Ints]  # that they touch
    logdets: Floats
    sizes: Ints

    @classmethod
    def _run(
        cls, runner: Runner, components: int, bounds: Ints, graph: Graph, rows: dict[int, Ref], checkpoint: Checkpoint
    ) -> Self:
        parts = _stretches(bounds)
        summaries = [graph.add("fsai-summary", p, _describe, own) for p, own in rows.items()]
        found, kept = checkpoint.run(runner, graph, runner.assign(parts), parts, rows, summaries, "FSAI")
        columns, logdets, sizes = zip(*found, strict=True)
        return cls(runner, components, bounds, kept, list(columns), np.array(logdets), np.array(sizes))

    @classmethod
    def build(
        cls, h2: H2Factors, points: Floats, shifts: Floats, count: int, maximin: bool, checkpoint: Checkpoint
    ) -> Self:
        """With ``count`` points in each row's pattern. ``points`` is (n, 3); it and ``shifts`` are in tree order."""
        runner, graph = h2.runner.fork(), Graph()
        bounds = np.array([0, *(part.points.stop for part in h2.parts if part.is_chunk)])
        checkpoint.recover(runner, parts := _stretches(bounds))
        shared = (
            graph.add("fsai-order", 0, build_search, points, maximin),
            graph.add("fsai-shifts", 0, identity, shifts),
        )
        rows = {
            p: checkpoint.add_read(graph, p, SparseRows)
            or graph.add("fsai-rows", p, build_rows, h2.kernel, *shared, part.points, count, maximin)
            for p, part in enumerate(parts)
        }
        return cls._run(runner, h2.kernel.components, bounds, graph, rows, checkpoint)

    def store(self, checkpoint: Checkpoint) -> None:
        checkpoint.store(self.runner, _stretches(self.bounds), dict(enumerate(self.factors)))

    def index(self) -> Arrays:
        """What ``load`` needs beside the factors."""
        return {"bounds": self.bounds}

    @classmethod
    def load(cls, runner: Runner, components: int, index: Arrays, folder: Folder, entries: list[Entry]) -> Self:
        graph = Graph(pinned=True)
        rows = {p: add_read(graph, p, folder, entry, SparseRows) for p, entry in enumerate(entries)}
        return cls._run(runner, components, index["bounds"], graph, rows, Checkpoint())

    def apply(self, b: Floats) -> Floats:
        """Gᵀ G b, in tree order."""
        graph, x = Graph(brief=True), np.zeros_like(b)
        shares = [
            graph.add("fsai-apply", p, SparseRows.apply, self.factors[p], b[c]) for p, c in enumerate(self.columns)
        ]
        found, _ = self.runner.run(graph, self.runner.homes_of(self.factors), shares)
        for columns, share in zip(self.columns, found, strict=True):
            x[columns] += share
        return x
