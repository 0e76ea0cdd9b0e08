"""The graphs that build and apply FSAI. Chunks are independent, but for the dense factor of any landmarks."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hsspipe.arrays import Floats, Ints, usable
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics.fsai.blocks import multiply, multiply_transpose
from hsspipe.numerics.fsai.landmarks import DenseFactor, build_dense, invert_landmarks, landmark_gram, landmark_shift
from hsspipe.numerics.fsai.pattern import Design, Pattern, build_pattern
from hsspipe.numerics.fsai.rows import SparseRows, build_rows
from hsspipe.numerics.record import Form, Parcel, nbytes
from hsspipe.numerics.tree.parts import Part
from hsspipe.pipeline.graph import Graph, Kept, Ref
from hsspipe.pipeline.graphs.h2_build import H2Factors
from hsspipe.pipeline.graphs.storage import Checkpoint, add_read
from hsspipe.pipeline.runtime.runner import Runner
from hsspipe.store.folder import Folder
from hsspipe.store.records import Arrays, Entry

_ROWS, _LANDMARKS = "rows", "landmarks"


def _joint(kernel: Formula, pattern: Pattern, shifts: Floats) -> Parcel:
    """The points and their shifts, in tree order, and then the landmarks and theirs."""
    points, count = pattern.boxes.points[pattern.places], pattern.design.landmarks
    extra = np.full(count, landmark_shift(kernel, shifts, count))
    return Parcel(points=np.concatenate([points, pattern.landmarks()]), shifts=np.concatenate([shifts, extra]))


def _rows(kernel: Formula, pattern: Pattern, joint: Parcel, share: slice, single: bool) -> SparseRows:
    points, shifts = usable(joint["points"]), usable(joint["shifts"])
    return build_rows(kernel, points, shifts, len(pattern.numbers), pattern.sets(share), single)


def _invert(kernel: Formula, joint: Parcel, count: int) -> Parcel:
    return invert_landmarks(kernel, joint["points"], joint["shifts"], count)


class _Chunk(NamedTuple):
    """What the client knows of a chunk's rows."""

    columns: Ints  # that they touch
    own: Ints
    counts: tuple[int, int, int]  # their groups, and the sum and the largest of the groups' widths


def _describe(factor: SparseRows | DenseFactor) -> tuple[_Chunk | None, float, int]:
    chunk = None
    if isinstance(factor, SparseRows):
        widths = factor.widths + factor.landmark_widths
        chunk = _Chunk(factor.columns, factor.own(), (len(widths), int(widths.sum()), int(widths.max(initial=0))))
    return chunk, factor.logdet(), nbytes(factor)


def _on_rows(rows: SparseRows, form: Form, x: Floats) -> Floats:
    return usable(x) if form is Form.FACTOR else multiply(rows.g, usable(x))


def _inward(rows: SparseRows, form: Form, x: Floats) -> Parcel:
    u = _on_rows(rows, form, x)
    return Parcel(
        {_ROWS: u, _LANDMARKS: (rows.landmark_columns, multiply_transpose(rows.h, u, len(rows.landmark_columns)))}
    )


def _outward(rows: SparseRows, form: Form, u: Floats, w: Floats | None) -> Floats:
    u = usable(u) if w is None else u - multiply(rows.h, usable(w))
    return u if form is Form.FACTOR_TRANSPOSE else multiply_transpose(rows.g, u, len(rows.columns))


def _through(rows: SparseRows, form: Form, x: Floats) -> Floats:
    return _outward(rows, form, _on_rows(rows, form, x), None)


def _parts(bounds: Ints, landmark_rows: int) -> list[Part]:
    """Chunks that are only ranges of places, and above them the dense factor if there is one."""
    count, pairs = len(bounds) - 1, zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True)
    chunks = [Part(p, range(0), (), slice(a, b), -1, ()) for p, (a, b) in enumerate(pairs)]
    return chunks + [Part(count, range(0), (), slice(0, 0), -1, tuple(range(count)))] * bool(landmark_rows)


