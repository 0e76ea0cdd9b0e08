"""Telling the user when a fitted model has called structure noise."""

import warnings

import numpy as np

from hsspipe.errors import AccuracyWarning
from hsspipe.gp.fit.parameters import NOISE_FLOOR, Parameters, Request
from hsspipe.gp.fit.uninformative import is_uninformative
from hsspipe.gp.local.residuals import clear_correlation
from hsspipe.gp.posterior import Posterior
from hsspipe.kernels.scalar import peak_of

_NEGLIGIBLE = 1e-7  # of the values' spread: smaller residuals are the smooth error of an interpolant


def warn_if_correlated(posterior: Posterior) -> None:
    data, kernel, noise = posterior.data, posterior.covariance.kernel, posterior.covariance.noise
    weights = posterior.solved.weights
    if is_uninformative(data):
        return
    residuals = noise * weights  # the values less the fitted means
    floor = NOISE_FLOOR * len(residuals) * peak_of(kernel)
    if np.mean(residuals**2) < max(_NEGLIGIBLE * data.spread, 10 * floor, (10 * data.rounding) ** 2):
        return

    places = data.points / Parameters(Request(kernel, 0.0), data).axis_units
    correlation = clear_correlation(places, np.sqrt(noise) * weights)
    if correlation:
        warnings.warn(
            f"The residuals of neighbouring points are correlated ({correlation:.2f}): the model takes fine structure "
            "for noise, so its means miss that and its standard deviations are too small. Try a sum of kernels with a "
            "term for each scale, such as Matern52(long) + Matern32(short), or a rougher kernel.",
            AccuracyWarning,
            stacklevel=3,
        )
