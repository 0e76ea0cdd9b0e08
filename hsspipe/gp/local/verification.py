"""Checks of the estimates from local designs against a few exact solves."""

import math
from collections.abc import Callable

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.gp import tuning
from hsspipe.gp.local.designs import Effort, usual_effort
from hsspipe.gp.reporting import warn

USUAL_CAUSE = "That happens with a very smooth kernel and little noise."


def _sample_of_range(values: Floats, zero: float) -> Ints:
    """Return the indices of the values to check.

    Even steps in rank pick the typical values. Even steps in the logarithm pick those of any small region that is
    unlike the rest.
    """
    order = np.argsort(values, kind="stable")
    ranks = np.linspace(0, len(values) - 1, tuning.CHECKS_BY_RANK).round().astype(int)
    smallest, largest = max(values.min(), zero), values.max()
    if 0 < smallest < largest:
        steps = np.geomspace(smallest, largest, tuning.CHECKS_BY_SIZE, endpoint=False)
        ranks = np.append(ranks, np.searchsorted(values[order], steps))
    return order[np.unique(ranks)]


class Verifier:
    """Checks one model's estimates of variances or precisions, which may come in batches, as the tiles of a map do.

    A batch is checked only if some of its estimates are much smaller or larger than all that have passed a check.
    """

    def __init__(self) -> None:
        self.effort = usual_effort()
        self.smallest, self.largest = math.inf, 0.0  # of the estimates that have passed a check

    def _covers(self, estimates: Floats, zero: float) -> bool:
        """Tell whether the earlier checks speak for these estimates too."""
        margin = tuning.CHECKED_RANGE_MARGIN
        return bool(self.smallest / margin <= max(estimates.min(), zero) and estimates.max() <= margin * self.largest)

    def verified(
        self, estimate: Callable[[Effort], Floats], exact: Callable[[Ints, Floats], Floats], zero: float
    ) -> Floats:
        """Return the estimates, refined once if a check asks for it, and warn if they are still off.

        ``exact`` takes some indices and the estimates there, and returns NaN where it cannot give the true value.
        Estimates no larger than ``zero`` need no check.
        """
        estimates = estimate(self.effort)
        if self._covers(estimates, zero):
            return estimates
        sample = _sample_of_range(estimates, zero)
        truth = exact(sample, estimates[sample])
        is_checked = truth > 0

        def worst_error(values: Floats) -> float:
            return np.abs(np.sqrt(values[sample][is_checked] / truth[is_checked]) - 1).max(initial=0.0)

        refined = Effort(tuning.REFINED_DESIGN_ERROR, tuning.REFINED_DESIGN_CELLS)
        if worst_error(estimates) > tuning.STD_TOLERANCE / 2 and self.effort != refined:
            self.effort = refined
            estimates = estimate(refined)

        error = worst_error(estimates)
        if error > tuning.STD_TOLERANCE:
            warn(
                f"The standard deviations are off by up to {error:.0%} from exact solves at a few points. {USUAL_CAUSE}"
            )
        elif 2 * np.count_nonzero(~is_checked & (estimates[sample] > zero)) > len(sample):
            warn(f"The standard deviations are too small to be checked by exact solves. {USUAL_CAUSE}")
        else:
            self.smallest = min(self.smallest, max(estimates.min(), zero))
            self.largest = max(self.largest, estimates.max())
        return estimates
