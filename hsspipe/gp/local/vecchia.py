"""Vecchia's likelihood: each group of points is conditioned on its set alone. With one group it is exact.

For a set with A = L Lᵀ, let W be the group's rows of L⁻¹, and B = W A' L⁻ᵀ for a parameter's derivative A'. The
group's share is the likelihood of the set less that of the set without the group. In the gradient and in Fisher's
information that leaves only the entries of B, with those off the group's own columns counted twice.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.blas import divide_by_lower, solve_lower
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.kernels.loops.entries import shifted
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics.fsai.pattern import Pattern
from hsspipe.numerics.record import Record
from hsspipe.numerics.triangle import factorize, solved


@dataclass(eq=False)
class Neighbourhoods(Record):
    """The sets of a chunk's groups, one after another."""

    starts: Ints
    own: Ints
    points: Floats
    noise: Floats  # relative to the model's
    columns: Floats  # the data, then the trend's basis

    @classmethod
    def gather(cls, pattern: Pattern, share: slice, noise: Floats, columns: Floats) -> "Neighbourhoods":
        sets = pattern.sets(share)
        points = pattern.boxes.points[pattern.places[sets.members]]
        return cls(sets.starts, sets.own, points, noise[sets.members], columns[sets.members])


class Covariance(NamedTuple):
    kernel: Formula
    noise: float
    least_eigenvalue: float  # a smaller one counts as a failure, as the whole system could not be solved

    def matrix(self, points: Floats, noise: Floats) -> Floats:
        return shifted(self.kernel, points, self.noise * noise)


class Sums(NamedTuple):
    """With Y for the columns. Derivatives have a leading axis for the parameters."""

    logdet: Floats
    squares: Floats  # Yᵀ A⁻¹ Y
    logdet_derivatives: Floats
    square_derivatives: Floats  # their negatives
    information: Floats


def _own_rows_of_inverse(lower: Floats, own: int) -> Floats:
    """W, of shape (own, size)."""
    rows = np.eye(own, len(lower), len(lower) - own)
    divide_by_lower(rows, lower)
    return rows


def _add_derivatives(total: Sums, b: Floats, z: Floats) -> None:
    """``b`` has Bᵀ for each parameter, in shape (p, size, own), and is overwritten. ``z`` is L⁻¹ Y."""
    p, _, own = b.shape
    total.logdet_derivatives[...] += np.einsum("pii->p", b[:, -own:])
    twice_earlier = np.concatenate([2 * z[:-own], z[-own:]])
    total.square_derivatives[...] += twice_earlier.T @ b @ z[-own:]
    b[:, :-own] *= np.sqrt(2)
    entries = b.reshape(p, -1)
    total.information[...] += 0.5 * entries @ entries.T


def chunk_sums(sets: Neighbourhoods, at: Covariance, stepped: list[Covariance], step: float) -> Sums:
    """``stepped`` has the model one ``step`` further in each parameter. If it is empty there are no derivatives."""
    p, q = len(stepped), sets.columns.shape[1]
    total = Sums(np.zeros(()), np.zeros((q, q)), np.zeros(p), np.zeros((p, q, q)), np.zeros((p, p)))
    for start, stop, own in zip(sets.starts.tolist(), sets.starts[1:].tolist(), sets.own.tolist(), strict=False):
        points, noise = sets.points[start:stop], sets.noise[start:stop]
        matrix = at.matrix(points, noise)
        lower = factorize(matrix.copy() if p else matrix)
        z = solved(lower, sets.columns[start:stop])
        total.logdet[...] += 2 * np.log(lower.diagonal()[-own:]).sum()
        total.squares[...] += z[-own:].T @ z[-own:]

        may_be_singular = at.least_eigenvalue > 0 and at.least_eigenvalue > at.noise * noise.min()
        if not p and not may_be_singular:
            continue
        w = _own_rows_of_inverse(lower, own)
        if may_be_singular and np.einsum("ij,ij->i", w, w).max() * at.least_eigenvalue > 1:
            raise NotPositiveDefiniteError("an eigenvalue is too small")
        if not p:
            continue

        w /= step
        b = np.empty((p, stop - start, own))
        for own_b, further in zip(b, stepped, strict=True):
            difference = further.matrix(points, noise)
            difference -= matrix
            np.matmul(difference, w.T, out=own_b)
            solve_lower(lower, False, own_b)
        _add_derivatives(total, b, z)
    return total


def log_density(misfit: float, logdet: float, count: int) -> float:
    return float(-0.5 * (misfit + logdet + count * np.log(2 * np.pi)))


class Likelihood(NamedTuple):
    """With the trend at its generalized least-squares fit."""

    value: float
    misfit: float  # rᵀ A⁻¹ r, for the values r less that trend
    gradient: Floats
    information: Floats

    @classmethod
    def of(cls, shares: list[Sums], count: int) -> "Likelihood":
        total = Sums(*map(sum, zip(*shares, strict=True)))  # type: ignore[arg-type]
        trend = np.linalg.solve(total.squares[1:, 1:], total.squares[1:, 0])
        residual = np.append(1.0, -trend)
        misfit = float(residual @ total.squares @ residual)
        value = log_density(misfit, float(total.logdet), count)
        gradient = 0.5 * (total.square_derivatives @ residual @ residual - total.logdet_derivatives)
        return cls(value, misfit, gradient, total.information)
