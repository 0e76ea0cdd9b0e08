"""``GaussianProcess``, the scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from hsspipe.api.checks import as_points, as_shift, as_targets, as_vectors, require_distinct, whole_number
from hsspipe.api.functions import logdet
from hsspipe.api.gp.fitting import fit
from hsspipe.api.gp.model import Observations, Posterior, covariance_matrix
from hsspipe.api.kernels import Kernel, ScalarKernel
from hsspipe.errors import InputError, NotPositiveDefiniteError


class GaussianProcess(RegressorMixin, BaseEstimator):
    """Gaussian-process regression, or kriging, in near-linear time: y = trend + field + noise.

    Args:
        kernel: the field's covariance; a scalar kernel or a sum of them.
        noise: its variance. One for each point, or 0, is taken as known.
        trend: ``None``, ``"constant"`` or ``"linear"``, fitted by generalized least squares.
        optimize: fit every variance and length scale, and the noise, by maximum likelihood from the given values.
        seed: for the estimates of log-determinants.

    Attributes:
        kernel_, noise_: as fitted.
        intercept_, coef_: the trend is ``intercept_ + X @ coef_``.
    """

    def __init__(
        self, kernel: Kernel, *, noise: ArrayLike, trend: str | None = "constant", optimize: bool = True, seed: int = 0
    ) -> None:
        self.kernel, self.noise, self.trend, self.optimize, self.seed = kernel, noise, trend, optimize, seed

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """``X`` has shape (n, d) with d = 1, 2 or 3, and ``y`` shape (n,)."""
        points, kernel, seed = np.array(as_points(X, "X"), order="C"), self.kernel, whole_number("seed", self.seed, 0)
        if (values := as_vectors("y", y, len(points))).size != len(points):
            raise InputError(f"y must have one value for each point, not shape {values.shape}. Fit each column alone.")
        if not isinstance(kernel, ScalarKernel):
            raise InputError(f"kernel must be a scalar one of hsspipe's, such as Matern32(1.0), not {kernel!r}.")
        kernel._check_dimension(points.shape[1])
        noise, data = as_shift(self.noise, len(points), "noise"), Observations.of(points, values.ravel(), self.trend)
        require_distinct(points, noise)
        if self.optimize:
            kernel, noise = fit(kernel, noise, data, seed)
        try:
            self._posterior = Posterior(data, covariance_matrix(points, kernel, noise)).checked()
        except NotPositiveDefiniteError:
            raise NotPositiveDefiniteError(
                "The covariance is not positive definite in float64. Raise the noise, or shorten the length scale."
            ) from None
        self._log_likelihood: float | None = None
        self._column_names = list(getattr(X, "columns", ()))
        self.kernel_, self.noise_, self.n_features_in_ = kernel, noise, points.shape[1]
        self.intercept_, self.coef_ = data.trend.in_coordinates(self._posterior.coefficients)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The mean at ``X``, and on request the standard deviation of trend + field, without the noise.

        Means are those of the exact model. Beyond 1,500 points standard deviations are estimates, checked by
        exact solves at a few of the targets; an ``AccuracyWarning`` tells if one of those is off by over 5%.
        """
        check_is_fitted(self)
        if self._column_names and (names := list(getattr(X, "columns", self._column_names))) != self._column_names:
            raise InputError(f"X has the columns {names}, and the fit had {self._column_names}. Give those, in order.")
        targets = as_targets(X, self.n_features_in_, "X")
        return self._posterior.mean_and_std(targets) if return_std else self._posterior.mean(targets)

    def log_marginal_likelihood(self) -> float:
        """Of the data, at the fitted parameters and trend. Its log-determinant is estimated as by ``logdet``."""
        check_is_fitted(self)
        if self._log_likelihood is None:
            determinant = logdet(self._posterior.A, preconditioner=self._posterior.M, seed=self.seed).value
            self._log_likelihood = self._posterior.log_likelihood(determinant)
        return self._log_likelihood
