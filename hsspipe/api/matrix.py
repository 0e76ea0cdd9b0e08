"""The kernel matrix as an H² operator."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsspipe.api.checks import as_points, as_shift, as_targets, as_vectors, fraction, require_distinct, whole_number
from hsspipe.api.kernels import Kernel, kernel_settings
from hsspipe.api.levels import Level, h2_levels, table
from hsspipe.api.operator import System
from hsspipe.errors import InputError, NotPositiveDefiniteError
from hsspipe.numerics.defaults import DEFAULT_RTOL, TIGHTEST_TOL, h2_tolerance
from hsspipe.numerics.h2.scale import negligible_beyond, row_error_for, typical_row_norm
from hsspipe.numerics.kernels.entries import ADDRESS, Formula, as_rows, padded
from hsspipe.numerics.memory import H2_BYTES_PER_ROW, Need, h2_need
from hsspipe.numerics.record import Floats, Ints, row_order
from hsspipe.numerics.tree.blocks import find_blocks
from hsspipe.numerics.tree.boxes import build_tree
from hsspipe.numerics.tree.parts import LEAF_SIZE, Layout, cut
from hsspipe.pipeline import h2_apply
from hsspipe.pipeline.capacity import require_memory
from hsspipe.pipeline.evaluate import evaluate
from hsspipe.pipeline.h2_build import H2Factors, build_h2
from hsspipe.pipeline.process import one_blas_thread
from hsspipe.pipeline.runner import current_runner
from hsspipe.pipeline.storage import Checkpoint
from hsspipe.store.records import digest


def _finite(factors: H2Factors, y: Floats) -> Floats:
    if factors.kernel.terms[:, ADDRESS].any() and not np.isfinite(y).all():
        raise InputError("The product is not finite: the kernel's function fails at some distance, or x is too large.")
    return y


def _multiply(factors: H2Factors, shift: Floats, x: Floats) -> Floats:
    y = _finite(factors, h2_apply.multiply(factors, x))
    y += shift[:, None] * x
    return y


def fingerprint(array: Floats) -> str:
    """Equal for equal numbers in the same places."""
    return digest([str(array.shape).encode(), np.ascontiguousarray(array + 0.0, "<f8")])  # -0.0 + 0.0 is 0.0


class H2Matrix(System):
    """K + shift · I as a SciPy ``LinearOperator``. Made by ``h2matrix``.

    ``points``, ``kernel``, ``shift`` and ``tol`` are what it was built from, and ``nbytes`` is the memory
    that its factors take on the workers.
    """

    def __init__(
        self,
        points: Floats,
        kernel: Kernel,
        shift: float | Floats,
        tol: float,
        order: Ints,
        factors: H2Factors,
    ) -> None:
        components = factors.kernel.components
        self._row_shift = np.repeat(np.broadcast_to(shift, len(points))[order], components)
        super().__init__(row_order(order, components), partial(_multiply, factors, self._row_shift))
        for array in points, shift:
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        self._points, self._kernel, self._shift, self._tol = points, kernel, shift, tol
        self._order, self._factors, self._is_distinct = order, factors, False

    @cached_property
    def _fingerprint(self) -> str:  # type: ignore[override]
        return fingerprint(self.points)

    points = property(lambda self: self._points)
    kernel = property(lambda self: self._kernel)
    shift = property(lambda self: self._shift)
    tol = property(lambda self: self._tol)
    nbytes = property(lambda self: self._factors.nbytes)

    @property
    def _shift_summary(self) -> float | str:
        return self.shift if isinstance(self.shift, float) else "one for each point"

    def _levels(self) -> list[Level]:
        return h2_levels(self._factors.layout.tree, self._factors.kernel.components, self._factors.ranks)

    def __repr__(self) -> str:
        title = (
            f"H² matrix on {len(self.points):,} points: {self.kernel!r}, shift {self._shift_summary}, tol {self.tol:g}"
        )
        return table(title, self._levels(), self.nbytes)

    def _ordered(self) -> tuple[Formula, Floats, Floats]:
        """The kernel, and the (n, 3) points and their shifts in tree order, as the numerics take them."""
        kernel = self._factors.kernel
        return (
            kernel,
            padded(self.kernel._places(self.points[self._order])),
            np.array(self._row_shift[:: kernel.components]),
        )

    def with_shift(self, shift: ArrayLike) -> "H2Matrix":
        """The same K with another shift. Nothing is rebuilt or copied."""
        shift = as_shift(shift, len(self.points))
        return H2Matrix(self.points, self.kernel, shift, self.tol, self._order, self._factors)

    def evaluate(self, weights: ArrayLike, targets: ArrayLike) -> Floats:
        """``K(targets, points) @ weights``, without the shift, in near-linear time.

        ``weights`` has shape (n,) or (n, k), and ``targets`` (m, d), anywhere in space. Each value is as accurate as
        an entry of ``A @ weights``, whatever the other targets are.
        """
        weights, targets = as_vectors("weights", weights, self.shape[0]), as_targets(targets, self.points.shape[1])
        shape = (self._factors.kernel.components * len(targets), *weights.shape[1:])
        if not all(shape):
            return np.zeros(shape)
        points, x = (
            self.kernel._places(self.points[self._order]),
            weights.reshape(len(weights), -1).take(self._rows, axis=0),
        )
        y = evaluate(self._factors, points, x, self.kernel._places(targets), self.tol)
        return _finite(self._factors, y).reshape(shape)

    def _exact_rows(self, sample: Ints, x: Floats) -> tuple[Ints, Floats]:
        """The rows of a sample of points, and their exact product with ``x``; all in tree order."""
        formula = self._factors.kernel
        rows = row_order(sample, formula.components)
        places = self.kernel._places(self.points[self._order[sample]])
        product = h2_apply.multiply_exact_rows(self._factors, as_rows(formula, places), x)
        return rows, product + self._row_shift[rows, None] * x[rows]

    def _require_distinct(self) -> None:
        if not self._is_distinct:
            require_distinct(self.points, self.shift)
            self._is_distinct = True

    def _not_positive_definite(self, symptom: Exception) -> NotPositiveDefiniteError:
        tighter = ", lower tol," if self.tol > TIGHTEST_TOL else ", as no tol helps in float64,"
        doubt = " Check too that the function is positive definite." * bool(
            self._factors.kernel.terms[:, ADDRESS].any()
        )
        return NotPositiveDefiniteError(
            f"The matrix is not positive definite to working accuracy: {symptom}. The shift "
            f"({np.min(self.shift):g}) must exceed the error of the H² matrix (tol={self.tol:g}, relative to K) "
            f"and rounding. Raise the shift{tighter} or use a shorter length scale.{doubt}"
        )


class MatrixPlan:
    """The checked arguments of ``h2matrix``, and the tree and blocks that follow from them."""

    def __init__(
        self,
        points: ArrayLike,
        kernel: Kernel,
        shift: ArrayLike,
        tol: float | None,
        leaf_size: int | None,
        chunk_size: int | None,
        rtol: float = DEFAULT_RTOL,
    ) -> None:
        """Without a ``tol``, one is chosen that serves ``rtol``."""
        self.points = np.array(as_points(points), order="C")
        count, dimension = self.points.shape
        if not isinstance(kernel, Kernel):
            raise InputError(f"kernel must be one of hsspipe's, such as Matern32(length_scale=1.0), not {kernel!r}.")
        kernel._check_dimension(dimension)
        self.kernel, self.formula, self.shift = kernel, kernel._formula(), as_shift(shift, count)
        self.asked_tol, self.rtol = None if tol is None else fraction("tol", tol), rtol
        self.leaf_size = LEAF_SIZE[dimension] if leaf_size is None else whole_number("leaf_size", leaf_size, 1)
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)

    def inputs(self) -> dict[str, Any]:
        """All that decides the matrix."""
        return {
            "points": fingerprint(self.points),
            "kernel": kernel_settings(self.kernel),
            "shift": fingerprint(np.asarray(self.shift)),
            "tol": self.asked_tol or f"for rtol {self.rtol:g}",
            "leaf size": self.leaf_size,
            "chunk size": self.chunk_size,
        }

    def prepare(self, afterwards: Callable[[Layout, int], Need] | None = None) -> Self:
        """Lay the matrix out for the current workers. Refuse it if it cannot fit, with what is built ``afterwards``."""
        self.runner, components = current_runner(), self.formula.components
        rows, what = components * len(self.points), "the H² matrix" + " with its preconditioner" * bool(afterwards)
        require_memory(self.runner, Need(H2_BYTES_PER_ROW * rows, 0, 0), "the H² matrix")
        self.chunk_size = self.chunk_size or self.runner.chunk_size(len(self.points), components)
        tree, self.order = build_tree(places := self.kernel._places(self.points), self.leaf_size)
        self.layout, self.ordered = cut(tree, self.chunk_size), places[self.order]
        row_norm = typical_row_norm(self.formula, tree, self.ordered)
        if not 0 < row_norm < np.inf:
            raise InputError(f"{self.kernel!r} is not finite at some distance between the points.")
        shifts = np.broadcast_to(self.shift, len(places))[self.order]
        with one_blas_thread:
            self.tol = self.asked_tol or h2_tolerance(self.formula, padded(self.ordered), shifts, row_norm, self.rtol)
        self.row_error = row_error_for(self.tol, row_norm)
        self.blocks = find_blocks(tree, self.formula.kinks, negligible_beyond(self.formula, tree, self.row_error))
        with one_blas_thread:
            need = h2_need(self.formula, self.layout, self.ordered, self.blocks, self.row_error)
        if afterwards:
            need = need.then(afterwards(self.layout, components))
        require_memory(self.runner, need, what, len(self.layout.bounds) - 1)
        return self

    def build(self, checkpoint: Checkpoint) -> H2Matrix:
        factors = build_h2(
            self.runner, self.formula, self.layout, self.ordered, self.blocks, self.row_error, checkpoint
        )
        return H2Matrix(self.points, self.kernel, self.shift, self.tol, self.order, factors)


def h2matrix(
    points: ArrayLike,
    kernel: Kernel,
    *,
    shift: ArrayLike = 0.0,
    tol: float | None = None,
    leaf_size: int | None = None,
    chunk_size: int | None = None,
) -> H2Matrix:
    """Build K + shift · I as an H² matrix, in time and memory linear in the number of points.

    Args:
        points: shape (n, d), with d = 1, 2 or 3.
        kernel: for example ``Matern32(length_scale=4.0)``.
        shift: a number, or one for each point; not negative.
        tol: the error of the approximation relative to K, in the Frobenius norm. By default it follows
            from the shift and the size of K, between 1e-8 and 1e-14, so that ``solve`` meets its default ``rtol``
            with the exact kernel too.
        leaf_size: the most points in a leaf of the tree.
        chunk_size: about how many points one task takes. By default there are a few tasks for each thread;
            1 makes every node a task. Results do not depend on it, beyond rounding.
    """
    return MatrixPlan(points, kernel, shift, tol, leaf_size, chunk_size).prepare().build(Checkpoint())
