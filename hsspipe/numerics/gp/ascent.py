"""Maximising a likelihood over the logarithms of its parameters, within bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsspipe.numerics.gp.vecchia import Likelihood
from hsspipe.numerics.record import Floats

_MOST_SCORING_STEPS = 100
_MOST_ROUNDS = 4
_WIDEST_DIFFERENCE = 0.2


class Bounds(NamedTuple):
    low: Floats
    high: Floats


class Summit(NamedTuple):
    at: Floats
    information: Floats
    converged: bool


def _newton_step(
    gradient: Floats, curvature: Floats, at: Floats, bounds: Bounds, radius: float
) -> tuple[Floats, float]:
    """The step, damped until no parameter moves by more than ``radius``, and the gain that it promises."""
    free = ~(((at <= bounds.low) & (gradient < 0)) | ((at >= bounds.high) & (gradient > 0)))
    values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
    step, damping = np.zeros_like(at), 1e-9
    while True:
        step[free] = vectors @ (gradient[free] @ vectors / (np.maximum(values, 0.0) + damping))
        if not np.abs(step).max() > radius:
            return np.clip(at + step, *bounds), float(gradient @ step - 0.5 * step @ curvature @ step)
        damping *= 2


def fisher_scoring(
    likelihood: Callable[[Floats], Likelihood | None], at: Floats, bounds: Bounds, enough: float
) -> Summit:
    """Stops when a step promises less than ``enough``. ``likelihood`` gives ``None`` where it is not defined."""
    best, radius = likelihood(at), 1.0
    assert best is not None
    for _ in range(_MOST_SCORING_STEPS):
        trial, promise = _newton_step(best.gradient, best.information, at, bounds, radius)
        if promise < enough:
            return Summit(at, best.information, True)
        found = likelihood(trial)
        gain = -np.inf if found is None else found.value - best.value
        radius = min(2 * radius, 1.0) if gain > 0.25 * promise else np.abs(trial - at).max() / 2
        if found is not None and gain > 0:
            at, best = trial, found
    return Summit(at, best.information, False)


def polish(
    likelihood_near: Callable[[Floats], Callable[[Floats], float]], start: Summit, bounds: Bounds, enough: float
) -> Floats:
    """Newton steps on a dear likelihood that has only values, from the summit of a cheap one.

    Its slope and curvature come from differences, one standard error wide, along the axes of the cheap one's
    information. ``likelihood_near`` gives a function that is smooth round a point, and −∞ where it is not defined.
    """
    at, (values, axes) = start.at, np.linalg.eigh(start.information)
    widths = 1 / np.sqrt(np.maximum(values, _WIDEST_DIFFERENCE**-2))
    for _ in range(_MOST_ROUNDS):
        likelihood = likelihood_near(at)
        centre = likelihood(at)
        below, above = (np.array([likelihood(at + sign * offset) for offset in (axes * widths).T]) for sign in (-1, 1))
        usable = np.isfinite(below + above)
        below, above = np.where(usable, below, centre), np.where(usable, above, centre)
        slopes, bends = (above - below) / (2 * widths), np.maximum((2 * centre - above - below) / widths**2, values / 2)
        radius, gain = 0.7, 0.0
        for _ in range(3):
            trial, promise = _newton_step(axes @ slopes, axes * bends @ axes.T, at, bounds, radius)
            if promise < enough / 10 or (gain := likelihood(trial) - centre) > 0:
                break
            radius = np.abs(trial - at).max() / 3
        at = trial if gain > 0 else at
        if gain < enough or abs(gain - promise) < enough and np.abs(trial - start.at).max() < 0.2:
            break  # nothing more to gain, or the quadratic model was right
    return at
