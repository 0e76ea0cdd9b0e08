"""Kernel entries, sixteen at a time.

A *panel* is a 3 x w array of points, one coordinate to a row; missing dimensions are zero, and widths are
multiples of ``LANES``. A scalar kernel takes two passes over a tile that stays in the L1 cache: squared
distances, then the radial profile in place. Only the second knows the kernel.
"""

import math
from typing import NamedTuple

import numpy as np

from hsspipe.numerics.jit import inline, jit
from hsspipe.numerics.kernels.lanes import LANES, Lanes, decay, if_less, inverse_sqrt, load, sqrt, store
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


@inline
def _radial(kernel: Formula, tile: Floats, size: int) -> None:
    code, scale, amplitude = kernel
    if code == EXPONENTIAL:
        for j in range(0, size, LANES):
            store(tile, j, decay(sqrt(scale * load(tile, j)), amplitude))
    elif code == MATERN32:
        for j in range(0, size, LANES):
            s = sqrt(scale * load(tile, j))
            store(tile, j, decay(s, amplitude * s + amplitude))
    elif code == MATERN52:
        for j in range(0, size, LANES):
            s = sqrt(scale * load(tile, j))
            store(tile, j, decay(s, (amplitude / 3.0 * s + amplitude) * s + amplitude))
    elif code == GAUSSIAN:
        for j in range(0, size, LANES):
            store(tile, j, decay(scale * load(tile, j), amplitude))
    else:
        for j in range(0, size, LANES):
            store(tile, j, amplitude * inverse_sqrt(scale * load(tile, j) + 1.0))


@inline
def _squared_distances(rows: Floats, i: int, panel: Floats, j: int) -> Lanes:
    stride = panel.shape[1]
    dx, dy = load(panel, j) - rows[i, 0], load(panel, j + stride) - rows[i, 1]
    dz = load(panel, j + 2 * stride) - rows[i, 2]
    return dx * dx + dy * dy + dz * dz


@jit
def scalar_tile(kernel: Formula, rows: Floats, panel: Floats, width: int, tile: Floats) -> None:
    """Fill the flat ``tile`` with the entries between ``rows`` and the first ``width`` points of a panel."""
    for i in range(rows.shape[0]):
        for j in range(0, width, LANES):
            store(tile, i * width + j, _squared_distances(rows, i, panel, j))
    _radial(kernel, tile, rows.shape[0] * width)


@inline
def rpy_terms(kernel: Formula, squared_distance: Lanes) -> tuple[Lanes, Lanes]:
    """``a`` and ``b``, where the tensor for the separation ``d`` is ``a I + b d dᵀ``."""
    _, scale, unit = kernel
    squared = scale * squared_distance + 1e-35  # in radii; never quite 0
    inverse = inverse_sqrt(squared)
    ratio, outer = inverse * inverse, unit * scale
    a = if_less(squared, 4.0, -9.0 / 32.0 * unit * squared, 0.5 * unit * ratio + 0.75 * unit)
    b = if_less(squared, 4.0, 3.0 / 32.0 * outer, (-1.5 * outer * ratio + 0.75 * outer) * ratio)
    return a * inverse + if_less(squared, 4.0, unit, 0.0), b * inverse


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
    terms, stride = np.empty(2 * width), panel.shape[1]
    for i in range(rows.shape[0]):
        p = i % 3
        for j in range(0, 0 if p else width, LANES):
            a, b = rpy_terms(kernel, _squared_distances(rows, i, panel, j))
            store(terms, j, a)
            store(terms, width + j, b)
        for q in range(3):
            diagonal = 1.0 if p == q else 0.0
            for j in range(0, width, LANES):
                outer = (load(panel, p * stride + j) - rows[i, p]) * (load(panel, q * stride + j) - rows[i, q])
                store(tile, (3 * i + q) * width + j, diagonal * load(terms, j) + load(terms, width + j) * outer)


def padded(points: Floats) -> Floats:
    """With zeros for the missing dimensions."""
    result = np.zeros((len(points), 3))
    result[:, : points.shape[1]] = points
    return result


def as_rows(kernel: Formula, points: Floats) -> Floats:
    """Three coordinates for each matrix row: a point is repeated for each component."""
    return padded(points) if kernel.components == 1 else np.repeat(padded(points), kernel.components, axis=0)


def diagonal_entry(kernel: Formula) -> float:
    return float(by_component(kernel, as_rows(kernel, np.zeros((1, 3))), np.zeros((1, 3)))[0, 0, 0])


def by_component(kernel: Formula, rows: Floats, points: Floats) -> Floats:
    """The matrix between ``rows`` and ``points``, with shape (rows, components, points)."""
    panel = np.zeros((3, -(-len(points) // LANES) * LANES))
    panel[:, : len(points)] = points.T
    out = np.empty((len(rows), kernel.components, panel.shape[1]))
    fill_tile(kernel, rows, panel, panel.shape[1], out.reshape(-1))
    return out[:, :, : len(points)]


def dense(kernel: Formula, rows: Floats, columns: Floats) -> Floats:
    """The kernel matrix between two results of ``as_rows``."""
    out = by_component(kernel, rows, columns[:: kernel.components])
    return np.ascontiguousarray(out.transpose(0, 2, 1)).reshape(len(rows), len(columns))
