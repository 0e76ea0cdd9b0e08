"""A sparse inverse factor on the workers, with one dense factor on its landmarks, or one for each region of them.

It applies M⁻¹ = Gᵀ (I − H C⁻¹ Hᵀ) G, or its factor F or Fᵀ, which leave out G or Gᵀ. With regions, each region stands
in for C⁻¹ on its own landmarks, and a chunk exchanges vectors with only the regions that see its rows.
"""

from itertools import pairwise
from typing import Any, Self

import numpy as np

from hsspipe.arrays import Floats, Ints, usable
from hsspipe.geometry.chunks import Part
from hsspipe.matrices.levels import Level
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.fsai.numerics.blocks import multiply, multiply_transpose
from hsspipe.preconditioners.fsai.numerics.landmarks import DenseFactor
from hsspipe.preconditioners.fsai.numerics.links import LinkedRows
from hsspipe.preconditioners.fsai.numerics.regions import RegionFactors
from hsspipe.preconditioners.fsai.numerics.rows import SparseRows
from hsspipe.preconditioners.interface import ApproximateInverse, PartSummary, Provenance
from hsspipe.record import SizedDict
from hsspipe.runtime.exchange import Holdings
from hsspipe.runtime.graph import Graph, Ref
from hsspipe.runtime.runner import Runner
from hsspipe.runtime.sweeps.sweep import Given, Sweep
from hsspipe.store.records import Arrays

_ROWS = "rows"  # the key of u among the results of ``_inward``


def _times_g(rows: SparseRows, form: Form, x: Floats) -> Floats:
    return usable(x) if form is Form.FACTOR else multiply(rows.g, usable(x))


def _times_g_transpose(rows: SparseRows, form: Form, u: Floats) -> Floats:
    return u if form is Form.FACTOR_TRANSPOSE else multiply_transpose(rows.g, u, len(rows.columns))


def _without_landmarks(rows: SparseRows, form: Form, x: Floats) -> Floats:
    """Return the chunk's share of Gᵀ G x."""
    return _times_g_transpose(rows, form, _times_g(rows, form, x))


def _inward(rows: SparseRows, form: Form, x: Floats) -> SizedDict:
    """Return u = G x, and the chunk's share of Hᵀ u for each owner of dense factors."""
    u = _times_g(rows, form, x)
    result = SizedDict(rows.to_landmarks(u))
    result[_ROWS] = u
    return result


def _solve(dense: DenseFactor | RegionFactors, form: Form, shares: dict[int, Any]) -> SizedDict:
    return dense.solve(form, shares)


def _outward(rows: SparseRows, form: Form, u: Floats, answers: list[Any]) -> Floats:
    """Return the chunk's share of Gᵀ (u − Σ H w), where the ``answers`` have each owner's w."""
    return _times_g_transpose(rows, form, u - rows.from_landmarks(answers, u.shape[1]))


def _columns(rows: SparseRows) -> Ints:
    return rows.columns


def _level(name: str, summaries: list[PartSummary]) -> Level:
    """Summarize some parts as a level, whose nodes are groups of rows or dense factors, and whose ranks are widths."""
    outlines = [summary.outline for summary in summaries]
    blocks = sum(outline.blocks for outline in outlines)
    mean_width = sum(outline.total_width for outline in outlines) / blocks
    largest_width = max(outline.largest_width for outline in outlines)
    return Level(name, blocks, mean_width, largest_width, sum(summary.nbytes for summary in summaries))


