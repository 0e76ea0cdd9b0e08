"""Vecchia's likelihood: each group of points is conditioned on its set alone. With one group it is exact.

For a set with A = L Lᵀ, let W be the group's rows of L⁻¹, and B = W A' L⁻ᵀ for a parameter's derivative A'. The
group's share is the likelihood of the set less that of the set without the group. In the gradient and in Fisher's
information that leaves only the entries of B, with those off the group's own columns counted twice.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.numerics.blas import divide_by_lower
from hsspipe.numerics.fsai.pattern import Pattern
from hsspipe.numerics.kernels.blocks import shifted
from hsspipe.numerics.kernels.entries import Formula
from hsspipe.numerics.record import Floats, Ints, Record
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


def chunk_sums(sets: Neighbourhoods, at: Covariance, around: list[tuple[Covariance, Covariance]], step: float) -> Sums:
    """``around`` has the model one ``step`` below and above in each parameter."""
    p, q = len(around), sets.columns.shape[1]
    total = Sums(np.zeros(()), np.zeros((q, q)), np.zeros(p), np.zeros((p, q, q)), np.zeros((p, p)))
    for start, stop, own in zip(sets.starts.tolist(), sets.starts[1:].tolist(), sets.own.tolist(), strict=False):
        points, noise, size = sets.points[start:stop], sets.noise[start:stop], stop - start
        lower = factorize(at.matrix(points, noise))
        divide_by_lower(w := np.eye(own, size, size - own), lower)
        if np.einsum("ij,ij->i", w, w).max() * at.least_eigenvalue > 1:
            raise NotPositiveDefiniteError("an eigenvalue is too small")
        z = solved(lower, sets.columns[start:stop])
        total.logdet[...] += 2 * np.log(lower.diagonal()[-own:]).sum()
        total.squares[...] += z[-own:].T @ z[-own:]
        if not p:
            continue
        sides = [(above.matrix(points, noise) - below.matrix(points, noise)) @ w.T for below, above in around]
        b = solved(lower, np.concatenate(sides, axis=1)).T.reshape(p, own, size) / (2 * step)
        weighted = b * np.repeat([2.0, 1.0], [size - own, own])
        total.logdet_derivatives[...] += np.einsum("pii->p", b[:, :, -own:])
        total.square_derivatives[...] += z[-own:].T @ (weighted @ z)
        total.information[...] += 0.5 * weighted.reshape(p, -1) @ b.reshape(p, -1).T
    return total


def log_density(misfit: float, logdet: float, count: int) -> float:
    return float(-0.5 * (misfit + logdet + count * np.log(2 * np.pi)))


class Likelihood(NamedTuple):
    """With the trend at its generalized least-squares fit."""

    value: float
    gradient: Floats
    information: Floats

    @classmethod
    def of(cls, shares: list[Sums], count: int) -> "Likelihood":
        total = Sums(*map(sum, zip(*shares, strict=True)))  # type: ignore[arg-type]
        residual = np.append(1.0, -np.linalg.solve(total.squares[1:, 1:], total.squares[1:, 0]))
        value = log_density(residual @ total.squares @ residual, float(total.logdet), count)
        return cls(
            value, 0.5 * (total.square_derivatives @ residual @ residual - total.logdet_derivatives), total.information
        )
