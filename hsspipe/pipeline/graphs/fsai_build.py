"""The graph that builds ``landmark_fsai``, and with no landmarks ``fsai``.

M⁻¹ = Gᵀ (I − H C⁻¹ Hᵀ) G with C = K⁻¹ + Hᵀ H, as ``numerics.fsai.landmarks`` derives. The chunks of [H G] are
independent, and only the dense factor of C joins them.
"""

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.numerics.fsai.landmarks import (
    DenseFactor,
    build_dense,
    invert_landmarks,
    landmark_gram,
    landmark_shift,
    merge_grams,
)
from hsspipe.numerics.fsai.pattern import Design, Pattern, build_pattern
from hsspipe.numerics.fsai.rows import Rounding, Shifts, SparseRows, build_rows
from hsspipe.pipeline.graph import Graph, Ref, identity
from hsspipe.pipeline.graphs.fsai_factors import FSAIFactors, Shape
from hsspipe.pipeline.graphs.h2_factors import H2Factors
from hsspipe.pipeline.graphs.storage import Checkpoint

_MERGED = 8  # chunks


def chunk_bounds(h2: H2Factors, count: int) -> Ints:
    """Equal ranges of ``count`` places, as many as the matrix has chunks."""
    chunks = sum(part.is_chunk for part in h2.parts)
    return np.arange(chunks + 1) * count // chunks


def compact_shifts(shifts: Floats, of_landmarks: float) -> Shifts:
    """Equal ones travel as one number."""
    return Shifts(float(shifts[0]) if shifts.min() == shifts.max() else shifts, of_landmarks)


def add_pattern(graph: Graph, h2: H2Factors, design: Design, shifts: Shifts) -> tuple[Ref, Ref]:
    """The pattern, from the points that the workers have already, and the shifts."""
    pattern = graph.add("fsai-pattern", 0, build_pattern, h2.gather_points(), design)
    return pattern, graph.add("fsai-shifts", 0, identity, shifts)


def _add_grams(graph: Graph, rows: dict[int, Ref]) -> list[Ref]:
    """Neighbours' shares overlap, and are merged as they come. That leaves less for the root, which works alone."""
    grams = [graph.add("fsai-gram", p, landmark_gram, own) for p, own in rows.items()]
    if len(grams) <= 2 * _MERGED:
        return grams
    return [graph.add("fsai-grams", p, merge_grams, grams[p : p + _MERGED]) for p in range(0, len(grams), _MERGED)]


def build_fsai(
    h2: H2Factors, point_shifts: Floats, design: Design, rounding: Rounding, checkpoint: Checkpoint
) -> FSAIFactors:
    """``point_shifts`` is in tree order."""
    runner, kernel = h2.runner.fork(), h2.kernel
    bounds = chunk_bounds(h2, len(point_shifts))
    chunks = len(bounds) - 1
    shape = Shape(kernel.components, bounds, kernel.components * design.landmarks)
    parts = shape.parts()
    checkpoint.recover(runner, parts)
    graph = Graph()

    # 1. Order the points, put them in groups, and choose the landmarks.
    shift = landmark_shift(kernel, point_shifts, design.landmarks)
    pattern, shifts = add_pattern(graph, h2, design, compact_shifts(point_shifts, shift))

    # 2. The rows [H G] of each chunk.
    factors: dict[int, Ref] = {}
    for p, part in enumerate(parts[:chunks]):
        stored = checkpoint.add_read(graph, p, SparseRows)
        factors[p] = stored or graph.add("fsai-rows", p, build_rows, kernel, pattern, shifts, part.points, rounding)

    # 3. The Cholesky factor of C, from K⁻¹ and each chunk's share of Hᵀ H.
    if shape.landmark_rows:
        root = chunks
        landmarks = graph.add("fsai-points", 0, Pattern.landmarks, pattern)
        inverse = graph.add("fsai-landmarks", root, invert_landmarks, kernel, landmarks, shift)
        grams = _add_grams(graph, factors)
        stored = checkpoint.add_read(graph, root, DenseFactor)
        factors[root] = stored or graph.add("fsai-dense", root, build_dense, inverse, grams)

    return FSAIFactors.from_graph(runner, shape, graph, factors, checkpoint)
