"""``solve``: PCG, and the checks that say how far its answer can be trusted."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from hsspipe.arrays import Floats, column_norms
from hsspipe.checks import as_vectors, fraction, whole_number
from hsspipe.errors import AccuracyWarning, ConvergenceError, InputError, NotPositiveDefiniteError
from hsspipe.numerics.defaults import DEFAULT_RTOL
from hsspipe.numerics.krylov.mixed import Coarse
from hsspipe.numerics.krylov.pcg import IndefinitePreconditionerError, Outcome, pcg
from hsspipe.operators.interface import Operator, System, team_sweeps
from hsspipe.operators.linear import operator_of
from hsspipe.operators.matrix import as_system
from hsspipe.operators.methods import METHODS
from hsspipe.operators.preconditioners import Preconditioner, as_preconditioner, require_match
from hsspipe.pipeline.sweeps import jobs
from hsspipe.progress import listener


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of ``solve``. With several right-hand sides, each figure is that of the worst column.

    Attributes:
        x: the solution, shaped like ``b``.
        iterations: of PCG.
        history: the relative residual at the start and after each iteration.
        residual: |b − A x| / |b|, recomputed with ``A``.
        kernel_residual: the same with the exact kernel, estimated from a sample of its rows.
        preconditioner: the one that was used. Pass it to later solves.
        method: says which that is.
    """

    x: Floats = field(repr=False)
    iterations: int
    history: Floats = field(repr=False)
    residual: float
    kernel_residual: float
    preconditioner: LinearOperator | None = field(repr=False)
    method: str = field(init=False)

    def __post_init__(self) -> None:
        M = self.preconditioner
        object.__setattr__(self, "method", M.method if isinstance(M, Preconditioner) else repr(M))


def choose_preconditioner(A: System, preconditioner: Any, columns: int) -> LinearOperator | None:
    """From the argument of that name. One that is asked for by name is built for so many ``columns``."""
    if preconditioner is None:
        return None
    if isinstance(preconditioner, str) and preconditioner in METHODS:
        return as_preconditioner(METHODS[preconditioner]().build(A, columns=columns)) if columns else None
    try:
        chosen = aslinearoperator(preconditioner)
    except (TypeError, ValueError):
        raise InputError(
            f"preconditioner must be an operator such as spdhss(A), None, or one of {list(METHODS)}, "
            f"not {preconditioner!r}."
        ) from None
    require_match(A, chosen)
    return chosen


class Iterate(NamedTuple):
    """As in ``Solution``."""

    x: Floats
    history: Floats
    residual: float
    kernel_residual: float
    stalled: bool  # rounding stopped it


def _report(history: list[float], _: Floats) -> None:
    listener.get().iteration(len(history) - 1, history[-1])


def _run_pcg(A: System, M: Operator | None, b: Floats, x0: Floats | None, rtol: float, maxiter: int) -> Outcome:
    """In the order of ``A``. It runs on the workers if they hold both operators, and else here.

    The outcome has only the checked rows of the residual.
    """
    checked = A.checked_rows()
    coarse = A.coarse()
    try:
        if M is None:  # building a preconditioner has checked it otherwise
            A.require_definite(None)
        sweeps = team_sweeps(A) if M is None else team_sweeps(A, M)
        if sweeps is not None:
            return jobs.solve(sweeps, coarse, b, x0, rtol, maxiter, checked)
        precondition = None if M is None else M.in_order(A.rows)
        quicker = None if coarse is None else Coarse(partial(jobs.multiply, coarse.sweep), coarse.drift)
        outcome = pcg(A.apply, precondition, b, x0, rtol, maxiter, _report, coarse=quicker)
        return outcome._replace(residual=outcome.residual[checked])
    except IndefinitePreconditionerError as symptom:
        raise NotPositiveDefiniteError(f"PCG cannot go on: {symptom}. Use spdhss(A), which always is.") from None
    except NotPositiveDefiniteError as symptom:
        raise A.not_positive_definite(symptom) from None


