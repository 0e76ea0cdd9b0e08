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

from hsspipe.numerics.blas import divide_by_lower, gemm, solve_lower
from hsspipe.numerics.jit import jit
from hsspipe.numerics.record import Floats, Ints

_CANDIDATES = 96
_GOOD_ENOUGH = 0.01  # a pivot's squared norm, as a share of the largest outside the candidates
_ROUND_RANGE = 1e-6  # the range of squared norms in one round
_SAME_POINT = 1e3  # favours the other components of a chosen point, which the skeleton gets for free


class Interpolation(NamedTuple):
    order: Ints  # the skeleton's rows, then the redundant ones
    coefficients: Floats  # (redundant, skeleton)

    @property
    def rank(self) -> int:
        return self.coefficients.shape[1]


@jit
def _pick(gram: Floats, point: Ints, favour: Floats, floor: float, picks: Ints, factor: Floats) -> int:
    """Pivoted Cholesky until no favoured diagonal entry exceeds ``floor``. Overwrites ``gram``."""
    size = gram.shape[0]
    for step in range(picks.size):
        best, score = -1, floor
        for i in range(size):
            if gram[i, i] * favour[point[i]] > score:
                best, score = i, gram[i, i] * favour[point[i]]
        if best < 0:
            return step
        picks[step], favour[point[best]] = best, _SAME_POINT
        scale = 1.0 / np.sqrt(gram[best, best])
        for i in range(size):
            factor[step, i] = gram[best, i] * scale
        for i in range(size):
            for j in range(size):
                gram[i, j] -= factor[step, i] * factor[step, j]
        gram[best, best] = 0.0
    return picks.size


def interpolate_rows(a: Floats, error: float, components: int, limit: int) -> Interpolation | None:
    """Choose rows until the rest are within ``error`` in the Frobenius norm. Overwrites ``a``.

    The skeleton takes the ``components`` rows of a point together. Returns ``None`` if it would need
    more than ``limit`` pivots.
    """
    size = len(a)
    favour = np.ones(size // components)
    chosen, projections = np.empty(0, np.int64), [np.empty((size, 0))]
    norms = np.einsum("ij,ij->i", a, a)
    while (remainder := norms.sum()) > error**2:
        if len(chosen) >= limit:
            return None
        score = norms * np.repeat(favour, components)
        ranking = np.argsort(-score, kind="stable")
        rows = ranking[:_CANDIDATES]
        if components > 1:
            points = np.unique(rows[: _CANDIDATES // 2] // components)
            rows = (components * points[:, None] + np.arange(components)).ravel()
        best, score[rows] = score[ranking[0]], 0.0
        floor = max(_GOOD_ENOUGH * score.max(), _ROUND_RANGE * best)
        candidates = a[rows]
        picks, factor = np.empty(min(len(rows), limit - len(chosen)), np.int64), np.empty((len(rows),) * 2)
        count = _pick(candidates @ candidates.T, rows // components, favour.copy(), floor, picks, factor)
        directions = candidates[picks[:count]]
        solve_lower(np.array(factor[:count, picks[:count]].T, order="C"), False, directions)
        projection = a @ directions.T
        # Stop within the round if its first few directions are enough.
        left = remainder - np.cumsum(np.einsum("ij,ij->j", projection, projection))
        count = min(count, 1 + int(np.count_nonzero(left > error**2)))
        projection = np.array(projection[:, :count], order="C")
        gemm(-1.0, projection, False, directions[:count], 1.0, a)
        new = rows[picks[:count]]
        a[new], favour[new // components] = 0.0, _SAME_POINT
        chosen = np.concatenate([chosen, new])
        projections.append(projection)
        norms = np.einsum("ij,ij->i", a, a)

    in_skeleton = np.repeat(favour > 1.0, components)
    order = np.argsort(~in_skeleton, kind="stable")
    rank = int(in_skeleton.sum())
    triangle = np.concatenate(projections, axis=1)
    solved = triangle[order[rank:]]
    divide_by_lower(solved, triangle[chosen])
    coefficients = np.zeros((size - rank, rank))
    coefficients[:, np.searchsorted(order[:rank], chosen)] = solved
    return Interpolation(order, coefficients)
