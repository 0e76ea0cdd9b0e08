"""The kernel matrix as an H² operator."""

from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from hsspipe.api.checks import as_shift, as_targets, as_vectors, require_distinct
from hsspipe.api.kernels import Kernel
from hsspipe.api.levels import Level, h2_levels, table
from hsspipe.api.operator import System
from hsspipe.errors import InputError, NotPositiveDefiniteError
from hsspipe.numerics.defaults import TIGHTEST_TOL
from hsspipe.numerics.kernels.entries import Formula, as_rows, padded
from hsspipe.numerics.record import Floats, Ints, row_order
from hsspipe.pipeline import h2_apply
from hsspipe.pipeline.evaluate import evaluate
from hsspipe.pipeline.h2_build import H2Factors
from hsspipe.store.records import digest


def _finite(factors: H2Factors, y: Floats) -> Floats:
    if factors.kernel.is_custom and not np.isfinite(y).all():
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
        doubt = " Check too that the function is positive definite." * self._factors.kernel.is_custom
        return NotPositiveDefiniteError(
            f"The matrix is not positive definite to working accuracy: {symptom}. The shift "
            f"({np.min(self.shift):g}) must exceed the error of the H² matrix (tol={self.tol:g}, relative to K) "
            f"and rounding. Raise the shift{tighter} or use a shorter length scale.{doubt}"
        )