def iterate(A: System, b: Floats, M: Operator | None, rtol: float, maxiter: int, x0: Floats | None = None) -> Iterate:
    """PCG on checked 2-D blocks in user order, however far it gets."""
    largest = np.abs(b).max(axis=0)
    columns = np.flatnonzero(largest)
    if not len(columns):
        return Iterate(np.zeros(b.shape), np.zeros(1), 0.0, 0.0, False)

    # Columns are scaled by powers of two, so that their squares neither overflow nor underflow.
    exponents = np.frexp(largest[columns])[1]
    in_tree_order = np.ix_(A.rows, columns)
    rhs = np.ldexp(b[in_tree_order], -exponents)
    start = None if x0 is None else np.ldexp(x0[in_tree_order], -exponents)

    outcome = _run_pcg(A, M, rhs, start, rtol, maxiter)

    sizes = column_norms(rhs)
    kernel_residual = A.exact_residual_norms(rhs, outcome.x, outcome.relative * sizes, outcome.residual) / sizes
    del rhs

    x = np.zeros(b.shape)
    with np.errstate(over="ignore"):
        x[in_tree_order] = np.ldexp(outcome.x, exponents)
    if not np.isfinite(x).all():
        raise InputError("The solution is too large for float64. Scale b down.")

    residuals = float(outcome.relative.max()), float(kernel_residual.max())
    return Iterate(x, np.array(outcome.history), *residuals, outcome.stalled)


def _not_converged(solution: Solution, stalled: bool, rtol: float) -> ConvergenceError:
    advice = (
        "Rounding keeps it from falling further: raise rtol or the shift."
        if stalled
        else "Raise maxiter, use a preconditioner of higher rank, or raise the shift."
    )
    return ConvergenceError(
        f"PCG did not converge: after {solution.iterations} iterations the residual is "
        f"{solution.residual:.1e}, and rtol is {rtol:g}. {advice}",
        solution,
    )


def _warn_if_inexact(A: System, solution: Solution, rtol: float) -> None:
    if solution.kernel_residual <= 10 * rtol:
        return
    warnings.warn(
        f"Against exact kernel rows the residual is about {solution.kernel_residual:.1e}, over ten times "
        f"rtol={rtol:g}: the H² matrix is too coarse for this system. {A.cure_for(solution.kernel_residual / rtol)}",
        AccuracyWarning,
        stacklevel=3,
    )


def solve(
    A: Any,
    b: ArrayLike,
    *,
    preconditioner: Any = "auto",
    rtol: float = DEFAULT_RTOL,
    maxiter: int = 3000,
    x0: ArrayLike | None = None,
) -> Solution:
    """Solve A x = b by preconditioned conjugate gradients.

    Args:
        A: from ``h2matrix``, or an SPD matrix as a dense array or a SciPy sparse matrix.
        b: shape (n,) or (n, k).
        preconditioner: an operator that applies an approximate inverse, ``"auto"`` to build one that suits ``A``
            and the number of columns, the name of a function that builds one (such as ``"spdhss"``), or ``None``.
        rtol: the wanted |b − A x| / |b|, for every column.
        maxiter: the most iterations.
        x0: where to start; shaped like ``b``.

    Raises:
        ConvergenceError: ``rtol`` was not reached. Its ``solution`` is the last iterate.
        NotPositiveDefiniteError: the matrix or the preconditioner is not positive definite.

    Warns:
        AccuracyWarning: against exact kernel rows, the residual is over ten times ``rtol``.
    """
    system = as_system(A)
    b = as_vectors("b", b, len(system.rows))
    rtol = fraction("rtol", rtol)
    maxiter = whole_number("maxiter", maxiter, 0)
    block = b.reshape(len(b), -1)
    start = None
    if x0 is not None:
        start = as_vectors("x0", x0, len(b))
        if start.shape != b.shape:
            raise InputError(f"x0 has shape {start.shape} and b has {b.shape}; they must agree.")
        start = start.reshape(block.shape)
    system.require_distinct()

    M = choose_preconditioner(system, preconditioner, columns=int(block.any(axis=0).sum()))
    last = iterate(system, block, None if M is None else operator_of(M), rtol, maxiter, start)

    iterations = len(last.history) - 1
    solution = Solution(last.x.reshape(b.shape), iterations, last.history, last.residual, last.kernel_residual, M)
    if not solution.residual <= rtol:
        raise _not_converged(solution, last.stalled, rtol)
    _warn_if_inexact(system, solution, rtol)
    return solution
