"""Scaling and compression of one node.

With D the node's diagonal block (A_ii at a leaf, I + **B**_ii above), D = L Lᵀ, and V has orthonormal columns.
The Cholesky factor stands for the paper's (I + **B**_ii)^(1/2), so the transfer matrix is R_i = L V. Any such L
and V give an SPD matrix; the sketch only decides how good a preconditioner it is.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hsspipe import blas
from hsspipe.arrays import Floats, Ints, usable
from hsspipe.numerics.record import Parcel

_GRAM_IS_ENOUGH = 1e-5  # squaring the sketch loses nothing above this threshold


class NodeFactor(NamedTuple):
    lower: Floats  # L; what is above the diagonal means nothing
    basis: Floats | None  # Vᵀ, or None for the identity

    @property
    def rank(self) -> int:
        return len(self.lower if self.basis is None else self.basis)

    def projection(self) -> Floats:
        """Vᵀ L⁻¹, which is Φ_i at a leaf and the last factor of Φ_i above."""
        result = np.eye(len(self.lower)) if self.basis is None else np.array(self.basis)
        blas.divide_by_lower(result, usable(self.lower))
        return result


def assemble(children: list[int], bounds: Ints, couplings: Iterable[Parcel]) -> Floats:
    """The lower triangle of I + **B**_ii, from shares of the children's B_ij."""
    diagonal = np.eye(bounds[-1])
    rows = {child: slice(a, b) for child, a, b in zip(children, bounds, bounds[1:], strict=False)}
    for shares in couplings:
        for (i, j), share in shares.items():
            diagonal[rows[max(i, j)], rows[min(i, j)]] += share if i > j else share.T
    return diagonal


def leading_space(sketch: Floats, most: int, threshold: float | None = None) -> Floats:
    """The leading columns of Q in the pivoted QR decomposition of ``sketch``, as rows (``alg:matvei_random``).

    They are ``most`` in number, or fewer if a pivot falls to ``threshold`` times the first.
    """
    vectors, fixed = np.array(sketch.T, order="C"), 0
    if threshold is not None and threshold >= _GRAM_IS_ENOUGH:
        # Pivoted Cholesky finds the same pivots at the speed of matrix products, and stops at the threshold.
        gram = vectors @ vectors.T
        order = np.empty(len(gram), np.int32)
        count = blas.pivoted_cholesky(gram, threshold**2 * gram.diagonal().max(), order)
        vectors, fixed, threshold = vectors[order[: min(count, most)] - 1], 1, None
    reflectors, work = np.empty(len(vectors)), np.empty(66 * (len(vectors) + 1))
    blas.pivoted_qr(vectors, reflectors, np.full(len(vectors), fixed, np.int32), work)
    if threshold is not None:
        pivots = np.abs(vectors.diagonal())
        most = min(most, int(np.count_nonzero(pivots > threshold * pivots[0])))
    blas.expand_qr(vectors[:most], reflectors, work)
    return vectors[:most]
