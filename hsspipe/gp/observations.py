"""The data of a Gaussian process, with its trend."""

import math
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import InputError

TRENDS = None, "constant", "linear"


class Trend:
    """A basis of the trend that is orthogonal on the data. Directions in which the data has no extent are left out."""

    def __init__(self, kind: str | None, points: Floats) -> None:
        if not isinstance(kind, str | None) or kind not in TRENDS:
            raise InputError(f'trend must be None, "constant" or "linear", not {kind!r}.')
        self.kind = kind
        self.centre = points.mean(axis=0)
        self.slopes = np.empty((points.shape[1], 0))
        if kind == "linear":
            extents = np.ptp(points, axis=0)
            scales = np.where(extents > 0, extents, np.inf)
            _, values, vectors = np.linalg.svd((points - self.centre) / scales, full_matrices=False)
            kept = values > 1e-7 * values[0]
            self.slopes = vectors[kept].T / values[kept] * math.sqrt(len(points)) / scales[:, None]

    def __call__(self, points: Floats) -> Floats:
        constant = np.ones((len(points), int(self.kind is not None)))
        return np.hstack([constant, (points - self.centre) @ self.slopes])

    def in_coordinates(self, coefficients: Floats) -> tuple[float, Floats]:
        """The intercept and the slope along each axis."""
        slopes = self.slopes @ coefficients[1:]
        return float(coefficients[:1].sum() - slopes @ self.centre), slopes


class Observations(NamedTuple):
    points: Floats
    trend: Trend
    columns: Floats  # the values less their ordinary least-squares trend, then the trend's basis
    removed: Floats  # the coefficients of that trend

    @classmethod
    def of(cls, points: Floats, values: Floats, kind: str | None) -> "Observations":
        trend = Trend(kind, points)
        basis = trend(points)
        removed = values @ basis / len(points)
        removed += (values - basis @ removed) @ basis / len(points)  # the basis is orthogonal only up to rounding
        return cls(points, trend, np.column_stack([values - basis @ removed, basis]), removed)

    @property
    def spread(self) -> float:
        """The mean square of the values about their trend."""
        return float(np.mean(self.columns[:, 0] ** 2))

    @property
    def rounding(self) -> float:
        """The deviation from the trend that rounding alone can leave, in the values or in the coordinates."""
        slopes = self.trend.in_coordinates(self.removed)[1]
        size = np.abs(self.removed).sum() + np.abs(slopes) @ np.abs(self.trend.centre)
        return 4e-15 * float(size)
