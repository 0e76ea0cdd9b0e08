"""From the options to a Gaussian process, and from a fitted one to a summary."""

import math
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

import hsspipe as hp
from hsspipe.arrays import Floats
from hsspipe.cli.settings import choose_kernel, flag, given
from hsspipe.cli.summary import Summary
from hsspipe.gp.fit.parameters import usual_start
from hsspipe.gp.fit.vector import NOISE, Vector
from hsspipe.io import Data
from hsspipe.kernels.base import Kernel
from hsspipe.kernels.names import kernel_names
from hsspipe.kernels.scalar import as_scalar
from hsspipe.kernels.stored import kernel_settings
from hsspipe.operators.kernel_system import shift_summary

if TYPE_CHECKING:
    from hsspipe import GaussianProcess  # slow to import


class _NamedColumns:
    """An array with names for its columns, which is all that the estimator asks of a table."""

    def __init__(self, array: Floats, columns: list[str]) -> None:
        self.array, self.columns = array, columns

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.array, dtype=dtype, copy=copy)


def _require_held_values(options: Namespace, kernel: Kernel) -> None:
    """A start that the command made up is nothing to hold."""
    vector = Vector(as_scalar(kernel), options.hold)
    held = {slot.name for slot in vector.slots if vector.held[slot.places].any()}
    missing: list[str] = [name for name in ("length_scale", "variance") if name in held and not given(options, name)]
    if NOISE in options.hold and options.shift is None:
        missing.append(NOISE)
    if missing:
        raise hp.InputError(f"--hold needs the value to hold. Give {flag(missing[0])}.")


def _start(options: Namespace, data: Data, points: Floats) -> tuple[Kernel, float | Floats]:
    """What is not given starts from the data's own scales."""
    if options.fixed and len(given(options, "length_scale", "shift")) < 2:
        raise hp.InputError("--fixed needs --length-scale and --noise.")
    for name in options.kernel:
        if name not in kernel_names(scalar_only=True):
            raise hp.InputError(f"Kriging needs a scalar kernel, not {name}.")

    noise = data.shift if isinstance(options.shift, str) else options.shift
    if options.fixed:
        assert noise is not None
        return choose_kernel(options), noise

    start = usual_start(points, data.values, len(options.kernel))
    axes = points.shape[1] if options.angle else 1
    lengths = [[length] * axes for length in start.length_scales]
    kernel = choose_kernel(options, None, length_scale=lengths, variance=start.variances)
    if options.hold:
        _require_held_values(options, kernel)
    return kernel, start.noise if noise is None else noise


def choose_model(options: Namespace, data: Data, points: Floats) -> "GaussianProcess":
    kernel, noise = _start(options, data, points)
    return hp.GaussianProcess(
        kernel,
        noise=noise,
        trend=None if options.trend == "none" else options.trend,
        optimize=not options.fixed,
        fixed=options.hold,
        reml=options.reml,
        coordinates=list(range(points.shape[1])) if options.covariates else None,
        seed=options.seed,
    )


def fit_to(model: "GaussianProcess", options: Namespace, data: Data, points: Floats) -> None:
    axes = ["globe x", "globe y", "globe z"] if data.on_globe else data.coordinate_names
    X: Any = _NamedColumns(np.hstack([points, data.covariates]), [*axes, *data.covariate_names])
    model.fit(X, data.values[:, 0], known_noise=data.shift if options.known_noise else None)


def _trend_summary(kind: str | None, data: Data, intercept: float, by_column: Floats) -> Summary | None:
    if kind is None and not data.covariate_names:
        return None
    slopes, of_covariates = np.split(by_column, [len(by_column) - len(data.covariate_names)])
    return {
        "intercept": None if kind is None else intercept,
        "slopes": slopes.tolist() if kind == "linear" else None,
        "covariates": dict(zip(data.covariate_names, of_covariates.tolist(), strict=True)) or None,
    }


def _bounded(error: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(error, tuple):
        return [_bounded(own) for own in error]
    return error if math.isfinite(error) else "unbounded"


def model_summary(model: "GaussianProcess", data: Data) -> Summary:
    errors = model.standard_errors()
    of_trend = _trend_summary(model.trend, data, errors.pop("intercept"), errors.pop("coef"))
    of_covariance = {name.removeprefix("kernel__"): _bounded(error) for name, error in errors.items()}
    return {
        "kernel": kernel_settings(model.kernel_),
        "noise": shift_summary(model.noise_),
        "jitter": model.jitter_ or None,
        "trend": _trend_summary(model.trend, data, model.intercept_, model.coef_),
        "standard_errors": of_covariance | (of_trend or {}) or None,
        "log_marginal_likelihood": model.log_marginal_likelihood(),
    }
