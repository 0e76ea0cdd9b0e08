"""Products with a list of kernel blocks that are evaluated on the fly and never stored.

A block is a row of an integer *table*. It has two ranges of *slots*, which are indices into both the points and the
vector, and the two rows of the output at which its product and the product of its transpose start. Consecutive blocks
with the same rows form a *strip*. A strip's columns are packed into panels of a fixed width, so that the inner loops
are long however small the blocks are. ``tiles`` defines panels and tiles.
"""

import math
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, usable
from hsspipe.jit import call_address, inline, jit, jit_sums
from hsspipe.kernels import tuning
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.tiles import Tiles, aligned_empty, fill_tile
from hsspipe.linalg.blas import gemm
from hsspipe.linalg.lanes import LANES

ROW, ROW_COUNT, ROW_OUT, COLUMN, COLUMN_COUNT, COLUMN_OUT = range(6)
ONE_WAY = -1  # As a block's COLUMN_OUT, this says that the product with its transpose is not wanted.

_INPUT, _OUTPUT, _COUNT = range(3)  # the columns of the table of runs


def block_table(
    rows: Ints, row_counts: Ints, row_out: Ints, columns: Ints, column_counts: Ints, column_out: Ints
) -> Ints:
    """Return the table with these columns, without its empty blocks and sorted into strips."""
    order = np.lexsort((columns, column_out == ONE_WAY, row_out))
    is_filled = (row_counts > 0) & (column_counts > 0)
    table = np.array([rows, row_counts, row_out, columns, column_counts, column_out], np.int64)
    return table.T.take(order[is_filled[order]], axis=0)


class _Columns(NamedTuple):
    """A panel, with the work arrays that a product with it needs."""

    points: Floats  # (3 + attributes, width)
    runs: Ints  # (runs, 3); for each run of points with consecutive slots, the first slot, its output row and the count
    weights: Floats  # flat; (components, width, vectors)
    mirror: Floats  # the transposed product, in the same layout
    tile: Floats


class _Rows(NamedTuple):
    """The rows of a strip, with their weights and their products so far."""

    points: Floats  # (rows, 3 + attributes)
    weights: Floats  # (rows, vectors); empty if the transposed product is not wanted
    products: Floats  # (rows, vectors)


class _Product(NamedTuple):
    """The arrays of a product ``y += K x``, and the factors that bring its numbers within the range of float32."""

    coordinates: Floats
    x: Floats
    y: Floats
    is_local: bool = False  # whether coordinates are measured from the strip's first point
    stretch: float = 1.0  # the factor for the coordinates
    gain_in: float = 1.0  # the factor for x
    gain_out: float = 1.0  # the factor for the result


@inline
def _takes_one_vector(kernel: Tiles, product: _Product) -> bool:
    """Tell whether the product uses the loops for a single vector, and not tiles with BLAS."""
    return product.y.shape[1] == 1 and (kernel.components == 1 or kernel.multiply != 0)


@jit_sums
def _four_rows(tile: Floats, width: int, x: Floats, columns: _Columns, sums: Floats) -> None:
    """Multiply a tile of four rows by the weights into ``sums``, and add its transpose times ``x`` to the mirror."""
    weights, mirror = columns.weights, columns.mirror
    x0, x1, x2, x3 = x[0], x[1], x[2], x[3]
    s0 = s1 = s2 = s3 = tile.dtype.type(0)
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
def _scalar_times_vector(kernel: Tiles, rows: _Rows, columns: _Columns, width: int) -> None:
    """Add the block's product to the rows' products, and that of its transpose to the columns' mirror."""
    points, x, y = rows
    four = np.empty(4, y.dtype)
    sums = np.empty(4, y.dtype)
    for i in range(0, points.shape[0], 4):
        count = min(4, points.shape[0] - i)
        call_address(kernel.fill, (kernel.parameters, points[i : i + count], columns.points, width, columns.tile))
        for j in range(np.uint64(count * width), np.uint64(4 * width)):
            columns.tile[j] = 0.0
        for t in range(4):
            four[t] = x[i + t, 0] if t < count and x.shape[0] else 0.0
        _four_rows(columns.tile, width, four, columns, sums)
        for t in range(count):
            y[i + t, 0] += sums[t]


