"""The operators that preconditioners are."""

from functools import partial
from typing import Any

from hsspipe.api.operator import SymmetricOperator, row_order
from hsspipe.errors import InputError
from hsspipe.numerics.record import Ints
from hsspipe.pipeline.hss_apply import apply_hss
from hsspipe.pipeline.hss_factors import HSSFactors


class HSSPreconditioner(SymmetricOperator):
    """``M @ r`` applies the *inverse* of an HSS approximation, as SciPy's ``cg(M=...)`` expects."""

    def __init__(self, order: Ints, factors: HSSFactors, settings: dict[str, Any], fingerprint: str) -> None:
        super().__init__(row_order(order, factors.components), partial(apply_hss, factors, inverse=True))
        self._order, self._factors, self._settings, self._fingerprint = order, factors, settings, fingerprint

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


def require_match(A: Any, M: Any) -> None:
    """A preconditioner serves any matrix on its own points, in the same order."""
    if isinstance(M, HSSPreconditioner) and M._fingerprint != A._fingerprint:
        raise InputError(
            "The preconditioner was built for other points, or for the same in another order. Build a new one."
        )
    if M.shape != A.shape:
        raise InputError(f"The preconditioner has shape {M.shape} and the matrix {A.shape}; they must agree.")
