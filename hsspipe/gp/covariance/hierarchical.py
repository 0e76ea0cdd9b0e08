"""The covariance of a large data set, as an H² matrix with a preconditioner. Both may live on a cluster."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from hsspipe.arrays import Floats, Ints, column_dots, column_norms
from hsspipe.gp import graphs, tuning
from hsspipe.gp.covariance.interface import Covariance, GradientTerms
from hsspipe.gp.local.designs import usual_effort
from hsspipe.gp.local.vecchia import ShiftedKernel
from hsspipe.gp.local.verification import USUAL_CAUSE, Verifier
from hsspipe.gp.reporting import warn
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.linalg.cholesky import try_cholesky
from hsspipe.matrices.evaluate import evaluate, multiply_by_kernel
from hsspipe.matrices.h2.plan import H2Plan
from hsspipe.matrices.h2.system import H2System
from hsspipe.preconditioners.auto import Auto
from hsspipe.preconditioners.interface import ApproximateInverse
from hsspipe.progress import reported_slices
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.solvers.iteration import Iterate, iterate
from hsspipe.solvers.matrix_functions import ScaledSystem


def semidefinite_root(matrix: Floats) -> Floats:
    """Return R with R Rᵀ equal to ``matrix``, except that any negative eigenvalues are replaced by zero."""
    lower = matrix.copy()
    if try_cholesky(lower):
        return np.tril(lower)
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0.0))


class HierarchicalCovariance(Covariance):
    """Solves use PCG. Determinants and traces are stochastic estimates, and variances come from local designs."""

    _matrix: H2System | None = None
    _preconditioner: ApproximateInverse | None = None

    @property
    def _A(self) -> H2System:
        """The H² matrix. It is built again if the cluster that held it has gone."""
        if self._matrix is not None and not self._matrix.h2.runner.is_usable():
            self._matrix = self._preconditioner = None
        if self._matrix is None:
            plan = H2Plan(self.points, self.kernel, self.noise, None, None, None, self.rtol)
            self._matrix = plan.prepare().build(Checkpoint())
        return self._matrix

    @property
    def _M(self) -> ApproximateInverse:
        """The preconditioner."""
        A = self._A
        if self._preconditioner is None:
            self._preconditioner = Auto().build(A, columns=tuning.USUAL_COLUMNS)
        return self._preconditioner

    def _pcg(self, b: Floats, rtol: float, x0: Floats | None = None, maxiter: int | None = None) -> Iterate:
        """Run PCG without a check against exact rows, which the solve with the data has made for this matrix."""
        return iterate(self._A, b, self._M, rtol, maxiter or tuning.MAX_ITERATIONS, x0, is_checked=False)

    def economize(self, rtol: float, similar: Self | None) -> None:
        self.rtol = rtol
        self._preconditioner = None if similar is None else similar._preconditioner

    def multiply(self, x: Floats) -> Floats:
        return self._A.with_shift(0.0).multiply(x)

    def evaluate(self, weights: Floats, targets: Floats) -> Floats:
        return evaluate(self._A, weights, targets)

    def solve(self, b: Floats, rtol: float | None = None) -> Floats:
        return self._pcg(b, rtol or tuning.SOLVE_RTOL).x

    def solve_with_residuals(self, b: Floats) -> Iterate:
        return iterate(self._A, b, self._M, self.rtol, tuning.MAX_ITERATIONS)

    def inverse_root(self, z: Floats, rtol: float) -> Floats:
        return ScaledSystem(self._A, self._M).inverse_root(z, rtol)

    def log_determinant(self, seed: int, probes: int | None = None) -> float:
        scaled = ScaledSystem(self._A, self._M)
        if probes is None:
            return scaled.logdet(seed).value
        return float(scaled.logdet_samples(np.random.default_rng(seed), probes).mean())

    def probe_count(self, for_standard_errors: bool = False) -> int:
        entries = tuning.ERRORS_PROBE_ENTRIES if for_standard_errors else tuning.PROBE_ENTRIES
        fewest = tuning.MIN_ERRORS_PROBES if for_standard_errors else tuning.MIN_PROBES
        return int(np.clip(entries // len(self.points), fewest, tuning.MAX_PROBES))

    def _multiply_by(self, other: CompiledKernel, x: Floats) -> Floats:
        return multiply_by_kernel(self._A, other, x, self._A.tol * tuning.DERIVATIVE_RTOL / self.rtol)

    def gradient_terms(self, derivatives: Sequence[ShiftedKernel], x: Floats, floor: float, seed: int) -> GradientTerms:
        """Estimate each trace as the mean of wᵀ A' w over probes w, which share one product with x."""
        count = self.probe_count()
        probes = self.draw_probes(count, seed)
        products = self.multiply_derivatives(derivatives, np.hstack([probes, x]))
        of_probes, of_x = np.split(products, [probes.shape[1]], axis=2)
        samples = np.array([column_dots(product, probes) for product in of_probes])
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(samples)) / count)
        return GradientTerms(of_x, samples.mean(axis=1), (directions * np.sqrt(np.maximum(variances, 0.0))).T)

    def _from_quadratic_forms(self, b: Floats, answer: Callable[[Floats], Floats], estimates: Floats) -> Floats:
        """Return ``answer(bᵀ A⁻¹ b)`` for each column of b, or NaN where its error could be as large as the answer.

        A residual r causes an error of rᵀ A⁻¹ r, and the H² approximation adds an error of its own.
        """
        x = np.zeros(b.shape)
        exact = np.full(b.shape[1], np.nan)
        row_norms = column_norms(self.cross_covariance(self.points[np.abs(b).argmax(axis=0)]))
        for rtol in tuning.CHECK_RTOLS:
            x = self._pcg(b, rtol, x, tuning.CHECK_ITERATIONS).x
            r = b - self._A.multiply(x)
            answers = answer(column_dots(b + r, x))
            sizes = np.maximum(estimates, answers)
            solve_errors = tuning.CHECK_SOLVE_SAFETY * column_dots(r, self._M.multiply(r))
            matrix_errors = tuning.CHECK_MATRIX_SAFETY * self._A.tol * row_norms * column_dots(x, x)
            exact = np.where(np.maximum(solve_errors, matrix_errors) < sizes, answers, exact)
            if (solve_errors < np.maximum(sizes, matrix_errors)).all():
                break
        return exact

    def quick_variances(self, targets: Floats) -> Floats:
        return self.local_variances(targets, usual_effort())

    def _exact_variances(self, targets: Floats, estimates: Floats) -> Floats:
        b = self.cross_covariance(targets)
        return self._from_quadratic_forms(b, lambda explained: self.prior_variance - explained, estimates)

    def _explained_covariance(self, targets: Floats) -> Floats:
        """Return K(targets, points) A⁻¹ K(points, targets), at the cost of a solve for each target.

        The error of an entry is one target's residual times the other's kriging weights, whose norm is at most about 1.
        """
        zero = tuning.ZERO_VARIANCE * self.prior_variance  # A target on a point without noise has no variance.
        variances = self.quick_variances(targets)
        smallest = min(variances[variances > zero], default=0.0)
        allowed_residuals = tuning.JOINT_ERROR * np.sqrt(smallest * np.maximum(variances, smallest))
        explained = np.empty((len(targets), len(targets)))
        errors = np.empty(len(targets))

        width = np.clip(tuning.BLOCK_ENTRIES // len(self.points), tuning.MIN_JOINT_COLUMNS, tuning.MAX_BLOCK_COLUMNS)
        for block in reported_slices("Targets", len(targets), int(width)):
            entries = self.cross_covariance(targets[block])
            norm = max(float(column_norms(entries).max()), np.finfo(float).tiny ** 0.5)
            rtol = np.clip(allowed_residuals[block].min() / norm, tuning.MIN_JOINT_RTOL, tuning.MAX_JOINT_RTOL)
            solution = self._pcg(entries, float(rtol))
            explained[:, block] = self.evaluate(solution.x, targets)
            errors[block] = solution.residual * norm

        variances = self.prior_variance - explained.diagonal()
        is_doubtful = errors > np.maximum(2 * tuning.STD_TOLERANCE * variances, tuning.HARMLESS_JOINT_ERROR * zero)
        if is_doubtful.any():
            error, variance = errors[is_doubtful].max(), max(variances[is_doubtful].min(), 0.0)
            warn(f"The covariances may be off by {error:.1e}, and a variance is only {variance:.1e}. {USUAL_CAUSE}")
        return (explained + explained.T) / 2

    def conditional_covariance(self, targets: Floats, semidefinite: bool) -> Floats:
        joint = self.kernel(targets) - self._explained_covariance(targets)
        if not semidefinite:
            return joint
        root = semidefinite_root(joint)
        return root @ root.T

    def prefers_joint_sampling(self, targets: int, samples: int) -> bool:
        return targets <= tuning.JOINT_TARGETS_PER_SAMPLE * (samples + tuning.FIELD_SETUP_SAMPLES)

    def _unit_vectors(self, rows: Ints) -> Floats:
        """Return the given columns of the identity matrix."""
        return np.equal.outer(np.arange(len(self.points)), rows).astype(float)

    def precisions(self, of_trend: Floats) -> Floats:
        diagonal = Verifier().verified(
            estimate=lambda effort: graphs.precisions(self.compiled, self.coordinates, self.shifts, effort),
            exact=lambda rows, estimates: self._from_quadratic_forms(self._unit_vectors(rows), np.asarray, estimates),
            zero=0.0,
        )
        influential = np.flatnonzero(of_trend > tuning.MAX_TREND_SHARE * diagonal)
        if len(influential):
            diagonal[influential] = self.solve(self._unit_vectors(influential))[influential].diagonal()
        return diagonal - of_trend
