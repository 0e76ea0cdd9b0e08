"""A Gaussian process with fixed parameters, conditioned on its data."""

import warnings
from typing import Any

import numpy as np

from hsspipe.arrays import Floats, column_dots, column_norms, usable
from hsspipe.errors import AccuracyWarning, ConvergenceError
from hsspipe.gp.graphs import variances
from hsspipe.gp.local.variance import WHOLE_DESIGN
from hsspipe.gp.local.vecchia import log_density
from hsspipe.gp.observations import Observations
from hsspipe.kernels.scalar import ScalarKernel, peak_of
from hsspipe.numerics.defaults import DEFAULT_RTOL
from hsspipe.operators.functions import ScaledSystem
from hsspipe.operators.interface import Inverse
from hsspipe.operators.iteration import iterate
from hsspipe.operators.kernel_system import KernelSystem
from hsspipe.operators.methods import Auto
from hsspipe.operators.plan import KernelPlan
from hsspipe.pipeline.graphs.storage import Checkpoint
from hsspipe.pipeline.runtime.current import current_runner

RTOL = 1e-7  # aimed at; ``DEFAULT_RTOL`` is required
_MAXITER = 1000
_LEAST_CHUNK = 5000  # a fit runs hundreds of graphs, and small tasks would make it all scheduling
_STD_TOLERANCE = 0.05
_EFFORTS = (0.01, 2500), (0.002, 4500)  # the error and the size of the variances' designs, for each attempt
_CHECKED_TARGETS = 12
_ZERO_VARIANCE = 1e-11  # relative to the prior: what rounding leaves at a point without noise


def covariance_matrix(
    points: Floats, kernel: ScalarKernel, noise: float | Floats, tol: float | None = None
) -> KernelSystem:
    chunk_size = max(current_runner().chunk_size(len(points)), _LEAST_CHUNK)
    return KernelPlan(points, kernel, noise, tol, None, chunk_size, RTOL).prepare().build(Checkpoint())


class Posterior:
    """Its state is plain data. The matrix and the preconditioner, which may live on a cluster, are only a cache:
    pickles leave them out, and they are built again wherever the work then runs.

    With ``like``, it takes the tolerance and the preconditioner of that one.
    """

    def __init__(
        self, data: Observations, kernel: ScalarKernel, noise: float | Floats, like: "Posterior | None" = None
    ) -> None:
        self.data, self.kernel, self.noise = data, kernel, noise
        self.tol: float | None = like.A.tol if like else None
        self._matrix: KernelSystem | None = None
        self._preconditioner: Inverse | None = like.M if like else None

        solution = iterate(self.A, data.columns, self.M, RTOL, _MAXITER)
        self.residual, self.kernel_residual = solution.residual, solution.kernel_residual
        self.solved_basis = solution.x[:, 1:]
        squares = data.columns.T @ solution.x
        self.trend_information = squares[1:, 1:]
        correction = np.linalg.solve(self.trend_information, squares[1:, 0])
        self.coefficients = data.removed + correction
        self.weights = solution.x[:, 0] - self.solved_basis @ correction
        self.misfit = float(squares[0, 0] - squares[0, 1:] @ correction)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_matrix": None, "_preconditioner": None}

    @property
    def A(self) -> KernelSystem:
        """As last built. Call ``_drop_dead_cache`` before any work with it."""
        if self._matrix is None:
            self._matrix = covariance_matrix(self.data.points, self.kernel, self.noise, self.tol)
        return self._matrix

    @property
    def M(self) -> Inverse:
        if self._preconditioner is None:
            self._preconditioner = Auto().build(self.A, columns=_CHECKED_TARGETS)
        return self._preconditioner

    def _drop_dead_cache(self) -> None:
        if self._matrix is not None and not self._matrix.h2.runner.is_usable():
            self._matrix = self._preconditioner = None

    def checked(self) -> "Posterior":
        advice = "Raise the noise, or shorten the length scale."
        if not self.residual <= DEFAULT_RTOL:
            raise ConvergenceError(
                f"The covariance is too ill-conditioned: PCG stops at a residual of {self.residual:.1e}. {advice}"
            )
        if self.kernel_residual > 10 * DEFAULT_RTOL:
            message = f"In float64 the weights fit the data only to {self.kernel_residual:.1e}. {advice}"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return self

    def log_determinant(self, seed: int) -> float:
        self._drop_dead_cache()
        return ScaledSystem(self.A, self.M).logdet(seed).value

    def log_likelihood(self, determinant: float) -> float:
        return log_density(self.misfit, determinant, len(self.weights))

    def mean(self, targets: Floats) -> Floats:
        self._drop_dead_cache()
        return self.data.trend(targets) @ self.coefficients + self.A.evaluate(self.weights[:, None], targets)[:, 0]

    def mean_and_std(self, targets: Floats) -> tuple[Floats, Floats]:
        self._drop_dead_cache()
        basis = self.data.trend(targets)
        products = self.A.evaluate(np.c_[self.weights, self.solved_basis], targets)
        mean = basis @ self.coefficients + products[:, 0]

        unexplained = (basis - products[:, 1:]).T
        of_trend = (unexplained * np.linalg.solve(self.trend_information, unexplained)).sum(axis=0)
        variance = np.maximum(of_trend, 0.0)
        if len(targets):
            variance += self._field_variances(targets)
        return mean, np.sqrt(variance)

    def _exact_variances(self, targets: Floats, guess: Floats) -> Floats:
        """NaN where PCG cannot tell. The error is second order in the residual r: rᵀ A⁻¹ r."""
        k = self.kernel(self.data.points, targets)
        prior = peak_of(self.kernel)
        x = np.zeros_like(k)
        exact = np.full(len(targets), np.nan)
        for rtol in 1e-5, 1e-8, 1e-11:
            x = iterate(self.A, k, self.M, rtol, _MAXITER // 10, x).x
            r = k - self.A.multiply(x)
            value = prior - column_dots(k + r, x)
            of_solve = 1e3 * column_dots(r, self.M.multiply(r))
            of_matrix = 10 * self.A.tol * column_norms(k) * column_norms(x)
            sure = np.maximum(of_solve, of_matrix) < np.maximum(guess, value)
            exact[sure] = value[sure]
            if sure.all():
                break
        return exact

    def _field_variances(self, targets: Floats) -> Floats:
        """Checked by exact solves at targets from the whole of their range."""
        kernel, points, shifts = self.A.ordered()
        noise = usable(shifts)
        places = self.A.kernel.rows(targets)
        sample, exact = None, np.empty(0)
        for error, most in _EFFORTS:
            found = variances(self.A.h2.runner, kernel, points, noise, places, error, most)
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
        unchecked = ~known & (found[sample] > _ZERO_VARIANCE * peak_of(self.kernel))
        if worst > _STD_TOLERANCE or 2 * unchecked.sum() > len(known):
            fault = f"are off by up to {worst:.0%} from" if worst > _STD_TOLERANCE else "are too small to be checked by"
            warnings.warn(
                f"The standard deviations {fault} exact solves at a few targets. That happens with a very smooth "
                "kernel and little noise; the means are not affected.",
                AccuracyWarning,
                stacklevel=4,
            )
        return found
