"""Cross-validation. The trend is estimated again without the held-out points, but the kernel and the noise are not."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hsspipe.arrays import Floats, Ints
from hsspipe.errors import InputError
from hsspipe.gp import tuning
from hsspipe.gp.covariance import covariance_of
from hsspipe.gp.posterior import Posterior
from hsspipe.gp.quantity import lognormal_moments
from hsspipe.outliers import VERY_FAR, bulk_box, bulk_extents
from hsspipe.progress import reported_slices

_QUANTILE = 1.959963984540054  # A 95% interval reaches this many standard deviations each way.


class Predictions(NamedTuple):
    """Predictions of each observation from others, including its noise. They are NaN where there is none."""

    mean: Floats
    std: Floats


class Scores(NamedTuple):
    """How well the predictions match the observations."""

    points: int
    rmse: float
    crps: float
    coverage: float  # of the 95% intervals
    bias: float  # the mean of predicted minus observed


def _held_out(posterior: Posterior, rows: Ints) -> Predictions | None:
    """Predict some rows from all the others, or return ``None`` if the others do not determine the trend."""
    data, covariance = posterior.data, posterior.covariance
    others = np.delete(np.arange(len(data.points)), rows)
    functions = data.basis.shape[1]
    needed = tuning.UNDETERMINED_TREND * math.sqrt(len(others))  # for the smallest singular value of their basis
    if len(others) < max(functions, 1) or (functions and np.linalg.norm(data.basis[others], -2) < needed):
        return None

    noise = covariance.shifts[others] if np.ndim(covariance.noise) else covariance.noise
    rest = data._replace(points=data.points[others], columns=data.columns[others])
    conditioned = Posterior.of(rest, covariance_of(rest.points, covariance.kernel, noise, tuning.VALIDATION_RTOL))
    mean, std = conditioned.checked().mean_and_std_given(data.points[rows], data.basis[rows])
    return Predictions(mean, np.sqrt(std**2 + covariance.shifts[rows]))


def by_folds(posterior: Posterior, folds: Ints) -> Predictions:
    """Predict each fold from the others. ``folds`` numbers each point's fold from 0, with −1 for never held out."""
    predictions = Predictions(np.full(len(folds), np.nan), np.full(len(folds), np.nan))
    for fold in reported_slices("Folds", int(folds.max()) + 1, 1):
        rows = np.flatnonzero(folds == fold.start)
        predictions.mean[rows], predictions.std[rows] = _held_out(posterior, rows) or (np.nan, np.nan)
    return predictions


def sample_fold(count: int, seed: int) -> Ints:
    """Return one fold of so few random points that each is predicted almost as in leave-one-out."""
    size = min(tuning.VALIDATION_SAMPLE, math.ceil(tuning.VALIDATION_SHARE * count))
    folds = np.full(count, -1)
    folds[np.random.default_rng(seed).choice(count, size, replace=False)] = 0
    return folds


def _blocks(points: Floats, size: float) -> Ints:
    """Return the number of each point's cubic block, counting only the blocks that hold points."""
    bulk_corner, _ = bulk_box(points, VERY_FAR)
    cells = np.floor((points - bulk_corner) / size)
    return np.unique(cells, axis=0, return_inverse=True)[1].ravel()


def usual_block_size(points: Floats) -> float:
    """Return a block size, rounded to two digits, that divides the points into enough blocks."""
    sample = points[:: max(len(points) // tuning.BLOCK_SIZE_SAMPLE, 1)]
    size = float(bulk_extents(points).max()) or 1.0
    wanted = min(tuning.VALIDATION_BLOCKS, len(np.unique(sample, axis=0)) // 2)
    while _blocks(sample, size).max() + 1 < wanted:
        size *= tuning.BLOCK_SHRINKAGE
    return float(f"{size:.2g}")


def block_folds(points: Floats, size: float, folds: int, seed: int) -> Ints:
    """Return the fold of each point, when cubic blocks of the given size are dealt to the folds at random."""
    blocks = _blocks(points, size)
    count = int(blocks.max()) + 1
    if count < 2:
        raise InputError(f"One block of the size {size:g} holds all the data. Give a smaller --block-size.")
    return (np.random.default_rng(seed).permutation(count) % folds)[blocks]


def scores(observed: Floats, predictions: Predictions, is_log: bool) -> Scores | None:
    """Score the predictions, if there are any. With ``is_log``, take logarithms but score the values themselves."""
    is_predicted = np.isfinite(predictions.mean)
    if not is_predicted.any():
        return None
    y, mean = observed[is_predicted], predictions.mean[is_predicted]
    std = np.maximum(predictions.std[is_predicted], 1e-150)
    z = (y - mean) / std

    if is_log:  # This is the log-normal CRPS of Baran and Lerch (2015).
        y, expected = np.exp(y), lognormal_moments(mean, std)[0]
        crps = y * (2 * ndtr(z) - 1) - 2 * expected * (ndtr(z - std) - ndtr(-std / math.sqrt(2)))
    else:
        expected = mean
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        crps = std * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / math.sqrt(math.pi))

    errors = expected - y
    coverage = np.mean(np.abs(z) <= _QUANTILE)
    return Scores(len(y), *map(float, (np.sqrt(np.mean(errors**2)), crps.mean(), coverage, errors.mean())))
