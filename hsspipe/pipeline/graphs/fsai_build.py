"""The graph that builds ``landmark_fsai``, and with no landmarks ``fsai``.

M⁻¹ = Gᵀ (I − H C⁻¹ Hᵀ) G with C = K⁻¹ + Hᵀ H, as ``numerics.fsai.landmarks`` derives. The chunks of [H G] are
independent, and only the dense factor of C joins them.
"""

import numpy as np

from hsspipe.arrays import Floats, Ints, usable
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics.fsai.landmarks import DenseFactor, build_dense, invert_landmarks, landmark_gram, landmark_shift
from hsspipe.numerics.fsai.pattern import Design, Pattern, build_pattern
from hsspipe.numerics.fsai.rows import SparseRows, build_rows
from hsspipe.numerics.record import Parcel
from hsspipe.pipeline.graph import Graph, Ref
from hsspipe.pipeline.graphs.fsai_factors import FSAIFactors, Shape
from hsspipe.pipeline.graphs.h2_factors import H2Factors
from hsspipe.pipeline.graphs.storage import Checkpoint


def chunk_bounds(h2: H2Factors, count: int) -> Ints:
    """Equal ranges of ``count`` places, as many as the matrix has chunks."""
    chunks = sum(part.is_chunk for part in h2.parts)
    return np.arange(chunks + 1) * count // chunks


def joint_variables(pattern: Pattern, shifts: Floats, of_landmarks: float) -> Parcel:
    """The points and their shifts, in tree order, and then the landmarks and theirs."""
    points = np.concatenate([pattern.boxes.points[pattern.places], pattern.landmarks()])
    landmark_shifts = np.full(pattern.design.landmarks, of_landmarks)
    return Parcel(points=points, shifts=np.concatenate([shifts, landmark_shifts]))


def chunk_rows(kernel: Formula, pattern: Pattern, joint: Parcel, share: slice, single: bool) -> SparseRows:
    points = usable(joint["points"])
    shifts = usable(joint["shifts"])
    return build_rows(kernel, points, shifts, len(pattern.numbers), pattern.sets(share), single)


def _invert(kernel: Formula, joint: Parcel, count: int) -> Parcel:
    return invert_landmarks(kernel, joint["points"], joint["shifts"], count)


def build_fsai(
    h2: H2Factors, points: Floats, shifts: Floats, design: Design, single: bool, checkpoint: Checkpoint
) -> FSAIFactors:
    """``points`` is (n, 3); it and ``shifts`` are in tree order. With ``single``, the rows are kept in float32."""
    runner, kernel = h2.runner.fork(), h2.kernel
    bounds = chunk_bounds(h2, len(points))
    chunks = len(bounds) - 1
    shape = Shape(kernel.components, bounds, kernel.components * design.landmarks)
    parts = shape.parts()
    checkpoint.recover(runner, parts)
    graph = Graph()

    # 1. Order the points, put them in groups, and choose the landmarks.
    pattern = graph.add("fsai-pattern", 0, build_pattern, points, design)
    shift = landmark_shift(kernel, shifts, design.landmarks)
    joint = graph.add("fsai-points", 0, joint_variables, pattern, shifts, shift)

    # 2. The rows [H G] of each chunk.
    factors: dict[int, Ref] = {}
    for p, part in enumerate(parts[:chunks]):
        stored = checkpoint.add_read(graph, p, SparseRows)
        factors[p] = stored or graph.add("fsai-rows", p, chunk_rows, kernel, pattern, joint, part.points, single)

    # 3. The Cholesky factor of C, from K⁻¹ and each chunk's share of Hᵀ H.
    if shape.landmark_rows:
        root = chunks
        inverse = graph.add("fsai-landmarks", root, _invert, kernel, joint, len(points))
        grams = [graph.add("fsai-gram", p, landmark_gram, rows) for p, rows in factors.items()]
        stored = checkpoint.add_read(graph, root, DenseFactor)
        factors[root] = stored or graph.add("fsai-dense", root, build_dense, inverse, grams)

    return FSAIFactors.from_graph(runner, shape, graph, factors, checkpoint)
