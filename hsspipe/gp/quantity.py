"""From the model's normal distribution at a place to the quantity that is mapped."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hsspipe.arrays import Floats


def lognormal_moments(mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of a value whose logarithm has these."""
    with np.errstate(over="ignore"):
        expected = np.exp(mean + std**2 / 2)
        return expected, expected * np.sqrt(np.expm1(std**2))


class Quantity(NamedTuple):
    """Its methods take the mean and the standard deviation of trend + field."""

    is_log: bool  # the model is of its logarithm
    noise: float  # the variance that it has on top of the field's: the nugget, for a new measurement

    def _spread(self, std: Floats) -> Floats:
        return np.hypot(std, math.sqrt(self.noise))

    def moments(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        spread = self._spread(std)
        return lognormal_moments(mean, spread) if self.is_log else (mean, spread)

    def chance_above(self, threshold: float, mean: Floats, std: Floats) -> Floats:
        if self.is_log:
            threshold = math.log(threshold) if threshold > 0 else -math.inf
        spread = self._spread(std)
        certain = np.where(mean > threshold, np.inf, -np.inf)
        return ndtr(np.divide(mean - threshold, spread, out=certain, where=spread > 0))

    def simulated(self, fields: Floats, random: np.random.Generator) -> Floats:
        """From simulations of trend + field."""
        if self.noise:
            fields = fields + math.sqrt(self.noise) * random.standard_normal(fields.shape)
        return np.exp(fields) if self.is_log else fields
