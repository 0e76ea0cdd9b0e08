"""Products with a list of kernel blocks that are evaluated on the fly and never stored.

A block is a row of an integer *table*: two ranges of slots, which index both the coordinates and the
weights, and the places in the output where its two products go. Consecutive blocks with the same rows
form a *strip*. A strip's columns are packed into panels of a fixed width, so that the inner loops are
long however small the blocks are.
"""

from typing import NamedTuple

import numpy as np

from hsspipe.numerics.blas import gemm
from hsspipe.numerics.jit import jit, jit_sums
from hsspipe.numerics.kernels.entries import RPY, Formula, fill_tile, rpy_terms, scalar_tile
from hsspipe.numerics.kernels.lanes import LANES, load, store, total, zeros
from hsspipe.numerics.record import Floats, Ints

ROW, ROW_COUNT, ROW_OUT, COLUMN, COLUMN_COUNT, COLUMN_OUT = range(6)
ONE_WAY = -1  # as COLUMN_OUT: the product with the block's transpose is not wanted

_WIDTH = 256  # points in a panel
_HEIGHT = 192  # rows in a tile for BLAS, which then fits the L2 cache


class _Panel(NamedTuple):
    points: Floats  # (3, width)
    source: Ints  # slot of each point
    target: Ints  # its place in the output
    weights: Floats  # flat; (components, width, vectors)
    mirror: Floats  # the transposed product, in the same layout
    tile: Floats


def block_table(
    rows: Ints, row_counts: Ints, row_out: Ints, columns: Ints, column_counts: Ints, column_out: Ints
) -> Ints:
    """A table from its columns, without the empty blocks and sorted into strips."""
    table = np.stack([rows, row_counts, row_out, columns, column_counts, column_out], axis=1)
    table = table[(row_counts > 0) & (column_counts > 0)].astype(np.int64)
    return table[np.lexsort((table[:, COLUMN], table[:, COLUMN_OUT] == ONE_WAY, table[:, ROW_OUT]))]


@jit_sums
def _four_rows(tile: Floats, width: int, x: Floats, panel: _Panel, sums: Floats) -> None:
    """Both products of a 4 x width tile with one vector."""
    weights, mirror = panel.weights, panel.mirror
    x0, x1, x2, x3 = x[0], x[1], x[2], x[3]
    s0 = s1 = s2 = s3 = 0.0
    step = np.uint64(width)
    for j in range(step):
        k0, k1, k2, k3 = tile[j], tile[j + step], tile[j + step + step], tile[j + step + step + step]
        s0 += k0 * weights[j]
        s1 += k1 * weights[j]
        s2 += k2 * weights[j]
        s3 += k3 * weights[j]
        mirror[j] += k0 * x0 + k1 * x1 + k2 * x2 + k3 * x3
    sums[0], sums[1], sums[2], sums[3] = s0, s1, s2, s3


@jit
def _scalar_vector(kernel: Formula, rows: Floats, x: Floats, panel: _Panel, width: int, y: Floats) -> None:
    four, sums = np.empty(4), np.empty(4)
    for i in range(0, rows.shape[0], 4):
        count = min(4, rows.shape[0] - i)
        scalar_tile(kernel, rows[i : i + count], panel.points, width, panel.tile)
        for j in range(count * width, 4 * width):
            panel.tile[j] = 0.0
        for t in range(4):
            four[t] = x[i + t, 0] if t < count and x.shape[0] else 0.0
        _four_rows(panel.tile, width, four, panel, sums)
        for t in range(count):
            y[i + t, 0] += sums[t]


@jit
def _rpy_vector(kernel: Formula, rows: Floats, x: Floats, panel: _Panel, width: int, y: Floats) -> None:
    points, weights, mirror, terms = panel.points, panel.weights, panel.mirror, panel.tile
    stride = points.shape[1]
    for i in range(0, rows.shape[0], 3):
        cx, cy, cz = rows[i, 0], rows[i, 1], rows[i, 2]
        for j in range(0, width, LANES):
            dx, dy, dz = load(points, j) - cx, load(points, stride + j) - cy, load(points, 2 * stride + j) - cz
            a, b = rpy_terms(kernel.scale, kernel.amplitude, dx * dx + dy * dy + dz * dz)
            store(terms, j, a)
            store(terms, width + j, b)
        ux, uy, uz = (x[i, 0], x[i + 1, 0], x[i + 2, 0]) if x.shape[0] else (0.0, 0.0, 0.0)
        sx = sy = sz = zeros()
        for j in range(0, width, LANES):
            k, m = width + j, 2 * width + j
            dx, dy, dz = load(points, j) - cx, load(points, stride + j) - cy, load(points, 2 * stride + j) - cz
            wx, wy, wz, a, b = load(weights, j), load(weights, k), load(weights, m), load(terms, j), load(terms, k)
            forth, back = b * (dx * wx + dy * wy + dz * wz), b * (dx * ux + dy * uy + dz * uz)
            sx, sy, sz = sx + a * wx + forth * dx, sy + a * wy + forth * dy, sz + a * wz + forth * dz
            store(mirror, j, load(mirror, j) + a * ux + back * dx)
            store(mirror, k, load(mirror, k) + a * uy + back * dy)
            store(mirror, m, load(mirror, m) + a * uz + back * dz)
        y[i, 0] += total(sx)
        y[i + 1, 0] += total(sy)
        y[i + 2, 0] += total(sz)


