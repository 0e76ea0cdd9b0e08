"""PCG on a system in user order, with a check of the result against exact rows of the matrix."""

from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, column_norms
from hsspipe.errors import InputError, NotPositiveDefiniteError
from hsspipe.krylov.numerics.pcg import IndefinitePreconditionerError, Outcome
from hsspipe.krylov.operators import Operator
from hsspipe.krylov.run_pcg import run_pcg
from hsspipe.matrices.interface import System


class Iterate(NamedTuple):
    """The last iterate of PCG. The fields mean the same as those of ``Solution``."""

    x: Floats
    history: Floats
    residual: float
    kernel_residual: float
    stalled: bool  # whether rounding kept the residual from falling further


def _run_pcg(A: System, M: Operator | None, b: Floats, x0: Floats | None, rtol: float, maxiter: int) -> Outcome:
    """Run PCG in the order of ``A``, and explain a breakdown."""
    try:
        if M is None:  # Otherwise building the preconditioner has checked it.
            A.require_definite(None)
        return run_pcg(A, M, b, rtol, maxiter, x0=x0, coarse=A.coarse(), checked=A.checked_rows())
    except IndefinitePreconditionerError as symptom:
        raise NotPositiveDefiniteError(f"PCG cannot go on: {symptom}. Use spdhss(A), which always is.") from None
    except NotPositiveDefiniteError as symptom:
        raise A.not_positive_definite(symptom) from None


def iterate(
    A: System,
    b: Floats,
    M: Operator | None,
    rtol: float,
    maxiter: int,
    x0: Floats | None = None,
    is_checked: bool = True,
) -> Iterate:
    """Run PCG on validated 2-D blocks in user order, and return the last iterate whether or not it converged.

    Unless it ``is_checked`` against exact rows, its ``kernel_residual`` is NaN.
    """
    largest = np.abs(b).max(axis=0)
    columns = np.flatnonzero(largest)
    if not len(columns):
        return Iterate(np.zeros(b.shape), np.zeros(1), 0.0, 0.0, False)

    # Columns are scaled by powers of two, so that their squares neither overflow nor underflow.
    exponents = np.frexp(largest[columns])[1]
    rhs = np.ldexp(b[:, columns], -exponents)
    start = None if x0 is None else np.ldexp(A.order.to_tree(x0[:, columns]), -exponents)

    outcome = _run_pcg(A, M, A.order.to_tree(rhs), start, rtol, maxiter)
    outcome = outcome._replace(x=A.order.to_user(outcome.x))

    sizes = column_norms(rhs)
    kernel_residual = np.full(len(sizes), np.nan)
    if is_checked:
        kernel_residual = A.exact_residual_norms(rhs, outcome.x, outcome.relative * sizes, outcome.residual) / sizes
    del rhs

    x = np.zeros(b.shape)
    with np.errstate(over="ignore"):
        x[:, columns] = np.ldexp(outcome.x, exponents)
    if not np.isfinite(x).all():
        raise InputError("The solution is too large for float64. Scale b down.")

    residual = float(outcome.relative.max())
    return Iterate(x, np.array(outcome.history), residual, float(kernel_residual.max()), outcome.stalled)
