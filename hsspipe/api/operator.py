"""What all of hsspipe's operators share: they are symmetric, and take and give vectors in user order."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from hsspipe.api.checks import as_vectors
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.numerics.record import Floats, Ints

_BLOCK_ENTRIES = 2**25  # wider blocks are multiplied a few columns at a time, which bounds the memory


class SymmetricOperator(LinearOperator):
    """``apply`` maps a 2-D block in tree order, which is ``x[rows]``, to another."""

    def __init__(self, rows: Ints, apply: Callable[[Floats], Floats]) -> None:
        super().__init__(np.float64, (len(rows), len(rows)))
        self._rows, self._apply = rows, apply

    def _matmat(self, x: Any) -> Any:
        if np.iscomplexobj(x):
            return self._matmat(x.real) + 1j * self._matmat(x.imag)
        x = as_vectors("The vector", x, self.shape[0])
        y = np.empty(x.shape)
        step = max(_BLOCK_ENTRIES // len(x), 32)
        for start in range(0, x.shape[1], step):
            y[self._rows, start : start + step] = self._apply(x[:, start : start + step].take(self._rows, axis=0))
        return y

    def dot(self, x: Any) -> Any:
        if not isinstance(x, LinearOperator) and np.ndim(x) and np.shape(x)[0] != self.shape[0]:
            as_vectors("The vector", np.real(x), self.shape[0])
        return super().dot(x)

    def _adjoint(self) -> Self:
        return self

    _transpose = _adjoint


class System(SymmetricOperator):
    """A matrix to solve with. The defaults suit one that is exact, and has no points."""

    _fingerprint: str | None = None  # of the points

    def _require_distinct(self) -> None:
        """Raise if repeated points make the matrix singular."""

    def _not_positive_definite(self, symptom: Exception) -> NotPositiveDefiniteError:
        raise NotImplementedError