@jit
def _any_block(kernel: Formula, rows: Floats, x: Floats, panel: _Panel, width: int, y: Floats) -> None:
    columns, vectors = (3 * width if kernel.code == RPY else width), y.shape[1]
    weights = panel.weights[: columns * vectors].reshape(columns, vectors)
    mirror = panel.mirror[: columns * vectors].reshape(columns, vectors)
    pieces = -(-rows.shape[0] // _HEIGHT)
    height = -(-rows.shape[0] // (12 * pieces)) * 12
    for i in range(0, rows.shape[0], height):
        count = min(height, rows.shape[0] - i)
        fill_tile(kernel, rows[i : i + count], panel.points, width, panel.tile)
        tile = panel.tile[: count * columns].reshape(count, columns)
        gemm(1.0, tile, False, weights, 1.0, y[i : i + count])
        if x.shape[0]:
            gemm(1.0, tile, True, x[i : i + count], 1.0, mirror)


@jit
def _multiply_panel(
    kernel: Formula, coordinates: Floats, strip: Ints, panel: _Panel, count: int, x: Floats, y: Floats
) -> None:
    components, vectors = (3 if kernel.code == RPY else 1), y.shape[1]
    step = 2 * LANES if vectors == 1 else LANES  # LLVM takes the loops for one vector four registers at a time
    width = -(-count // step) * step
    both = strip[COLUMN_OUT] != ONE_WAY
    for j in range(width):
        slot = panel.source[min(j, count - 1)]
        for axis in range(3):
            panel.points[axis, j] = coordinates[slot, axis]
        for c in range(components):
            start = np.uint64((c * width + j) * vectors)
            for v in range(np.uint64(vectors)):
                panel.weights[start + v] = x[slot + c, v] if j < count else 0.0
                panel.mirror[start + v] = 0.0

    first, height = strip[ROW], strip[ROW_COUNT]
    rows, out = coordinates[first : first + height], y[strip[ROW_OUT] : strip[ROW_OUT] + height]
    own = x[first : first + height] if both else x[:0]
    if vectors > 1:
        _any_block(kernel, rows, own, panel, width, out)
    elif kernel.code == RPY:
        _rpy_vector(kernel, rows, own, panel, width, out)
    else:
        _scalar_vector(kernel, rows, own, panel, width, out)

    for j in range(count if both else 0):
        for c in range(components):
            start, place = np.uint64((c * width + j) * vectors), panel.target[j] + c
            for v in range(np.uint64(vectors)):
                y[place, v] += panel.mirror[start + v]


@jit
def _aligned(size: int) -> Floats:
    """An empty array that starts on a cache line."""
    memory = np.empty(size + 8)
    start = -np.int64(memory.ctypes.data) // 8 % 8
    return memory[start : start + size]


@jit
def multiply_blocks(kernel: Formula, coordinates: Floats, table: Ints, x: Floats, y: Floats) -> None:
    """Add each block's product with ``x`` to ``y``, and its transpose's from the same entries.

    ``x`` may have more columns than ``y``; the leading ones are used.
    """
    components, vectors = (3 if kernel.code == RPY else 1), y.shape[1]
    capacity = _WIDTH if vectors == 1 else _WIDTH // components // LANES * LANES
    size = capacity * components * vectors
    panel = _Panel(
        _aligned(3 * capacity).reshape(3, capacity),
        np.empty(capacity, np.int64),
        np.empty(capacity, np.int64),
        _aligned(size),
        _aligned(size),
        _aligned((4 if vectors == 1 else _HEIGHT) * _WIDTH),
    )
    count = 0
    for b in range(table.shape[0]):
        block = table[b]
        following = table[min(b + 1, table.shape[0] - 1)]
        ends_strip = (
            b + 1 == table.shape[0]
            or following[ROW_OUT] != block[ROW_OUT]
            or (following[COLUMN_OUT] == ONE_WAY) != (block[COLUMN_OUT] == ONE_WAY)
        )
        for j in range(0, block[COLUMN_COUNT], components):
            panel.source[count], panel.target[count] = block[COLUMN] + j, block[COLUMN_OUT] + j
            count += 1
            if count == capacity or (ends_strip and j + components == block[COLUMN_COUNT]):
                _multiply_panel(kernel, coordinates, block, panel, count, x, y)
                count = 0


def multiply_dense(kernel: Formula, rows: Floats, columns: Floats, x: Floats) -> Floats:
    """``K(rows, columns) @ x`` from exact entries."""
    y = np.zeros((len(rows), x.shape[1]))
    if len(rows) and len(columns):
        table = np.array([[len(columns), len(rows), 0, 0, len(columns), ONE_WAY]], np.int64)
        multiply_blocks(kernel, np.concatenate([columns, rows]), table, x, y)
    return y
