"""Vecchia's likelihood, in which each group of points is conditioned only on a set of nearby earlier points.

With a single group it is exact. For a set whose covariance is A = L Lᵀ, let W be the group's rows of L⁻¹, and let
B = W A' L⁻ᵀ for the derivative A' by a parameter. The group contributes the log-likelihood of the set minus that of the
set without the group. In the gradient and in Fisher's information this leaves only the entries of B, of which those
outside the group's own columns count twice.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hsspipe.arrays import Floats, Ints, starts_of, usable
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.gp import tuning
from hsspipe.jit import jit
from hsspipe.kernels.radial.compiled import CompiledRadial
from hsspipe.kernels.radial.loops import sum_tile
from hsspipe.kernels.radial.summand import parameter_rows
from hsspipe.linalg.blas import gemm, invert_lower, row_products, solve_lower
from hsspipe.linalg.cholesky import try_cholesky
from hsspipe.linalg.lanes import LANES
from hsspipe.preconditioners.fsai.numerics.pattern import Pattern


class Neighbourhoods(NamedTuple):
    """The conditioning sets of some groups with their data, stored one after another."""

    sizes: Ints  # the number of points in each set
    own: Ints  # how many of them, at the end of the set, are the group itself
    weights: Floats  # how many groups each set stands for
    points: Floats
    noise: Floats  # the known noise
    columns: Floats  # as in ``Observations``

    @classmethod
    def gather(cls, pattern: Pattern, groups: Ints, noise: Floats, columns: Floats) -> Self:
        """Copy out the sets of the groups with these numbers. Each stands for itself alone."""
        sets = pattern.sets(groups)
        points = pattern.kdtree.points[pattern.positions[sets.members]]
        weights = np.ones(len(sets.own))
        return cls(np.diff(sets.starts), sets.own, weights, points, noise[sets.members], columns[sets.members])


class ShiftedKernel(NamedTuple):
    """A kernel matrix, or none, plus a multiple of the identity. A and each of its derivatives have this form."""

    kernel: CompiledRadial | None
    diagonal: float
    is_whole_kernel: bool = False  # whether ``kernel`` is K itself, whose matrix may be built already


class Sums(NamedTuple):
    """The sums over groups that make up the likelihood. Y is the columns, and derivatives have a leading axis."""

    logdet: Floats  # (1,)
    squares: Floats  # Yᵀ A⁻¹ Y
    logdet_derivatives: Floats
    square_derivatives: Floats  # the negatives of the derivatives of ``squares``
    information: Floats

    @classmethod
    def total(cls, chunks: list[Self]) -> Self:
        """Add up the sums of several chunks, in their given order."""
        return cls(*(np.sum(parts, axis=0) for parts in zip(*chunks, strict=True)))


class _Stacked(NamedTuple):
    """A and then its derivatives, for compiled code. Matrix k has ``summands[starts[k] : starts[k + 1]]``."""

    summands: Floats  # as ``parameter_rows`` gives them
    starts: Ints
    diagonals: Floats


@jit
def _fill(matrices: _Stacked, k: int, points: Floats, panel: Floats, lower_only: bool, matrix: Floats) -> None:
    """Fill ``matrix`` with matrix k of the stack on the points. ``panel`` is the points, transposed and padded."""
    summands = matrices.summands[matrices.starts[k] : matrices.starts[k + 1]]
    size = len(points)
    tile = np.zeros(tuning.VECCHIA_STRIP_ROWS * panel.shape[1])
    for start in range(0, size, tuning.VECCHIA_STRIP_ROWS):
        stop = min(start + tuning.VECCHIA_STRIP_ROWS, size)
        count = stop if lower_only else size
        width = -(-count // LANES) * LANES
        sum_tile(summands, points[start:stop], panel, width, tile)
        for i in range(start, stop):
            source, destination = tile[(i - start) * width :], matrix[i]
            for j in range(count):
                destination[j] = source[j]
            destination[i] += matrices.diagonals[k]


@jit
def _invert(lower: Floats, own: int) -> float:
    """Overwrite L with L⁻¹, with zeros above the diagonal, and return the largest squared norm of a row of W."""
    invert_lower(lower)
    size, largest = len(lower), 0.0
    for i in range(size):
        row = lower[i]
        for j in range(i + 1, size):
            row[j] = 0.0
        norm = 0.0
        for j in range(i + 1 if i >= size - own else 0):
            norm += row[j] * row[j]
        largest = max(largest, norm)
    return largest


@jit
def _add_derivatives(total: Sums, b: Floats, z: Floats, own: int, weight: float) -> None:
    """Add one set's derivatives. ``b`` stacks B for each parameter, ``z`` is L⁻¹ Y, and both are overwritten."""
    parameters, size = len(total.information), len(z)
    earlier = size - own
    for i in range(earlier):
        for j in range(z.shape[1]):
            z[i, j] *= 2.0
    projected = np.empty((len(b), z.shape[1]))
    gemm(1.0, b, False, z, 0.0, projected)

    for k in range(parameters):
        gemm(weight, z[earlier:], True, projected[k * own : (k + 1) * own], 1.0, total.square_derivatives[k])
        for i in range(own):
            row = b[k * own + i]
            total.logdet_derivatives[k] += weight * row[earlier + i]
            for j in range(earlier):
                row[j] *= math.sqrt(2.0)

    flat = b.reshape(parameters, own * size)
    products = np.empty((parameters, parameters))
    row_products(flat, flat, products)
    for k in range(parameters):
        for j in range(parameters):
            total.information[k, j] += 0.5 * weight * products[k, j]


