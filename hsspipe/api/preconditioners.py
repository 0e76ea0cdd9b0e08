"""The operators that preconditioners are."""

from functools import partial
from typing import Any

import numpy as np

from hsspipe.api.levels import Level, hss_levels, table
from hsspipe.api.operator import SymmetricOperator, System
from hsspipe.errors import InputError
from hsspipe.numerics.record import Form, Ints, row_order
from hsspipe.pipeline.fsai import FSAIFactors
from hsspipe.pipeline.hss_apply import apply_hss
from hsspipe.pipeline.hss_factors import HSSFactors


class Preconditioner(SymmetricOperator):
    """``M @ r`` applies the *inverse* of an approximation to the matrix, as SciPy's ``cg(M=...)`` expects."""

    def __init__(
        self, order: Ints, factors: HSSFactors | FSAIFactors, settings: dict[str, Any], fingerprint: str | None
    ) -> None:
        self._apply_form: Any = partial(apply_hss, factors) if isinstance(factors, HSSFactors) else factors.apply
        super().__init__(row_order(order, factors.components), self._apply_form)
        self._order, self._settings, self._fingerprint = order, settings, fingerprint
        self._factors: Any = factors

    @property
    def method(self) -> str:
        """How it was built, with all that the library chose."""
        settings = {name: value for name, value in self._settings.items() if value is not None}
        return f"{settings.pop('method')}({', '.join(f'{name}={value!r}' for name, value in settings.items())})"

    def _levels(self) -> list[Level]:
        """For the sparse factor, a node is a group of rows, and its rank the number of columns that they share."""
        factors = self._factors
        groups, widths, widest = np.array([chunk.counts for chunk in factors.chunks]).T
        sparse = Level(
            "sparse", groups.sum(), widths.sum() / groups.sum(), widest.max(), factors.sizes[: len(groups)].sum()
        )
        rows = factors.landmark_rows
        return [sparse, Level("landmarks", 1, rows, rows, factors.sizes[-1])] if rows else [sparse]

    def __repr__(self) -> str:
        return table(f"Preconditioner for {self.shape[0]:,} rows: {self.method}", self._levels(), self.nbytes)

    @property
    def nbytes(self) -> int:
        """The memory that the factors take on the workers."""
        return int(self._factors.sizes.sum())

    def logdet(self) -> float:
        """The exact log-determinant of the approximation."""
        return float(self._factors.logdets.sum())


class HSSPreconditioner(Preconditioner):
    def _levels(self) -> list[Level]:
        return hss_levels(self._factors.layout.tree, self._factors.components, self._factors.ranks, self.nbytes)

    @property
    def matrix(self) -> SymmetricOperator:
        """The HSS approximation itself."""
        return SymmetricOperator(self._rows, partial(self._apply_form, form=Form.MATRIX))

    @property
    def ranks(self) -> tuple[int, ...]:
        """The largest rank at each level, from the leaves up to the children of the root."""
        heights = self._factors.layout.tree.heights()
        return tuple(int(self._factors.ranks[heights == height].max()) for height in range(heights[-1]))


def require_match(A: System, M: Any) -> None:
    """A preconditioner serves any matrix on its own points, in the same order."""
    if isinstance(M, Preconditioner) and len({M._fingerprint, A._fingerprint} - {None}) > 1:
        raise InputError(
            "The preconditioner was built for other points, or for the same in another order. Build a new one."
        )
    if M.shape != A.shape:
        raise InputError(f"The preconditioner has shape {M.shape} and the matrix {A.shape}; they must agree.")
