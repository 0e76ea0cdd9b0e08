"""``solve``: PCG, and the checks that say how far its answer can be trusted."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from hsspipe.api.checks import as_vectors, fraction, whole_number
from hsspipe.api.explicit import ExplicitMatrix, as_system
from hsspipe.api.matrix import H2Matrix
from hsspipe.api.methods import METHODS
from hsspipe.api.operator import SymmetricOperator, System
from hsspipe.api.preconditioners import Preconditioner, require_match
from hsspipe.errors import AccuracyWarning, ConvergenceError, InputError, NotPositiveDefiniteError
from hsspipe.numerics.defaults import DEFAULT_RTOL
from hsspipe.numerics.pcg import IndefinitePreconditionerError, Operator, column_dots, column_norms, pcg
from hsspipe.numerics.record import Floats
from hsspipe.progress import listener

_SAMPLE = 512  # points whose exact rows are checked
_SMALLEST_TOL = 1e-15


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
    if preconditioner is None:
        return None
    if isinstance(preconditioner, str) and preconditioner in METHODS:
        return METHODS[preconditioner]().build(A, columns=columns) if columns else None
    try:
        chosen = aslinearoperator(preconditioner)
    except (TypeError, ValueError):
        raise InputError(
            f"preconditioner must be an operator such as spdhss(A), None, or one of {list(METHODS)}, "
            f"not {preconditioner!r}."
        ) from None
    require_match(A, chosen)
    return chosen


def _in_tree_order(A: System, M: LinearOperator | None) -> Operator:
    if M is None:
        return lambda r: r
    if isinstance(M, SymmetricOperator) and np.array_equal(M._rows, A._rows):
        return M._apply
    back = np.argsort(A._rows)
    return lambda r: np.asarray(M @ r[back], dtype=np.float64)[A._rows]


def _kernel_residual(A: System, b: Floats, x: Floats, residual: Floats) -> Floats:
    """|b − (K + shift) x| for each column. Exact on the sample; elsewhere the known residual with A, plus the
    sample's mean square difference between the two matrices."""
    if not isinstance(A, H2Matrix):
        return column_norms(residual)
    count = len(A.points)
    # One point from each stretch of the tree order, so that the sample covers the whole cloud.
    edges = np.linspace(0, count, min(count, _SAMPLE) + 1).astype(np.int64)
    rows, product = A._exact_rows(np.random.default_rng(0).integers(edges[:-1], edges[1:]), x)
    exact = b[rows] - product
    difference, elsewhere = exact - residual[rows], np.delete(residual, rows, axis=0)
    unseen = column_dots(difference, difference) * len(elsewhere) / len(rows)
    return np.sqrt(column_dots(exact, exact) + column_dots(elsewhere, elsewhere) + unseen)


def _warn_if_inexact(A: H2Matrix, solution: Solution, rtol: float) -> None:
    if solution.kernel_residual <= 10 * rtol:
        return
    # The excess is at worst proportional to tol, and the H² error may have been well below its bound.
    cure = 10.0 ** math.floor(math.log10(0.3 * A.tol * rtol / solution.kernel_residual))
    advice = (
        f"Build the matrix with tol={cure:.0e} to cure it."
        if cure >= _SMALLEST_TOL
        else f"No tol is sure to cure it in float64: try tol={_SMALLEST_TOL:.0e}, or raise the shift or rtol."
    )
    warnings.warn(
        f"Against exact kernel rows the residual is about {solution.kernel_residual:.1e}, over ten times "
        f"rtol={rtol:g}: the H² matrix is too coarse for this system. {advice}",
        AccuracyWarning,
        stacklevel=3,
    )


def iterate(
    A: System, b: Floats, preconditioner: Any, rtol: float, maxiter: int, guess: Floats | None = None
) -> tuple[Solution, bool]:
    """PCG on checked arguments, however far it gets. Also tells whether rounding stopped it."""
    A._require_distinct()

    # Columns are scaled by powers of two, so that their squares neither overflow nor underflow.
    block = b.reshape(len(b), -1)
    largest = np.abs(block).max(axis=0)
    columns = np.flatnonzero(largest)
    exponents = np.frexp(largest[columns])[1]
    M = choose_preconditioner(A, preconditioner, len(columns))
    x = np.zeros(block.shape)
    if not len(columns):
        return Solution(x.reshape(b.shape), 0, np.zeros(1), 0.0, 0.0, M), False

    def scaled(vectors: Floats) -> Floats:
        return np.ldexp(vectors.reshape(block.shape)[np.ix_(A._rows, columns)], -exponents)

    rhs, start = scaled(b), None if guess is None else scaled(guess)
    try:
        if M is None and isinstance(A, ExplicitMatrix):  # building a preconditioner has checked the others
            A._require_definite(np.copy)
        outcome = pcg(A._apply, _in_tree_order(A, M), rhs, start, rtol, maxiter, listener.get().iteration)
    except IndefinitePreconditionerError as symptom:
        raise NotPositiveDefiniteError(f"PCG cannot go on: {symptom}. Use spdhss(A), which always is.") from None
    except NotPositiveDefiniteError as symptom:
        raise A._not_positive_definite(symptom) from None
    with np.errstate(over="ignore"):
        x[np.ix_(A._rows, columns)] = np.ldexp(outcome.x, exponents)
    if not np.isfinite(x).all():
        raise InputError("The solution is too large for float64. Scale b down.")

    sizes = column_norms(rhs)
    solution = Solution(
        x.reshape(b.shape),
        len(outcome.history) - 1,
        np.array(outcome.history),
        float((column_norms(outcome.residual) / sizes).max()),
        float((_kernel_residual(A, rhs, outcome.x, outcome.residual) / sizes).max()),
        M,
    )
    return solution, outcome.stalled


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
    A = as_system(A)
    b = as_vectors("b", b, A.shape[0])
    rtol, maxiter = fraction("rtol", rtol), whole_number("maxiter", maxiter, 0)
    guess = None if x0 is None else as_vectors("x0", x0, A.shape[0])
    if guess is not None and guess.shape != b.shape:
        raise InputError(f"x0 has shape {guess.shape} and b has {b.shape}; they must agree.")
    solution, stalled = iterate(A, b, preconditioner, rtol, maxiter, guess)
    if not solution.residual <= rtol:
        advice = (
            "Rounding keeps it from falling further: raise rtol or the shift."
            if stalled
            else "Raise maxiter, use a preconditioner of higher rank, or raise the shift."
        )
        raise ConvergenceError(
            f"PCG did not converge: after {solution.iterations} iterations the residual is "
            f"{solution.residual:.1e}, and rtol is {rtol:g}. {advice}",
            solution,
        )
    _warn_if_inexact(A, solution, rtol)
    return solution
