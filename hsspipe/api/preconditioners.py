"""The SPD HSS preconditioner."""

from functools import partial

import numpy as np

from hsspipe.api.checks import whole_number
from hsspipe.api.matrix import H2Matrix
from hsspipe.api.operator import SymmetricOperator
from hsspipe.errors import InputError, NotPositiveDefiniteError
from hsspipe.numerics.hss.targets import fixed_ranks
from hsspipe.numerics.record import Ints
from hsspipe.pipeline.hss_apply import apply_hss
from hsspipe.pipeline.hss_build import HSSFactors, build_spdhss

DEFAULT_RANK = 100


class HSSPreconditioner(SymmetricOperator):
    """``M @ r`` applies the *inverse* of an HSS approximation, as SciPy's ``cg(M=...)`` expects."""

    def __init__(self, rows: Ints, factors: HSSFactors) -> None:
        super().__init__(rows, partial(apply_hss, factors, inverse=True))
        self._factors = factors

    @property
    def matrix(self) -> SymmetricOperator:
        """The HSS approximation itself."""
        return SymmetricOperator(self._rows, partial(apply_hss, self._factors, inverse=False))

    @property
    def nbytes(self) -> int:
        """The memory that the factors take on the workers."""
        return self._factors.nbytes

    def logdet(self) -> float:
        """The exact log-determinant of ``matrix``."""
        return self._factors.logdet


def spdhss(A: H2Matrix, *, rank: int | None = None, oversampling: int = 10, seed: int = 0) -> HSSPreconditioner:
    """Build an HSS preconditioner that is positive definite at any rank.

    Args:
        A: from ``h2matrix``.
        rank: the rank of every node. Default 100.
        oversampling: random vectors beyond the rank in the sketch.
        seed: for those vectors.
    """
    if not isinstance(A, H2Matrix):
        raise InputError(f"A must come from h2matrix, not be a {type(A).__name__}.")
    rank = DEFAULT_RANK if rank is None else whole_number("rank", rank, 1)
    oversampling, seed = whole_number("oversampling", oversampling, 0), whole_number("seed", seed, 0)
    A._require_distinct()
    h2 = A._factors
    tree = h2.layout.tree
    targets = fixed_ranks(tree, h2.kernel.components, np.full(len(tree), min(rank, A.shape[0])), oversampling, seed)
    try:
        return HSSPreconditioner(A._rows, build_spdhss(h2, A._row_shift, targets))
    except NotPositiveDefiniteError as symptom:
        raise A._not_positive_definite(symptom) from None
