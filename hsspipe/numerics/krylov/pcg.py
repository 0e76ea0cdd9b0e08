"""Preconditioned conjugate gradients, on all the columns of a block at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, column_dots, column_norms
from hsspipe.errors import NotPositiveDefiniteError

Operator = Callable[[Floats], Floats]


class Outcome(NamedTuple):
    x: Floats
    residual: Floats  # b - A x, recomputed
    history: list[float]  # the largest relative residual among the columns, before and after each iteration
    stalled: bool  # rounding keeps the true residual from following the recurrence


class IndefinitePreconditionerError(NotPositiveDefiniteError):
    """The fault is the preconditioner's and not the matrix's."""


def pcg(
    multiply: Operator,
    precondition: Operator,
    b: Floats,
    x0: Floats | None,
    rtol: float,
    maxiter: int,
    report: Callable[[int, float], None],
) -> Outcome:
    """Iterate until every column's *true* residual is within ``rtol`` of its norm. No column may be zero.

    Columns drop out as their recurrences converge. The residual is then recomputed, and columns that miss
    start again from it for as long as that helps.
    """
    sizes = column_norms(b)
    x = np.zeros_like(b) if x0 is None else x0.copy()
    residual = b.copy() if x0 is None else b - multiply(x)
    relative = column_norms(residual) / sizes
    history = [float(relative.max())]

    while len(missed := np.flatnonzero(~(relative <= rtol))) and len(history) <= maxiter:
        before, active = relative[missed], missed
        r = residual[:, active]
        direction, energy = np.zeros_like(r), np.ones(len(active))
        while len(active) and len(history) <= maxiter:
            z = precondition(r)
            previous, energy = energy, column_dots(r, z)
            if not (energy > 0).all():
                raise IndefinitePreconditionerError("the preconditioner is not positive definite")
            direction = z + energy / previous * direction
            image = multiply(direction)
            curvature = column_dots(direction, image)
            if not (curvature > 0).all():
                raise NotPositiveDefiniteError("PCG met a direction p with pᵀAp ≤ 0")
            step = energy / curvature
            x[:, active if len(active) < len(sizes) else slice(None)] += step * direction
            r = r - step * image
            relative[active] = column_norms(r) / sizes[active]
            history.append(float(relative.max()))
            report(len(history) - 1, history[-1])
            if not (going := relative[active] > rtol).all():
                active, r, direction, energy = active[going], r[:, going], direction[:, going], energy[going]

        residual[:, missed] = b[:, missed] - multiply(x[:, missed])
        relative[missed] = after = column_norms(residual[:, missed]) / sizes[missed]
        if not len(active) and not ((after <= rtol) | (after < 0.9 * before)).all():
            return Outcome(x, residual, history, True)
    return Outcome(x, residual, history, False)
