"""Matrices that are given by their entries: dense arrays and SciPy sparse matrices."""

import operator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from hsspipe.api.checks import as_points, name_rows, real_array, require_finite, whole_number
from hsspipe.api.matrix import fingerprint
from hsspipe.api.operator import System
from hsspipe.errors import InputError, NotPositiveDefiniteError
from hsspipe.numerics.pcg import Operator, pcg
from hsspipe.numerics.record import Floats
from hsspipe.numerics.triangle import factorize

_STRIP = 512
_EXACT_CHECK = 6000  # up to this order, a dense matrix is simply factored to see whether it is SPD
_PROBE_ITERATIONS = 300


def _checked_entries(value: Any) -> Any:
    """A float64 array or CSR array. The caller's own is never changed."""
    if isinstance(value, LinearOperator):
        raise InputError("A must come from h2matrix, or be a dense array or a SciPy sparse matrix.")
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csr_array(value, copy=True)
        matrix.data = real_array("The matrix", matrix.data)
        matrix.sum_duplicates()
    else:
        matrix = real_array("A matrix that is not from h2matrix", value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"The matrix must be square and not empty; its shape is {matrix.shape}.")
    with np.errstate(invalid="ignore"):  # 0 · inf marks the row
        require_finite("The matrix", (0 * matrix).sum(axis=1) if scipy.sparse.issparse(matrix) else matrix)
    return matrix


def _require_symmetric(matrix: Any, tolerance: float) -> None:
    """Each |a_ij − a_ji| is compared with √|a_ii a_jj|, so that the test does not depend on scaling."""
    roots = np.sqrt(np.abs(matrix.diagonal()))
    if scipy.sparse.issparse(matrix):
        skew = (matrix - matrix.T).tocoo()
        wrong = np.column_stack(skew.coords)[np.abs(skew.data) > tolerance * roots[skew.row] * roots[skew.col]]
    else:
        for a in range(0, len(roots), _STRIP):
            own = slice(a, a + _STRIP)
            skew = np.abs(matrix[own, a:] - matrix[a:, own].T)
            if len(wrong := a + np.argwhere(skew > tolerance * np.outer(roots[own], roots[a:]))):
                break
    if len(wrong):
        i, j = wrong[0]
        raise InputError(
            f"The matrix is not symmetric: entry ({i}, {j}) is {matrix[i, j]:.17g} and entry ({j}, {i}) is "
            f"{matrix[j, i]:.17g}. If that is rounding, pass (A + A.T) / 2."
        )


class ExplicitMatrix(System):
    """Its products run in the calling process, where its entries are."""

    def __init__(self, value: Any, points: Any = None, leaf_size: int | None = None, arity: int | None = None) -> None:
        """The other arguments shape the tree of its preconditioner."""
        self.entries = _checked_entries(value)
        self.points = None if points is None else as_points(points)
        if self.points is not None and self.entries.shape[0] % len(self.points):
            raise InputError(
                f"There are {len(self.points)} points for {self.entries.shape[0]} rows; each needs equally many."
            )
        self.leaf_size = None if leaf_size is None else whole_number("leaf_size", leaf_size, 1)
        self.arity = None if arity is None else whole_number("arity", arity, 2)
        self._fingerprint = None if self.points is None else fingerprint(self.points)
        single = getattr(value, "dtype", None) == np.float32
        _require_symmetric(self.entries, 1e-5 if single else 1e-10)
        if single:  # its rounding would count as asymmetry in float64
            self.entries = (self.entries + self.entries.T) / 2
        super().__init__(np.arange(self.entries.shape[0]), partial(operator.matmul, self.entries))
        if len(rows := np.flatnonzero(self.entries.diagonal() <= 0)):
            raise self._not_positive_definite(f"its diagonal is not positive in {name_rows(rows)} (counting from 0)")

    @property
    def is_sparse(self) -> bool:
        return scipy.sparse.issparse(self.entries)

    def arrays(self) -> dict[str, Any]:
        if self.is_sparse:
            return {name: getattr(self.entries, name) for name in ("data", "indices", "indptr")}
        return {"entries": self.entries}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Any:
        """The array or the CSR array itself."""
        if "entries" in arrays:
            return arrays["entries"]
        order = len(arrays["indptr"]) - 1
        return scipy.sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), (order, order))

    def inputs(self) -> dict[str, Any]:
        """All that decides the matrix and its tree."""
        return {
            "matrix": [fingerprint(array) for array in self.arrays().values()],
            "points": self._fingerprint,
            "leaf size": self.leaf_size,
            "arity": self.arity,
        }

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays().values())

    def _not_positive_definite(self, symptom: Exception | str) -> NotPositiveDefiniteError:
        return NotPositiveDefiniteError(
            f"The matrix is not positive definite: {symptom}. Check how it was made, or add to its diagonal."
        )

    def _require_definite(self, precondition: Operator) -> None:
        """The construction drops part of the matrix, so it can succeed for one that is indefinite.

        PCG from a random vector cannot converge on such a matrix before it meets negative curvature.
        """
        if not self.is_sparse and self.shape[0] <= _EXACT_CHECK:
            try:
                factorize(np.array(self.entries, order="C"))
            except NotPositiveDefiniteError:
                raise NotPositiveDefiniteError("it has no Cholesky factor") from None
            return
        b: Floats = np.random.default_rng(0).standard_normal((self.shape[0], 1))
        b *= np.sqrt(self.entries.diagonal() / self.entries.diagonal().max())[:, None]
        pcg(self._apply, precondition, b, None, 1e-3 / np.sqrt(len(b)), _PROBE_ITERATIONS, lambda *_: None)


def as_system(A: Any) -> Any:
    """An ``H2Matrix`` as it is, and anything else as an ``ExplicitMatrix``."""
    return A if isinstance(A, System) else ExplicitMatrix(A)
