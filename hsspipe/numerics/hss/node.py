"""Scaling and compression of one node.

With D the node's diagonal block (A_ii at a leaf, I + **B**_ii above), D = L Lᵀ, and V has orthonormal columns.
The Cholesky factor stands for the paper's (I + **B**_ii)^(1/2), so the transfer matrix is R_i = L V. Any such L
and V give an SPD matrix; the sketch only decides how good a preconditioner it is.
"""

from typing import NamedTuple

import numpy as np

from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.numerics import blas
from hsspipe.numerics.record import Floats


class NodeFactor(NamedTuple):
    lower: Floats  # L; what is above the diagonal means nothing
    basis: Floats | None  # Vᵀ, or None for the identity

    @property
    def rank(self) -> int:
        return len(self.lower if self.basis is None else self.basis)

    def projection(self) -> Floats:
        """Vᵀ L⁻¹, which is Φ_i at a leaf and the last factor of Φ_i above."""
        result = np.eye(len(self.lower)) if self.basis is None else np.array(self.basis)
        blas.divide_by_lower(result, self.lower)
        return result


def scale(diagonal: Floats) -> Floats:
    """L, in place of the lower triangle of ``diagonal``."""
    entries = diagonal.diagonal().copy()
    if not blas.cholesky(diagonal) or not (diagonal.diagonal() ** 2 > 4 * np.finfo(float).eps * entries).all():
        raise NotPositiveDefiniteError("a diagonal block has no Cholesky factor")
    return diagonal


def compress(lower: Floats, sketch: Floats, rank: int) -> Floats:
    """Vᵀ: the first ``rank`` columns of Q in the pivoted QR decomposition of L⁻¹ ``sketch``."""
    vectors = np.array(sketch, order="C")
    blas.solve_lower(lower, False, vectors)
    vectors = np.array(vectors.T, order="C")
    reflectors, work = np.empty(len(vectors)), np.empty(66 * (len(vectors) + 1))
    blas.pivoted_qr(vectors, reflectors, np.zeros(len(vectors), np.int32), work)
    blas.expand_qr(vectors[:rank], reflectors, work)
    return vectors[:rank]