@jit
def _times_block(kernel: Tiles, rows: _Rows, columns: _Columns, width: int) -> None:
    """Add a block's product to the rows' products, and that of its transpose to the mirror, through BLAS."""
    points, x, y = rows
    length = kernel.components * width
    vectors = y.shape[1]
    weights = columns.weights[: length * vectors].reshape(length, vectors)
    mirror = columns.mirror[: length * vectors].reshape(length, vectors)

    pieces = -(-points.shape[0] // tuning.TILE_HEIGHT)
    height = -(-points.shape[0] // (12 * pieces)) * 12  # A tile has whole points, and whole groups of four rows.
    for i in range(0, points.shape[0], height):
        count = min(height, points.shape[0] - i)
        fill_tile(kernel, points[i : i + count], columns.points, width, columns.tile)
        tile = columns.tile[: count * length].reshape(count, length)
        gemm(1.0, tile, False, weights, 1.0, y[i : i + count])
        if x.shape[0]:
            gemm(1.0, tile, True, x[i : i + count], 1.0, mirror)


@jit
def _gather_points(product: _Product, origin: Floats, runs: Ints, components: int, width: int, points: Floats) -> None:
    """Copy the points of some runs into a panel, measured from ``origin``. The padding repeats the last point."""
    coordinates, stretch = product.coordinates, product.stretch
    x, y, z = origin[0], origin[1], origin[2]
    axes = np.uint64(points.shape[0])
    one = np.uint64(1)
    j = np.uint64(0)
    for run in range(runs.shape[0]):
        slot = np.uint64(runs[run, _INPUT])
        for _ in range(runs[run, _COUNT]):
            points[0, j] = (coordinates[slot, 0] - x) * stretch
            points[1, j] = (coordinates[slot, 1] - y) * stretch
            points[2, j] = (coordinates[slot, 2] - z) * stretch
            for attribute in range(np.uint64(3), axes):
                points[attribute, j] = coordinates[slot, attribute] * stretch
            slot += np.uint64(components)
            j += one
    for axis in range(points.shape[0]):
        for k in range(j, np.uint64(width)):
            points[axis, k] = points[axis, j - one]


@jit
def _gather_weights(product: _Product, runs: Ints, components: int, width: int, columns: _Columns) -> None:
    """Copy the weights of some runs into a panel, with zeros for the padding, and clear the panel's mirror."""
    x, gain, weights, mirror = product.x, product.gain_in, columns.weights, columns.mirror
    vectors = np.uint64(product.y.shape[1])
    for c in range(components):
        index = np.uint64(c * width) * vectors
        for run in range(runs.shape[0]):
            slot = np.uint64(runs[run, _INPUT] + c)
            for _ in range(runs[run, _COUNT]):
                if vectors == 1:
                    weights[index] = gain * x[slot, 0]
                else:
                    for v in range(vectors):
                        weights[index + v] = gain * x[slot, v]
                slot += np.uint64(components)
                index += vectors
        for k in range(index, np.uint64((c + 1) * width) * vectors):
            weights[k] = 0.0
    for k in range(np.uint64(components * width) * vectors):
        mirror[k] = 0.0


@jit
def _scatter_mirror(product: _Product, runs: Ints, components: int, width: int, mirror: Floats) -> None:
    """Add a panel's mirror to the output rows of its runs."""
    y, gain = product.y, product.gain_out
    vectors = np.uint64(y.shape[1])
    for c in range(components):
        index = np.uint64(c * width) * vectors
        for run in range(runs.shape[0]):
            slot = np.uint64(runs[run, _OUTPUT] + c)
            for _ in range(runs[run, _COUNT]):
                if vectors == 1:
                    y[slot, 0] += gain * mirror[index]
                else:
                    for v in range(vectors):
                        y[slot, v] += gain * mirror[index + v]
                slot += np.uint64(components)
                index += vectors


@jit
def _multiply_panel(
    kernel: Tiles, product: _Product, origin: Floats, rows: _Rows, runs: Ints, count: int, columns: _Columns
) -> None:
    """Pack the ``count`` points of some runs into a panel, and do both products between it and the rows."""
    is_vector = _takes_one_vector(kernel, product)
    step = 2 * LANES if is_vector else LANES  # LLVM unrolls the loops for one vector to four registers.
    width = -(-count // step) * step

    _gather_points(product, origin, runs, kernel.components, width, columns.points)
    _gather_weights(product, runs, kernel.components, width, columns)
    if not is_vector:
        _times_block(kernel, rows, columns, width)
    elif kernel.multiply:
        points, x, y = rows
        panel, _, weights, mirror, _ = columns
        call_address(kernel.multiply, (kernel.parameters, points, x, y, panel, weights, mirror, width))
    else:
        _scalar_times_vector(kernel, rows, columns, width)
    if rows.weights.shape[0]:
        _scatter_mirror(product, runs, kernel.components, width, columns.mirror)


@jit
def _strip_rows(product: _Product, origin: Floats, block: Ints, like: Floats) -> _Rows:
    """Return the rows of a block, measured from ``origin``, with weights and products in the precision of ``like``."""
    first, height, vectors = block[ROW], block[ROW_COUNT], product.y.shape[1]
    points = np.empty((height, origin.size))
    for i in range(height):
        for axis in range(origin.size):
            points[i, axis] = (product.coordinates[first + i, axis] - origin[axis]) * product.stretch

    weights = np.empty((0 if block[COLUMN_OUT] == ONE_WAY else height, vectors), like.dtype)
    for i in range(weights.shape[0]):
        source, destination = product.x[first + i], weights[i]
        for v in range(vectors):
            destination[v] = product.gain_in * source[v]
    return _Rows(points, weights, np.zeros((height, vectors), like.dtype))


@jit
def _multiply_strip(kernel: Tiles, product: _Product, strip: Ints, columns: _Columns) -> None:
    """Add the products of all the blocks of one strip to the output."""
    origin = np.zeros(product.coordinates.shape[1])
    for axis in range(3 if product.is_local else 0):
        origin[axis] = product.coordinates[strip[0, ROW], axis]
    rows = _strip_rows(product, origin, strip[0], columns.tile)

    # Fill panels with runs of the blocks' columns.
    components, capacity = kernel.components, columns.points.shape[1]
    runs = filled = 0
    for b in range(strip.shape[0]):
        done = 0
        while done < strip[b, COLUMN_COUNT]:
            count = min((strip[b, COLUMN_COUNT] - done) // components, capacity - filled)
            columns.runs[runs, _INPUT] = strip[b, COLUMN] + done
            columns.runs[runs, _OUTPUT] = strip[b, COLUMN_OUT] + done
            columns.runs[runs, _COUNT] = count
            runs += 1
            filled += count
            done += components * count
            if filled == capacity or (b + 1 == strip.shape[0] and done == strip[b, COLUMN_COUNT]):
                _multiply_panel(kernel, product, origin, rows, columns.runs[:runs], filled, columns)
                runs = filled = 0

    for i in range(rows.products.shape[0]):
        source, destination = rows.products[i], product.y[strip[0, ROW_OUT] + i]
        for v in range(source.size):
            destination[v] += product.gain_out * source[v]


@inline
def _ends_strip(table: Ints, b: int) -> bool:
    """Tell whether block ``b`` is the last of its strip."""
    if b + 1 == table.shape[0] or table[b + 1, ROW_OUT] != table[b, ROW_OUT]:
        return True
    return (table[b + 1, COLUMN_OUT] == ONE_WAY) != (table[b, COLUMN_OUT] == ONE_WAY)


@jit
def _multiply_strips(kernel: Tiles, product: _Product, table: Ints, like: Floats) -> None:
    """Add the products of all the blocks of a table to the output, working in the precision of ``like``."""
    components, vectors, axes = kernel.components, product.y.shape[1], product.coordinates.shape[1]
    widest = tuning.PANEL_BYTES // like.itemsize
    is_vector = _takes_one_vector(kernel, product)
    capacity = widest if is_vector else widest // components // LANES * LANES
    size = capacity * components * vectors
    columns = _Columns(
        aligned_empty(axes * capacity, like).reshape(axes, capacity),
        np.empty((capacity, 3), np.int64),
        aligned_empty(size, like),
        aligned_empty(size, like),
        aligned_empty((4 if is_vector else tuning.TILE_HEIGHT) * widest, like),
    )

    start = 0
    for b in range(table.shape[0]):
        if _ends_strip(table, b):
            _multiply_strip(kernel, product, table[start : b + 1], columns)
            start = b + 1


@jit
def _largest_magnitude(x: Floats) -> float:
    largest = 0.0
    for value in x.reshape(-1):
        largest = max(largest, abs(value))
    return largest


def multiply_blocks(
    kernel: CompiledKernel, coordinates: Floats, table: Ints, x: Floats, y: Floats, *, single: bool = False
) -> None:
    """Add each block's product with ``x`` to ``y``, and that of its transpose too unless the block is ``ONE_WAY``.

    If ``x`` has more columns than ``y``, the leading ones are used. With ``single``, the entries and the sums over each
    strip are in float32, provided that the kernel has loops for that.
    """
    if not len(table):
        return
    if not single or kernel.single_precision is None:
        _multiply_strips(kernel.tiles, _Product(coordinates, x, y), table, np.empty(0))
        return
    tiles, length_factor, value_factor = kernel.single_precision
    size = math.ldexp(1.0, max(math.frexp(_largest_magnitude(x))[1], -1000))
    product = _Product(coordinates, x, y, True, length_factor, 1 / size, value_factor * size)
    _multiply_strips(tiles, product, table, np.empty(0, np.float32))


def multiply_dense(kernel: CompiledKernel, targets: Floats, sources: Floats, x: Floats) -> Floats:
    """Return ``K(targets, sources) @ x`` from all its entries, without storing them."""
    height, width = kernel.components * len(targets), kernel.components * len(sources)
    y = np.zeros((height, x.shape[1]))
    if height and width:
        points = np.concatenate([sources, targets])
        table = np.array([[width, height, 0, 0, width, ONE_WAY]], np.int64)
        multiply_blocks(kernel, kernel.rows(points), table, usable(x), y)
    return y
