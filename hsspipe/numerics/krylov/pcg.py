"""Preconditioned conjugate gradients, on all the columns of a block at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, column_dots
from hsspipe.errors import NotPositiveDefiniteError

Operator = Callable[[Floats], Floats]
Dots = Callable[[Floats, Floats], Floats]  # for each column, over all the rows, wherever they are

_HELPS = 0.9  # a fresh start has helped if it leaves less than this share of the true residual


class Outcome(NamedTuple):
    x: Floats  # (rows, columns)
    residual: Floats  # b - A x, recomputed
    relative: Floats  # its norm over that of b, for each column
    history: list[float]  # the largest relative residual among the columns, before and after each iteration
    stalled: bool  # rounding keeps the true residual from following the recurrence


class IndefinitePreconditionerError(NotPositiveDefiniteError):
    """The fault is the preconditioner's and not the matrix's."""


def add_to_columns(x: Floats, columns: Ints, update: Floats) -> None:
    """``columns`` is in rising order. If it is all of them, the copy that indexing makes is spared."""
    if len(columns) == x.shape[1]:
        x += update
    else:
        x[:, columns] += update


def pcg(
    multiply: Operator,
    precondition: Operator | None,
    b: Floats,
    x0: Floats | None,
    rtol: float,
    maxiter: int,
    report: Callable[[list[float], Floats], None],
    dots: Dots = column_dots,
) -> Outcome:
    """Iterate until every column's *true* residual is within ``rtol`` of its norm. No column may be zero.

    Columns drop out as their recurrences converge. The residual is then recomputed, and columns that miss
    start again from it for as long as that helps. ``report`` is shown the history and x after each iteration.

    The vectors may be only some of the rows, if the operators and ``dots`` take in the others.
    """

    def norms(a: Floats) -> Floats:
        return np.sqrt(dots(a, a))

    sizes = norms(b)
    x = np.zeros_like(b) if x0 is None else x0.copy()
    residual = b.copy() if x0 is None else b - multiply(x)
    relative = norms(residual) / sizes
    history = [float(relative.max())]

    while len(history) <= maxiter:
        missed = np.flatnonzero(~(relative <= rtol))
        if not len(missed):
            break
        before = relative[missed]

        active = missed
        r = residual[:, active]
        direction = np.zeros_like(r)
        previous_energy = np.ones(len(active))
        while len(active) and len(history) <= maxiter:
            # p = z + β p, with z = M⁻¹ r and β the ratio of rᵀz to its last value
            z = r if precondition is None else precondition(r)
            energy = dots(r, z)
            if not (energy > 0).all():
                raise IndefinitePreconditionerError("the preconditioner is not positive definite")
            direction *= energy / previous_energy
            direction += z
            del z

            # x += α p and r −= α A p, with α = rᵀz / pᵀAp
            image = multiply(direction)
            curvature = dots(direction, image)
            if not (curvature > 0).all():
                raise NotPositiveDefiniteError("PCG met a direction p with pᵀAp ≤ 0")
            step = energy / curvature
            add_to_columns(x, active, step * direction)
            r -= step * image
            del image

            relative[active] = norms(r) / sizes[active]
            history.append(float(relative.max()))
            report(history, x)

            going = relative[active] > rtol
            if not going.all():
                active, r, direction = active[going], r[:, going], direction[:, going]
            previous_energy = energy[going]

        residual[:, missed] = b[:, missed] - multiply(x[:, missed])
        after = norms(residual[:, missed]) / sizes[missed]
        relative[missed] = after

        has_helped = (after <= rtol) | (after < _HELPS * before)
        if not len(active) and not has_helped.all():
            return Outcome(x, residual, relative, history, stalled=True)
    return Outcome(x, residual, relative, history, stalled=False)
