"""Climbing a likelihood that has derivatives, over a ``Vector`` of its parameters and within bounds."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.gp.local.vecchia import Likelihood

_MOST_SCORING_STEPS = 100
_LOCAL_STEP = 0.6  # a longer one says little of the curvature at its end
_LEAST_BEND = 0.3
_LEAST_CATCHING_UP = 0.01  # of the way to a known summit: a climb that gains less in a step will not pass it
_NEAR = 0.4  # in every logarithm
_LEVEL = 0.2
_NEAR_FALL = 1.0  # of the likelihood, by a summit's information


class Bounds(NamedTuple):
    low: Floats
    high: Floats


class Summit(NamedTuple):
    at: Floats
    value: float
    information: Floats
    converged: bool

    def is_near(self, at: Floats) -> bool:
        """Whether ``at`` is close by, or differs only in what the likelihood does not depend on."""
        offset = at - self.at
        if np.abs(offset).max() < _NEAR:
            return True
        fall = 0.5 * offset**2 @ self.information.diagonal()
        return bool(fall < _NEAR_FALL and np.abs(offset).max() < 10 * _NEAR)

    def is_level_with(self, other: "Summit") -> bool:
        """Whether both are as high, and one's information sees no fall between them, as along a ridge."""
        offset = other.at - self.at
        fall = 0.5 * min(offset @ self.information @ offset, offset @ other.information @ offset)
        return bool(abs(self.value - other.value) < _LEVEL and fall < _NEAR_FALL)


def newton_step(gradient: Floats, curvature: Floats, at: Floats, bounds: Bounds, radius: float) -> tuple[Floats, float]:
    """Where the step ends, damped until no parameter moves by more than ``radius``, and the gain that it promises."""
    held_low = (at <= bounds.low) & (gradient <= 0)
    held_high = (at >= bounds.high) & (gradient >= 0)
    free = ~(held_low | held_high)
    values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
    values = np.maximum(values, 0.0)
    slopes = gradient[free] @ vectors

    step, damping = np.zeros_like(at), 1e-9
    while True:
        step[free] = vectors @ (slopes / (values + damping))
        if not np.abs(step).max(initial=0.0) > radius:
            break
        damping *= 2
    promise = gradient @ step - 0.5 * step @ curvature @ step
    return np.clip(at + step, *bounds), float(promise)


def corrected(information: Floats, secants: Iterable[tuple[Floats, Floats]]) -> Floats:
    """With BFGS updates from some steps, and the fall of the gradient over each."""
    curvature = information
    for step, fall in secants:
        expected = curvature @ step
        bend = step @ expected
        if not bend > 0:
            continue
        if step @ fall < _LEAST_BEND * bend:  # Powell's damping, which keeps it positive definite
            share = (1 - _LEAST_BEND) * bend / (bend - step @ fall)
            fall = expected + share * (fall - expected)
        curvature = curvature + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / bend
    return curvature


def fisher_scoring(
    likelihood: Callable[[Floats], Likelihood | None],
    at: Floats,
    bounds: Bounds,
    enough: float,
    known: Sequence[Summit] = (),
) -> Summit | None:
    """Stops when a step promises less than ``enough``. ``likelihood`` gives ``None`` where it is not defined.

    Fisher's information is the curvature only if the model is true. For real data, recent steps correct it.
    The result is ``None`` if the start is not defined, or if the climb leads to one of the ``known`` summits.
    """
    best = likelihood(at)
    if best is None:
        return None
    radius, met_edge = 1.0, False
    secants: deque[tuple[Floats, Floats]] = deque(maxlen=len(at))
    for _ in range(_MOST_SCORING_STEPS):
        if any(summit.value >= best.value and summit.is_near(at) for summit in known):
            return None
        curvature = corrected(best.information, secants)
        trial, promise = newton_step(best.gradient, curvature, at, bounds, radius)
        behind = max((summit.value - best.value for summit in known), default=0.0)
        least_gain = max(enough, _LEAST_CATCHING_UP * behind)
        if promise < least_gain:
            plain_promise = newton_step(best.gradient, best.information, at, bounds, radius)[1]
            if secants and plain_promise >= 10 * least_gain:
                secants.clear()  # they are out of date
                continue
            at_edge = met_edge and newton_step(best.gradient, best.information, at, bounds, 1.0)[1] > 1
            return Summit(at, best.value, best.information, not at_edge)

        found = likelihood(trial)
        length = np.abs(trial - at).max()
        if found is None:
            met_edge, radius = True, length / 2
            continue
        gain = found.value - best.value
        radius = min(2 * radius, 1.0) if gain > 0.25 * promise else length / 2
        if length < _LOCAL_STEP:
            secants.append((trial - at, best.gradient - found.gradient))
        if gain > 0:
            at, best = trial, found
    return Summit(at, best.value, best.information, False)
