"""Maximising a likelihood over the logarithms of its parameters, within bounds."""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hsspipe.numerics.gp.vecchia import Likelihood
from hsspipe.numerics.record import Floats

_MOST_SCORING_STEPS = 100
_LOCAL_STEP = 0.6  # a longer one says little of the curvature at its end
_LEAST_BEND = 0.3
_MOST_ROUNDS = 4
_WIDEST_DIFFERENCE = 0.2
_FLAT = 0.02  # a second difference that is lost in the error of the likelihood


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


def _corrected(information: Floats, secants: Iterable[tuple[Floats, Floats]]) -> Floats:
    """With BFGS updates from some steps, and the fall of the gradient over each."""
    curvature = information
    for step, fall in secants:
        expected = curvature @ step
        if (bend := step @ expected) > 0:
            if step @ fall < _LEAST_BEND * bend:  # Powell's damping, which keeps it positive definite
                fall = expected + (1 - _LEAST_BEND) * bend / (bend - step @ fall) * (fall - expected)
            curvature = curvature + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / bend
    return curvature


def fisher_scoring(
    likelihood: Callable[[Floats], Likelihood | None], at: Floats, bounds: Bounds, enough: float
) -> Summit:
    """Stops when a step promises less than ``enough``. ``likelihood`` gives ``None`` where it is not defined.

    Fisher's information is the curvature only if the model is true. For real data, recent steps correct it.
    """
    best, radius, undefined = likelihood(at), 1.0, False
    assert best is not None
    secants: deque[tuple[Floats, Floats]] = deque(maxlen=len(at))
    for _ in range(_MOST_SCORING_STEPS):
        curvature = _corrected(best.information, secants)
        trial, promise = _newton_step(best.gradient, curvature, at, bounds, radius)
        if promise < enough:
            if not secants or _newton_step(best.gradient, best.information, at, bounds, radius)[1] < 10 * enough:
                at_edge = undefined and _newton_step(best.gradient, best.information, at, bounds, 1.0)[1] > 1
                return Summit(at, curvature, not at_edge)
            secants.clear()  # they are out of date
            continue
        found = likelihood(trial)
        undefined |= found is None
        gain = -np.inf if found is None else found.value - best.value
        radius = min(2 * radius, 1.0) if gain > 0.25 * promise else np.abs(trial - at).max() / 2
        if found is not None and np.abs(trial - at).max() < _LOCAL_STEP:
            secants.append((trial - at, best.gradient - found.gradient))
        if found is not None and gain > 0:
            at, best = trial, found
    return Summit(at, best.information, False)


def _with_cross_terms(rise: Callable[[Floats], float], offsets: Floats, above: Floats, bends: Floats) -> Floats:
    """The curvature in units of the ``offsets``, kept positive definite. ``above`` has the rise along each."""
    roots, coupling = np.sqrt(bends), np.eye(len(bends))
    for i, j in combinations(np.flatnonzero(bends > _FLAT).tolist(), 2):
        if np.isfinite(both := rise(offsets[i] + offsets[j])):
            coupling[i, j] = coupling[j, i] = (above[i] + above[j] - both) / (roots[i] * roots[j])
    values, vectors = np.linalg.eigh(coupling)
    return vectors * np.maximum(values, 0.2) @ vectors.T * np.outer(roots, roots)


def _polish_once(
    likelihood: Callable[[Floats], float], at: Floats, information: Floats, bounds: Bounds, enough: float
) -> tuple[Floats, bool]:
    """The next point, and whether to go on from it."""
    (values, axes), centre = np.linalg.eigh(information), likelihood(at)
    if not np.isfinite(centre):
        return at, False
    widths = 1 / np.sqrt(np.maximum(values, _WIDEST_DIFFERENCE**-2))
    offsets, back = (axes * widths).T, axes / widths

    def rise(step: Floats) -> float:
        return likelihood(at + step) - centre

    sides = np.array([[rise(sign * offset) for offset in offsets] for sign in (-1, 1)])
    below, above = np.where(np.isfinite(sides).all(axis=0), sides, 0.0)
    gradient, bends = back @ (above - below) / 2, np.maximum(-above - below, np.maximum(values * widths**2 / 2, 1e-12))
    curvature, radius = back * bends @ back.T, 0.7
    if _newton_step(gradient, curvature, at, bounds, radius)[1] > enough / 2:
        curvature = back @ _with_cross_terms(rise, offsets, above, bends) @ back.T
    for _ in range(3):
        trial, promise = _newton_step(gradient, curvature, at, bounds, radius)
        if promise < enough / 10:
            break
        if (gain := rise(trial - at)) > 0:
            as_promised = abs(gain - promise) < enough and np.abs(trial - at).max() < radius / 2
            return trial, gain > enough and not as_promised
        radius = np.abs(trial - at).max() / 3
    return at, False


def polish(
    likelihood_near: Callable[[Floats], Callable[[Floats], float]], start: Summit, bounds: Bounds, enough: float
) -> Floats:
    """Newton steps on a dear likelihood that has only values, from the summit of a cheap one.

    Its slope and curvature come from differences, one standard error wide, along the axes of the cheap one's
    information. ``likelihood_near`` gives a function that is smooth round a point, and −∞ where it is not defined.
    """
    at = start.at
    for _ in range(_MOST_ROUNDS):
        at, going = _polish_once(likelihood_near(at), at, start.information, bounds, enough)
        if not going:
            break
    return at
