"""Vecchia's approximation of the likelihood, as a function of the parameters."""

import math
from collections.abc import Sequence

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.gp import tuning
from hsspipe.gp.covariance import is_dense
from hsspipe.gp.fit.parameters import Parameters
from hsspipe.gp.fit.sets import SampledSets, VecchiaSets
from hsspipe.gp.fit.trust_region import LocalMaximum, maximize
from hsspipe.gp.local.vecchia import Likelihood, ShiftedKernel
from hsspipe.kernels.base import compile_for
from hsspipe.kernels.radial.terms import compile_radial
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign
from hsspipe.progress import listener


class VecchiaLikelihood:
    """Vecchia's likelihood, whose neighbours are the nearest ones under the length scales of the vector ``metric``.

    It uses ``sample`` groups from each level of the ordering, or all of them if that is ``None``. For very few points
    it has a single group, which makes it exact.
    """

    def __init__(self, parameters: Parameters, metric: Floats, sample: int | None) -> None:
        data = parameters.data
        self.parameters = parameters
        self.stage = "Search" if sample else "Start"
        self.frame = compile_for(parameters.of_kernel.kernel(metric), data.points).frame
        coordinates = self.frame.pack(data.points)
        noise = np.full(parameters.count, data.known_noise)

        self.is_exact = parameters.count <= tuning.EXACT_SEARCH_POINTS
        usual = FsaiDesign(GROUPED, tuning.VECCHIA_NEIGHBOURS, tuning.VECCHIA_GROUP)
        design = FsaiDesign(GROUPED, 1, parameters.count) if self.is_exact else usual

        self.sets: SampledSets | VecchiaSets
        if sample is None and not is_dense(parameters.count):  # Smaller fits never leave this process.
            self.sets = VecchiaSets(coordinates, noise, data.columns, design)
        else:
            self.sets = SampledSets(coordinates, noise, data.columns, design, sample or parameters.count)

    def suits(self, at: Floats) -> bool:
        """Return whether its neighbours are still about the nearest ones under these parameters."""
        points = self.parameters.data.points
        frame = compile_for(self.parameters.of_kernel.kernel(at), points).frame
        return self.is_exact or self.frame.distortion(frame, points.shape[1]) < tuning.MAX_DISTORTION

    def __call__(self, at: Floats, with_derivatives: bool = True) -> Likelihood | None:
        """Evaluate the likelihood, or return ``None`` where the covariance is singular in float64."""
        parameters = self.parameters
        kernel, noise = parameters.model(at)
        matrices = [ShiftedKernel(compile_radial(kernel, self.frame), noise)]
        matrices += parameters.derivatives(at, self.frame) if with_derivatives else []
        try:
            sums = self.sets.sums(matrices, parameters.eigenvalue_floor(at))
            likelihood = Likelihood.of(sums, parameters.count, parameters.request.reml)
        except np.linalg.LinAlgError:
            return None
        listener.get().likelihood(self.stage, likelihood.value)
        return likelihood

    def at_best_scale(self, at: Floats) -> tuple[Floats, float]:
        """Multiply the whole covariance by its best factor, if that is free, and return the new vector and its value.

        The best factor is the misfit divided by the degrees of freedom.
        """
        parameters = self.parameters
        likelihood = self(at, with_derivatives=False)
        if likelihood is None:
            return at, -math.inf
        if not parameters.has_free_scale or not likelihood.misfit > 0:
            return at, likelihood.value
        freedom = parameters.count - parameters.request.reml * parameters.data.basis.shape[1]
        log_factor = math.log(likelihood.misfit / freedom)
        gain = 0.5 * (likelihood.misfit - freedom - freedom * log_factor)
        return parameters.clipped(at + log_factor * parameters.is_scale), likelihood.value + gain

    def maximize(self, start: Floats, tolerance: float, known: Sequence[LocalMaximum] = ()) -> LocalMaximum | None:
        """Return the result of ``trust_region.maximize``, with its vector in the kernel's canonical form."""
        maximum = maximize(self, start, self.parameters.bounds, tolerance, known)
        if maximum is None:
            return None
        canonical = self.parameters.of_kernel.canonical(maximum.at)
        there = None if np.allclose(canonical, maximum.at) else self(canonical)
        return maximum if there is None else maximum._replace(at=canonical, information=there.information)

    def maximize_noise(self, start: Floats, tolerance: float) -> LocalMaximum | None:
        """Maximise over the fitted noise alone, if there is one, and keep the kernel as it is."""
        start = self.parameters.clipped(start)
        low, high = start.copy(), start.copy()
        if self.parameters.fits_noise:
            low[-1], high[-1] = (bound[-1] for bound in self.parameters.bounds)
        return maximize(self, start, (low, high), tolerance)
