"""Matrices that are given by their entries: dense arrays and SciPy sparse matrices.

Their products run in the calling process, where the entries are. There is nothing to build, so each is its own plan.
"""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from hsspipe.arrays import Floats, Ints
from hsspipe.checks import as_points, real_array, require_finite, whole_number
from hsspipe.errors import InputError, NotPositiveDefiniteError, name_rows
from hsspipe.geometry.ordering import RowOrder
from hsspipe.geometry.point_set import PointSet
from hsspipe.geometry.tree import Tree, build_tree
from hsspipe.kernels.frame import Frame
from hsspipe.krylov.numerics.pcg import pcg
from hsspipe.krylov.operators import Operator
from hsspipe.linalg.cholesky import factorize
from hsspipe.matrices.explicit import tuning
from hsspipe.matrices.interface import Facts, Plan, System
from hsspipe.matrices.levels import Level
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.runner import Runner
from hsspipe.store.records import Arrays, fingerprint


class TreeOptions(NamedTuple):
    """The arguments of ``spdhss`` that shape the tree of a dense or sparse matrix's preconditioner."""

    points: ArrayLike | None = None
    leaf_size: int | None = None
    arity: int | None = None


class ExplicitSystem(System, Plan):
    """A matrix whose entries are in this process, and have been checked to be finite and symmetric."""

    components = 1
    takes_time = False

    def __init__(self, entries: Any, tree: TreeOptions, is_single: bool) -> None:
        """Check ``entries``, which are in float64. ``is_single`` tells whether the user gave them in float32."""
        if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or not entries.shape[0]:
            raise InputError(f"The matrix must be square and not empty; its shape is {entries.shape}.")
        self.entries = entries
        self.count = entries.shape[0]
        self.order = RowOrder(np.arange(self.count))
        self._require_finite()
        self._take_tree_options(tree)

        self._require_symmetric(tuning.SYMMETRY_TOL_FLOAT32 if is_single else tuning.SYMMETRY_TOL)
        if is_single:  # Its rounding would count as asymmetry in float64.
            self.entries = (entries + entries.T) / 2
        rows = np.flatnonzero(entries.diagonal() <= 0)
        if len(rows):
            raise self.not_positive_definite(f"its diagonal is not positive in {name_rows(rows)} (counting from 0)")

    def _take_tree_options(self, tree: TreeOptions) -> None:
        """Check the options and keep them."""
        self.points = None if tree.points is None else as_points(tree.points)
        if self.points is not None:
            if self.count % len(self.points):
                raise InputError(f"There are {len(self.points)} points for {self.count} rows; each needs equally many.")
            self.fingerprint = fingerprint(self.points)
        self.leaf_size = None if tree.leaf_size is None else whole_number("leaf_size", tree.leaf_size, 1)
        self.arity = None if tree.arity is None else whole_number("arity", tree.arity, 2)

    @abstractmethod
    def _require_finite(self) -> None:
        """Raise if an entry is NaN or infinite."""

    @abstractmethod
    def _asymmetric_entries(self, roots: Floats, tolerance: float) -> Ints:
        """Return some of the (i, j) where |a_ij − a_ji| exceeds ``tolerance`` · roots[i] · roots[j], if any."""

    def _require_symmetric(self, tolerance: float) -> None:
        """Raise if some |a_ij − a_ji| is large beside √|a_ii a_jj|. That test does not depend on scaling."""
        skew = self._asymmetric_entries(np.sqrt(np.abs(self.entries.diagonal())), tolerance)
        if len(skew):
            i, j = skew[0]
            raise InputError(
                f"The matrix is not symmetric: entry ({i}, {j}) is {self.entries[i, j]:.17g} and entry ({j}, {i}) is "
                f"{self.entries[j, i]:.17g}. If that is rounding, pass (A + A.T) / 2."
            )

    def apply(self, x: Floats) -> Floats:
        return self.entries @ x

    def point_set(self, runner: Runner) -> PointSet:
        """Sort the rows into a tree for a preconditioner: by their points if they have any, and else in their order."""
        coordinates = np.arange(float(self.count))[:, None] if self.points is None else self.points.view()
        count, dimension = coordinates.shape
        components = self.count // count
        leaf_size = self.leaf_size or max(tuning.LEAF_ROWS // components, 1)
        arity = self.arity or (tuning.ARITY if self.points is None else None)

        def partition(points: Floats) -> tuple[Tree, Ints]:
            return build_tree(points[:, :dimension], leaf_size, arity)

        points = PointSet.build(coordinates, np.empty((count, 0)), Frame(), components, partition)
        return points.in_chunks(runner.chunking(points.tree, components))

    # Checks

    def require_definite(self, M: Operator | None) -> None:
        """Raise if PCG from a random vector meets negative curvature.

        Building a preconditioner drops part of the matrix, so it can succeed for one that is indefinite. PCG from a
        random vector cannot converge on such a matrix before it meets negative curvature.
        """
        diagonal = self.entries.diagonal()
        b = np.random.default_rng(0).standard_normal((self.count, 1))
        b *= np.sqrt(diagonal / diagonal.max())[:, None]
        precondition = None if M is None else M.multiply
        rtol = tuning.PROBE_RTOL / np.sqrt(self.count)
        pcg(self.apply, precondition, b, None, rtol, tuning.PROBE_ITERATIONS, lambda *_: None)

    def not_positive_definite(self, symptom: Exception | str) -> NotPositiveDefiniteError:
        return NotPositiveDefiniteError(
            f"The matrix is not positive definite: {symptom}. Check how it was made, or add to its diagonal."
        )

    # Description and storage

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.stored_index().values())

    def levels(self) -> list[Level]:
        return []

    def summary(self) -> Facts:
        return {"rows": self.count}

    stored_facts = summary

    def store_parts(self, checkpoint: Checkpoint) -> None:
        """Write nothing, since the whole matrix is in its index."""

    # As a plan

    def inputs(self) -> Facts:
        return {
            "matrix": [fingerprint(array) for array in self.stored_index().values()],
            "points": self.fingerprint,
            "leaf size": self.leaf_size,
            "arity": self.arity,
        }

    def build(self, checkpoint: Checkpoint) -> Self:
        return self


