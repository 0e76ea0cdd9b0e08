"""Kernel entries, in loops that vectorise.

A *panel* is a 3 x w array of points, one coordinate to a row; missing dimensions are zero. A scalar
kernel takes two passes over a tile that stays in the L1 cache: squared distances, then the radial
profile in place. Only the second knows the kernel, and its loop is long and has no remainder to speak of.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from hsspipe.numerics.jit import jit
from hsspipe.numerics.record import Floats

EXPONENTIAL, MATERN32, MATERN52, GAUSSIAN, INVERSE_MULTIQUADRIC, RPY = range(6)


class Formula(NamedTuple):
    """A kernel as compiled code sees it: ``amplitude * profile[code](scale * distance**2)``."""

    code: int
    scale: float
    amplitude: float

    @property
    def components(self) -> int:
        """Matrix rows per point."""
        return 3 if self.code == RPY else 1

    @property
    def smooth_beyond(self) -> float:
        """The distance past which the kernel is analytic, and its blocks have low rank."""
        return 2.0 / math.sqrt(self.scale) if self.code == RPY else 0.0


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_UNDERFLOW = 708.0


@intrinsic
def _times_power_of_two(_: Any, value: Any, rounded: Any) -> Any:
    """``value * 2**k``, where ``rounded`` is ``_ROUNDER + k``: an addition to the exponent's bits."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        integer = context.get_value_type(types.int64)
        bits, k = (builder.bitcast(v, integer) for v in values)
        return builder.bitcast(builder.add(bits, builder.shl(k, integer(52))), values[0].type)

    return types.float64(types.float64, types.float64), generate


@jit
def decay(s: float, factor: float) -> float:
    """``factor * exp(-s)`` for ``s >= 0``, to 1e-15; zero where ``exp`` leaves the normal range.

    ``math.exp`` compiles to a scalar call. This reduces ``-s`` to ``k ln 2 + f`` and takes the degree-10
    Chebyshev fit of ``exp(f)``, in even and odd halves to shorten the chain of dependent operations.
    """
    rounded = _ROUNDER - s * _LOG2_E
    k = rounded - _ROUNDER
    f = (-s - k * _LN2_HIGH) - k * _LN2_LOW
    g = f * f
    even = 2.7626371065696354e-07 * g + 2.480150431378554e-05
    odd = 2.764019739169484e-06 * g + 0.00019841170230570286
    even = even * g + 0.001388888893251478
    odd = odd * g + 0.008333333385699212
    even = even * g + 0.041666666666573066
    odd = odd * g + 0.16666666666554314
    even = even * g + 0.5000000000000006
    odd = odd * g + 1.0000000000000067
    value = factor * _times_power_of_two((even * f + odd) * f + 1.0, rounded)
    return value if s < _UNDERFLOW else 0.0


@jit
def apply_profile(kernel: Formula, tile: Floats) -> None:
    """Turn squared distances into entries of a scalar kernel, in place."""
    code, scale, amplitude = kernel
    if code == EXPONENTIAL:
        for j in range(tile.size):
            tile[j] = decay(math.sqrt(scale * tile[j]), amplitude)
    elif code == MATERN32:
        for j in range(tile.size):
            s = math.sqrt(scale * tile[j])
            tile[j] = decay(s, amplitude * s + amplitude)
    elif code == MATERN52:
        third = amplitude / 3.0
        for j in range(tile.size):
            s = math.sqrt(scale * tile[j])
            tile[j] = decay(s, (third * s + amplitude) * s + amplitude)
    elif code == GAUSSIAN:
        for j in range(tile.size):
            tile[j] = decay(scale * tile[j], amplitude)
    else:
        for j in range(tile.size):
            tile[j] = amplitude / math.sqrt(scale * tile[j] + 1.0)


@jit
def scalar_tile(kernel: Formula, rows: Floats, panel: Floats, width: int, tile: Floats) -> None:
    """Fill the flat ``tile`` with the entries between ``rows`` and the first ``width`` points of a panel."""
    for i in range(rows.shape[0]):
        x, y, z = rows[i, 0], rows[i, 1], rows[i, 2]
        start = np.uint64(i * width)
        for j in range(width):
            dx, dy, dz = x - panel[0, j], y - panel[1, j], z - panel[2, j]
            tile[start + np.uint64(j)] = dx * dx + dy * dy + dz * dz
    apply_profile(kernel, tile[: rows.shape[0] * width])


@jit
def rpy_terms(kernel: Formula, squared_distance: float) -> tuple[float, float]:
    """``(a, b)`` such that the tensor for the separation ``d`` is ``a I + b d dᵀ``."""
    s = math.sqrt(kernel.scale * squared_distance)
    inverse = 1.0 / s if s > 1e-20 else 0.0
    square = inverse * inverse
    if s >= 2.0:
        a, b = 0.75 + 0.5 * square, (0.75 - 1.5 * square) * square
        a *= inverse
    else:
        a, b = 1.0 - 9.0 / 32.0 * s, 3.0 / 32.0
    return kernel.amplitude * a, kernel.amplitude * kernel.scale * b * inverse


@jit
def _rpy_line(kernel: Formula, point: Floats, panel: Floats, width: int, terms: Floats) -> None:
    for j in range(width):
        dx, dy, dz = point[0] - panel[0, j], point[1] - panel[1, j], point[2] - panel[2, j]
        terms[0, j], terms[1, j] = rpy_terms(kernel, dx * dx + dy * dy + dz * dz)


@jit
def fill_tile(kernel: Formula, rows: Floats, panel: Floats, width: int, tile: Floats) -> None:
    """Fill the flat ``tile`` with the matrix between ``rows`` and the first ``width`` points of a panel.

    For RPY, ``rows`` holds each point three times, and column ``c * width + j`` is component ``c`` of
    point ``j``.
    """
    if kernel.code != RPY:
        for i in range(0, rows.shape[0], 4):
            scalar_tile(kernel, rows[i : i + 4], panel, width, tile[i * width :])
        return
    terms = np.empty((2, width))
    for i in range(rows.shape[0]):
        p = i % 3
        if p == 0:
            _rpy_line(kernel, rows[i], panel, width, terms)
        for q in range(3):
            start = np.uint64((3 * i + q) * width)
            u, v, diagonal = rows[i, p], rows[i, q], 1.0 if p == q else 0.0
            for j in range(width):
                outer = (u - panel[p, j]) * (v - panel[q, j])
                tile[start + np.uint64(j)] = diagonal * terms[0, j] + terms[1, j] * outer


def as_rows(kernel: Formula, points: Floats) -> Floats:
    """Three coordinates for each matrix row: points padded with zeros, and repeated for each component."""
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded if kernel.components == 1 else np.repeat(padded, kernel.components, axis=0)


def by_component(kernel: Formula, rows: Floats, points: Floats) -> Floats:
    """The matrix between ``rows`` and ``points``, with shape (rows, components, points)."""
    out = np.empty((len(rows), kernel.components, len(points)))
    fill_tile(kernel, rows, np.array(points.T, order="C"), len(points), out.reshape(-1))
    return out


def dense(kernel: Formula, rows: Floats, columns: Floats) -> Floats:
    """The kernel matrix between two results of ``as_rows``."""
    out = by_component(kernel, rows, columns[:: kernel.components])
    return out.transpose(0, 2, 1).reshape(len(rows), len(columns))