@jit
def _add_set(
    matrices: _Stacked, points: Floats, noise: Floats, z: Floats, own: int, weight: float, floor: float, total: Sums
) -> bool:
    """Add one set, whose columns ``z`` are overwritten. Return False if an eigenvalue is found below ``floor``."""
    size, parameters = len(points), len(total.information)
    panel = np.zeros((3, -(-size // LANES) * LANES))
    for i in range(size):
        for axis in range(3):
            panel[axis, i] = points[i, axis]

    lower = np.empty((size, size))
    _fill(matrices, 0, points, panel, True, lower)
    for i in range(size):
        lower[i, i] += noise[i]
    if not try_cholesky(lower):
        return False

    solve_lower(lower, False, z)
    for i in range(size - own, size):
        total.logdet[0] += 2 * weight * math.log(lower[i, i])
    gemm(weight, z[size - own :], True, z[size - own :], 1.0, total.squares)
    if not parameters and not floor:
        return True
    if _invert(lower, own) * floor > 1:
        return False

    derivative, left, b = np.empty((size, size)), np.empty((parameters * own, size)), np.empty((parameters * own, size))
    for k in range(parameters):
        _fill(matrices, k + 1, points, panel, False, derivative)
        gemm(1.0, lower[size - own :], False, derivative, 0.0, left[k * own : (k + 1) * own])
    if parameters:
        row_products(left, lower, b)
        _add_derivatives(total, b, z, own, weight)
    return True


@jit
def _add_sets(matrices: _Stacked, sets: Neighbourhoods, floor: float, total: Sums) -> bool:
    """Add every set to ``total``, and return False as soon as one fails."""
    rows = slice(0, 0)
    for s in range(len(sets.sizes)):
        rows = slice(rows.stop, rows.stop + sets.sizes[s])
        z = sets.columns[rows].copy()
        if not _add_set(matrices, sets.points[rows], sets.noise[rows], z, sets.own[s], sets.weights[s], floor, total):
            return False
    return True


def chunk_sums(sets: Neighbourhoods, matrices: Sequence[ShiftedKernel], floor: float) -> Sums:
    """Return the sums over some sets. ``matrices`` is A without the known noise, followed by any derivatives.

    Raise ``NotPositiveDefiniteError`` if a set has an eigenvalue below ``floor``, because the whole system could then
    not be solved.
    """
    summands = [[] if matrix.kernel is None else matrix.kernel.summands for matrix in matrices]
    rows = parameter_rows([summand for own in summands for summand in own])
    stack = _Stacked(rows, starts_of(map(len, summands)), np.array([matrix.diagonal for matrix in matrices]))

    p, q = len(matrices) - 1, sets.columns.shape[1]
    total = Sums(np.zeros(1), np.zeros((q, q)), np.zeros(p), np.zeros((p, q, q)), np.zeros((p, p)))
    if not _add_sets(stack, Neighbourhoods(*map(usable, sets)), floor, total):
        raise NotPositiveDefiniteError("the block of some neighbouring points is singular")
    return total


def log_density(misfit: float, logdet: float, count: int) -> float:
    """Return the log-density of a normal vector r, from rᵀ A⁻¹ r and log det A."""
    return float(-0.5 * (misfit + logdet + count * np.log(2 * np.pi)))


def log_innovation_variance(value: float, count: int) -> float:
    """Return the mean log variance of a point given the earlier points, as implied by a log-likelihood."""
    return -2 * value / count - math.log(2 * math.pi * math.e)


def reml_term(trend_covariance: Floats, count: int) -> float:
    """Return what REML adds to the log-likelihood, for a basis F with FᵀF = ``count`` · I."""
    return 0.5 * float(np.linalg.slogdet(2 * np.pi * count * trend_covariance)[1])


class Likelihood(NamedTuple):
    """The log-likelihood and its derivatives, with the trend at its generalized least-squares fit."""

    value: float
    misfit: float  # rᵀ A⁻¹ r, where r is the values minus that trend
    gradient: Floats
    information: Floats
    gradient_errors: Floats = np.empty((0, 0))  # the principal components of a stochastic gradient's error, as rows

    @classmethod
    def of(cls, total: Sums, count: int, reml: bool) -> Self:
        """Assemble the likelihood of ``count`` points from Vecchia's sums."""
        trend_covariance: Any = np.linalg.inv(total.squares[1:, 1:])
        residual = np.append(1.0, -trend_covariance @ total.squares[1:, 0])
        misfit = float(residual @ total.squares @ residual)
        value = log_density(misfit, float(total.logdet[0]), count)
        gradient = 0.5 * (total.square_derivatives @ residual @ residual - total.logdet_derivatives)
        if reml:
            value += reml_term(trend_covariance, count)
            gradient += 0.5 * np.einsum("pij,ij->p", total.square_derivatives[:, 1:, 1:], trend_covariance)
        return cls(value, misfit, gradient, total.information)
