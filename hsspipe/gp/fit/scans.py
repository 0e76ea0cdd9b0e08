"""The grids of parameters on which a fit looks for starts. Each has the shape (lengths, ..., parameters).

The first axis of a grid runs over length scales. The others divide the variance among the terms and the noise.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from hsspipe.arrays import Floats, Ints, distinct_rows
from hsspipe.gp import tuning
from hsspipe.gp.fit.parameters import Parameters
from hsspipe.outliers import central_point


def nearest_distances(points: Floats, queries: int) -> Floats:
    """Return the distance to the nearest other point, for about ``queries`` of the distinct points."""
    distinct = distinct_rows(points)
    distances, _ = KDTree(distinct).query(distinct[:: max(len(distinct) // queries, 1)], k=2)
    return distances[:, 1]


class Scans:
    """The grids for one fit. Their lengths run from below the spacing of the points to beyond their extent."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.amplitudes, self.lengths = parameters.of_kernel.amplitudes, parameters.of_kernel.lengths
        points = parameters.data.points
        distances = nearest_distances((points - central_point(points)) / parameters.axis_units, tuning.SPACING_QUERIES)
        self.spacing = max(float(np.quantile(distances, tuning.SPACING_QUANTILE)), tuning.MIN_SPACING)

    def _over_lengths(self, base: Floats, varied: Ints, shortest: float, columns: int) -> Floats:
        """Return a grid of ``base`` in equal columns, whose ``varied`` lengths rise from ``shortest`` spacings."""
        shortest *= self.spacing
        count = math.ceil(math.log2(tuning.LONGEST_LENGTH / shortest)) + 1
        count = min(max(count, tuning.MIN_SCAN_LENGTHS), tuning.MAX_SCAN_LENGTHS)
        log_lengths = np.linspace(math.log(shortest), math.log(tuning.LONGEST_LENGTH), count)
        grid = np.tile(base, (count, columns, 1))
        grid[..., varied] = self.parameters.typical[varied] + log_lengths[:, None, None]
        return grid

    def _against_noise(self, base: Floats, varied: Ints, shortest: float) -> Floats:
        """Return a grid of lengths against the size of the kernel relative to the noise."""
        parameters = self.parameters
        largest = base[self.amplitudes].max()
        if parameters.fits_noise:
            grid = self._over_lengths(base, varied, shortest, len(tuning.NOISE_RATIOS))
            grid[..., -1] = largest + np.log(tuning.NOISE_RATIOS)
            return grid
        if parameters.has_free_scale:
            return self._over_lengths(base, varied, shortest, 1)
        grid = self._over_lengths(base, varied, shortest, len(tuning.KERNEL_SCALES))
        grid[..., self.amplitudes] += (parameters.log_variance - largest + np.log(tuning.KERNEL_SCALES))[:, None]
        return grid

    def _under_coarse_terms(self, term: int) -> Floats:
        """Return a grid for one term of a sum, while the other terms take the large scales."""
        base = self.parameters.typical.copy()
        for k, lengths in enumerate(self.lengths[:term] + self.lengths[term + 1 :]):
            base[lengths] += math.log(tuning.COARSE_LENGTH / tuning.COARSE_LENGTH_RATIO**k)

        grid = self._over_lengths(base, self.lengths[term], 1.0, len(tuning.FINE_SHARES))
        grid[..., self.amplitudes[term]] += np.log(tuning.FINE_SHARES)
        if self.parameters.fits_noise:
            grid = np.repeat(grid[:, :, None], len(tuning.FINE_NOISE_RATIOS), axis=2)
            grid[..., -1] = grid[..., self.amplitudes[term]] + np.log(tuning.FINE_NOISE_RATIOS)
        return grid

    def first(self) -> list[Floats]:
        """Return the grids that need no local maximum to start from."""
        if self.parameters.is_sum:
            return [self._under_coarse_terms(term) for term in range(len(self.lengths))]
        return [self._against_noise(self.parameters.typical, self.lengths[0], tuning.SHORTEST_LENGTH)]

    def around(self, at: Floats) -> Iterator[Floats]:
        """Yield grids through a local maximum that try each term of a sum, and each axis, at every scale."""
        parameters = self.parameters
        noise = parameters.model(at)[1] + float(np.mean(parameters.data.known_noise))
        log_noise = math.log(noise) if noise else parameters.log_variance + tuning.ASSUMED_LOG_NOISE
        near_noise = log_noise + np.log(tuning.TERM_TO_NOISE_RATIOS)
        near_data = parameters.log_variance + np.log(tuning.TERM_TO_DATA_RATIOS)
        sizes = np.sort(np.append(near_noise, near_data))
        for amplitude, lengths in zip(self.amplitudes, self.lengths, strict=True):
            if parameters.is_sum:
                grid = self._over_lengths(at, lengths, tuning.SHORTEST_LENGTH, len(sizes))
                grid[..., amplitude] = sizes
                yield grid
            if len(lengths) > 1:
                yield from (self._against_noise(at, axis, tuning.SHORTEST_AXIS_LENGTH) for axis in lengths[:, None])
