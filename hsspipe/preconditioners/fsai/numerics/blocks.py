"""A sparse matrix whose rows come in groups. The rows of a group share their columns, and form a dense block."""

from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.jit import jit, jit_sums
from hsspipe.linalg.blas import gemm


class Blocks(NamedTuple):
    """The dense blocks of such a matrix, from the top down."""

    heights: Ints  # (blocks,)
    widths: Ints  # (blocks,)
    indices: Ints  # the columns of each block
    values: Floats  # Each block is stored by rows. Even if they are float32 or int16, the arithmetic is in float64.
    unit: float = 1.0  # The entries are the values times this.


@jit_sums
def _times_vector(block: Floats, transpose: bool, gathered: Floats, own: Floats) -> None:
    """Set ``own = block @ gathered``, or with ``transpose`` add ``block.T @ own`` to ``gathered``."""
    for i in range(own.size):
        row = block[i * gathered.size :]
        if transpose:
            weight = own[i]
            for j in range(gathered.size):
                gathered[j] += weight * row[j]
        else:
            total = 0.0
            for j in range(gathered.size):
                total += gathered[j] * row[j]
            own[i] = total


@jit
def _widened(values: Floats, height: int, width: int, workspace: Floats) -> Floats:
    """Return the leading block of ``values`` in float64, as a view of ``workspace``."""
    for k in range(height * width):
        workspace[k] = values[k]
    return workspace[: height * width].reshape(height, width)


@jit
def _multiply(matrix: Blocks, transpose: bool, x: Floats, y: Floats, workspace: Floats, buffer: Floats) -> None:
    """Set ``y = matrix @ x``, or with ``transpose`` add ``matrix.T @ y`` to ``x``. The unit is left out."""
    row = index = value = 0
    vectors = x.shape[1]
    for b in range(matrix.heights.size):
        height, width = matrix.heights[b], matrix.widths[b]
        columns = matrix.indices[index:]
        block = matrix.values[value:]
        own = y[row : row + height]

        gathered = buffer[:width]
        for j in range(width):
            for v in range(vectors):
                gathered[j, v] = 0.0 if transpose else x[columns[j], v]

        if vectors == 1:
            _times_vector(block, transpose, gathered.reshape(-1), own.reshape(-1))
        elif transpose:
            gemm(1.0, _widened(block, height, width, workspace), True, own, 0.0, gathered)
        else:
            gemm(1.0, _widened(block, height, width, workspace), False, gathered, 0.0, own)

        if transpose:
            for j in range(width):
                for v in range(vectors):
                    x[columns[j], v] += gathered[j, v]

        row += height
        index += width
        value += height * width


def _workspace(matrix: Blocks, vectors: int) -> tuple[Floats, Floats]:
    """Return arrays that can hold the largest block, and the rows of the vectors that a block touches."""
    entries = (matrix.heights * matrix.widths).max(initial=0) if vectors > 1 else 0
    return np.empty(entries), np.empty((matrix.widths.max(initial=0), vectors))


def multiply(matrix: Blocks, x: Floats) -> Floats:
    """Return ``matrix @ x``."""
    y = np.empty((matrix.heights.sum(), x.shape[1]))
    _multiply(matrix, False, x, y, *_workspace(matrix, x.shape[1]))
    y *= matrix.unit
    return y


def multiply_transpose(matrix: Blocks, y: Floats, columns: int) -> Floats:
    """Return ``matrix.T @ y`` for a matrix with this number of ``columns``."""
    x = np.zeros((columns, y.shape[1]))
    _multiply(matrix, True, x, y, *_workspace(matrix, y.shape[1]))
    x *= matrix.unit
    return x


@jit
def add_lower(packed: Floats, indices: Ints, total: Floats) -> None:
    """Add a packed lower triangle to the rows and columns ``indices`` of ``total``, which must be in rising order."""
    for i in range(indices.size):
        source, destination = packed[i * (i + 1) // 2 :], total[indices[i]]
        for j in range(i + 1):
            destination[indices[j]] += source[j]


@jit
def _add_grams(matrix: Blocks, chosen: Ints, renumbered: Ints, workspace: Floats, total: Floats) -> None:
    """Add the lower triangle of each ``chosen`` block's Bᵀ B to the packed ``total``, at its ``renumbered`` columns."""
    index = value = done = 0
    for b in range(matrix.heights.size):
        height, width = matrix.heights[b], matrix.widths[b]
        if done < chosen.size and chosen[done] == b:
            done += 1
            block = _widened(matrix.values[value:], height, width, workspace)
            square = np.empty((width, width))
            gemm(1.0, block, True, block, 0.0, square)
            columns = matrix.indices[index:]
            for i in range(width):
                row = renumbered[columns[i]]
                destination = total[row * (row + 1) // 2 :]
                for j in range(i + 1):
                    destination[renumbered[columns[j]]] += square[i, j]
        index += width
        value += height * width


def gram(matrix: Blocks, chosen: Ints, columns: Ints) -> Floats:
    """Return the packed lower triangle of Bᵀ B on some ``columns``, where B is the ``chosen`` blocks.

    Both lists must be in rising order, and the blocks must have no other columns. The unit is left out.
    """
    renumbered = np.empty(columns.max(initial=0) + 1, np.int64)
    renumbered[columns] = np.arange(len(columns))
    total = np.zeros(len(columns) * (len(columns) + 1) // 2)
    _add_grams(matrix, chosen, renumbered, np.empty((matrix.heights * matrix.widths).max(initial=0)), total)
    return total
