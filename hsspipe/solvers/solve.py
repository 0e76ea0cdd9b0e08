"""The function ``solve``, which checks its arguments, runs PCG, and reports how far the answer can be trusted."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from hsspipe.arrays import Floats
from hsspipe.checks import as_vectors, fraction, whole_number
from hsspipe.errors import AccuracyWarning, ConvergenceError, InputError, SlowConvergenceWarning
from hsspipe.krylov.run_pcg import DEFAULT_RTOL
from hsspipe.matrices.explicit.system import TreeOptions
from hsspipe.matrices.interface import System
from hsspipe.matrices.kinds import as_system
from hsspipe.matrices.linear_operator import operator_of
from hsspipe.preconditioners.public import Preconditioner, inverse_of, require_match
from hsspipe.preconditioners.registry import METHODS, as_preconditioner
from hsspipe.runtime.display import showing_progress
from hsspipe.solvers import tuning
from hsspipe.solvers.iteration import iterate

_GIVE_POINTS = (
    "The preconditioner takes the rows in their order, which suits only a matrix whose neighbouring rows belong "
    "together. Give each row's position with points= (in a command, --coords)."
)


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of ``solve``.

    With several right-hand sides, each residual is that of the worst column.

    Attributes
    ----------
    x : ndarray
        The solution, which has the shape of ``b``.
    iterations : int
        The number of iterations of PCG.
    history : ndarray, shape (iterations + 1,)
        The relative residual at the start and after each iteration.
    residual : float
        The final relative residual ‖b − A x‖ / ‖b‖, recomputed with ``A``.
    kernel_residual : float
        The same residual with the exact kernel in place of its H² approximation, estimated from a sample of rows.
        For a dense or sparse matrix it equals ``residual``.
    preconditioner : LinearOperator or None
        The preconditioner that was used. Pass it to later solves, so that it is not built again.
    method : str
        A description of that preconditioner, with the settings that were chosen for it.

    Examples
    --------
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> points = np.random.default_rng(0).random((500, 2))
    >>> A = hp.h2matrix(points, hp.Matern32(0.3), shift=0.1)
    >>> first = hp.solve(A, points[:, 0])
    >>> first.x.shape, first.residual <= 1e-5
    ((500,), True)
    >>> second = hp.solve(A, points[:, 1], preconditioner=first.preconditioner)
    >>> second.method == first.method
    True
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
    """Return the operator that the user's argument asks for. One given by name is built for so many ``columns``."""
    if preconditioner is None:
        return None
    if isinstance(preconditioner, str) and preconditioner in METHODS:
        if not columns:
            return None
        build = partial(METHODS[preconditioner]().build, A, columns=columns)
        return as_preconditioner(A.reuse_or_build(build) if preconditioner == "auto" else build())
    try:
        chosen = aslinearoperator(preconditioner)
    except (TypeError, ValueError):
        raise InputError(
            f"preconditioner must be an operator such as spdhss(A), None, or one of {list(METHODS)}, "
            f"not {preconditioner!r}."
        ) from None
    require_match(A, chosen)
    return chosen


def _lacks_points(A: System, M: LinearOperator | None) -> bool:
    """Tell whether one of our preconditioners was built without positions for the rows, and none are given now."""
    return isinstance(M, Preconditioner) and inverse_of(M).fingerprint is None and A.fingerprint is None


def _not_converged(solution: Solution, stalled: bool, rtol: float, hint: str | None) -> ConvergenceError:
    """Return the error for a solve that missed ``rtol``, with advice on what to change."""
    advice = (
        "Rounding keeps it from falling further: raise rtol or the shift."
        if stalled
        else f"Raise maxiter, use a preconditioner of higher rank, or raise the shift. {hint or ''}".rstrip()
    )
    return ConvergenceError(
        f"PCG did not converge: after {solution.iterations} iterations the residual is "
        f"{solution.residual:.1e}, and rtol is {rtol:g}. {advice}",
        solution,
    )


