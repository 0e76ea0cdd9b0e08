"""``GaussianProcess``, the scikit-learn estimator."""

from contextlib import AbstractContextManager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from hsspipe.arrays import Floats
from hsspipe.checks import require_unmasked, whole_number
from hsspipe.errors import InputError
from hsspipe.gp import inputs, storage, tuning
from hsspipe.gp.model import Model, Settings, fit_model
from hsspipe.gp.simulation import simulate
from hsspipe.kernels.base import Kernel
from hsspipe.kernels.nested import nested_parameters, with_nested
from hsspipe.persistence.api import Location
from hsspipe.progress import Lines, listening
from hsspipe.runtime.display import showing_progress


class GaussianProcess(RegressorMixin, BaseEstimator):
    """Gaussian-process regression, or kriging, in near-linear time.

    The model is y = trend + field + noise, for points in one, two or three dimensions. This class is a scikit-learn
    estimator, so it works in pipelines, cross-validation and grid searches.

    Parameters
    ----------
    kernel : Kernel
        The covariance of the field: a scalar kernel, or a sum of them.
    noise : float or array_like of shape (n,)
        The variance of the noise. An array, or 0, is taken as known and is not fitted.
    trend : {"constant", "linear", None}, default "constant"
        The trend in the coordinates, which is fitted by generalized least squares.
    optimize : bool, default True
        Whether to fit the noise and every variance, length scale, ``nu`` and given ``angle`` by maximum likelihood.
        The given values are then one of several starts.
    fixed : str or list of str, optional
        The parameters that keep their given values, such as ``["nu", "noise"]``. In a sum, a plain name refers to
        every term and ``"k1__variance"`` to one term. ``"length_scale[0]"`` refers to one axis.
    reml : bool, default False
        Whether to maximise the restricted likelihood, which allows for the degrees of freedom of the trend.
    coordinates : list of str or int, optional
        The columns of X that are coordinates, by name or by position. The other columns are covariates of the trend.
        By default every column is a coordinate.
    seed : int, default 0
        The seed for the stochastic estimates of log-determinants and traces.
    verbose : bool, default False
        Whether to report progress on standard error.

    Attributes
    ----------
    kernel_ : Kernel
        The fitted kernel.
    noise_ : float or ndarray of shape (n,)
        The fitted or given noise variance, without any ``known_noise``.
    jitter_ : float
        The variance that the fit had to add to a known noise that was too small for float64. It is usually 0.
    intercept_ : float
        The intercept of the trend, which is ``intercept_ + X @ coef_``.
    coef_ : ndarray of shape (n_features,)
        The slope of the trend along each column of X.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        The names of the columns. It exists only after a fit to a table whose columns are named by strings.

    Notes
    -----
    Up to 3,000 points, the answers come from a dense Cholesky factor in the calling process. With more points they
    come from an H² matrix and preconditioned conjugate gradients, on the current Dask client if there is one.

    All answers include the uncertainty of the trend, and treat the kernel and the noise as known.

    Examples
    --------
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((200, 2))
    >>> y = np.sin(6 * X[:, 0]) + 0.1 * rng.standard_normal(200)
    >>> model = hp.GaussianProcess(hp.Matern52(1.0), noise=1.0).fit(X, y)
    >>> round(model.noise_, 2)
    0.01
    >>> mean, std = model.predict([[0.25, 0.5]], return_std=True)
    >>> bool(abs(mean[0] - np.sin(1.5)) < 3 * std[0])
    True
    """

    def __init__(
        self,
        kernel: Kernel,
        *,
        noise: ArrayLike,
        trend: str | None = "constant",
        optimize: bool = True,
        fixed: Any = None,
        reml: bool = False,
        coordinates: Any = None,
        seed: int = 0,
        verbose: bool = False,
    ) -> None:
        self.kernel, self.noise, self.trend, self.coordinates = kernel, noise, trend, coordinates
        self.optimize, self.fixed, self.reml = optimize, fixed, reml
        self.seed, self.verbose = seed, verbose

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters of this estimator.

        Parameters
        ----------
        deep : bool, default True
            Whether to include the kernel's parameters, under names such as ``kernel__length_scale``. In a sum,
            ``kernel__k2`` is the last term and ``kernel__k1`` is everything before it.

        Returns
        -------
        dict
            The value of each parameter, by name.

        Examples
        --------
        >>> import hsspipe as hp
        >>> model = hp.GaussianProcess(hp.Gaussian(2.0) + hp.Exponential(0.5), noise=0.1)
        >>> model.get_params()["kernel__k2__length_scale"]
        0.5
        """
        own = super().get_params(deep=False)
        return own | nested_parameters(self.kernel, "kernel") if deep else own

    def set_params(self, **params: Any) -> Self:
        """Set parameters of this estimator.

        Kernels are immutable, so setting a parameter of the kernel replaces the kernel with a new one.

        Parameters
        ----------
        **params
            The new values, under the names that `get_params` uses.

        Returns
        -------
        GaussianProcess
            This estimator.

        Raises
        ------
        ValueError
            If a name is unknown, or if the kernel does not accept a value.

        Examples
        --------
        >>> import hsspipe as hp
        >>> model = hp.GaussianProcess(hp.Matern32(1.0), noise=0.1)
        >>> model.set_params(kernel__length_scale=3.0).kernel
        Matern32(length_scale=3.0, variance=1.0)
        """
        nested = {name: value for name, value in params.items() if name.startswith("kernel__")}
        own = {name: value for name, value in params.items() if name not in nested}
        if nested:
            own["kernel"] = with_nested(own.get("kernel", self.kernel), "kernel", nested)
        return super().set_params(**own)

    def _reporting(self) -> AbstractContextManager[None]:
        return listening(Lines(tuning.REPORT_SECONDS)) if self.verbose else showing_progress()

    def _fitted(self) -> Model:
        if not hasattr(self, "_model"):
            raise NotFittedError("This GaussianProcess instance is not fitted yet. Call 'fit' first.")
        return self._model

    def _adopt(self, model: Model) -> Self:
        """Keep a fitted model, and set the public attributes from it."""
        self._model = model
        self.kernel_, self.noise_, self.jitter_ = model.posterior.covariance.kernel, model.noise, model.jitter
        self.intercept_, self.coef_ = model.trend()
        self.n_features_in_ = model.columns.width
        if model.columns.has_text_names:
            self.feature_names_in_ = np.array(model.columns.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def fit(self, X: ArrayLike, y: ArrayLike, known_noise: ArrayLike | None = None) -> Self:
        """Fit the parameters, unless ``optimize`` is off, and condition the model on the data.

        Parameters
        ----------
        X : array_like of shape (n, n_features) or (n,)
            The coordinates and any covariates, as an array or as an Arrow, pandas or polars table.
        y : array_like of shape (n,)
            The observed values.
        known_noise : float or array_like of shape (n,), optional
            A known variance for each row, which is added to ``noise``.

        Returns
        -------
        GaussianProcess
            This estimator.

        Raises
        ------
        InputError
            If the data or a parameter is invalid, for example if a value is NaN or a covariate is collinear.
        NotPositiveDefiniteError
            If the covariance is singular in float64. Raise the noise, or shorten the length scale.
        ConvergenceError
            If the covariance is so ill-conditioned that its solve does not converge.

        Warns
        -----
        AccuracyWarning
            If there are too few points, if the data does not determine ``nu`` or an angle, if a jitter was added, if
            the optimisation did not converge, if rows seem to be copies, or if the residuals are clearly correlated.

        Examples
        --------
        Here the second column is a covariate, whose true coefficient is 2.

        >>> import numpy as np
        >>> import hsspipe as hp
        >>> rng = np.random.default_rng(0)
        >>> X = rng.random((100, 2))
        >>> y = np.sin(6 * X[:, 0]) + 2 * X[:, 1] + 0.02 * rng.standard_normal(100)
        >>> model = hp.GaussianProcess(hp.Matern52(1.0), noise=0.1, coordinates=[0]).fit(X, y)
        >>> model.coef_.round(1).tolist()
        [0.0, 2.0]
        """
        settings = Settings(*(getattr(self, name) for name in Settings._fields))
        with self._reporting():
            return self._adopt(fit_model(settings, X, y, known_noise))

    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict trend + field, without the noise.

        Parameters
        ----------
        X : array_like of shape (m, n_features)
            The targets, with the same columns as in `fit`.
        return_std : bool, default False
            Whether to return the standard deviation too.
        return_cov : bool, default False
            Whether to return the joint covariance too. It costs a solve for each target.

        Returns
        -------
        mean : ndarray of shape (m,)
            The posterior mean.
        std : ndarray of shape (m,)
            The posterior standard deviation. It is returned only with ``return_std``.
        cov : ndarray of shape (m, m)
            The posterior covariance. It is returned only with ``return_cov``.

        Raises
        ------
        InputError
            If the columns of X differ from those of the fit, or if both ``return_std`` and ``return_cov`` are set.
        InsufficientMemoryError
            If the joint covariance would not fit in memory.

        Warns
        -----
        AccuracyWarning
            If a checked standard deviation is off by more than 5%, or if the variances are too small to be accurate.

        Notes
        -----
        Means and covariances are those of the exact model. On large data the standard deviations are estimates, which
        exact solves check at a few of the targets. For a new observation, add ``noise_`` to the variance.

        Examples
        --------
        >>> import hsspipe as hp
        >>> model = hp.GaussianProcess(hp.Matern32(1.0), noise=0.01, optimize=False)
        >>> mean, std = model.fit([0.0, 1.0, 2.0], [1.0, 3.0, 2.0]).predict([1.0, 1.5], return_std=True)
        >>> mean.round(1).tolist(), std.round(1).tolist()
        ([3.0, 2.6], [0.1, 0.4])
        """
        model = self._fitted()
        if return_std and return_cov:
            raise InputError("Ask for return_std or return_cov, not both. The diagonal of the covariance is std².")
        targets = model.columns.targets(X)
        with self._reporting():
            if return_cov:
                return model.posterior.mean_and_covariance(targets)
            return model.posterior.mean_and_std(targets) if return_std else model.posterior.mean(targets)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the coefficient of determination R² of the predicted mean, as in scikit-learn.

        Parameters
        ----------
        X : array_like of shape (m, n_features)
            The targets, with the same columns as in `fit`.
        y : array_like of shape (m,)
            The true values at the targets.
        sample_weight : array_like of shape (m,), optional
            The weight of each target.

        Returns
        -------
        float
            The score, which is 1 for perfect predictions and 0 for predicting the mean of ``y``.

        Examples
        --------
        >>> import numpy as np
        >>> import hsspipe as hp
        >>> x = np.linspace(0, 6, 41)
        >>> model = hp.GaussianProcess(hp.Matern52(2.0), noise=1e-4, optimize=False).fit(x[::2], np.sin(x[::2]))
        >>> round(model.score(x[1::2], np.sin(x[1::2])), 3)
        1.0
        """
        return super().score(X, require_unmasked("y", y), require_unmasked("sample_weight", sample_weight))

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> Floats:
        """Draw conditional simulations of trend + field, in near-linear time.

        Parameters
        ----------
        X : array_like of shape (m, n_features)
            The targets, with the same columns as in `fit`.
        n_samples : int, default 1
            The number of simulations.
        random_state : int, numpy.random.Generator, numpy.random.RandomState or None, default 0
            A seed or a generator. ``None`` gives different simulations on every call.

        Returns
        -------
        ndarray of shape (m, n_samples)
            One simulation in each column.

        Raises
        ------
        InputError
            If the columns of X differ from those of the fit, or if ``n_samples`` is not a positive integer.
        InsufficientMemoryError
            If the result would not fit in memory.

        Warns
        -----
        AccuracyWarning
            If some variances are so small that simulations in float64 vary too little there.

        Examples
        --------
        >>> import numpy as np
        >>> import hsspipe as hp
        >>> model = hp.GaussianProcess(hp.Matern32(1.0), noise=0.01, optimize=False)
        >>> samples = model.fit([0.0, 1.0, 2.0], [1.0, 3.0, 2.0]).sample_y([0.5, 1.5], n_samples=1000)
        >>> samples.shape
        (2, 1000)
        >>> np.allclose(samples.mean(axis=1), model.predict([0.5, 1.5]), atol=0.1)
        True
        """
        model = self._fitted()
        targets, samples = model.columns.targets(X), whole_number("n_samples", n_samples, 1)
        with self._reporting():
            return simulate(model.posterior, targets, samples, inputs.generator(random_state))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Predict each observation from all the others.

        The trend is estimated without the observation too, but the kernel and the noise stay as fitted.

        Returns
        -------
        mean : ndarray of shape (n,)
            The predicted means. A mean is NaN if its observation alone determines a coefficient of the trend.
        std : ndarray of shape (n,)
            The standard deviations, including each observation's noise. They are infinite where the mean is NaN.

        Warns
        -----
        AccuracyWarning
            If a checked standard deviation is off by more than 5%. On large data the results are estimates, which
            are checked in the same way as those of `predict`.

        Examples
        --------
        The observation that the others predict worst is the one that was corrupted.

        >>> import numpy as np
        >>> import hsspipe as hp
        >>> x = np.linspace(0, 6, 30)
        >>> y = np.sin(x)
        >>> y[12] += 1
        >>> model = hp.GaussianProcess(hp.Matern52(2.0), noise=0.01, optimize=False).fit(x, y)
        >>> mean, std = model.leave_one_out()
        >>> int(np.argmax(abs(y - mean) / std))
        12
        """
        with self._reporting():
            return self._fitted().posterior.leave_one_out()

    def log_marginal_likelihood(self) -> float:
        """Return the log-likelihood of the data at the fitted parameters and trend.

        Returns
        -------
        float
            The ordinary log-likelihood, even after a fit with ``reml``. On large data its log-determinant is a
            stochastic estimate, as in `logdet`.

        Examples
        --------
        >>> import hsspipe as hp
        >>> model = hp.GaussianProcess(hp.Matern32(1.0), noise=0.01, optimize=False)
        >>> round(model.fit([0.0, 1.0, 2.0], [1.0, 3.0, 2.0]).log_marginal_likelihood(), 1)
        -4.6
        """
        with self._reporting():
            return self._fitted().log_likelihood

    def standard_errors(self) -> dict[str, Any]:
        """Return the standard errors of everything that was fitted.

        Returns
        -------
        dict
            The errors of the fitted parameters under the names that `get_params` uses, and those of the trend under
            ``"intercept"`` and ``"coef"``. A parameter with several entries has a tuple of errors.

        Notes
        -----
        The errors of the parameters come from Fisher's information, and are infinite where the likelihood does not
        depend on a parameter. The errors of the trend treat the kernel and the noise as known.

        Examples
        --------
        >>> import numpy as np
        >>> import hsspipe as hp
        >>> rng = np.random.default_rng(0)
        >>> x = rng.random(100)
        >>> y = np.sin(6 * x) + 0.1 * rng.standard_normal(100)
        >>> model = hp.GaussianProcess(hp.Matern52(1.0), noise=0.1).fit(x, y)
        >>> errors = model.standard_errors()
        >>> list(errors)
        ['kernel__variance', 'kernel__length_scale', 'noise', 'intercept', 'coef']
        >>> abs(model.noise_ - 0.1**2) < 3 * errors["noise"]
        True
        """
        with self._reporting():
            return dict(self._fitted().standard_errors)

    def save(self, path: Location, *, overwrite: bool = False, storage_options: dict[str, Any] | None = None) -> None:
        """Write the fitted model, with its data and its weights, as a Zarr store.

        Parameters
        ----------
        path : str or path-like
            A folder, or a URL that fsspec understands.
        overwrite : bool, default False
            Whether to replace a store that is already there.
        storage_options : dict, optional
            Options for fsspec, such as credentials.

        Raises
        ------
        StoreError
            If the location is already in use and ``overwrite`` is not set, or if it cannot be written.

        Examples
        --------
        >>> import os, tempfile
        >>> import hsspipe as hp
        >>> model = hp.GaussianProcess(hp.Matern32(1.0), noise=0.01, optimize=False).fit([0.0, 1.0], [1.0, 3.0])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.zarr")
        ...     os.listdir(folder)
        ['model.zarr']
        """
        storage.save(self._fitted(), path, overwrite, storage_options)

    @classmethod
    def load(cls, path: Location, *, function: Any = None, storage_options: dict[str, Any] | None = None) -> Self:
        """Read a saved model, which can predict without being fitted again.

        Parameters
        ----------
        path : str or path-like
            The store that `save` wrote.
        function : callable or list of callable, optional
            The function of each `Radial` term of the kernel. A store holds no code.
        storage_options : dict, optional
            Options for fsspec, such as credentials.

        Returns
        -------
        GaussianProcess
            The fitted estimator.

        Raises
        ------
        StoreError
            If the store is missing or damaged, if it holds no model, or if a function that it needs is not given.

        Examples
        --------
        >>> import tempfile
        >>> import hsspipe as hp
        >>> model = hp.GaussianProcess(hp.Matern32(1.0), noise=0.01, optimize=False).fit([0.0, 1.0], [1.0, 3.0])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.zarr")
        ...     loaded = hp.GaussianProcess.load(f"{folder}/model.zarr")
        >>> loaded.predict([0.5]).round(2).tolist()
        [2.0]
        """
        model = storage.load(path, function, storage_options)
        return cls(**model.settings._asdict())._adopt(model)
