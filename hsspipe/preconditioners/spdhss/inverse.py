"""An HSS factorization on the workers, however it was built."""

from typing import Any, Self

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.geometry.chunks import Layout, Part, input_slices
from hsspipe.matrices.levels import Level
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.interface import ApproximateInverse, Provenance
from hsspipe.preconditioners.spdhss.memory import hss_levels
from hsspipe.preconditioners.spdhss.numerics.factor import Ascent, Factor, down, up
from hsspipe.preconditioners.spdhss.numerics.passes import UNFINISHED
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.exchange import Holdings
from hsspipe.runtime.graph import Graph, Ref
from hsspipe.runtime.runner import Runner
from hsspipe.runtime.sweeps.sweep import Given, Sweep, own_rows
from hsspipe.store.records import Arrays


def _down(factor: Factor, form: Form, ascent: Ascent, answer: Floats | None, inputs: slice | dict[int, slice]) -> Any:
    """Take a part's step down, and return a chunk's rows of the result or the input of each child part."""
    return own_rows(down(factor, form, ascent, answer), inputs)


class HssInverse(ApproximateInverse):
    """An HSS matrix with a ``Factor`` for each part of its tree. During a build, some ranks are ``UNFINISHED``."""

    kind = family = "hss"
    chunk_record = upper_record = Factor

    def __init__(self, runner: Runner, provenance: Provenance, layout: Layout) -> None:
        super().__init__(runner, provenance, layout.parts())
        self.layout = layout

    @property
    def ranks(self) -> Ints:
        """The rank of each node."""
        ranks = np.full(len(self.layout.tree), UNFINISHED)
        for p, summary in self.summaries.items():
            ranks[self.parts[p].nodes] = summary.outline
        return ranks

    def sweep(self, form: Form = Form.INVERSE) -> Sweep:
        """Return the steps of a product, which go up to the root and down again."""
        graph = Graph()
        chunks = {part.number: part.rows(self.components) for part in self.parts if part.is_chunk}

        ups: list[Ref] = []
        for p, part in enumerate(self.parts):
            below = [Given.INPUT] if part.is_chunk else [ups[child][p] for child in part.children]
            ups.append(graph.add("hss-up", p, up, self.kept[p], form, below))

        ranks = self.ranks
        downs: dict[int, Ref] = {}

        def add_down(part: Part, inputs: slice | dict[int, slice]) -> None:
            p = part.number
            answer = downs[part.parent][p] if part.parent >= 0 else None
            downs[p] = graph.add("hss-down", p, _down, self.kept[p], form, ups[p], answer, inputs)

        for part in reversed(self.parts):
            if not part.is_chunk:
                add_down(part, input_slices(self.parts, part, ranks))
        graph.end_stage()  # No worker should start on its chunks while another waits for its nodes.
        for p, rows in chunks.items():
            add_down(self.parts[p], slice(rows.stop - rows.start))

        return Sweep(
            self.runner, graph, Holdings(self.parts, self.kept), {p: downs[p] for p in chunks}, self.components
        )

    def levels(self) -> list[Level]:
        return hss_levels(self.layout.tree, self.components, self.ranks, self.nbytes)

    def layout_arrays(self) -> Arrays:
        return self.layout.arrays()

    @classmethod
    def from_index(cls, runner: Runner, provenance: Provenance, index: Arrays) -> Self:
        return cls(runner, provenance, Layout.from_arrays(index))

    def store_parts(self, checkpoint: Checkpoint) -> None:
        """Store only the parts that are finished."""
        finished = {p: kept for p, kept in self.kept.items() if UNFINISHED not in self.summaries[p].outline}
        checkpoint.store(self.runner, self.parts, finished)
