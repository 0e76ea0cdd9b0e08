"""The operations that a Gaussian process needs from its covariance matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hsspipe.arrays import Floats, usable
from hsspipe.gp import graphs, tuning
from hsspipe.gp.local.designs import Effort
from hsspipe.gp.local.vecchia import ShiftedKernel
from hsspipe.gp.local.verification import Verifier
from hsspipe.kernels.base import compile_for
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.radial.terms import RadialKernel
from hsspipe.solvers.iteration import Iterate


class GradientTerms(NamedTuple):
    """What the gradient of the likelihood needs from the derivative A' of the covariance by each parameter."""

    products: Floats  # A' x, of shape (parameters, points, columns)
    traces: Floats  # tr(A⁻¹ A'), of shape (parameters,)
    trace_errors: Floats  # a row for each principal component of the error in the traces; no rows if they are exact


class Covariance(ABC):
    """The matrix A = K + noise on a set of points.

    Vectors are 2-D blocks whose rows are in the user's order. A *conditional* variance or covariance is that of the
    field given the data, as if the trend were known. Factors and matrices are only a cache: a pickle leaves them out,
    and they are built again wherever the work then runs.

    Attributes
    ----------
    rtol
        The relative residual that solves aim for.
    coordinates
        The points as the compiled kernel takes them.
    prior_variance
        The variance of the field before any data is seen. This is where the Gaussian process assumes that the
        variance is the same everywhere.
    """

    def __init__(self, points: Floats, kernel: RadialKernel, noise: float | Floats, rtol: float) -> None:
        self.points, self.kernel, self.noise, self.rtol = points, kernel, noise, rtol
        self.compiled = compile_for(kernel, points)
        self.coordinates = self.compiled.frame.pack(points)
        self.prior_variance = float(self.compiled.diagonal(self.coordinates[:1])[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.points, self.kernel, self.noise, self.rtol)

    @property
    def shifts(self) -> Floats:
        """The noise variance of each point."""
        return usable(np.broadcast_to(self.noise, len(self.points)))

    def economize(self, rtol: float, similar: Self | None) -> None:  # noqa: B027 (a direct solver has nothing to save)
        """Allow an iterative solver to stop at ``rtol``, and to reuse the preconditioner of a ``similar`` covariance.

        Call this before anything is computed. The similar covariance has the same points and nearby parameters.
        """

    # Products

    def cross_covariance(self, targets: Floats) -> Floats:
        """Return the dense matrix K(points, targets)."""
        return self.compiled.block(self.compiled.frame.pack(targets), self.coordinates).T

    @abstractmethod
    def _multiply_by(self, other: CompiledKernel, x: Floats) -> Floats:
        """Return the product of x with another kernel on these points, whose entries are of a similar size."""

    def multiply(self, x: Floats) -> Floats:
        """Return K x, without the noise."""
        return self._multiply_by(self.compiled, x)

    @abstractmethod
    def evaluate(self, weights: Floats, targets: Floats) -> Floats:
        """Return K(targets, points) @ weights."""

    # Solves

    @abstractmethod
    def solve(self, b: Floats, rtol: float | None = None) -> Floats:
        """Return A⁻¹ b. An iterative solver stops at ``rtol``, which defaults to ``tuning.SOLVE_RTOL``."""

    @abstractmethod
    def solve_with_residuals(self, b: Floats) -> Iterate:
        """Solve to this covariance's own ``rtol``, and return the solution with the residuals that it reached."""

    @abstractmethod
    def inverse_root(self, z: Floats, rtol: float) -> Floats:
        """Return R z, for a square matrix R with R Rᵀ = A⁻¹."""

    # The likelihood and its derivatives

    @abstractmethod
    def log_determinant(self, seed: int, probes: int | None = None) -> float:
        """Return log det A. An estimate uses the given number of random vectors, or as many as ``logdet`` would."""

    @abstractmethod
    def probe_count(self, for_standard_errors: bool = False) -> int:
        """Return how many probes are affordable for one step of a fit, or for the standard errors at its end."""

    def draw_probes(self, count: int, seed: int) -> Floats:
        """Return random vectors whose covariance is A⁻¹.

        With as many probes as points they are not random, and their mean outer product is exactly A⁻¹.
        """
        rows = len(self.points)
        if count >= rows:
            return self.inverse_root(math.sqrt(rows) * np.eye(rows), 0.0)
        signs = 2.0 * np.random.default_rng(seed).integers(0, 2, (count, rows)).T - 1
        return self.inverse_root(signs, tuning.PROBE_ERROR / math.sqrt(rows))

    def multiply_derivatives(self, derivatives: Sequence[ShiftedKernel], x: Floats) -> Floats:
        """Return A' x for each derivative A', with shape (parameters, points, columns)."""
        products = np.multiply.outer([derivative.diagonal for derivative in derivatives], x)
        for product, derivative in zip(products, derivatives, strict=True):
            if derivative.kernel is not None:
                product += self.multiply(x) if derivative.is_whole_kernel else self._multiply_by(derivative.kernel, x)
        return products

    @abstractmethod
    def gradient_terms(self, derivatives: Sequence[ShiftedKernel], x: Floats, floor: float, seed: int) -> GradientTerms:
        """Return A' x and tr(A⁻¹ A') for each derivative A'.

        Raise ``NotPositiveDefiniteError`` if the work reveals that A has an eigenvalue below ``floor``.
        """

    # Uncertainty

    def local_variances(self, targets: Floats, effort: Effort) -> Floats:
        """Estimate the conditional variances from local designs, without any check."""
        return graphs.variances(self.compiled, self.coordinates, self.shifts, self.compiled.frame.pack(targets), effort)

    @abstractmethod
    def quick_variances(self, targets: Floats) -> Floats:
        """Return the conditional variances at a few targets, well enough to choose a tolerance from them."""

    @abstractmethod
    def _exact_variances(self, targets: Floats, estimates: Floats) -> Floats:
        """Return the conditional variances by solves, with NaN where a solve is too inexact to check the estimate."""

    def evaluate_with_variances(self, weights: Floats, targets: Floats, verifier: Verifier) -> tuple[Floats, Floats]:
        """Return the result of ``evaluate``, and the conditional variances at one or more targets.

        By default the variances are estimates, of which the ``verifier`` checks a few by exact solves.
        """
        variances = verifier.verified(
            estimate=lambda effort: self.local_variances(targets, effort),
            exact=lambda sample, estimates: self._exact_variances(targets[sample], estimates),
            zero=tuning.ZERO_VARIANCE * self.prior_variance,
        )
        return self.evaluate(weights, targets), variances

    @abstractmethod
    def conditional_covariance(self, targets: Floats, semidefinite: bool) -> Floats:
        """Return the conditional covariance matrix of one or more targets.

        Unless ``semidefinite`` is set, the errors of iterative solves may leave small negative eigenvalues in it.
        """

    @abstractmethod
    def prefers_joint_sampling(self, targets: int, samples: int) -> bool:
        """Return whether the covariance of this many targets costs less than simulating this many fields."""

    @abstractmethod
    def precisions(self, of_trend: Floats) -> Floats:
        """Return the diagonal of A⁻¹ minus ``of_trend``, accurately enough that the difference is meaningful."""
