"""The dense factor that goes with the sparse one.

Landmarks are extra variables: the field at a few evenly distributed points, almost without the shift. They carry its
smooth part, which a sparse factor could find only by averaging over very many neighbours. If K is their kernel matrix,
the joint precision of landmarks and points is diag(K⁻¹, 0) + [H G]ᵀ [H G], which is SPD. So is its Schur complement

    M⁻¹ = Gᵀ (I − H C⁻¹ Hᵀ) G,  with  C = K⁻¹ + Hᵀ H.

With C = L Lᵀ and K⁻¹ = R Rᵀ, both lower triangular, M⁻¹ = F Fᵀ for F = Gᵀ (I − H X Hᵀ) and X = L⁻ᵀ (L + R)⁻¹.
"""

import math
from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, Ints, usable
from hsspipe.jit import jit
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.linalg.blas import invert_lower, square_lower
from hsspipe.linalg.cholesky import apply_triangle, factorize, pack, unpack
from hsspipe.matrices.exact import ExactMatrix
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.numerics.blocks import add_lower, gram
from hsspipe.preconditioners.fsai.numerics.rows import Outline, SparseRows
from hsspipe.record import Record, SizedDict

_TILE = 32  # Entries are swapped in squares with this edge, which stay in the cache.


def landmark_shift(A: ExactMatrix, count: int, at_once: int | None = None) -> float:
    """Return the shift of ``count`` landmarks.

    It is far below the noise in the mean of one landmark's points, yet far above the rounding in K⁻¹. ``at_once`` is
    the number of landmarks in one K, if that is not all of them.
    """
    below_noise = tuning.LANDMARK_SHIFT * A.median_shift * count / len(A.points)
    above_rounding = tuning.MIN_LANDMARK_SHIFT * (at_once or count) * A.largest_variance
    return max(below_noise, above_rounding)


@dataclass(eq=False)
class DenseFactor(Record):
    """The Cholesky factors on all the landmarks, from which C⁻¹ and X are applied."""

    lower: Floats  # L, packed by rows
    total: Floats  # L + R
    logdets: Floats  # of C and of K

    def outline(self) -> Outline:
        size = math.isqrt(2 * len(self.lower))
        return Outline(1, size, size)

    def logdet(self) -> float:
        """Return its share of log det M."""
        return float(self.logdets.sum())

    def solve(self, form: Form, shares: dict[int, tuple[Ints, Floats]]) -> SizedDict:
        """Apply C⁻¹, X or Xᵀ to the sum of the chunks' shares, and return the result on the columns of each chunk."""
        _, any_share = next(iter(shares.values()))
        x = np.zeros((math.isqrt(2 * len(self.lower)), any_share.shape[1]))
        for columns, share in shares.values():
            x[columns] += share

        # C⁻¹ = L⁻ᵀ L⁻¹,  X = L⁻ᵀ (L + R)⁻¹,  Xᵀ = (L + R)⁻ᵀ L⁻¹
        first = self.total if form is Form.FACTOR else self.lower
        second = self.total if form is Form.FACTOR_TRANSPOSE else self.lower
        apply_triangle(first, True, False, x)
        apply_triangle(second, True, True, x)
        return SizedDict({chunk: x[columns] for chunk, (columns, _) in shares.items()})


def diagonal_logdet(lower: Floats) -> float:
    """Return log det L Lᵀ for a triangular L."""
    return 2.0 * float(np.log(lower.diagonal()).sum())


@jit
def _reflect(lower: Floats) -> None:
    """Reflect a lower triangle in the antidiagonal, in place. That reverses its order, and keeps it lower."""
    last = len(lower) - 1
    for first_row in range(0, len(lower), _TILE):
        for first_column in range(0, min(first_row + _TILE, last - first_row), _TILE):
            for i in range(first_row, min(first_row + _TILE, len(lower))):
                for j in range(first_column, min(first_column + _TILE, i + 1, last - i)):
                    lower[i, j], lower[last - j, last - i] = lower[last - j, last - i], lower[i, j]


def invert_landmarks(kernel: CompiledKernel, points: Floats, shift: float, extent: float = 0.0) -> SizedDict:
    """Return K⁻¹ and R as packed triangles, and log det K, for landmarks of some ``extent`` at these points.

    R is the inverse of K's Cholesky factor in the reverse order, reflected in the antidiagonal.
    """
    kernel, points = kernel.local_means(points, extent)
    matrix = kernel.shifted_block(points, np.full(len(points), shift))

    # In the reverse order, the one array holds in turn K's Cholesky factor, the inverse of that, and K⁻¹.
    _reflect(matrix)
    logdet = diagonal_logdet(factorize(matrix))

    invert_lower(matrix)
    _reflect(matrix)
    root = pack(matrix)
    _reflect(matrix)

    square_lower(matrix)
    _reflect(matrix)
    return SizedDict(inverse=pack(matrix), root=root, logdet=logdet)


def landmark_gram(rows: SparseRows) -> SizedDict:
    """Return a chunk's share of Hᵀ H. It uses the rounded values, so that it agrees with the products."""
    lower = gram(rows.h, np.arange(len(rows.heights)), np.arange(len(rows.landmark_columns)))
    return SizedDict(columns=rows.landmark_columns, gram=lower)


def build_dense(landmarks: SizedDict, grams: list[SizedDict]) -> DenseFactor:
    """Factor C = K⁻¹ + Hᵀ H, given the result of ``invert_landmarks`` and each chunk's ``landmark_gram``."""
    inverse = landmarks["inverse"]
    c = unpack(usable(inverse), math.isqrt(2 * len(inverse)))
    for share in grams:
        add_lower(usable(share["gram"]), usable(share["columns"]), c)

    logdets = np.array([diagonal_logdet(factorize(c)), landmarks["logdet"]])
    lower = pack(c)
    del c  # The sum below can then reuse its memory.
    return DenseFactor(lower, lower + landmarks["root"], logdets)
