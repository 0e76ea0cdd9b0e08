"""Maximum likelihood: Fisher scoring on Vecchia's approximation, then Newton steps on the likelihood itself."""

import math
import operator
import warnings
from collections.abc import Callable
from functools import reduce

import numpy as np

from hsspipe.api.functions import ScaledSystem
from hsspipe.api.gp.model import Observations, Posterior, covariance_matrix
from hsspipe.api.kernels import ScalarKernel
from hsspipe.errors import AccuracyWarning, ConvergenceError, InputError, NotPositiveDefiniteError
from hsspipe.numerics.defaults import DEFAULT_RTOL
from hsspipe.numerics.fsai.pattern import GROUPED, Design
from hsspipe.numerics.gp.ascent import Bounds, Summit, fisher_scoring, polish
from hsspipe.numerics.gp.vecchia import Covariance, Likelihood
from hsspipe.numerics.kernels.entries import diagonal_entry, padded
from hsspipe.numerics.record import Floats
from hsspipe.pipeline.gp import VecchiaSets
from hsspipe.pipeline.runner import current_runner
from hsspipe.progress import listener

_ONE_GROUP = 1000  # points up to which Vecchia's likelihood has one group, and is exact
_SETS = Design(GROUPED, 16, 32)
_STEP = 1e-4  # of the differences that give the kernel's derivatives
_NOISE_FLOOR = 1e-12  # times n and the kernel's variance: below it float64 cannot solve the system


class Parameters:
    """As one vector of logarithms: each term's variance and length scales, then the noise unless that is fixed."""

    def __init__(self, kernel: ScalarKernel, noise: float | Floats, data: Observations) -> None:
        self.terms, self.noise, self.count = kernel.terms, noise, len(data.points)
        self.fits_noise = isinstance(noise, float) and noise > 0
        self.sizes = [1 + np.size(term.length_scale) for term in self.terms]
        self.given = np.log(
            np.hstack([np.append(t.variance, t.length_scale) for t in self.terms] + [noise] * self.fits_noise)
        )
        self.is_length = np.concatenate([np.arange(size) > 0 for size in self.sizes] + [[False]] * self.fits_noise)
        self.spread, extents = float(np.mean(data.columns[:, 0] ** 2)), np.ptp(data.points, axis=0)
        if not self.spread > 1e-28 * data.removed @ data.removed or not extents.any():
            raise InputError(
                "The values do not vary about their trend, or the points coincide, so nothing can be fitted. "
                "Pass optimize=False (--fixed)."
            )
        extents = np.where(extents > 0, extents, extents.max())
        units = [np.append(self.spread, extents if size > 2 else extents.max()) for size in self.sizes]
        self.units = np.log(np.hstack(units + [self.spread] * self.fits_noise))
        self.bounds = Bounds(
            self.units - np.where(self.is_length, 20, 30), self.units + np.where(self.is_length, 8, 20)
        )

    def model(self, at: Floats) -> tuple[ScalarKernel, float | Floats]:
        *pieces, rest = np.split(np.exp(at), np.cumsum(self.sizes))
        terms: list[ScalarKernel] = [
            t._with(own[1:].tolist(), own[0]) for t, own in zip(self.terms, pieces, strict=True)
        ]
        kernel = reduce(operator.add, terms)
        if not self.fits_noise:
            return kernel, self.noise
        return kernel, float(rest[0] + _NOISE_FLOOR * self.count * diagonal_entry(kernel._formula()))

    def starts(self) -> list[Floats]:
        """The given values, and others that suit the data's units, in case those are far off."""
        offsets, found = self.given - self.units, [self.given]
        sizes = np.where(self.is_length, 0.0, offsets[~self.is_length].max())
        found.append(self.given - sizes)
        for length in (lengths := (0.3, 0.05, 0.005)):
            start = self.given - sizes - self.is_length * (offsets[self.is_length].max() - math.log(length))
            if self.fits_noise:
                variances = np.flatnonzero(~self.is_length)[:-1]
                start[variances] -= (start - self.units)[variances].max()
                start[-1] = self.units[-1] + math.log(0.1)
            found.append(start)
        # The same with each axis in its own units, and each term ten times finer than the one before.
        finer = np.repeat(np.arange(len(self.terms) + 1), [*self.sizes, self.fits_noise]) * math.log(10)
        for start, length in zip(found[-3:], lengths, strict=True):
            found.append(np.where(self.is_length, self.units + math.log(length) - finer, start))
        if len(set(self.terms)) < len(self.terms):  # equal terms would stay equal
            found = found[-3:]
        return list({start.round(9).tobytes(): np.clip(start, *self.bounds) for start in found}.values())


