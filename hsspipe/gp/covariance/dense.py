"""The covariance of a small data set, as a dense Cholesky factor in the calling process."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrsv

from hsspipe.arrays import Floats, column_dots, column_norms, usable
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.gp import tuning
from hsspipe.gp.covariance.hierarchical import HierarchicalCovariance
from hsspipe.gp.covariance.interface import Covariance, GradientTerms
from hsspipe.gp.local.vecchia import ShiftedKernel
from hsspipe.gp.local.verification import Verifier
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.products import multiply_dense
from hsspipe.linalg.blas import invert_lower, solve_lower, square_lower
from hsspipe.linalg.cholesky import factorize, solved
from hsspipe.progress import reported_slices
from hsspipe.runtime.runner import map_on_threads
from hsspipe.solvers.iteration import Iterate


class DenseCovariance(Covariance):
    """A = L Lᵀ. Its answers are exact, unless there are so many targets that approximations are far cheaper."""

    @cached_property
    def _lower(self) -> Floats:
        """The factor L. The entries above its diagonal are not defined."""
        return factorize(self.compiled.shifted_block(self.coordinates, self.shifts))

    @cached_property
    def _hierarchical(self) -> Covariance:
        """The same matrix in the form that is faster for sums at very many targets."""
        return HierarchicalCovariance(self.points, self.kernel, self.noise, self.rtol)

    def _whitened(self, b: Floats) -> Floats:
        """Return L⁻¹ b."""
        if b.shape[1] == 1:  # The routine for blocks would spend most of its time on packing L.
            return dtrsv(self._lower.T, b[:, 0], trans=1)[:, None]
        return solved(self._lower, b)

    def _inverse(self) -> Floats:
        """Return the lower triangle of A⁻¹, with zeros above it."""
        inverse = np.tril(self._lower)
        invert_lower(inverse)
        square_lower(inverse)
        return inverse

    def evaluate(self, weights: Floats, targets: Floats) -> Floats:
        if len(targets) * len(self.points) > tuning.DIRECT_SUM_ENTRIES:
            return self._hierarchical.evaluate(weights, targets)
        return multiply_dense(self.compiled, self.compiled.frame.pack(targets), self.coordinates, usable(weights))

    def solve(self, b: Floats, rtol: float | None = None) -> Floats:
        return self.inverse_root(self._whitened(b), 0.0)

    def solve_with_residuals(self, b: Floats) -> Iterate:
        x = self.solve(b)
        norms = column_norms(b - self.multiply(x) - self.shifts[:, None] * x)
        residual = float(np.max(norms / np.maximum(column_norms(b), np.finfo(float).tiny)))
        return Iterate(x, np.array([residual]), residual, residual, False)

    def inverse_root(self, z: Floats, rtol: float) -> Floats:
        x = np.array(z, order="C")
        solve_lower(self._lower, True, x)
        return x

    def log_determinant(self, seed: int, probes: int | None = None) -> float:
        return 2 * float(np.log(self._lower.diagonal()).sum())

    def probe_count(self, for_standard_errors: bool = False) -> int:
        count = len(self.points)
        if for_standard_errors:
            return count if count <= tuning.EXACT_ERRORS_POINTS else tuning.DENSE_ERRORS_PROBES
        return count if count <= tuning.EXACT_INFORMATION_POINTS else tuning.MAX_PROBES

    def _multiply_by(self, other: CompiledKernel, x: Floats) -> Floats:
        return multiply_dense(other, self.coordinates, self.coordinates, usable(x))

    def _trace(self, derivative: ShiftedKernel, inverse: Floats) -> float:
        """Return tr(A⁻¹ A') from the lower triangle of A⁻¹, forming only a strip of A' at a time."""
        total = derivative.diagonal * inverse.trace()
        if derivative.kernel is None:
            return total
        for start in range(0, len(inverse), tuning.TRACE_STRIP_ROWS):
            stop = start + tuning.TRACE_STRIP_ROWS
            strip = inverse[start:stop, :stop]
            entries = derivative.kernel.block(self.coordinates[start:stop], self.coordinates[:stop])
            total += 2 * np.einsum("ij,ij->", strip, entries) - strip.diagonal(start) @ entries.diagonal(start)
        return total

    def gradient_terms(self, derivatives: Sequence[ShiftedKernel], x: Floats, floor: float, seed: int) -> GradientTerms:
        inverse = self._inverse()
        if inverse.diagonal().max() * floor > 1:
            raise NotPositiveDefiniteError("the covariance has an eigenvalue that is too small for float64")
        traces = np.array([self._trace(derivative, inverse) for derivative in derivatives])
        return GradientTerms(self.multiply_derivatives(derivatives, x), traces, np.empty((0, len(traces))))

    def _variances_from(self, cross_covariance: Floats) -> Floats:
        """Return the conditional variances at the targets of K(points, targets)."""
        whitened = self._whitened(cross_covariance)
        return np.maximum(self.prior_variance - column_dots(whitened, whitened), 0.0)

    def quick_variances(self, targets: Floats) -> Floats:
        """Return the exact conditional variances. Threads share the targets, in blocks that fit in the cache."""
        size = max(tuning.CACHED_ENTRIES // len(self._lower), tuning.MIN_VARIANCE_BLOCK)
        variances = []
        for batch in reported_slices("Variances", len(targets), tuning.VARIANCE_BLOCKS_PER_REPORT * size):
            blocks = np.split(targets[batch], range(size, len(targets[batch]), size))
            variances += map_on_threads(lambda block: self._variances_from(self.cross_covariance(block)), blocks)
        return np.concatenate(variances)

    def _exact_variances(self, targets: Floats, estimates: Floats) -> Floats:
        return self.quick_variances(targets)

    def evaluate_with_variances(self, weights: Floats, targets: Floats, verifier: Verifier) -> tuple[Floats, Floats]:
        if len(targets) <= tuning.FEW_TARGETS:
            entries = self.cross_covariance(targets)
            return entries.T @ weights, self._variances_from(entries)
        count = len(self.points)
        if count <= tuning.EXACT_VARIANCE_POINTS or count**2 * len(targets) < tuning.EXACT_VARIANCE_FLOPS:
            return self.evaluate(weights, targets), self.quick_variances(targets)
        return super().evaluate_with_variances(weights, targets, verifier)

    def conditional_covariance(self, targets: Floats, semidefinite: bool) -> Floats:
        whitened = self._whitened(self.cross_covariance(targets))
        joint = self.kernel(targets)
        joint -= whitened.T @ whitened
        np.fill_diagonal(joint, np.maximum(joint.diagonal(), 0.0))
        return joint

    def prefers_joint_sampling(self, targets: int, samples: int) -> bool:
        return True

    def precisions(self, of_trend: Floats) -> Floats:
        return self._inverse().diagonal() - of_trend
