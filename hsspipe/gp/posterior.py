"""A Gaussian process with fixed parameters, conditioned on its data. F is the basis of the trend on the points."""

from typing import Any, NamedTuple, Self

import numpy as np

from hsspipe.arrays import Floats, column_dots
from hsspipe.errors import ConvergenceError
from hsspipe.gp import tuning
from hsspipe.gp.covariance.interface import Covariance
from hsspipe.gp.local.vecchia import log_density
from hsspipe.gp.local.verification import Verifier
from hsspipe.gp.observations import Observations, Sites
from hsspipe.gp.reporting import warn
from hsspipe.runtime.memory import require_own_memory

CONDITIONING_ADVICE = "Raise the noise, or shorten the length scale."
_JOINT_COPIES = 4  # Forming a joint covariance holds this many matrices of its size at once.


class Solved(NamedTuple):
    """The results of solving with the data. The names of the fields are also the names of arrays in a store."""

    weights: Floats  # A⁻¹ r, where r is the values minus their fitted trend
    basis: Floats  # A⁻¹ F
    trend_covariance: Floats  # (Fᵀ A⁻¹ F)⁻¹
    coefficients: Floats  # the generalized least-squares coefficients of the trend
    misfit: float  # rᵀ A⁻¹ r
    residual: float  # the residuals of the solve, as in ``Solution``
    kernel_residual: float


class Posterior(NamedTuple):
    """The distribution of trend + field given the data. Its uncertainty includes that of the trend."""

    data: Observations
    covariance: Covariance
    solved: Solved

    @classmethod
    def of(cls, data: Observations, covariance: Covariance) -> Self:
        """Condition on the data, with one block solve for the values and the basis of the trend."""
        solution = covariance.solve_with_residuals(data.columns)
        gram = data.columns.T @ solution.x
        trend_covariance: Any = np.linalg.inv(gram[1:, 1:])
        correction = trend_covariance @ gram[1:, 0]
        solved = Solved(
            weights=solution.x[:, 0] - solution.x[:, 1:] @ correction,
            basis=solution.x[:, 1:],
            trend_covariance=trend_covariance,
            coefficients=data.ols_coefficients + correction,
            misfit=float(gram[0, 0] - gram[0, 1:] @ correction),
            residual=solution.residual,
            kernel_residual=solution.kernel_residual,
        )
        return cls(data, covariance, solved)

    def checked(self) -> Self:
        """Return this posterior if its solve converged, and warn if its weights reproduce the data poorly."""
        residual, kernel_residual = self.solved.residual, self.solved.kernel_residual
        if not residual <= tuning.MAX_RESIDUAL:
            problem = f"The covariance is too ill-conditioned: the solve stops at a residual of {residual:.1e}."
            raise ConvergenceError(f"{problem} {CONDITIONING_ADVICE}")
        if kernel_residual > tuning.MAX_KERNEL_RESIDUAL:
            warn(f"In float64 the weights fit the data only to {kernel_residual:.1e}. {CONDITIONING_ADVICE}")
        return self

    def log_likelihood(self, seed: int, probes: int | None = None) -> float:
        """Return the log-likelihood of the data. The arguments are those of ``Covariance.log_determinant``."""
        log_determinant = self.covariance.log_determinant(seed, probes)
        return log_density(self.solved.misfit, log_determinant, len(self.data.points))

    def mean(self, targets: Sites) -> Floats:
        """Return the mean at the targets."""
        field = self.covariance.evaluate(self.solved.weights[:, None], targets.points)
        return self.data.trend(targets) @ self.solved.coefficients + field[:, 0]

    def kriged(self, values: Floats, targets: Sites) -> Floats:
        """Return the means that the targets would have if each column of ``values`` had been observed."""
        coefficients = self.solved.trend_covariance @ (self.solved.basis.T @ values)
        weights = self.covariance.solve(values - self.data.basis @ coefficients)
        return self.data.trend(targets) @ coefficients + self.covariance.evaluate(weights, targets.points)

    def _all_weights(self) -> Floats:
        """Return the weights that krige the detrended values, followed by those that krige the basis of the trend."""
        return np.column_stack([self.solved.weights, self.solved.basis])

    def _mean_and_basis_error(self, kriged: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """Return the mean, and the part of the trend's basis that kriging misses, with shape (functions, targets).

        ``kriged`` is the kernel sum at the targets with ``_all_weights``, and ``basis`` is the trend's basis there.
        """
        return basis @ self.solved.coefficients + kriged[:, 0], (basis - kriged[:, 1:]).T

    def mean_and_std_given(
        self, points: Floats, basis: Floats, verifier: Verifier | None = None
    ) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation at targets where the basis of the trend is already known."""
        if not len(points):
            return np.empty(0), np.empty(0)
        kriged, of_field = self.covariance.evaluate_with_variances(self._all_weights(), points, verifier or Verifier())
        mean, basis_error = self._mean_and_basis_error(kriged, basis)
        of_trend = column_dots(basis_error, self.solved.trend_covariance @ basis_error)
        return mean, np.sqrt(of_field + np.maximum(of_trend, 0.0))

    def mean_and_std(self, targets: Sites, verifier: Verifier | None = None) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation at the targets. Calls with one ``verifier`` share its checks."""
        return self.mean_and_std_given(targets.points, self.data.trend(targets), verifier)

    def mean_and_covariance(self, targets: Sites, semidefinite: bool = True) -> tuple[Floats, Floats]:
        """Return the mean and the joint covariance. A caller that factors it anyway can switch ``semidefinite`` off."""
        count = len(targets.points)
        if not count:
            return np.empty(0), np.empty((0, 0))
        advice = "Ask for fewer targets at a time, or use return_std or sample_y, which do not form it."
        require_own_memory(_JOINT_COPIES * 8 * count**2, f"the joint covariance of {count:,} targets", advice)

        joint = self.covariance.conditional_covariance(targets.points, semidefinite)
        kriged = self.covariance.evaluate(self._all_weights(), targets.points)
        mean, basis_error = self._mean_and_basis_error(kriged, self.data.trend(targets))
        joint += basis_error.T @ self.solved.trend_covariance @ basis_error
        return mean, (joint + joint.T) / 2

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of each observation given the others.

        Dubrule's (1983) identities give both from the diagonal of A⁻¹ minus the trend's share of it. If an observation
        alone determines a coefficient of the trend, its mean is NaN and its standard deviation is infinite.
        """
        solved = self.solved
        of_trend = column_dots(solved.basis.T, solved.trend_covariance @ solved.basis.T)
        precisions = self.covariance.precisions(of_trend)

        is_predictable = precisions > tuning.ZERO_PRECISION * of_trend
        variances = np.divide(1.0, precisions, out=np.full(len(precisions), np.inf), where=is_predictable)
        errors = np.multiply(solved.weights, variances, out=np.full(len(precisions), np.nan), where=is_predictable)
        return self.data.values - errors, np.sqrt(variances)
