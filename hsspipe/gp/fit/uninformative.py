"""Parameters for data whose likelihood has no maximum: flat values, too few of them, or all at one place."""

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.gp.fit.parameters import is_fitted, with_terms
from hsspipe.gp.local.geometry import nearest_distances
from hsspipe.gp.observations import Observations
from hsspipe.kernels.scalar import ScalarKernel

_LEAST_VARIANCE = 1e-30
_LEAST_NOISE = 1e-6  # of the variance, which keeps the system easy to solve


def _is_flat(data: Observations) -> bool:
    return not data.spread > data.rounding**2


def _is_at_one_place(data: Observations) -> bool:
    return not np.ptp(data.points, axis=0).any()


def _is_all_trend(data: Observations) -> bool:
    """Whether the trend has a coefficient for each point, and so would fit any values."""
    return len(data.points) <= len(data.removed)


def is_uninformative(data: Observations) -> bool:
    return _is_flat(data) or _is_at_one_place(data) or _is_all_trend(data)


def fallback(kernel: ScalarKernel, noise: float | Floats, data: Observations) -> tuple[ScalarKernel, float | Floats]:
    """What the data says nothing of stays as given."""
    count = len(data.points)
    if _is_all_trend(data) or count == 1:
        return kernel, noise
    if _is_at_one_place(data):
        if is_fitted(noise) and np.ptp(data.columns[:, 0]) > data.rounding:
            least = _LEAST_NOISE * sum(term.variance for term in kernel.terms)
            noise = max(float(np.var(data.columns[:, 0], ddof=1)), 1e-3 * least)
        return kernel, noise

    # The values are on the trend. The likelihood rises for ever as the variances fall, so they stop at rounding.
    variances = np.array([term.variance for term in kernel.terms])
    lengths = [np.atleast_1d(term.length_scale) for term in kernel.terms]
    total = max(data.rounding**2, _LEAST_VARIANCE)
    if is_fitted(noise):
        noise = total * max(noise / float(variances.sum()), _LEAST_NOISE)
    elif np.min(noise) < _LEAST_NOISE * total:  # then only short length scales keep the matrix definite
        closest = nearest_distances(data.points, count).min()
        lengths = [np.minimum(own, closest) for own in lengths]
    shares = np.maximum(variances / variances.sum(), 1e-20)
    return with_terms(kernel, lengths, total * shares), noise
