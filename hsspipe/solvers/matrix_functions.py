"""The log-determinant and the square root of a matrix, by the Lanczos process.

If the preconditioner is M⁻¹ = F Fᵀ, both work on C = Fᵀ A F, which is close to the identity and so needs few steps.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsspipe.arrays import Floats
from hsspipe.checks import as_vectors, fraction, whole_number
from hsspipe.errors import ConvergenceError, InputError, NotPositiveDefiniteError
from hsspipe.krylov.numerics.lanczos import UnconvergedError
from hsspipe.krylov.run_lanczos import run_log_quadratures, run_square_root
from hsspipe.matrices.interface import System
from hsspipe.matrices.kinds import as_system
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.interface import ApproximateInverse, FormOf
from hsspipe.preconditioners.public import Preconditioner, inverse_of
from hsspipe.progress import reported_slices
from hsspipe.runtime.display import showing_progress
from hsspipe.solvers import tuning
from hsspipe.solvers.solve import choose_preconditioner


class LogDeterminant(NamedTuple):
    """The result of ``logdet``, as a named tuple.

    Attributes
    ----------
    value : float
        The estimate of the natural logarithm of the determinant.
    standard_error : float
        The standard error of ``value``, which includes an allowance for the error of the quadrature.

    Examples
    --------
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> value, standard_error = hp.logdet(2 * np.eye(10))
    >>> round(value, 3), standard_error < 0.01
    (6.931, True)
    """

    value: float
    standard_error: float


class ScaledSystem:
    """Computes functions of ``A`` by Lanczos, with the factor of the preconditioner ``M`` if there is one."""

    def __init__(self, A: System, M: ApproximateInverse | None) -> None:
        self.A, self.M, self.order = A, M, A.order
        factors = [] if M is None else [FormOf(M, Form.FACTOR), FormOf(M, Form.FACTOR_TRANSPOSE)]
        self.operators = [A, *factors]

    def root(self, z: Floats, rtol: float) -> Floats:
        """Return B z, for a square B with B Bᵀ = A. Both are in user order, and no column may be zero."""
        with self._explaining_failures():
            y = run_square_root(self.operators, self.order.to_tree(z), rtol, of_inverse=False)
        return self.order.to_user(y)

    def inverse_root(self, z: Floats, rtol: float) -> Floats:
        """Return R z in user order, for a square R with R Rᵀ = A⁻¹. No column may be zero."""
        with self._explaining_failures():
            y = run_square_root(self.operators, self._as_for_preconditioner(z), rtol, of_inverse=True)
        return self.order.to_user(y)

    def _as_for_preconditioner(self, z: Any) -> Any:
        """Reorder random numbers so that each row of M gets the same ones, whichever matrix M is used with."""
        positions = None if self.M is None else self.order.positions_in(self.M.order)
        return np.ascontiguousarray(z) if positions is None else z[positions]

    def batches(self, columns: int) -> Iterator[slice]:
        """Return slices of the columns that are narrow enough to be processed at once, and report their progress."""
        step = max(tuning.LANCZOS_BLOCK_ENTRIES // len(self.order), tuning.MIN_LANCZOS_COLUMNS)
        return reported_slices("Lanczos", columns, step)

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        """Turn a failure of Lanczos into an error that says what to change."""
        try:
            yield
        except NotPositiveDefiniteError as symptom:
            raise self.A.not_positive_definite(symptom) from None
        except UnconvergedError as error:
            raise ConvergenceError(
                f"Lanczos did not converge: {error}. Use a stronger preconditioner, or raise the shift."
            ) from None

    def logdet_samples(self, rng: np.random.Generator, count: int) -> Floats:
        """Return ``count`` independent estimates of log det A."""
        signs = self._as_for_preconditioner(2 * rng.integers(0, 2, (len(self.order), count), np.int8) - 1)
        error = tuning.QUADRATURE_ERROR
        with self._explaining_failures():
            found = [run_log_quadratures(self.operators, signs[:, own], error) for own in self.batches(count)]
        of_preconditioner = 0.0 if self.M is None else self.M.logdet()
        return np.concatenate(found) + of_preconditioner

    def logdet(self, seed: int) -> LogDeterminant:
        """Return the mean of as many estimates as the wanted standard error needs, up to a limit."""
        rng = np.random.default_rng(seed)
        wanted_error = tuning.LOGDET_ERROR * max(1.0, math.sqrt(len(self.order) / tuning.LOGDET_ERROR_ROWS))
        samples = np.empty(0)
        error = math.inf
        while len(samples) < tuning.MAX_PROBES and error > wanted_error:
            samples = np.append(samples, self.logdet_samples(rng, tuning.PROBES_PER_BATCH))
            error = math.hypot(samples.std(ddof=1) / math.sqrt(len(samples)), tuning.QUADRATURE_ERROR)
        return LogDeterminant(float(samples.mean()), error)


def _scaled(A: System, preconditioner: Any) -> ScaledSystem:
    """Return the system with the preconditioner that the user's argument asks for."""
    A.require_distinct()
    M = choose_preconditioner(A, preconditioner, tuning.PRECONDITIONER_COLUMNS)
    if M is not None and not isinstance(M, Preconditioner):
        raise InputError("This needs a factor of the preconditioner, so it must be one of hsspipe's, or None.")
    return ScaledSystem(A, None if M is None else inverse_of(M))


