"""A chunk's rows of G, where Gᵀ G ≈ A⁻¹.

With S a point's earlier neighbours and then itself, and A_SS = L Lᵀ, its rows of G are the last rows of L⁻¹.
G is triangular in the elimination order with a positive diagonal, so Gᵀ G is SPD.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.numerics.blas import cholesky, solve_lower
from hsspipe.numerics.fsai.search import Search
from hsspipe.numerics.jit import jit
from hsspipe.numerics.kernels.entries import RPY, Formula, fill_tile
from hsspipe.numerics.kernels.lanes import LANES
from hsspipe.numerics.record import Floats, Ints, Record, flatten, ranges, starts_of

_TINY_PIVOT = 4 * np.finfo(float).eps


@dataclass(eq=False)
class SparseRows(Record):
    """In CSR form, over only the columns that the rows touch. A row ends with its diagonal entry."""

    columns: Ints  # of the whole matrix, in tree order
    starts: Ints
    indices: Ints  # into ``columns``
    values: Floats

    def apply(self, x: Floats) -> Floats:
        """The rows' share of Gᵀ G x, given and returned on ``columns``."""
        rows = scipy.sparse.csr_array((self.values, self.indices, self.starts), (len(self.starts) - 1, len(x)))
        return rows.T @ (rows @ x)

    def logdet(self) -> float:
        """The rows' share of log det (Gᵀ G)⁻¹."""
        return -2.0 * float(np.log(self.values[self.starts[1:] - 1]).sum())


@jit
def _fill_rows(kernel: Formula, points: Floats, shifts: Floats, bounds: Ints, values: Floats, most: int) -> bool:
    """``points`` and ``shifts`` hold the sets S one after another. Tells whether every A_SS was SPD."""
    c = 3 if kernel.code == RPY else 1
    widest = -(-most // LANES) * LANES
    panel, rows = np.zeros((3, widest)), np.empty((c * most, 3))
    tile, square, done = np.empty(c * most * c * widest), np.empty((c * most) ** 2), 0
    for s in range(bounds.size - 1):
        first, count = bounds[s], bounds[s + 1] - bounds[s]
        size, width = c * count, -(-count // LANES) * LANES
        for i in range(size):
            for axis in range(3):
                rows[i, axis] = panel[axis, i // c] = points[first + i // c, axis]
        fill_tile(kernel, rows[:size], panel, width, tile)
        matrix = square[: size * size].reshape(size, size)
        for i in range(size):
            for q in range(c):
                for j in range(i // c + 1):
                    matrix[i, c * j + q] = tile[(c * i + q) * width + j]
            matrix[i, i] += shifts[first + i // c]
        own = matrix[size - 1, size - 1]
        if not cholesky(matrix) or not matrix[size - 1, size - 1] ** 2 > _TINY_PIVOT * own:
            return False
        for length in range(size - c + 1, size + 1):
            row = values[done : done + length].reshape(length, 1)
            row[length - 1, 0] = 1.0
            solve_lower(matrix[:length, :length], True, row)
            done += length
    return True


def build_rows(kernel: Formula, search: Search, shifts: Floats, own: slice, count: int, maximin: bool) -> SparseRows:
    """For the points ``own``. Points and ``shifts`` are numbered in tree order."""
    c, values, columns, lengths = kernel.components, [], [], []
    for start in range(own.start, own.stop, 1024):
        sets = search.neighbours(np.arange(start, min(start + 1024, own.stop)), count, maximin)
        members, sizes = np.concatenate(sets), np.array([len(members) for members in sets])
        lengths.append((c * sizes[:, None] - np.arange(c)[::-1]).ravel())
        values.append(np.zeros(lengths[-1].sum()))
        points = search.points[search.places[members]]
        if not _fill_rows(kernel, points, shifts[members], starts_of(sizes), values[-1], int(sizes.max())):
            raise NotPositiveDefiniteError("the block of a point and its neighbours has no Cholesky factor")
        expanded = (c * members[:, None] + np.arange(c)).ravel()
        columns.append(expanded[ranges(np.repeat(c * starts_of(sizes)[:-1], c), lengths[-1])])
    everything = flatten(columns, np.int64)
    touched = np.flatnonzero(np.bincount(everything))
    index: Any = np.int32 if len(everything) < 2**31 else np.int64
    position = np.empty(touched[-1] + 1, index)
    position[touched] = np.arange(len(touched))
    starts = starts_of(np.concatenate(lengths)).astype(index)
    return SparseRows(touched, starts, position[everything], np.concatenate(values))