def _approximate_fit(parameters: Parameters, data: Observations, starts: list[Floats]) -> Summit:
    """The neighbours are the nearest in the metric of the first start."""
    n, first = len(data.points), parameters.model(starts[0])[0]
    relative = np.ones(n) if parameters.fits_noise else np.full(n, parameters.noise)
    design = Design(GROUPED, 1, n) if n <= _ONE_GROUP else _SETS
    sets = VecchiaSets(current_runner(), padded(first._places(data.points)), relative, data.columns, design)

    def covariance(at: Floats) -> Covariance:
        kernel, noise = parameters.model(at)
        formula = kernel._formula_for(first._stretch())
        if parameters.fits_noise:
            return Covariance(formula, float(noise), 0.0)
        return Covariance(formula, 1.0, _NOISE_FLOOR * math.sqrt(n) * diagonal_entry(formula))

    def likelihood(at: Floats, derivatives: bool = True) -> Likelihood | None:
        around = [(covariance(at - step), covariance(at + step)) for step in _STEP * np.eye(len(at)) if derivatives]
        try:
            found = sets.likelihood(covariance(at), around, _STEP)
        except NotPositiveDefiniteError:
            return None
        listener.get().likelihood("Start", found.value)
        return found

    values = [found.value if (found := likelihood(start, False)) else -math.inf for start in starts]
    if max(values) == -math.inf:
        raise NotPositiveDefiniteError(
            "The covariance is not positive definite to working accuracy at any starting values. Give a positive noise."
        )
    return fisher_scoring(
        likelihood, starts[int(np.argmax(values))], parameters.bounds, 1e-4 if n <= _ONE_GROUP else 0.01
    )


def _likelihood_near(
    parameters: Parameters, data: Observations, centre: Floats, seed: int
) -> Callable[[Floats], float]:
    """One preconditioner and the same random vectors serve every point, so the estimate's error varies smoothly."""
    first = Posterior(data, covariance_matrix(data.points, *parameters.model(centre)))
    probes = int(
        np.clip(200_000 // len(data.points), 32, 128)
    )  # each parameter loses about 1 / (2 probes) of likelihood

    def likelihood(at: Floats) -> float:
        try:
            own = first
            if not np.array_equal(at, centre):
                own = Posterior(data, covariance_matrix(data.points, *parameters.model(at), first.A.tol), first.M)
            determinant = ScaledSystem(own.A, first.M).logdet_samples(np.random.default_rng(seed), probes).mean()
        except (NotPositiveDefiniteError, ConvergenceError):
            return -math.inf
        value = own.log_likelihood(determinant)
        listener.get().likelihood("Fit", value)
        return value if own.solution.residual <= DEFAULT_RTOL else -math.inf

    return likelihood


def fit(
    kernel: ScalarKernel, noise: float | Floats, data: Observations, seed: int
) -> tuple[ScalarKernel, float | Floats]:
    parameters, n = Parameters(kernel, noise, data), len(data.points)
    summit = _approximate_fit(parameters, data, parameters.starts())
    if n > _ONE_GROUP and np.ptp(np.log2(parameters.model(summit.at)[0]._stretch() / kernel._stretch())) > 1:
        summit = _approximate_fit(parameters, data, [summit.at])
    if not summit.converged:
        warnings.warn(
            "The likelihood was still rising when the search stopped. "
            "A known noise may be too small for float64: give a positive one to be fitted. Or simplify the kernel.",
            AccuracyWarning,
            stacklevel=3,
        )
    if n <= _ONE_GROUP:
        return parameters.model(summit.at)
    return parameters.model(
        polish(lambda at: _likelihood_near(parameters, data, at, seed), summit, parameters.bounds, 0.1)
    )