@dataclass(eq=False)
class FSAIFactors:
    runner: Runner
    components: int
    bounds: Ints  # chunk p has the groups that start in the places bounds[p]:bounds[p + 1]
    landmark_rows: int
    factors: list[Kept]  # the ``SparseRows`` of each chunk, then any ``DenseFactor``
    chunks: list[_Chunk]
    logdets: Floats
    sizes: Ints

    @classmethod
    def _run(
        cls, runner: Runner, shape: tuple[int, Ints, int], graph: Graph, factors: dict[int, Ref], checkpoint: Checkpoint
    ) -> Self:
        parts = _parts(*shape[1:])
        summaries = [graph.add("fsai-summary", p, _describe, own) for p, own in factors.items()]
        found, kept = checkpoint.run(runner, graph, runner.assign(parts), parts, factors, summaries, "FSAI")
        chunks, logdets, sizes = zip(*found, strict=True)
        return cls(runner, *shape, kept, list(filter(None, chunks)), np.array(logdets), np.array(sizes))

    @classmethod
    def build(
        cls, h2: H2Factors, points: Floats, shifts: Floats, design: Design, single: bool, checkpoint: Checkpoint
    ) -> Self:
        """``points`` is (n, 3); it and ``shifts`` are in tree order. With ``single``, the rows are kept in float32."""
        runner, graph, kernel = h2.runner.fork(), Graph(), h2.kernel
        count = sum(part.is_chunk for part in h2.parts)
        bounds, landmark_rows = np.arange(count + 1) * len(points) // count, kernel.components * design.landmarks
        checkpoint.recover(runner, parts := _parts(bounds, landmark_rows))
        pattern = graph.add("fsai-pattern", 0, build_pattern, points, design)
        joint = graph.add("fsai-points", 0, _joint, kernel, pattern, shifts)
        factors = {
            p: checkpoint.add_read(graph, p, SparseRows)
            or graph.add("fsai-rows", p, _rows, kernel, pattern, joint, part.points, single)
            for p, part in enumerate(parts[:count])
        }
        if landmark_rows:
            inverse = graph.add("fsai-landmarks", count, _invert, kernel, joint, len(points))
            grams = [graph.add("fsai-gram", p, landmark_gram, rows) for p, rows in factors.items()]
            stored = checkpoint.add_read(graph, count, DenseFactor)
            factors[count] = stored or graph.add("fsai-dense", count, build_dense, inverse, grams)
        return cls._run(runner, (kernel.components, bounds, landmark_rows), graph, factors, checkpoint)

    def store(self, checkpoint: Checkpoint) -> None:
        checkpoint.store(self.runner, _parts(self.bounds, self.landmark_rows), dict(enumerate(self.factors)))

    def index(self) -> Arrays:
        """What ``load`` needs beside the factors."""
        return {"bounds": self.bounds, "landmark_rows": np.array(self.landmark_rows)}

    @classmethod
    def load(cls, runner: Runner, components: int, index: Arrays, folder: Folder, entries: list[Entry]) -> Self:
        graph, bounds = Graph(pinned=True), index["bounds"]
        factors = {
            p: add_read(graph, p, folder, entry, SparseRows if p < len(bounds) - 1 else DenseFactor)
            for p, entry in enumerate(entries)
        }
        return cls._run(runner, (components, bounds, int(index["landmark_rows"])), graph, factors, Checkpoint())

    def apply(self, b: Floats, form: Form = Form.INVERSE) -> Floats:
        """In tree order."""
        graph, x = Graph(brief=True), np.zeros(b.shape)
        inputs = {
            p: b.take(own if form is Form.FACTOR else columns, axis=0)
            for p, (columns, own, _) in enumerate(self.chunks)
        }
        if self.landmark_rows:
            ups = {p: graph.add("fsai-in", p, _inward, self.factors[p], form, own) for p, own in inputs.items()}
            shares = {p: up[_LANDMARKS] for p, up in ups.items()}
            w = graph.add("fsai-solve", len(ups), DenseFactor.solve, self.factors[-1], form, self.landmark_rows, shares)
            outs = [graph.add("fsai-out", p, _outward, self.factors[p], form, up[_ROWS], w[p]) for p, up in ups.items()]
        else:
            outs = [graph.add("fsai-apply", p, _through, self.factors[p], form, own) for p, own in inputs.items()]
        found, _ = self.runner.run(graph, self.runner.homes_of(self.factors), outs)
        for (columns, own, _), share in zip(self.chunks, found, strict=True):
            x[own if form is Form.FACTOR_TRANSPOSE else columns] += share
        return x