class _FsaiInverse(ApproximateInverse):
    """A sparse inverse factor whose first parts are chunks of its rows.

    Chunk p has the groups that start at the points ``bounds[p]:bounds[p + 1]``.
    """

    family = "fsai"

    def __init__(self, runner: Runner, provenance: Provenance, bounds: Ints) -> None:
        self.bounds = bounds
        self.chunks = [Part(p, range(0), (), slice(*ends), -1, ()) for p, ends in enumerate(pairwise(bounds.tolist()))]
        self.senders: dict[int, list[int]] = {}  # the chunks that are linked to each owner
        super().__init__(runner, provenance, list(self.chunks))

    def link(self, links: Ints) -> Self:
        """Add a part for each owner of dense factors. ``links`` has sorted pairs of an owner and a chunk that it sees.

        An owner is numbered like a chunk, and its part lives with the nearest chunk that it sees.
        """
        self.links = links
        for owner, chunk in links.tolist():
            self.senders.setdefault(owner, []).append(chunk)
        for owner, chunks in self.senders.items():
            nearest_first = np.argsort(np.abs(np.array(chunks) - owner), kind="stable")
            children = tuple(chunks[k] for k in nearest_first)
            self.parts.append(Part(len(self.parts), range(0), (), slice(0, 0), -1, children))
        return self

    def _add_product(self, graph: Graph, form: Form) -> dict[int, Ref]:
        """Add the steps of a product, and return each chunk's output."""
        kept, chunks = self.kept, range(len(self.chunks))
        if not self.senders:
            return {p: graph.add("fsai", p, _without_landmarks, kept[p], form, Given.INPUT) for p in chunks}

        inward = [graph.add("fsai-in", p, _inward, kept[p], form, Given.INPUT) for p in chunks]
        answers: list[list[Ref]] = [[] for _ in chunks]
        for part, owner in enumerate(self.senders, start=len(chunks)):
            shares = {p: inward[p][owner] for p in self.senders[owner]}
            w = graph.add("fsai-solve", part, _solve, kept[part], form, shares)
            for p in shares:
                answers[p].append(w[p])
        return {p: graph.add("fsai-out", p, _outward, kept[p], form, inward[p][_ROWS], answers[p]) for p in chunks}

    def sweep(self, form: Form = Form.INVERSE) -> Sweep:
        graph = Graph()
        outputs = self._add_product(graph, form)
        reads = SparseRows.own if form is Form.FACTOR else _columns
        writes = SparseRows.own if form is Form.FACTOR_TRANSPOSE else _columns
        return Sweep(self.runner, graph, Holdings(self.parts, self.kept), outputs, self.components, reads, writes)

    def levels(self) -> list[Level]:
        summaries = [self.summaries[part.number] for part in self.parts]
        by_level = {"sparse": summaries[: len(self.chunks)], "landmarks": summaries[len(self.chunks) :]}
        return [_level(name, own) for name, own in by_level.items() if own]


class SparseInverse(_FsaiInverse):
    """A factor whose chunks have ``SparseRows``. If there are landmarks, one more part has their ``DenseFactor``."""

    kind = "fsai"
    chunk_record, upper_record = SparseRows, DenseFactor

    def __init__(self, runner: Runner, provenance: Provenance, bounds: Ints, landmark_rows: int) -> None:
        super().__init__(runner, provenance, bounds)
        self.landmark_rows = landmark_rows
        if landmark_rows:
            self.link(np.array([(0, part.number) for part in self.chunks]))

    def layout_arrays(self) -> Arrays:
        return {"bounds": self.bounds, "landmark_rows": np.array(self.landmark_rows)}

    @classmethod
    def from_index(cls, runner: Runner, provenance: Provenance, index: Arrays) -> Self:
        return cls(runner, provenance, index["bounds"], int(index["landmark_rows"]))


class RegionalInverse(_FsaiInverse):
    """A factor whose chunks have ``LinkedRows``. Once they are linked, each owner has a part with ``RegionFactors``."""

    kind = "regional_fsai"
    chunk_record, upper_record = LinkedRows, RegionFactors

    def layout_arrays(self) -> Arrays:
        return {"bounds": self.bounds, "links": self.links}

    @classmethod
    def from_index(cls, runner: Runner, provenance: Provenance, index: Arrays) -> Self:
        return cls(runner, provenance, index["bounds"]).link(index["links"])
