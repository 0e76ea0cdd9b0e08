"""Vecchia's likelihood: each group of points is conditioned on its set alone. With one group it is exact.

For a set with A = L Lᵀ, let W be the group's rows of L⁻¹, and B = W A' L⁻ᵀ for a parameter's derivative A'. The
group's share is the likelihood of the set less that of the set without the group. In the gradient and in Fisher's
information that leaves only the entries of B, with those off the group's own columns counted twice.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.numerics.blas import divide_by_lower
from hsspipe.numerics.fsai.pattern import Pattern
from hsspipe.numerics.kernels.entries import Formula, by_component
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
        points = pattern.boxes.points[np.argsort(pattern.numbers)[sets.members]]
        return cls(sets.starts, sets.own, points, noise[sets.members], columns[sets.members])


class Covariance(NamedTuple):
    kernel: Formula
    noise: float

    def matrix(self, points: Floats, noise: Floats) -> Floats:
        matrix = np.array(by_component(self.kernel, points, points)[:, 0])
        matrix.flat[:: len(points) + 1] += self.noise * noise
        return matrix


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
        z = solved(lower, sets.columns[start:stop])
        total.logdet[...] += 2 * np.log(lower.diagonal()[-own:]).sum()
        total.squares[...] += z[-own:].T @ z[-own:]
        if not p:
            continue
        divide_by_lower(w := np.eye(own, size, size - own), lower)
        sides = [(above.matrix(points, noise) - below.matrix(points, noise)) @ w.T for below, above in around]
        b = solved(lower, np.concatenate(sides, axis=1)).T.reshape(p, own, size) / (2 * step)
        weighted = b * np.repeat([2.0, 1.0], [size - own, own])
        total.logdet_derivatives[...] += np.einsum("pii->p", b[:, :, -own:])
        total.square_derivatives[...] += z[-own:].T @ (weighted @ z)
        total.information[...] += 0.5 * weighted.reshape(p, -1) @ b.reshape(p, -1).T
    return total


class Likelihood(NamedTuple):
    """With the trend at its generalized least-squares fit, and without the constant."""

    value: float
    gradient: Floats
    information: Floats

    @classmethod
    def of(cls, shares: list[Sums]) -> "Likelihood":
        total = Sums(*map(sum, zip(*shares, strict=True)))  # type: ignore[arg-type]
        residual = np.append(1.0, -np.linalg.solve(total.squares[1:, 1:], total.squares[1:, 0]))
        value = -0.5 * float(total.logdet + residual @ total.squares @ residual)
        return cls(
            value, 0.5 * (total.square_derivatives @ residual @ residual - total.logdet_derivatives), total.information
        )
