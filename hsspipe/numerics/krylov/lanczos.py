"""Functions of an SPD matrix C by the Lanczos process, on all the columns of a block at once.

Both stop by the residual that conjugate gradients would have on C x = z, which Lanczos gives for free. It bounds the
error of C^(-1/2) z in the norm of C, and its square that of zᵀ log(C) z.
"""

from collections.abc import Callable, Iterator
from itertools import zip_longest

import numpy as np
from scipy.linalg import eigh_tridiagonal

from hsspipe.arrays import Floats, Ints, column_dots, column_norms
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.numerics.krylov.pcg import Operator

MOST_STEPS = 3000
_BASIS_BYTES, _KEPT_STEPS = 2**30, 10  # what is kept of a basis: the larger of the two


class UnconvergedError(Exception):
    """``MOST_STEPS`` were not enough; the argument is the residual."""


def _lanczos(
    multiply: Operator, z: Floats, rtol: float, visit: Callable[[Ints, Floats], None]
) -> Iterator[tuple[Floats, Floats]]:
    """The eigenvalues and eigenvectors of each column's tridiagonal matrix. ``visit`` sees each step's vectors."""
    count = z.shape[1]
    active, steps = np.arange(count), np.zeros(count, np.int64)
    alphas: list[Floats] = []
    betas: list[Floats] = []
    v, previous = z / column_norms(z), np.zeros_like(z)
    beta, pivot, residual = np.zeros(count), np.ones(count), np.ones(count)
    while len(active):
        if len(alphas) == MOST_STEPS:
            raise UnconvergedError(residual.max())
        visit(active, v)
        w = multiply(v) - beta * previous
        alpha = column_dots(v, w)
        w -= alpha * v
        if not ((pivot := alpha - beta**2 / pivot) > 0).all():
            raise NotPositiveDefiniteError("Lanczos met a direction p with pᵀAp ≤ 0")
        beta = column_norms(w)
        residual *= beta / pivot
        for history, values in (alphas, alpha), (betas, beta):
            history.append(np.zeros(count))
            history[-1][active] = values
        steps[active] += 1
        if not (going := residual > rtol).all():
            active, beta, pivot, residual = active[going], beta[going], pivot[going], residual[going]
            v, w = v.compress(going, axis=1), w.compress(going, axis=1)
        previous, v = v, w / beta
    diagonals, beside = np.array(alphas).T, np.array(betas).T
    return (eigh_tridiagonal(diagonals[k, :size], beside[k, : size - 1]) for k, size in enumerate(steps))


def log_quadratures(multiply: Operator, z: Floats, error: float) -> Floats:
    """zᵀ log(C) z for each column, within about ``error``."""
    squares = column_dots(z, z)
    spectra = _lanczos(multiply, z, np.sqrt(error / squares.max()), lambda *_: None)
    return squares * [vectors[0] ** 2 @ np.log(values) for values, vectors in spectra]


def inverse_root(multiply: Operator, z: Floats, rtol: float) -> Floats:
    """C^(-1/2) z. No column may be zero. A basis that is too large to keep is made a second time."""
    basis: list[tuple[Ints, Floats]] = []
    room, x = max(_BASIS_BYTES // z.nbytes, _KEPT_STEPS), np.zeros_like(z)
    spectra = _lanczos(multiply, z, rtol, lambda *step: basis.append(step) if len(basis) < room else None)
    columns = [vectors @ (vectors[0] / np.sqrt(values)) for values, vectors in spectra]
    coefficients = list(zip_longest(*columns, fillvalue=0.0))
    remaining = iter(coefficients)

    def add(active: Ints, v: Floats) -> None:
        if own := next(remaining, None):
            x[:, active if len(active) < len(own) else slice(None)] += np.array(own)[active] * v

    if len(coefficients) > room:
        _lanczos(multiply, z, rtol, add)
    else:
        for step in basis:
            add(*step)
    return x * column_norms(z)
