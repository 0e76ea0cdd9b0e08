"""The loops of the RPY tensor, which for the separation d is a I + b d dᵀ. ``rows`` holds each point three times."""

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.jit import inline, jit
from hsspipe.kernels.loops.formula import UNEQUAL_RPY, Formula
from hsspipe.kernels.loops.lanes import Lanes, if_less, inverse_sqrt, lanes_in, load, store, total, zeros
from hsspipe.kernels.loops.panel import Columns, Rows, differences

_CONTACT = 4.0  # the squared distance, in radii, below which two spheres overlap


@inline
def _a_and_b(scale: float, unit: float, squared_distance: Lanes) -> tuple[Lanes, Lanes]:
    squared = scale * squared_distance + 1e-35  # in radii; never quite 0
    inverse = inverse_sqrt(squared)
    ratio = inverse * inverse
    outer = unit * scale
    a = if_less(squared, _CONTACT, -9.0 / 32.0 * unit * squared, 0.5 * unit * ratio + 0.75 * unit)
    b = if_less(squared, _CONTACT, 3.0 / 32.0 * outer, (-1.5 * outer * ratio + 0.75 * outer) * ratio)
    return a * inverse + if_less(squared, _CONTACT, unit, 0.0), b * inverse


@inline
def _fill_a_and_b(scale: float, unit: float, rows: Floats, i: int, panel: Floats, width: int, both: Floats) -> None:
    """Between row ``i`` and a panel: first all a, and then all b."""
    x, y, z = rows[i, 0], rows[i, 1], rows[i, 2]
    for j in range(0, width, lanes_in(both)):
        dx, dy, dz = differences(panel, j, x, y, z)
        a, b = _a_and_b(scale, unit, dx * dx + dy * dy + dz * dz)
        store(both, j, a)
        store(both, width + j, b)


@inline
def _fill_unequal(kernel: Formula, rows: Floats, i: int, panel: Floats, width: int, both: Floats) -> None:
    """The same between spheres of two sizes, after Zuk, Wajnryb, Mizerski and Szymczak (2014)."""
    large, unit, outer = kernel.ratio, kernel.amplitude, kernel.amplitude * kernel.scale
    contact, enclosed, squares = (large + 1.0) ** 2, (large - 1.0) ** 2, large * large + 1.0
    x, y, z = rows[i, 0], rows[i, 1], rows[i, 2]
    for j in range(0, width, lanes_in(both)):
        dx, dy, dz = differences(panel, j, x, y, z)
        squared = kernel.scale * (dx * dx + dy * dy + dz * dz) + 1e-35
        inverse = inverse_sqrt(squared)
        ratio = inverse * inverse

        a_apart = (0.75 + 0.25 * squares * ratio) * inverse
        b_apart = (0.75 - 0.75 * squares * ratio) * inverse
        plus, minus = enclosed + 3.0 * squared, enclosed - squared
        a_overlap = (0.5 * (large + 1.0) - plus * plus * ratio * inverse / 32.0) / large
        b_overlap = 3.0 / 32.0 * minus * minus * ratio * inverse / large

        a = if_less(squared, enclosed, 1.0 / large, if_less(squared, contact, a_overlap, a_apart))
        b = if_less(squared, enclosed, 0.0, if_less(squared, contact, b_overlap, b_apart) * ratio)
        store(both, j, unit * a)
        store(both, width + j, outer * b)


@jit
def rpy_tile(kernel: Formula, rows: Floats, panel: Floats, width: int, tile: Floats) -> None:
    """Column ``c * width + j`` of the tile is component ``c`` of point ``j``."""
    both = np.empty(2 * width, tile.dtype)
    stride = panel.shape[1]
    for i in range(rows.shape[0]):
        p = i % 3
        if p == 0 and kernel.form == UNEQUAL_RPY:
            _fill_unequal(kernel, rows, i, panel, width, both)
        elif p == 0:
            _fill_a_and_b(kernel.scale, kernel.amplitude, rows, i, panel, width, both)
        for q in range(3):
            diagonal = 1.0 if p == q else 0.0
            for j in range(0, width, lanes_in(both)):
                outer = (load(panel, p * stride + j) - rows[i, p]) * (load(panel, q * stride + j) - rows[i, q])
                store(tile, (3 * i + q) * width + j, diagonal * load(both, j) + load(both, width + j) * outer)


@jit
def rpy_times_vector(kernel: Formula, strip: Rows, columns: Columns, width: int) -> None:
    """Add the block's product to the rows' products, and that of its transpose to the columns' mirror."""
    rows, x, y = strip
    points, weights, mirror, both = columns.points, columns.weights, columns.mirror, columns.tile
    for i in range(0, rows.shape[0], 3):
        _fill_a_and_b(kernel.scale, kernel.amplitude, rows, i, points, width, both)
        cx, cy, cz = rows[i, 0], rows[i, 1], rows[i, 2]
        ux = uy = uz = both.dtype.type(0)
        if x.shape[0]:
            ux, uy, uz = x[i, 0], x[i + 1, 0], x[i + 2, 0]
        sx = sy = sz = zeros(both)
        for j in range(0, width, lanes_in(both)):
            k, m = width + j, 2 * width + j
            dx, dy, dz = differences(points, j, cx, cy, cz)
            wx, wy, wz = load(weights, j), load(weights, k), load(weights, m)
            a, b = load(both, j), load(both, k)

            forth = b * (dx * wx + dy * wy + dz * wz)
            sx = sx + a * wx + forth * dx
            sy = sy + a * wy + forth * dy
            sz = sz + a * wz + forth * dz

            back = b * (dx * ux + dy * uy + dz * uz)
            store(mirror, j, load(mirror, j) + a * ux + back * dx)
            store(mirror, k, load(mirror, k) + a * uy + back * dy)
            store(mirror, m, load(mirror, m) + a * uz + back * dz)
        y[i, 0] += total(sx)
        y[i + 1, 0] += total(sy)
        y[i + 2, 0] += total(sz)
