"""A Gaussian process with fixed parameters, conditioned on its data."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from hsspipe.api.kernels import ScalarKernel
from hsspipe.api.matrix import H2Matrix
from hsspipe.api.methods import Auto
from hsspipe.api.plan import MatrixPlan
from hsspipe.api.preconditioners import Preconditioner
from hsspipe.api.solver import iterate
from hsspipe.errors import AccuracyWarning, ConvergenceError, InputError
from hsspipe.numerics.defaults import DEFAULT_RTOL
from hsspipe.numerics.gp.variance import WHOLE_DESIGN
from hsspipe.numerics.gp.vecchia import log_density
from hsspipe.numerics.kernels.entries import diagonal_entry, padded
from hsspipe.numerics.pcg import column_dots, column_norms
from hsspipe.numerics.record import Floats
from hsspipe.pipeline.gp import variances
from hsspipe.pipeline.runner import current_runner
from hsspipe.pipeline.storage import Checkpoint

TRENDS = None, "constant", "linear"
RTOL = 1e-7  # aimed at; ``DEFAULT_RTOL`` is required
_MAXITER = 1000
_LEAST_CHUNK = 5000  # a fit runs hundreds of graphs, and small tasks would make it all scheduling
_STD_TOLERANCE = 0.05
_EFFORTS = (0.01, 2500), (0.002, 4500)  # the error and the size of the variances' designs, for each attempt
_CHECKED_TARGETS = 12
_ZERO_VARIANCE = 1e-11  # relative to the prior: what rounding leaves at a point without noise


class Trend:
    """A basis of the trend that is orthogonal on the data. Directions in which the data has no extent are left out."""

    def __init__(self, kind: str | None, points: Floats) -> None:
        if not isinstance(kind, str | None) or kind not in TRENDS:
            raise InputError(f'trend must be None, "constant" or "linear", not {kind!r}.')
        self.kind, self.centre, self.slopes = kind, points.mean(axis=0), np.empty((points.shape[1], 0))
        if kind == "linear":
            scales = np.where((extent := np.ptp(points, axis=0)) > 0, extent, np.inf)
            _, values, vectors = np.linalg.svd((points - self.centre) / scales, full_matrices=False)
            kept = values > 1e-7 * values[0]
            self.slopes = vectors[kept].T / values[kept] * math.sqrt(len(points)) / scales[:, None]

    def __call__(self, points: Floats) -> Floats:
        return np.hstack([np.ones((len(points), int(self.kind is not None))), (points - self.centre) @ self.slopes])

    def in_coordinates(self, coefficients: Floats) -> tuple[float, Floats]:
        """The intercept and the slope along each axis."""
        slopes = self.slopes @ coefficients[1:]
        return float(coefficients[:1].sum() - slopes @ self.centre), slopes


class Observations(NamedTuple):
    points: Floats
    trend: Trend
    columns: Floats  # the values less their ordinary least-squares trend, then the trend's basis
    removed: Floats  # the coefficients of that trend

    @classmethod
    def of(cls, points: Floats, values: Floats, kind: str | None) -> "Observations":
        basis = (trend := Trend(kind, points))(points)
        removed = values @ basis / len(points)
        return cls(points, trend, np.column_stack([values - basis @ removed, basis]), removed)


def covariance_matrix(
    points: Floats, kernel: ScalarKernel, noise: float | Floats, tol: float | None = None
) -> H2Matrix:
    chunk_size = max(current_runner().chunk_size(len(points)), _LEAST_CHUNK)
    return MatrixPlan(points, kernel, noise, tol, None, chunk_size, RTOL).prepare().build(Checkpoint())


class Posterior:
    def __init__(self, data: Observations, A: H2Matrix, M: Preconditioner | None = None) -> None:
        self.data, self.A = data, A
        self.M = M or Auto().build(A, columns=_CHECKED_TARGETS)
        self.solution = iterate(A, data.columns, self.M, RTOL, _MAXITER)[0]
        solved = self.solution.x
        squares = data.columns.T @ solved
        self.trend_information = squares[1:, 1:]
        correction = np.linalg.solve(self.trend_information, squares[1:, 0])
        self.coefficients = data.removed + correction
        self.weights, self.solved_basis = solved[:, 0] - solved[:, 1:] @ correction, solved[:, 1:]
        self.misfit = float(squares[0, 0] - squares[0, 1:] @ correction)

    def checked(self) -> "Posterior":
        solution, advice = self.solution, "Raise the noise, or shorten the length scale."
        if not solution.residual <= DEFAULT_RTOL:
            raise ConvergenceError(
                f"The covariance is too ill-conditioned: PCG stops at a residual of {solution.residual:.1e}. {advice}"
            )
        if solution.kernel_residual > 10 * DEFAULT_RTOL:
            message = f"In float64 the weights fit the data only to {solution.kernel_residual:.1e}. {advice}"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return self

    def log_likelihood(self, determinant: float) -> float:
        return log_density(self.misfit, determinant, len(self.weights))

    def mean(self, targets: Floats) -> Floats:
        return self.data.trend(targets) @ self.coefficients + self.A.evaluate(self.weights, targets)

    def mean_and_std(self, targets: Floats) -> tuple[Floats, Floats]:
        basis, values = self.data.trend(targets), self.A.evaluate(np.c_[self.weights, self.solved_basis], targets)
        unexplained = (basis - values[:, 1:]).T
        of_trend = np.maximum((unexplained * np.linalg.solve(self.trend_information, unexplained)).sum(axis=0), 0.0)
        variance = self._field_variances(targets) + of_trend if len(targets) else of_trend
        return basis @ self.coefficients + values[:, 0], np.sqrt(variance)

    def _exact_variances(self, targets: Floats, guess: Floats) -> Floats:
        """NaN where PCG cannot tell. The error is second order in the residual r: rᵀ A⁻¹ r."""
        k, prior = self.A.kernel(self.A.points, targets), diagonal_entry(self.A._factors.kernel)
        x, exact = np.zeros_like(k), np.full(len(targets), np.nan)
        for rtol in 1e-5, 1e-8, 1e-11:
            x = iterate(self.A, k, self.M, rtol, _MAXITER // 10, x)[0].x
            r = k - self.A @ x
            value = prior - column_dots(k + r, x)
            doubt = np.maximum(1e3 * column_dots(r, self.M @ r), 10 * self.A.tol * column_norms(k) * column_norms(x))
            sure = doubt < np.maximum(guess, value)
            exact[sure] = value[sure]
            if sure.all():
                break
        return exact

    def _field_variances(self, targets: Floats) -> Floats:
        """Checked by exact solves at targets from the whole of their range."""
        kernel, points, noise = self.A._ordered()
        places, sample, exact = padded(self.A.kernel._places(targets)), None, np.empty(0)
        for error, most in _EFFORTS:
            found = variances(self.A._factors.runner, kernel, points, noise, places, error, most)
            if len(points) <= WHOLE_DESIGN:
                return found
            if sample is None:
                ranks = np.linspace(0, len(found) - 1, _CHECKED_TARGETS).round().astype(int)
                sample = np.argsort(found, kind="stable")[np.unique(ranks)]
                exact = self._exact_variances(targets[sample], found[sample])
            known = exact > 0
            worst = np.abs(np.sqrt(found[sample][known] / exact[known]) - 1).max(initial=0.0)
            if worst <= _STD_TOLERANCE / 2:
                break
        unchecked = ~known & (found[sample] > _ZERO_VARIANCE * diagonal_entry(kernel))
        if worst > _STD_TOLERANCE or 2 * unchecked.sum() > len(known):
            fault = f"are off by up to {worst:.0%} from" if worst > _STD_TOLERANCE else "are too small to be checked by"
            warnings.warn(
                f"The standard deviations {fault} exact solves at a few targets. That happens with a very smooth "
                "kernel and little noise; the means are not affected.",
                AccuracyWarning,
                stacklevel=4,
            )
        return found
