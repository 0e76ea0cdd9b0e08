"""Newton steps on a dear likelihood that has only values, from the summit of a cheap one."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.gp.fit.ascent import Bounds, Summit, newton_step

Values = Callable[[Floats], float]  # −∞ where the likelihood is not defined

_MOST_ROUNDS = 25
_MOST_TRIALS = 4  # of shorter or of longer steps in a round
_RADIUS = 0.7
_WIDEST_DIFFERENCE = 0.2
_FLAT = 0.02  # a second difference that is lost in the error of the likelihood
_LEAST_COUPLING = 0.2


def _with_cross_terms(rise: Values, offsets: Floats, above: Floats, bends: Floats) -> Floats:
    """The curvature in units of the ``offsets``, kept positive definite. ``above`` has the rise along each."""
    roots = np.sqrt(bends)
    coupling = np.eye(len(bends))
    for i, j in combinations(np.flatnonzero(bends > _FLAT).tolist(), 2):
        both = rise(offsets[i] + offsets[j])
        if np.isfinite(both):
            coupling[i, j] = coupling[j, i] = (above[i] + above[j] - both) / (roots[i] * roots[j])
    values, vectors = np.linalg.eigh(coupling)
    definite = vectors * np.maximum(values, _LEAST_COUPLING) @ vectors.T
    return definite * np.outer(roots, roots)


def _slope_and_curvature(rise: Values, start: Summit, bounds: Bounds, enough: float) -> tuple[Floats, Floats]:
    """From differences, one standard error wide, along the axes of the information."""
    values, axes = np.linalg.eigh(start.information)
    widths = 1 / np.sqrt(np.maximum(values, _WIDEST_DIFFERENCE**-2))
    offsets = (axes * widths).T
    to_parameters = axes / widths

    sides = np.array([[rise(sign * offset) for offset in offsets] for sign in (-1, 1)])
    below, above = np.where(np.isfinite(sides).all(axis=0), sides, 0.0)
    gradient = to_parameters @ (above - below) / 2
    least_bends = np.maximum(values * widths**2 / 4, 1e-12)
    bends = np.maximum(-above - below, least_bends)
    curvature = to_parameters * bends @ to_parameters.T

    promise = newton_step(gradient, curvature, start.at, bounds, _RADIUS)[1]
    if promise > enough / 2:
        curvature = to_parameters @ _with_cross_terms(rise, offsets, above, bends) @ to_parameters.T
    return gradient, curvature


def _extended(rise: Values, at: Floats, step: Floats, gain: float, bounds: Bounds) -> tuple[Floats, float]:
    """The step, doubled for as long as that gains more, and its gain."""
    for _ in range(_MOST_TRIALS):
        longer = np.clip(at + 2 * step, *bounds) - at
        if np.abs(longer).max() > 4 * _RADIUS:
            break
        longer_gain = rise(longer)
        if not longer_gain > gain:
            break
        step, gain = longer, longer_gain
    return step, gain


def _one_round(likelihood: Values, start: Summit, bounds: Bounds, enough: float) -> Summit:
    at = start.at
    centre = likelihood(at)
    if not np.isfinite(centre):
        return Summit(at, centre, start.information, True)

    def rise(step: Floats) -> float:
        return likelihood(at + step) - centre

    gradient, curvature = _slope_and_curvature(rise, start, bounds, enough)
    radius = _RADIUS
    for _ in range(_MOST_TRIALS):
        trial, promise = newton_step(gradient, curvature, at, bounds, radius)
        if promise < enough / 10:
            break
        step = trial - at
        gain = rise(step)
        if not gain > 0:
            radius = np.abs(step).max() / 3
            continue
        is_damped = np.abs(step).max() >= radius / 2
        as_promised = abs(gain - promise) < enough and not is_damped
        if gain > enough and (is_damped or gain > 1.2 * promise):
            step, gain = _extended(rise, at, step, gain, bounds)
        return Summit(at + step, centre + gain, curvature, as_promised or gain < enough)
    return Summit(at, centre, curvature, True)


def polish(likelihood_near: Callable[[Floats], Values], start: Summit, bounds: Bounds, enough: float) -> Summit:
    """``likelihood_near`` gives a function that is smooth round a point.

    The first round takes the cheap likelihood's information, and each later one the curvature that the last measured.
    """
    summit = start
    for _ in range(_MOST_ROUNDS):
        summit = _one_round(likelihood_near(summit.at), summit, bounds, enough)
        if summit.converged:
            break
    return summit
