"""Products with a list of kernel blocks that are evaluated on the fly and never stored.

A block is a row of an integer *table*: two ranges of slots, which index both the coordinates and the
weights, and the places in the output where its two products go. Consecutive blocks with the same rows
form a *strip*. A strip's columns are packed into panels of a fixed width, so that the inner loops are
long however small the blocks are.
"""

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.blas import gemm
from hsspipe.jit import inline, jit
from hsspipe.kernels.loops.entries import fill_tile
from hsspipe.kernels.loops.formula import RPY, Formula
from hsspipe.kernels.loops.lanes import LANES
from hsspipe.kernels.loops.panel import Columns
from hsspipe.kernels.loops.rpy import rpy_times_vector
from hsspipe.kernels.loops.scalar import scalar_times_vector

ROW, ROW_COUNT, ROW_OUT, COLUMN, COLUMN_COUNT, COLUMN_OUT = range(6)
ONE_WAY = -1  # as COLUMN_OUT: the product with the block's transpose is not wanted

_WIDTH = 256  # points in a panel
_HEIGHT = 192  # rows in a tile for BLAS, which then fits the L2 cache


def block_table(
    rows: Ints, row_counts: Ints, row_out: Ints, columns: Ints, column_counts: Ints, column_out: Ints
) -> Ints:
    """A table from its columns, without the empty blocks and sorted into strips."""
    table = np.stack([rows, row_counts, row_out, columns, column_counts, column_out], axis=1)
    table = table[(row_counts > 0) & (column_counts > 0)].astype(np.int64)
    is_one_way = table[:, COLUMN_OUT] == ONE_WAY
    return table[np.lexsort((table[:, COLUMN], is_one_way, table[:, ROW_OUT]))]


@jit
def _times_block(kernel: Formula, rows: Floats, x: Floats, columns: Columns, width: int, y: Floats) -> None:
    """Both products with several vectors, through BLAS."""
    length = kernel.components * width
    vectors = y.shape[1]
    weights = columns.weights[: length * vectors].reshape(length, vectors)
    mirror = columns.mirror[: length * vectors].reshape(length, vectors)

    pieces = -(-rows.shape[0] // _HEIGHT)
    height = -(-rows.shape[0] // (12 * pieces)) * 12  # whole points, and whole groups of four rows
    for i in range(0, rows.shape[0], height):
        count = min(height, rows.shape[0] - i)
        fill_tile(kernel, rows[i : i + count], columns.points, width, columns.tile)
        tile = columns.tile[: count * length].reshape(count, length)
        gemm(1.0, tile, False, weights, 1.0, y[i : i + count])
        if x.shape[0]:
            gemm(1.0, tile, True, x[i : i + count], 1.0, mirror)


@jit
def _multiply_panel(
    kernel: Formula, coordinates: Floats, strip: Ints, columns: Columns, count: int, x: Floats, y: Floats
) -> None:
    """For the first ``count`` points that ``columns`` lists."""
    components = kernel.components
    vectors = y.shape[1]
    step = 2 * LANES if vectors == 1 else LANES  # LLVM takes the loops for one vector four registers at a time
    width = -(-count // step) * step
    both_ways = strip[COLUMN_OUT] != ONE_WAY

    # Gather the points and their weights. The padding repeats the last point, with no weight.
    for j in range(width):
        slot = columns.source[min(j, count - 1)]
        for axis in range(3):
            columns.points[axis, j] = coordinates[slot, axis]
        for c in range(components):
            start = np.uint64((c * width + j) * vectors)
            for v in range(np.uint64(vectors)):
                columns.weights[start + v] = x[slot + c, v] if j < count else 0.0
                columns.mirror[start + v] = 0.0

    first, height = strip[ROW], strip[ROW_COUNT]
    rows = coordinates[first : first + height]
    row_weights = x[first : first + height] if both_ways else x[:0]
    out = y[strip[ROW_OUT] : strip[ROW_OUT] + height]
    if vectors > 1:
        _times_block(kernel, rows, row_weights, columns, width, out)
    elif kernel.form == RPY:
        rpy_times_vector(kernel, rows, row_weights, columns, width, out)
    else:
        scalar_times_vector(kernel, rows, row_weights, columns, width, out)

    # Scatter the transposed product.
    for j in range(count if both_ways else 0):
        for c in range(components):
            start = np.uint64((c * width + j) * vectors)
            place = columns.target[j] + c
            for v in range(np.uint64(vectors)):
                y[place, v] += columns.mirror[start + v]


@jit
def _aligned(size: int) -> Floats:
    """An empty array that starts on a cache line."""
    memory = np.empty(size + 8)
    start = -np.int64(memory.ctypes.data) // 8 % 8
    return memory[start : start + size]


@inline
def _ends_strip(table: Ints, b: int) -> bool:
    if b + 1 == table.shape[0] or table[b + 1, ROW_OUT] != table[b, ROW_OUT]:
        return True
    return (table[b + 1, COLUMN_OUT] == ONE_WAY) != (table[b, COLUMN_OUT] == ONE_WAY)


@jit
def multiply_blocks(kernel: Formula, coordinates: Floats, table: Ints, x: Floats, y: Floats) -> None:
    """Add each block's product with ``x`` to ``y``, and its transpose's from the same entries.

    ``x`` may have more columns than ``y``; the leading ones are used.
    """
    components = kernel.components
    vectors = y.shape[1]
    capacity = _WIDTH if vectors == 1 else _WIDTH // components // LANES * LANES
    size = capacity * components * vectors
    columns = Columns(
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
        ends_strip = _ends_strip(table, b)
        for j in range(0, block[COLUMN_COUNT], components):
            columns.source[count] = block[COLUMN] + j
            columns.target[count] = block[COLUMN_OUT] + j
            count += 1
            if count == capacity or (ends_strip and j + components == block[COLUMN_COUNT]):
                _multiply_panel(kernel, coordinates, block, columns, count, x, y)
                count = 0


def multiply_dense(kernel: Formula, rows: Floats, columns: Floats, x: Floats) -> Floats:
    """``K(rows, columns) @ x`` from exact entries."""
    y = np.zeros((len(rows), x.shape[1]))
    if len(rows) and len(columns):
        table = np.array([[len(columns), len(rows), 0, 0, len(columns), ONE_WAY]], np.int64)
        multiply_blocks(kernel, np.concatenate([columns, rows]), table, x, y)
    return y
