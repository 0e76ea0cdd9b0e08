"""``GaussianProcess``, the scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from hsspipe.checks import as_shift, require_distinct, whole_number
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.gp import inputs
from hsspipe.gp.diagnosis import warn_if_correlated
from hsspipe.gp.fit.driver import fit
from hsspipe.gp.observations import Observations
from hsspipe.gp.posterior import Posterior
from hsspipe.kernels.base import Kernel, compile_kernel
from hsspipe.kernels.nested import nested_parameters, with_nested
from hsspipe.kernels.scalar import as_scalar


class GaussianProcess(RegressorMixin, BaseEstimator):
    """Gaussian-process regression, or kriging, in near-linear time: y = trend + field + noise.

    Args:
        kernel: the field's covariance; a scalar kernel or a sum of them.
        noise: its variance. One for each point, or 0, is taken as known.
        trend: ``None``, ``"constant"`` or ``"linear"``, fitted by generalized least squares.
        optimize: fit every variance and length scale, and the noise, by maximum likelihood.
            The given values are one of several starts.
        seed: for the estimates of log-determinants.

    Attributes:
        kernel_, noise_: as fitted.
        intercept_, coef_: the trend is ``intercept_ + X @ coef_``.
        n_features_in_, feature_names_in_: the second only after a fit to a table whose columns have names.
    """

    def __init__(
        self, kernel: Kernel, *, noise: ArrayLike, trend: str | None = "constant", optimize: bool = True, seed: int = 0
    ) -> None:
        self.kernel, self.noise, self.trend, self.optimize, self.seed = kernel, noise, trend, optimize, seed

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """With ``deep``, the kernel's too: ``kernel__length_scale``, or ``kernel__k1__variance`` in a sum."""
        own = super().get_params(deep=False)
        return own | nested_parameters(self.kernel, "kernel") if deep else own

    def set_params(self, **params: Any) -> Self:
        """Setting a parameter of the kernel replaces the kernel by a new one."""
        nested = {name: value for name, value in params.items() if name.startswith("kernel__")}
        own = {name: value for name, value in params.items() if name not in nested}
        if nested:
            own["kernel"] = with_nested(own.get("kernel", self.kernel), "kernel", nested)
        return super().set_params(**own)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """``X`` has shape (n, d) with d = 1, 2 or 3, and ``y`` shape (n,). Either may be an array or a table.

        An ``AccuracyWarning`` tells if the optimized model leaves residuals that are clearly correlated.
        """
        points = inputs.training_points(X)
        values = inputs.training_values(y, len(points))
        seed = whole_number("seed", self.seed, 0)
        kernel = as_scalar(self.kernel)
        compile_kernel(kernel, points.shape[1])  # refuses length scales for another dimension
        noise = as_shift(self.noise, len(points), "noise")
        data = Observations.of(points, values, self.trend)
        require_distinct(points, noise)

        if self.optimize:
            kernel, noise = fit(kernel, noise, data, seed)
        try:
            posterior = Posterior(data, kernel, noise).checked()
        except NotPositiveDefiniteError:
            raise NotPositiveDefiniteError(
                "The covariance is not positive definite in float64. Raise the noise, or shorten the length scale."
            ) from None

        self._posterior = posterior
        self._log_likelihood: float | None = None
        self.kernel_, self.noise_ = kernel, noise
        self.intercept_, self.coef_ = data.trend.in_coordinates(posterior.coefficients)
        self.n_features_in_ = points.shape[1]
        self._remember_columns(X)
        if self.optimize:
            warn_if_correlated(posterior)
        return self

    def _remember_columns(self, X: ArrayLike) -> None:
        self._column_names = inputs.column_names(X)
        if self._column_names and all(isinstance(name, str) for name in self._column_names):
            self.feature_names_in_ = np.array(self._column_names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The mean at ``X``, and on request the standard deviation of trend + field, without the noise.

        Means are those of the exact model. Beyond 1,500 points standard deviations are estimates, checked by
        exact solves at a few of the targets; an ``AccuracyWarning`` tells if one of those is off by over 5%.
        """
        check_is_fitted(self)
        inputs.require_columns(X, self._column_names)
        targets = inputs.targets(X, self.n_features_in_)
        return self._posterior.mean_and_std(targets) if return_std else self._posterior.mean(targets)

    def log_marginal_likelihood(self) -> float:
        """Of the data, at the fitted parameters and trend. Its log-determinant is estimated as by ``logdet``."""
        check_is_fitted(self)
        if self._log_likelihood is None:
            determinant = self._posterior.log_determinant(self.seed)
            self._log_likelihood = self._posterior.log_likelihood(determinant)
        return self._log_likelihood
