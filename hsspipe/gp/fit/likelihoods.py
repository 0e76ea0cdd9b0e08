"""The likelihood as a function of the parameters: Vecchia's, which has derivatives, and that of the H² matrix."""

import math
from collections.abc import Sequence

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import ConvergenceError, NotPositiveDefiniteError
from hsspipe.gp.fit.ascent import Bounds, Summit, fisher_scoring
from hsspipe.gp.fit.parameters import NOISE_FLOOR, Parameters
from hsspipe.gp.fit.polish import Values
from hsspipe.gp.graphs import VecchiaSets
from hsspipe.gp.local.sample import SampledSets
from hsspipe.gp.local.vecchia import Covariance, Likelihood
from hsspipe.gp.observations import Observations
from hsspipe.gp.posterior import Posterior
from hsspipe.kernels.loops.entries import diagonal_entry
from hsspipe.kernels.loops.formula import padded
from hsspipe.kernels.scalar import scalar_formula, stretch_of
from hsspipe.numerics.defaults import DEFAULT_RTOL
from hsspipe.numerics.fsai.pattern import GROUPED, Design
from hsspipe.operators.functions import ScaledSystem
from hsspipe.pipeline.runtime.runner import Runner
from hsspipe.progress import listener

_STEP = 1e-4  # of the differences that give the kernel's derivatives


def one_group(count: int) -> Design:
    """With it Vecchia's likelihood is exact."""
    return Design(GROUPED, 1, count)


class VecchiaLikelihood:
    """Neighbours are the nearest in the metric of the parameters ``metric``.

    With a ``runner`` it takes all the groups, on its workers. Without, it takes a sample of them in this process.
    """

    def __init__(
        self, parameters: Parameters, data: Observations, metric: Floats, design: Design, runner: Runner | None = None
    ) -> None:
        self.parameters = parameters
        self.is_reported = runner is not None
        kernel = parameters.model(metric)[0]
        self.stretch = stretch_of(kernel)
        places = padded(data.points) * self.stretch
        relative_noise = np.full(len(places), 1.0 if parameters.fits_noise else parameters.noise)
        self.sets: SampledSets | VecchiaSets
        if runner is None:
            self.sets = SampledSets(places, relative_noise, data.columns, design)
        else:
            self.sets = VecchiaSets(runner, places, relative_noise, data.columns, design)

    def suits(self, at: Floats) -> bool:
        """Whether its neighbours are about the nearest for these length scales too."""
        stretch = stretch_of(self.parameters.model(at)[0])
        return bool(np.ptp(np.log2(stretch / self.stretch)) <= 1)

    def _covariance(self, at: Floats) -> Covariance:
        kernel, noise = self.parameters.model(at)
        formula = scalar_formula(kernel, self.stretch)
        if self.parameters.fits_noise:
            return Covariance(formula, float(noise), 0.0)
        least_eigenvalue = NOISE_FLOOR * math.sqrt(self.parameters.count) * diagonal_entry(formula)
        return Covariance(formula, 1.0, least_eigenvalue)

    def __call__(self, at: Floats, derivatives: bool = True) -> Likelihood | None:
        steps = _STEP * np.eye(len(at) if derivatives else 0, len(at))
        stepped = [self._covariance(at + step) for step in steps]
        try:
            found = self.sets.likelihood(self._covariance(at), stepped, _STEP)
        except np.linalg.LinAlgError:
            return None
        if self.is_reported:
            listener.get().likelihood("Start", found.value)
        return found

    def value(self, at: Floats) -> float:
        found = self(at, derivatives=False)
        return -math.inf if found is None else found.value

    def at_best_scale(self, at: Floats) -> tuple[Floats, float]:
        found = self(at, derivatives=False)
        if found is None:
            return at, -math.inf
        return self.parameters.at_best_scale(at, found.value, found.misfit)

    def climb(self, start: Floats, enough: float, known: Sequence[Summit] = ()) -> Summit | None:
        return fisher_scoring(self, start, self.parameters.bounds, enough, known)

    def with_best_noise(self, start: Floats, enough: float) -> Summit | None:
        """The kernel stays as it is, and so does a known noise."""
        low, high = start.copy(), start.copy()
        if self.parameters.fits_noise:
            low[-1] = self.parameters.bounds.low[-1]
            high[-1] = self.parameters.bounds.high[-1]
        return fisher_scoring(self, start, Bounds(low, high), enough)


class EstimatedLikelihood:
    """That of the H² matrix, with an estimate of its log-determinant."""

    def __init__(self, parameters: Parameters, data: Observations, seed: int) -> None:
        self.parameters, self.data, self.seed = parameters, data, seed
        # Each parameter loses about 1 / (2 probes) of likelihood.
        self.probes = int(np.clip(200_000 // parameters.count, 32, 128))
        self.latest: tuple[Floats, Values] | None = None

    def _value(self, posterior: Posterior) -> float:
        if not posterior.residual <= DEFAULT_RTOL:
            return -math.inf
        scaled = ScaledSystem(posterior.A, posterior.M)
        samples = scaled.logdet_samples(np.random.default_rng(self.seed), self.probes)
        value = posterior.log_likelihood(samples.mean())
        listener.get().likelihood("Fit", value)
        return value

    def _build_near(self, centre: Floats) -> Values:
        try:
            first = Posterior(self.data, *self.parameters.model(centre))
            at_centre = self._value(first)
        except (NotPositiveDefiniteError, ConvergenceError):
            return lambda _: -math.inf

        def likelihood(at: Floats) -> float:
            if np.array_equal(at, centre):
                return at_centre
            try:
                return self._value(Posterior(self.data, *self.parameters.model(at), like=first))
            except (NotPositiveDefiniteError, ConvergenceError):
                return -math.inf

        return likelihood

    def near(self, centre: Floats) -> Values:
        """One preconditioner and the same random vectors serve every point, so the error varies smoothly."""
        if self.latest is None or not np.array_equal(self.latest[0], centre):
            self.latest = None  # frees its matrix before the next is built
            self.latest = centre, self._build_near(centre)
        return self.latest[1]

    def value(self, at: Floats) -> float:
        return self.near(at)(at)
