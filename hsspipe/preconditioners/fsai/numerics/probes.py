"""Cheap probes of how well neighbours and landmarks would predict the field, from which a design is chosen."""

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.geometry.kdtree import build_kdtree, elimination_order, nearest
from hsspipe.geometry.point_set import PointSet, evenly_spaced
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.frame import COORDINATES
from hsspipe.linalg import blas
from hsspipe.matrices.exact import ExactMatrix
from hsspipe.preconditioners import tuning as shared_tuning
from hsspipe.preconditioners.fsai import tuning


def variance_left(kernel: CompiledKernel, point: Floats, given: Floats, shifts: Floats | float) -> float:
    """Return the field's variance at a point, given its values at some others with noise of variance ``shifts``."""
    noise = np.append(np.broadcast_to(shifts, len(given)), 0.0)
    matrix = kernel.shifted_block(np.vstack([given, point]), noise)
    nugget = shared_tuning.NUGGET * float(matrix[-1, -1])
    matrix.flat[:: len(matrix) + 1] += nugget
    return float(matrix[-1, -1] ** 2) if blas.cholesky(matrix) else nugget


def signal_fractions(A: ExactMatrix) -> tuple[Floats, Floats]:
    """Return some points, and for each the field's fraction of the variance that its neighbours leave.

    The rest of that variance is the shift. The fraction is near 1 where neighbours screen a point from those behind
    them, and near 0 where it takes many neighbours to average the shift away.
    """
    points = A.points
    count = int(np.clip(len(points) // tuning.POINTS_PER_PROBE, tuning.MIN_PROBES, tuning.MAX_PROBES))
    numbers = evenly_spaced(len(points), count)
    probes = points[numbers]
    fractions = []
    for i, probe in zip(numbers.tolist(), probes, strict=True):
        near = points.neighbourhood(i, tuning.PROBE_ROWS // A.components)
        near = near[near != i]
        left = variance_left(A.kernel, probe, points[near], A.shifts[near])
        fractions.append(left / (left + A.shifts[i]))
    return probes, np.array(fractions)


def sample_for(points: PointSet, landmarks: int) -> tuple[Floats, int]:
    """Return a sample from which so many landmarks can be chosen, and its stride."""
    stride = max(len(points) // (tuning.SAMPLE_PER_LANDMARK * landmarks), 1)
    return points[::stride], stride


def left_by_landmarks(kernel: CompiledKernel, landmarks: Floats, queries: Floats) -> float:
    """Return the mean variance of the field at the queries, given its values at their nearest landmarks."""
    kdtree, numbers = build_kdtree(landmarks[:, COORDINATES])
    everywhere = elimination_order(kdtree, np.zeros(len(landmarks), np.int32))
    count = min(tuning.PROBE_ROWS // kernel.components, len(landmarks))
    found = numbers[nearest(kdtree, everywhere, queries[:, COORDINATES], np.ones(len(queries), np.int32), count)]
    return float(
        np.mean([variance_left(kernel, x, landmarks[near], 0.0) for x, near in zip(queries, found, strict=True)])
    )


def local_dimension(points: PointSet, queries: Floats, count: int) -> float:
    """Return the dimension of the points near the queries, on the scale of ``count`` landmarks.

    A thin slab has the dimension 2, and a wire 1.
    """
    kdtree, _ = build_kdtree(points[:: max(len(points) // count, 1)][:, COORDINATES])
    order = elimination_order(kdtree, np.zeros(len(kdtree.points), np.int64))
    centres = queries[:, COORDINATES]
    found = nearest(kdtree, order, centres, np.ones(len(centres), np.int64), min(tuning.PROBE_ROWS, len(kdtree.points)))
    distances = np.sort(np.linalg.norm(kdtree.points[found] - centres[:, None], axis=2), axis=1)

    # A ball with eight times the points is 8^(1/d) times as wide.
    inner = distances[:, distances.shape[1] // 8]
    outer = distances[:, -1]
    is_usable = (inner > 0) & (inner < outer)
    if not is_usable.any():
        return 3.0
    return float(np.log(8) / np.log(outer[is_usable] / inner[is_usable]).mean())
