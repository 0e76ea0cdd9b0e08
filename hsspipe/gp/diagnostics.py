"""Warnings about a fitted noise: that it has absorbed real structure, or that copies of rows have driven it to 0."""

import numpy as np
from scipy.spatial import KDTree

from hsspipe.arrays import Floats, distinct_rows
from hsspipe.gp import tuning
from hsspipe.gp.posterior import Posterior
from hsspipe.gp.reporting import warn
from hsspipe.kernels.radial.hyperparameters import Hyperparameters


def warn_if_copied(posterior: Posterior, fitted_noise: float) -> None:
    """Warn if repeated rows explain a vanishing noise. Their likelihood grows without bound as the noise goes to 0."""
    data = posterior.data
    if np.any(data.known_noise) or fitted_noise > tuning.COLLAPSED_NOISE * posterior.covariance.prior_variance:
        return
    copies = len(data.points) - len(distinct_rows(np.column_stack([data.points, data.detrended])))
    if copies:
        warn(
            f"The data repeats the coordinates and the value of an earlier row {copies:,} times. The fit takes "
            "such rows for new measurements that agree exactly, and so finds no noise. Remove any copies."
        )


def _neighbour_correlation(points: Floats, residuals: Floats) -> float:
    """Return the largest correlation with the k-th nearest neighbour that is both large and significant, or else 0.

    The residuals are in units of the standard deviation of the noise. Under a true model their covariance is I − H,
    where H is the smoother matrix. That makes the correlation of nearest neighbours negative. The correlation of
    further neighbours can be positive, by some part of the leverage, which is the diagonal of H.
    """
    ranks = min(tuning.RESIDUAL_NEIGHBOURS, len(points) - 1)
    queries = np.arange(0, len(points), max(len(points) // tuning.RESIDUAL_QUERIES, 1))
    _, neighbours = KDTree(points).query(points[queries], k=ranks + 1)
    leverage = max(1 - float(np.mean(residuals**2)), 0.0)

    largest = 0.0
    for rank in range(1, ranks + 1):
        pairs = np.sort(np.column_stack([queries, neighbours[:, rank]]), axis=1)
        pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)  # Mutual neighbours count once.
        first, second = residuals[pairs.T]
        if first @ second <= tuning.MIN_CORRELATION_SCORE * np.linalg.norm(first * second):
            continue
        correlation = float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second)))
        if correlation > tuning.MIN_CORRELATION + (leverage if rank > 1 else 0.0):
            largest = max(largest, correlation)
    return largest


def warn_if_correlated(posterior: Posterior) -> None:
    """Warn if the residuals of neighbouring points move together more than a true model allows."""
    data, covariance, solved = posterior
    residuals = covariance.noise * solved.weights  # These are the values minus the fitted means.
    noise_floor = tuning.NOISE_FLOOR * len(residuals) * covariance.prior_variance
    negligible = max(tuning.NEGLIGIBLE_RESIDUALS * data.variance, 10 * noise_floor, (10 * data.rounding) ** 2)
    if np.mean(residuals**2) < negligible:
        return

    coordinates = data.points / Hyperparameters(covariance.kernel, ()).axis_units(data.points)
    correlation = _neighbour_correlation(coordinates, np.sqrt(covariance.noise) * solved.weights)
    if correlation:
        warn(
            f"The residuals of neighbouring points are correlated ({correlation:.2f}): the model takes fine structure "
            "for noise, so its means miss that and its standard deviations are too small. Try a sum of kernels with a "
            "term for each scale, such as Matern52(long) + Matern32(short), or a rougher kernel."
        )