def _warn_if_inexact(A: System, solution: Solution, rtol: float) -> None:
    """Warn if the solution fits the H² matrix much better than it fits the exact kernel."""
    if solution.kernel_residual <= tuning.MAX_KERNEL_RESIDUAL_RATIO * rtol:
        return
    warnings.warn(
        f"Against exact kernel rows the residual is about {solution.kernel_residual:.1e}, over ten times "
        f"rtol={rtol:g}: the H² matrix is too coarse for this system. {A.advice_for(solution.kernel_residual / rtol)}",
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
    points: ArrayLike | None = None,
) -> Solution:
    """Solve A x = b by the preconditioned conjugate gradient method (PCG).

    Parameters
    ----------
    A : H2Matrix, array_like or sparse matrix
        A symmetric positive definite matrix of shape (n, n): the result of ``h2matrix``, a dense array or a SciPy
        sparse matrix.
    b : array_like, shape (n,) or (n, k)
        The right-hand side, or a block with one in each column.
    preconditioner : LinearOperator, str or None, default "auto"
        An operator that applies an approximate inverse of ``A``, such as the result of ``spdhss``. With ``"auto"``,
        one is built that suits ``A`` and the number of columns. The name of a function that builds one, such as
        ``"spdhss"``, uses that function's defaults. With ``None``, there is no preconditioner.
    rtol : float, default 1e-5
        The relative residual ‖b − A x‖ / ‖b‖ that every column must reach.
    maxiter : int, default 3000
        The maximum number of iterations.
    x0 : array_like, optional
        The starting guess, which has the shape of ``b``. The default is zero.
    points : array_like, optional
        For a dense or sparse matrix, the coordinates of each row, or of each group of equally many consecutive rows.
        A preconditioner that is built here then groups the rows by position. Otherwise it takes them in their order.

    Returns
    -------
    Solution
        The solution ``x``, with its residuals, the number of iterations and the preconditioner.

    Raises
    ------
    InputError
        If an argument is invalid, or the solution is too large for float64.
    ConvergenceError
        If ``rtol`` was not reached. The error's ``solution`` attribute holds the last iterate.
    NotPositiveDefiniteError
        If the matrix or the preconditioner is not positive definite in float64.

    Warns
    -----
    AccuracyWarning
        If the residual against exact rows of the kernel is more than ten times ``rtol``. The H² matrix then needs a
        smaller ``tol``.
    RuntimeWarning
        If convergence was slow, and giving ``points`` would probably cure that.

    Notes
    -----
    Convergence is judged by the true residual, which is recomputed at the end. If a Dask cluster holds both the
    matrix and the preconditioner, the whole iteration runs on its workers.

    Examples
    --------
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> rng = np.random.default_rng(0)
    >>> points, b = rng.random((1000, 2)), rng.standard_normal(1000)
    >>> A = hp.h2matrix(points, hp.Matern32(0.3), shift=0.1)
    >>> solution = hp.solve(A, b, rtol=1e-6)
    >>> bool(np.linalg.norm(b - A @ solution.x) <= 1e-6 * np.linalg.norm(b))
    True
    """
    system = as_system(A, TreeOptions(points))
    b = as_vectors("b", b, len(system.order))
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

    with showing_progress(rtol):
        M = choose_preconditioner(system, preconditioner, columns=int(block.any(axis=0).sum()))
        last = iterate(system, block, None if M is None else operator_of(M), rtol, maxiter, start)

    iterations = len(last.history) - 1
    solution = Solution(last.x.reshape(b.shape), iterations, last.history, last.residual, last.kernel_residual, M)
    hint = _GIVE_POINTS if _lacks_points(system, M) else None
    if not solution.residual <= rtol:
        raise _not_converged(solution, last.stalled, rtol, hint)
    if hint and iterations > tuning.SLOW_ITERATIONS:
        warnings.warn(f"PCG took {iterations} iterations. {hint}", SlowConvergenceWarning, stacklevel=2)
    _warn_if_inexact(system, solution, rtol)
    return solution
