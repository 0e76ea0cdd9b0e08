"""The row interpolative decomposition: ``a[redundant] ≈ coefficients @ a[skeleton]``.

This is Gram-Schmidt on the rows with threshold pivoting, arranged so that nearly all its
4 · rows · columns · rank operations are matrix products. Each round takes the rows with the largest
residuals, picks among them by pivoted Cholesky on their Gram matrix for as long as a pick is nearly as
good as the best row outside, and projects all the picks out at once. A round spans a small range of
magnitudes, so the Gram matrix costs no accuracy. LAPACK's ``geqp3`` cannot stop at the rank, and runs
half at the speed of memory.
"""

from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, usable
from hsspipe.blas import divide_by_lower, gemm, row_products, solve_lower
from hsspipe.jit import jit, jit_sums

_CANDIDATES = 24, 96  # rows in a round: a fifth of all, within these bounds
_GOOD_ENOUGH = 0.01  # a pivot's squared norm, as a share of the largest outside the candidates
_ROUND_RANGE = 1e-6  # the range of squared norms in one round
_SAME_POINT = 1e3  # favours the other components of a chosen point, which the skeleton gets for free


class Interpolation(NamedTuple):
    order: Ints  # the skeleton's rows, then the redundant ones
    coefficients: Floats  # (redundant, skeleton)

    @property
    def rank(self) -> int:
        return self.coefficients.shape[1]


@jit_sums
def _squared_norms(a: Floats, norms: Floats) -> float:
    total = 0.0
    for i in range(a.shape[0]):
        own = 0.0
        for j in range(a.shape[1]):
            own += a[i, j] * a[i, j]
        norms[i], total = own, total + own
    return total


@jit
def _swap(a: Floats, triangle: Floats, filled: int, order: Ints, norms: Floats, i: int, j: int) -> None:
    for k in range(a.shape[1]):
        a[i, k], a[j, k] = a[j, k], a[i, k]
    for k in range(filled):
        triangle[i, k], triangle[j, k] = triangle[j, k], triangle[i, k]
    order[i], order[j], norms[i], norms[j] = order[j], order[i], norms[j], norms[i]


@jit
def _pick(gram: Floats, point: Ints, favour: Floats, floor: float, picks: Ints, factor: Floats) -> int:
    """Pivoted Cholesky until no favoured diagonal entry exceeds ``floor``. Row k of ``factor`` is column k of L."""
    size = gram.shape[0]
    for step in range(picks.size):
        best, score = -1, floor
        for i in range(size):
            if gram[i, i] * favour[point[i]] > score:
                best, score = i, gram[i, i] * favour[point[i]]
        if best < 0:
            return step
        picks[step], favour[point[best]] = best, _SAME_POINT
        column, pivot = factor[step], gram[best, best]
        for i in range(size):
            column[i] = gram[best, i]
        for earlier in range(step):
            weight, other = factor[earlier, best], factor[earlier]
            for i in range(size):
                column[i] -= weight * other[i]
        column[best], scale = pivot, 1.0 / np.sqrt(pivot)
        for i in range(size):
            column[i] *= scale
            gram[i, i] -= column[i] * column[i]
        gram[best, best] = 0.0
    return picks.size


@jit
def _best_points(scores: Floats, points: Ints, count: int, wanted: Ints) -> None:
    """Mark the points of the ``count`` best rows. Destroys ``scores``."""
    for _ in range(count):
        best, score = 0, -1.0
        for i in range(scores.size):
            if scores[i] > score:
                best, score = i, scores[i]
        scores[best], wanted[points[best]] = -1.0, 1


@jit
def _eliminate(a: Floats, error: float, components: int, order: Ints, triangle: Floats) -> int:
    """Move pivot rows to the front, and keep every row's projections in ``triangle``. Returns their number, or -1."""
    size, length = a.shape
    limit, done = triangle.shape[1], order[0]  # 0, but not a literal, for which callees would be compiled again
    favour, norms, scores = np.ones(size // components), np.empty(size), np.empty(size)
    per_round = min(max(size // 5, _CANDIDATES[0]), _CANDIDATES[1])
    while True:
        remainder = _squared_norms(a[done:], norms[done:])
        if not remainder > error * error:
            return done
        if done == limit:
            return -1
        points, wanted = np.empty(size, np.int64), np.zeros(size // components, np.int64)
        for i in range(done, size):
            points[i] = order[i] // components
            scores[i] = norms[i] * favour[points[i]]
        _best_points(scores[done:], points[done:], per_round // 2 if components > 1 else per_round, wanted)
        stop, floor = done, 0.0
        for i in range(done, size):
            point = points[i]
            floor = max(floor, norms[i] * favour[point] * (_ROUND_RANGE if wanted[point] else _GOOD_ENOUGH))
            if wanted[point]:
                _swap(a, triangle, done, order, norms, i, stop)
                points[stop], stop = point, stop + 1

        tried = stop - done
        gram, factor = np.empty((tried, tried)), np.empty((tried, tried))
        picks = np.empty(min(tried, limit - done), np.int64)
        row_products(a[done:stop], a[done:stop], gram)
        count = _pick(gram, points[done:stop], favour.copy(), floor, picks, factor)
        directions, lower = np.empty((count, length)), np.empty((count, count))
        for k in range(count):
            source, target = a[done + picks[k]], directions[k]
            for j in range(length):
                target[j] = source[j]
            for j in range(k + 1):
                lower[k, j] = factor[j, picks[k]]
            picks[k] = order[done + picks[k]]
        solve_lower(lower, False, directions)
        projection = np.empty((size - done, count))
        row_products(a[done:], directions, projection)
        gemm(-1.0, projection, False, directions, 1.0, a[done:])

        gains = np.zeros(count)
        for i in range(size - done):
            source, target = projection[i], triangle[done + i, done:]
            for k in range(count):
                target[k] = source[k]
                gains[k] += source[k] * source[k]
        filled = done + count
        for k in range(count):
            for place in range(done + 1, stop):
                if order[place] == picks[k]:
                    _swap(a, triangle, filled, order, norms, place, done)
            favour[picks[k] // components] = _SAME_POINT
            remainder -= gains[k]
            done += 1
            if remainder <= error * error and k + 1 < count:  # the round's first few directions are enough
                return done


def interpolate_rows(a: Floats, error: float, components: int, limit: int) -> Interpolation | None:
    """Choose rows until the rest are within ``error`` in the Frobenius norm. Overwrites ``a``.

    The skeleton takes the ``components`` rows of a point together. Returns ``None`` if it would need
    more than ``limit`` pivots.
    """
    size = len(a)
    rows, triangle = np.arange(size), np.empty((size, min(limit, size)))
    if (count := _eliminate(a, error, components, rows, triangle)) < 0:
        return None
    redundant = np.ones((size // components, components), bool)
    redundant[rows[:count] // components] = False
    order = np.argsort(redundant.ravel(), kind="stable")
    rank = size - np.count_nonzero(redundant)
    solved = usable(triangle[np.argsort(rows)[order[rank:]], :count])
    divide_by_lower(solved, triangle[:count])
    coefficients = np.zeros((size - rank, rank))
    coefficients[:, np.searchsorted(order[:rank], rows[:count])] = solved
    return Interpolation(order, coefficients)
