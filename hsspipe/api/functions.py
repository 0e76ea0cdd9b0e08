"""``logdet`` and ``sqrt_multiply``. With M⁻¹ = F Fᵀ, both work on C = Fᵀ A F, which is close to the identity."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsspipe.api.checks import as_vectors, fraction, whole_number
from hsspipe.api.explicit import as_system
from hsspipe.api.operator import System
from hsspipe.api.preconditioners import Preconditioner
from hsspipe.api.solver import choose_preconditioner
from hsspipe.errors import ConvergenceError, InputError, NotPositiveDefiniteError
from hsspipe.numerics.lanczos import MOST_STEPS, UnconvergedError, inverse_root, log_quadratures
from hsspipe.numerics.record import Floats, Form

_PROBES = 32  # at a time
_MOST_PROBES = 256
_WANTED_ERROR = 0.2  # standard error at up to 5,000 rows; it may grow as the root of their number
_QUADRATURE_ERROR = 0.005
_BLOCK_ENTRIES = 2**22  # of a block of Lanczos vectors, where a few columns allow


class LogDeterminant(NamedTuple):
    value: float
    standard_error: float


class ScaledSystem:
    """C, on vectors in the tree order of the preconditioner."""

    def __init__(self, A: System, preconditioner: Any) -> None:
        A._require_distinct()
        # Sized for one fixed number of columns, so that F does not depend on the vectors.
        M = choose_preconditioner(A, preconditioner, _PROBES // 2)
        if not (M is None or isinstance(M, Preconditioner)):
            raise InputError("This needs a factor of the preconditioner, so it must be one of hsspipe's, or None.")
        self.A, self.M, self.rows = A, M, (M or A)._rows
        self.same_order = np.array_equal(self.rows, A._rows)

    def _factor(self, x: Floats, form: Form) -> Floats:
        return x if self.M is None else self.M._apply_form(x, form)

    def image(self, x: Floats) -> Floats:
        """A F x."""
        x = self._factor(x, Form.FACTOR)
        return self.A._apply(x) if self.same_order else (self.A @ x[np.argsort(self.rows)])[self.rows]

    def __call__(self, x: Floats) -> Floats:
        return self._factor(self.image(x), Form.FACTOR_TRANSPOSE)

    def batches(self, columns: int) -> Iterator[slice]:
        step = max(_BLOCK_ENTRIES // len(self.rows), 8)
        return (slice(start, start + step) for start in range(0, columns, step))

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except NotPositiveDefiniteError as symptom:
            raise self.A._not_positive_definite(symptom) from None
        except UnconvergedError as error:
            raise ConvergenceError(
                f"Lanczos did not converge: after {MOST_STEPS} steps the residual is {error.args[0]:.1e}. "
                "Use a stronger preconditioner, or raise the shift."
            ) from None

    def logdet_samples(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent estimates of log det A."""
        signs = rng.integers(0, 2, (len(self.rows), count), np.int8)
        with self.explained():
            found = [log_quadratures(self, 2.0 * signs[:, own] - 1, _QUADRATURE_ERROR) for own in self.batches(count)]
        return np.concatenate(found) + (0.0 if self.M is None else self.M.logdet())


def logdet(A: Any, *, preconditioner: Any = "auto", seed: int = 0) -> LogDeterminant:
    """Estimate log det A: the preconditioner's exact one, plus stochastic Lanczos quadrature for the remainder.

    It draws 32 to 256 random vectors, until the standard error is 0.2 · max(1, √(n / 5000)). A stronger
    ``preconditioner`` gives a smaller one. The standard error includes an allowance for the quadrature.

    Returns:
        ``value`` and ``standard_error``.
    """
    rng, A = np.random.default_rng(whole_number("seed", seed, 0)), as_system(A)
    scaled, samples, error = ScaledSystem(A, preconditioner), np.empty(0), math.inf
    while len(samples) < _MOST_PROBES and error > _WANTED_ERROR * max(1.0, math.sqrt(A.shape[0] / 5000)):
        samples = np.append(samples, scaled.logdet_samples(rng, _PROBES))
        error = math.hypot(samples.std(ddof=1) / math.sqrt(len(samples)), _QUADRATURE_ERROR)
    return LogDeterminant(float(samples.mean()), error)


def sqrt_multiply(A: Any, z: ArrayLike, *, preconditioner: Any = "auto", rtol: float = 1e-6) -> Floats:
    """``B @ z`` for a square B with ``B @ B.T = A``. For standard normal ``z``, that is a sample with covariance A.

    B = A F (Fᵀ A F)^(-1/2) is not symmetric. It depends on ``A`` and the ``preconditioner``, and not on ``z``.

    Args:
        z: shape (n,) or (n, k).
        rtol: about the relative error of each column.
    """
    A = as_system(A)
    z, rtol = as_vectors("z", z, A.shape[0]), fraction("rtol", rtol)
    scaled, block = ScaledSystem(A, preconditioner), z.reshape(len(z), -1)
    largest, y = np.abs(block).max(axis=0), np.zeros(block.shape)
    columns = np.flatnonzero(largest)
    for own in scaled.batches(len(columns)):
        place, scale = np.ix_(scaled.rows, columns[own]), largest[columns[own]]
        with scaled.explained():
            y[place] = scale * scaled.image(inverse_root(scaled, block[place] / scale, rtol))
    return y.reshape(z.shape)