class DenseSystem(ExplicitSystem):
    """A matrix that is given as a dense array."""

    kind = "dense"

    def _require_finite(self) -> None:
        require_finite("The matrix", self.entries)

    def _asymmetric_entries(self, roots: Floats, tolerance: float) -> Ints:
        for start in range(0, self.count, tuning.STRIP_ROWS):
            strip = slice(start, start + tuning.STRIP_ROWS)
            skew = np.abs(self.entries[strip, start:] - self.entries[start:, strip].T)
            found = np.argwhere(skew > tolerance * np.outer(roots[strip], roots[start:]))
            if len(found):
                return start + found
        return np.empty((0, 2), np.int64)

    def require_definite(self, M: Operator | None) -> None:
        """Raise if it has no Cholesky factor. A matrix that is too large to factor is probed by PCG."""
        if self.count > tuning.CHOLESKY_CHECK_ROWS:
            super().require_definite(M)
            return
        try:
            factorize(np.array(self.entries, order="C"))
        except NotPositiveDefiniteError:
            raise NotPositiveDefiniteError("it has no Cholesky factor") from None

    def stored_index(self) -> Arrays:
        return {"entries": self.entries}

    @staticmethod
    def entries_from(index: Arrays) -> Floats:
        """Return the array that ``stored_index`` stored."""
        return index["entries"]


class SparseSystem(ExplicitSystem):
    """A sparse matrix, which is kept in CSR format."""

    kind = "sparse"

    def _require_finite(self) -> None:
        with np.errstate(invalid="ignore"):  # 0 · inf is NaN, which marks the row.
            require_finite("The matrix", (0 * self.entries).sum(axis=1))

    def _asymmetric_entries(self, roots: Floats, tolerance: float) -> Ints:
        skew = (self.entries - self.entries.T).tocoo()
        is_large = np.abs(skew.data) > tolerance * roots[skew.row] * roots[skew.col]
        return np.column_stack(skew.coords)[is_large]

    def stored_index(self) -> Arrays:
        return {name: getattr(self.entries, name) for name in ("data", "indices", "indptr")}

    @staticmethod
    def entries_from(index: Arrays) -> scipy.sparse.csr_array:
        """Return the sparse array that ``stored_index`` stored."""
        order = len(index["indptr"]) - 1
        return scipy.sparse.csr_array((index["data"], index["indices"], index["indptr"]), (order, order))


def system_from_entries(value: Any, tree: TreeOptions) -> ExplicitSystem:
    """Return the system for a user's dense or sparse matrix, which is itself never changed."""
    if isinstance(value, LinearOperator):
        raise InputError("A must come from h2matrix, or be a dense array or a SciPy sparse matrix.")
    is_single = getattr(value, "dtype", None) == np.float32
    if not scipy.sparse.issparse(value):
        return DenseSystem(real_array("A matrix that is not from h2matrix", value), tree, is_single)
    entries = scipy.sparse.csr_array(value, copy=True)
    entries.data = real_array("The matrix", entries.data)
    entries.sum_duplicates()
    return SparseSystem(entries, tree, is_single)
