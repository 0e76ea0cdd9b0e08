"""Maximum likelihood: a cheap likelihood finds the summits, and the exact one climbs them and chooses."""

import math
import warnings
from collections.abc import Callable

from hsspipe.arrays import Floats
from hsspipe.errors import AccuracyWarning, NotPositiveDefiniteError
from hsspipe.gp.fit.ascent import Summit
from hsspipe.gp.fit.averaged import averaged_summits
from hsspipe.gp.fit.likelihoods import EstimatedLikelihood, VecchiaLikelihood, one_group
from hsspipe.gp.fit.parameters import Parameters
from hsspipe.gp.fit.polish import Values, polish
from hsspipe.gp.fit.search import ENOUGH, Search, best_first
from hsspipe.gp.fit.uninformative import fallback, is_uninformative
from hsspipe.gp.observations import Observations
from hsspipe.kernels.scalar import ScalarKernel
from hsspipe.numerics.fsai.pattern import GROUPED, Design
from hsspipe.pipeline.runtime.current import current_runner
from hsspipe.pipeline.runtime.process import one_blas_thread

_ONE_GROUP = 1000  # points up to which the exact likelihood is climbed by its derivatives
_DENSE = 3000  # and up to which its values cost less from a dense matrix than from an H² one
_SETS = Design(GROUPED, 16, 32)
_ENOUGH_EXACT = 1e-4
_ENOUGH_POLISH = 0.1
_MOST_CANDIDATES = 4
# Margins in log-likelihood, as a constant and a share for each point.
_MISRANKED = 20.0, 0.25  # by so much the cheap likelihood may put the best summit below another
_UNCLIMBED = 15.0, 0.03  # and so far below its exact summit it may leave a candidate


def _within(margin: tuple[float, float], count: int, value: float, best: float) -> bool:
    return value >= best - margin[0] - margin[1] * count


def _on_all_groups(parameters: Parameters, data: Observations, start: Summit) -> Summit:
    """From a summit of a sample of Vecchia's groups to that of all."""
    summit = start
    for _ in range(2):
        likelihood = VecchiaLikelihood(parameters, data, summit.at, _SETS, current_runner())
        summit = likelihood.climb(summit.at, ENOUGH) or summit
        if likelihood.suits(summit.at):
            break
    return summit


def _candidates(parameters: Parameters, data: Observations) -> list[Summit]:
    """The places that may lead to the highest summit of the exact likelihood."""
    with one_blas_thread:
        search = Search(parameters, data, _SETS)
        if not search.summits:
            return []
        averaged = averaged_summits(search)

    def are_promising(summits: list[Summit]) -> list[Summit]:
        return [own for own in summits if _within(_MISRANKED, parameters.count, own.value, search.summits[0].value)]

    if search.is_exact:
        return [search.preferred()]
    summits = are_promising(search.summits)[:_MOST_CANDIDATES]
    if parameters.count > _ONE_GROUP:
        summits = best_first([_on_all_groups(parameters, data, summit) for summit in summits])
    return summits + are_promising(averaged)


def _is_on_slope(value: Values, candidate: Summit, summit: Summit) -> bool:
    """Whether the likelihood rises from ``candidate`` to ``summit`` with no valley half way."""
    if candidate.value > summit.value:
        return False
    if summit.is_near(candidate.at):
        return True
    half_way = value((candidate.at + summit.at) / 2)
    return half_way >= (candidate.value + summit.value) / 2


def _highest(
    candidates: list[Summit], value: Values, climb: Callable[[Summit], Summit | None], count: int
) -> Summit | None:
    """Ranks the candidates by the exact ``value``, and climbs those that may still win."""
    if len(candidates) == 1:
        return climb(candidates[0])
    # The likeliest comes last, so that its matrix is still there when it is climbed.
    ranked = [candidate._replace(value=value(candidate.at)) for candidate in reversed(candidates)]
    ranked.sort(key=lambda candidate: -candidate.value)

    best: Summit | None = None
    for candidate in ranked:
        if best is not None and not _within(_UNCLIMBED, count, candidate.value, best.value):
            break
        if best is not None and _is_on_slope(value, candidate, best):
            continue
        summit = climb(candidate)
        if summit is not None and (best is None or summit.value > best.value):
            best = summit
    return best


def _by_derivatives(parameters: Parameters, data: Observations, candidates: list[Summit]) -> Summit | None:
    exact = VecchiaLikelihood(parameters, data, parameters.units, one_group(parameters.count), current_runner())

    def climb(start: Summit) -> Summit | None:
        at = start.at.copy()
        for _ in range(20):  # at the edge of what float64 can solve, the exact likelihood ends a little sooner
            summit = exact.climb(parameters.clipped(at), _ENOUGH_EXACT)
            if summit is not None:
                return summit
            at[parameters.is_length] -= 0.2
        return None

    return _highest(candidates, exact.value, climb, parameters.count)


def _by_values(parameters: Parameters, data: Observations, candidates: list[Summit], seed: int) -> Summit | None:
    value: Values
    near: Callable[[Floats], Values]
    if parameters.count <= _DENSE:
        dense = VecchiaLikelihood(parameters, data, parameters.units, one_group(parameters.count), current_runner())
        value, near = dense.value, lambda _: dense.value
    else:
        estimated = EstimatedLikelihood(parameters, data, seed)
        value, near = estimated.value, estimated.near

    def climb(start: Summit) -> Summit:
        summit = polish(near, start, parameters.bounds, _ENOUGH_POLISH)
        # Polishing cannot tell a summit from the edge of what float64 can solve, and the first climb could.
        at_edge = not start.converged and (not parameters.fits_noise or summit.value == -math.inf)
        return summit._replace(converged=summit.converged and not at_edge)

    return _highest(candidates, value, climb, parameters.count)


def fit(
    kernel: ScalarKernel, noise: float | Floats, data: Observations, seed: int
) -> tuple[ScalarKernel, float | Floats]:
    if is_uninformative(data):
        return fallback(kernel, noise, data)
    parameters = Parameters(kernel, noise, data)
    candidates = _candidates(parameters, data)
    if parameters.count <= _ONE_GROUP:
        summit = _by_derivatives(parameters, data, candidates)
    else:
        summit = _by_values(parameters, data, candidates, seed)

    if summit is None:
        raise NotPositiveDefiniteError(
            "The covariance is not positive definite to working accuracy at any starting values. Give a positive noise."
        )
    if not summit.converged:
        warnings.warn(
            "The likelihood was still rising when the search stopped. "
            "A known noise may be too small for float64: give a positive one to be fitted. Or simplify the kernel.",
            AccuracyWarning,
            stacklevel=3,
        )
    return parameters.model(summit.at)