def logdet(A: Any, *, preconditioner: Any = "auto", seed: int = 0) -> LogDeterminant:
    """Estimate the logarithm of the determinant of a symmetric positive definite matrix.

    Parameters
    ----------
    A : H2Matrix, array_like or sparse matrix
        A symmetric positive definite matrix of shape (n, n): the result of ``h2matrix``, a dense array or a SciPy
        sparse matrix.
    preconditioner : Preconditioner, str or None, default "auto"
        As for ``solve``, except that an operator must be one of hsspipe's preconditioners, because its factor is
        needed. A stronger preconditioner gives a smaller standard error.
    seed : int, default 0
        The seed of the random vectors. The same seed gives the same estimate.

    Returns
    -------
    LogDeterminant
        A named tuple of the estimate, ``value``, and its ``standard_error``.

    Raises
    ------
    InputError
        If an argument is invalid, or the preconditioner is an operator that hsspipe did not build.
    NotPositiveDefiniteError
        If ``A`` is not positive definite in float64.
    ConvergenceError
        If the Lanczos process does not converge in 3000 steps.

    Notes
    -----
    The preconditioner's own log-determinant is known exactly, and stochastic Lanczos quadrature estimates the
    remainder. Between 32 and 256 random vectors are drawn, until the standard error is at most
    0.2 · max(1, √(n / 5000)). The standard error includes an allowance for the error of the quadrature.

    Examples
    --------
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> points = np.random.default_rng(0).random((500, 2))
    >>> kernel = hp.Matern32(0.3)
    >>> result = hp.logdet(hp.h2matrix(points, kernel, shift=0.1))
    >>> exact = np.linalg.slogdet(kernel(points) + 0.1 * np.eye(500))[1]
    >>> bool(abs(result.value - exact) < 4 * result.standard_error)
    True
    """
    seed = whole_number("seed", seed, 0)
    with showing_progress():
        return _scaled(as_system(A), preconditioner).logdet(seed)


def sqrt_multiply(A: Any, z: ArrayLike, *, preconditioner: Any = "auto", rtol: float = 1e-6) -> Floats:
    """Multiply vectors by a square root of a symmetric positive definite matrix.

    The result is ``B @ z`` for a square matrix B with ``B @ B.T == A``. If ``z`` is standard normal, the result is a
    sample from the normal distribution with covariance ``A``.

    Parameters
    ----------
    A : H2Matrix, array_like or sparse matrix
        A symmetric positive definite matrix of shape (n, n): the result of ``h2matrix``, a dense array or a SciPy
        sparse matrix.
    z : array_like, shape (n,) or (n, k)
        The vector, or a block with one vector in each column.
    preconditioner : Preconditioner, str or None, default "auto"
        As for ``solve``, except that an operator must be one of hsspipe's preconditioners, because its factor is
        needed.
    rtol : float, default 1e-6
        The approximate relative error of each column of the result.

    Returns
    -------
    ndarray
        The product ``B @ z``, which has the shape of ``z``.

    Raises
    ------
    InputError
        If an argument is invalid, or the preconditioner is an operator that hsspipe did not build.
    NotPositiveDefiniteError
        If ``A`` is not positive definite in float64.
    ConvergenceError
        If the Lanczos process does not converge in 3000 steps.

    Notes
    -----
    If the preconditioner applies F Fᵀ, then B = A F (Fᵀ A F)^(-1/2). This B is not symmetric. It depends on ``A``
    and on the preconditioner, but not on ``z``.

    Examples
    --------
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> rng = np.random.default_rng(0)
    >>> A = hp.h2matrix(rng.random((200, 2)), hp.Matern32(0.3), shift=0.1)
    >>> hp.sqrt_multiply(A, rng.standard_normal((200, 5))).shape  # five samples
    (200, 5)

    Multiplying the identity gives B itself.

    >>> B = hp.sqrt_multiply(A, np.eye(200))
    >>> np.allclose(B @ B.T, A @ np.eye(200), atol=1e-4)
    True
    """
    system = as_system(A)
    z = as_vectors("z", z, len(system.order))
    rtol = fraction("rtol", rtol)

    block = z.reshape(len(z), -1)
    largest = np.abs(block).max(axis=0)
    columns = np.flatnonzero(largest)
    y = np.zeros(block.shape)
    with showing_progress():
        scaled = _scaled(system, preconditioner)
        for batch in scaled.batches(len(columns)):
            own = columns[batch]
            y[:, own] = largest[own] * scaled.root(block[:, own] / largest[own], rtol)
    return y.reshape(z.shape)
