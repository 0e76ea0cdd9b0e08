"""Cheap looks at K + shift, from which the defaults are chosen. They are deterministic, and time nothing.

``points`` has shape (n, 3); it and ``shifts`` are in tree order.
"""

import numpy as np

from hsspipe import blas
from hsspipe.arrays import Floats, Ints
from hsspipe.kernels.loops.entries import dense, diagonal_entry, shifted
from hsspipe.kernels.loops.formula import Formula, as_rows
from hsspipe.numerics.fsai.search import build_boxes, maximin, nearest, turns_of

_PROBES = 24
_CONTEXT = 96  # matrix rows that a probe is conditioned on
_WINDOW = 1000  # its neighbours are among so many points on either side of it
_SAMPLE_ROWS = 600
_WHOLE_OVER_LOCAL = 0.1  # a small eigenvalue of the whole matrix, over that of a neighbourhood
_NUGGET = 1e-11  # relative to the diagonal; it stands in for a smaller shift, within the probes only


def _spread(n: int, count: int) -> Ints:
    return (2 * np.arange(min(count, n)) + 1) * n // (2 * min(count, n))


def _nearest_around(points: Floats, i: int, count: int) -> Ints:
    around = np.arange(max(i - _WINDOW, 0), min(i + _WINDOW, len(points)))
    return around[np.argsort(((points[around] - points[i]) ** 2).sum(axis=1), kind="stable")[:count]]


def _variance_left(kernel: Formula, point: Floats, given: Floats, shifts: Floats | float) -> float:
    """The field's variance at a point, given noisy values at some others."""
    nugget = _NUGGET * diagonal_entry(kernel)
    matrix = shifted(kernel, np.vstack([given, point]), nugget + np.append(np.broadcast_to(shifts, len(given)), 0.0))
    return float(matrix[-1, -1] ** 2) if blas.cholesky(matrix) else nugget


def signal_shares(kernel: Formula, points: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """Of what a point's neighbours leave unknown about its value, the share that is the field's and not the shift's.

    It is near 1 where a point screens those behind it, and near 0 where it takes many to average the shift away.
    Returns some points, and the share at each.
    """
    probes, shares = _spread(len(points), _PROBES), []
    for i in probes.tolist():
        near = _nearest_around(points, i, _CONTEXT // kernel.components)
        near = near[near != i]
        left = _variance_left(kernel, points[i], points[near], shifts[near])
        shares.append(left / (left + shifts[i]))
    return points[probes], np.array(shares)


def left_by_landmarks(kernel: Formula, points: Floats, queries: Floats, counts: list[int]) -> Floats:
    """For each number of landmarks, the field's mean variance at the queries, given the nearest of them."""
    boxes, _ = build_boxes(points[:: max(len(points) // (6 * max(counts)), 1)])
    turns, left = turns_of(boxes, maximin(boxes, max(counts), with_crowds=True)), []
    for count in counts:
        found = nearest(boxes, turns, queries, np.full(len(queries), count), min(_CONTEXT // kernel.components, count))
        each = [
            _variance_left(kernel, q, boxes.points[near[near >= 0]], 0.0)
            for q, near in zip(queries, found, strict=True)
        ]
        left.append(np.mean(each))
    return np.array(left)


def directions_above_shift(kernel: Formula, points: Floats, shifts: Floats) -> int | None:
    """About how many eigenvalues of K on these points matter beside the shift; ``None`` if a sample cannot tell."""
    rows = as_rows(kernel, points[_spread(len(points), _SAMPLE_ROWS // kernel.components)])
    floor = max(float(np.median(shifts)) / len(points), _NUGGET * diagonal_entry(kernel))
    rank = blas.pivoted_cholesky(dense(kernel, rows, rows), floor, np.empty(len(rows), np.int32))
    return rank if 2 * rank < len(rows) else None


def small_eigenvalue(kernel: Formula, points: Floats, shifts: Floats) -> float:
    """A cautious guess at |b| / |A⁻¹ b| for a random b, from the spectra of a few neighbourhoods.

    Evenly spread ones stand for all the points. The tightest, and that of the least shift, stand for themselves.
    """
    steps = (np.diff(points, axis=0, append=np.inf) ** 2).sum(axis=1)
    spread, total = _spread(len(points), 6).tolist(), 0.0
    for k, i in enumerate([*spread, int(steps.argmin()), int(shifts.argmin())]):
        near = _nearest_around(points, i, 2 * _CONTEXT // kernel.components)
        matrix = shifted(kernel, points[near], shifts[near])
        values = np.maximum(np.linalg.eigvalsh(matrix), 1e-17 * matrix[0, 0])
        total += np.mean(values**-2.0) * (1 / len(spread) if k < len(spread) else len(near) / len(points))
    return max(float(shifts.min()), _WHOLE_OVER_LOCAL / float(np.sqrt(total)))
