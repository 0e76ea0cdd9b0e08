"""The parameters that a fit varies."""

import math
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.gp.fit.ascent import Bounds
from hsspipe.gp.observations import Observations
from hsspipe.kernels.scalar import ScalarKernel, peak_of, sum_of, with_parameters

NOISE_FLOOR = 1e-12  # times n and the kernel's variance: below it float64 cannot solve the system


def is_fitted(noise: float | Floats) -> bool:
    """One for each point, or 0, is known."""
    return isinstance(noise, float) and noise > 0


def with_terms(kernel: ScalarKernel, lengths: list[Floats], variances: Floats) -> ScalarKernel:
    """The same kinds of terms with other parameters."""
    terms = [
        with_parameters(term, own_lengths.tolist(), variance)
        for term, own_lengths, variance in zip(kernel.terms, lengths, variances, strict=True)
    ]
    return sum_of(terms)


def _extents(points: Floats) -> Floats:
    """Along each axis. One along which the points do not vary takes the largest."""
    extents = np.ptp(points, axis=0)
    return np.where(extents > 0, extents, extents.max() or 1.0)


class Start(NamedTuple):
    length_scales: list[float]
    variances: list[float]
    noise: float


def usual_start(points: Floats, values: Floats, terms: int) -> Start:
    """For a user who gives no values: from the data's own scales, with each term finer than the one before."""
    longest = 0.2 * float(_extents(points).max())
    spread = float(values.var()) or 1.0
    return Start([longest / 10**k for k in range(terms)], [spread / terms] * terms, 0.1 * spread)


class Parameters:
    """As one vector of logarithms: each term's variance and length scales, then the noise unless that is known.

    Attributes:
        variances, lengths: each term's places in the vector.
        peaks: each term's correlation at distance 0, which a user's function need not have as 1.
        given: the user's values.
        units: the data's own: its spread for a variance, and its extent for a length scale.
        axis_units: what to divide coordinates by before any length scale is known.
    """

    def __init__(self, kernel: ScalarKernel, noise: float | Floats, data: Observations) -> None:
        self.kernel, self.noise = kernel, noise
        self.count = len(data.points)
        self.fits_noise = is_fitted(noise)
        self.has_free_scale = self.fits_noise or not np.any(noise)

        sizes = np.array([1 + np.size(term.length_scale) for term in kernel.terms])
        self.variances = np.cumsum(sizes) - sizes
        self.lengths = [np.arange(first + 1, first + size) for first, size in zip(self.variances, sizes, strict=True)]
        self.is_length = np.zeros(sizes.sum() + self.fits_noise, bool)
        self.is_length[np.concatenate(self.lengths)] = True
        self.peaks = np.array([peak_of(term) / term.variance for term in kernel.terms])
        self.has_axes = bool(sizes.max() > 2)

        extents = _extents(data.points)
        self.axis_units = extents if self.has_axes else np.full_like(extents, extents.max())
        self.units = np.full(len(self.is_length), math.log(data.spread))
        self.given = np.empty_like(self.units)
        for term, variance, lengths in zip(kernel.terms, self.variances, self.lengths, strict=True):
            self.units[lengths] = np.log(extents if len(lengths) > 1 else extents.max())
            self.given[lengths] = np.log(term.length_scale)
            self.given[variance] = math.log(term.variance)
        if self.fits_noise:
            self.given[-1] = math.log(noise)

        low = self.units - np.where(self.is_length, 20, 30)
        high = self.units + np.where(self.is_length, 8, 20)
        self.bounds = Bounds(low, high)

    def model(self, at: Floats) -> tuple[ScalarKernel, float | Floats]:
        values = np.exp(at)
        kernel = with_terms(self.kernel, [values[own] for own in self.lengths], values[self.variances])
        if not self.fits_noise:
            return kernel, self.noise
        floor = NOISE_FLOOR * self.count * values[self.variances] @ self.peaks
        return kernel, float(values[-1] + floor)

    def clipped(self, at: Floats) -> Floats:
        return np.clip(at, *self.bounds)

    def at_best_scale(self, at: Floats, value: float, misfit: float) -> tuple[Floats, float]:
        """With the variances and the noise times the factor that suits the data best, and the likelihood there.

        That factor is ``misfit`` / n. A known noise cannot be scaled, and then nothing changes.
        """
        if not self.has_free_scale or not misfit > 0:
            return at, value
        log_factor = math.log(misfit / self.count)
        gain = 0.5 * (misfit - self.count - self.count * log_factor)
        return self.clipped(at + log_factor * ~self.is_length), value + gain
