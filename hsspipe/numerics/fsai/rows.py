"""A chunk's rows of [H G], the sparse inverse Cholesky factor of the joint covariance of landmarks and points.

With S a group's set, and A_SS = L Lᵀ, the group's rows are the last rows of L⁻¹. H is their part on the landmarks.
G is triangular in the elimination order with a positive diagonal, so without landmarks Gᵀ G ≈ A⁻¹ is SPD.
"""

from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges, row_order, starts_of
from hsspipe.blas import divide_by_lower
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.jit import jit
from hsspipe.kernels.loops.entries import fill_tile
from hsspipe.kernels.loops.formula import Formula
from hsspipe.kernels.loops.lanes import LANES
from hsspipe.numerics.fsai.blocks import Blocks
from hsspipe.numerics.fsai.pattern import Sets
from hsspipe.numerics.record import Record
from hsspipe.numerics.triangle import try_cholesky

_STRIP = 48  # rows of A_SS at a time, each only as far as the diagonal


@dataclass(eq=False)
class SparseRows(Record):
    """Two ``Blocks``, each over only the columns that it touches. A block of G ends with its group's own columns."""

    heights: Ints
    columns: Ints  # of the whole matrix, in tree order
    widths: Ints
    indices: Ints  # into ``columns``
    values: Floats
    landmark_columns: Ints
    landmark_widths: Ints
    landmark_indices: Ints
    landmark_values: Floats

    @property
    def g(self) -> Blocks:
        return Blocks(self.heights, self.widths, self.indices, self.values)

    @property
    def h(self) -> Blocks:
        return Blocks(self.heights, self.landmark_widths, self.landmark_indices, self.landmark_values)

    def own(self) -> Ints:
        """The row of the whole matrix that each of these stands for."""
        first_own = np.cumsum(self.widths) - self.heights
        return self.columns[self.indices[ranges(first_own, self.heights)]]

    def logdet(self) -> float:
        """The rows' share of log det (Gᵀ G)⁻¹."""
        first = starts_of(self.heights * self.widths)[:-1] + self.widths - self.heights
        steps = ranges(np.zeros_like(first), self.heights) * np.repeat(self.widths + 1, self.heights)
        diagonal = self.values[np.repeat(first, self.heights) + steps]
        return -2.0 * float(np.log(diagonal, dtype=np.float64).sum())


@jit
def fill_lower(kernel: Formula, points: Floats, shifts: Floats, members: Ints, matrix: Floats) -> None:
    """The lower triangle of A_SS."""
    c = kernel.components
    size = c * members.size
    panel = np.zeros((3, -(-members.size // LANES) * LANES))
    rows = np.empty((size, 3))
    for i in range(size):
        for axis in range(3):
            rows[i, axis] = panel[axis, i // c] = points[members[i // c], axis]

    tile = np.empty(_STRIP * c * panel.shape[1])
    for start in range(0, size, _STRIP):
        stop = min(start + _STRIP, size)
        width = -(-stop // (c * LANES)) * LANES
        fill_tile(kernel, rows[start:stop], panel, width, tile)
        for i in range(start, stop):
            for q in range(c):
                source, target = tile[(c * (i - start) + q) * width :], matrix[i]
                for j in range(np.uint64(i // c + 1)):
                    target[np.uint64(c) * j + np.uint64(q)] = source[j]
            matrix[i, i] += shifts[members[i // c]]


@jit
def _fill_rows(kernel: Formula, points: Floats, shifts: Floats, sets: Sets, room: Floats, h: Floats, g: Floats) -> bool:
    """Tells whether every A_SS was SPD."""
    c = kernel.components
    h_done = g_done = 0
    for s in range(sets.own.size):
        members = sets.members[sets.starts[s] : sets.starts[s + 1]]
        size = c * members.size
        height = c * sets.own[s]
        split = c * sets.landmarks[s]

        # A_SS = L Lᵀ
        matrix = room[: size * size].reshape(size, size)
        fill_lower(kernel, points, shifts, members, matrix)
        if not try_cholesky(matrix):
            return False

        # The last rows of L⁻¹ are [0 I] L⁻¹.
        block = np.zeros((height, size))
        for i in range(height):
            block[i, size - height + i] = 1.0
        divide_by_lower(block, matrix)

        # Their columns on the landmarks go to H, and the rest to G.
        for i in range(height):
            to_h, to_g, rest = h[h_done:], g[g_done:], block[i, split:]
            for j in range(split):
                to_h[j] = block[i, j]
            for j in range(size - split):
                to_g[j] = rest[j]
            h_done += split
            g_done += size - split
    return True


def _renumbered(members: Ints, components: int) -> tuple[Ints, Ints]:
    """The matrix columns that some points touch, and the points' columns as indices into those."""
    seen = np.bincount(members) > 0
    touched = np.flatnonzero(seen)
    indices = (np.cumsum(seen, dtype=np.int32) - 1)[members]
    return row_order(touched, components), row_order(indices, components)


def build_rows(kernel: Formula, points: Floats, shifts: Floats, count: int, sets: Sets, single: bool) -> SparseRows:
    """``points`` and ``shifts`` have the landmarks after the first ``count``. With ``single``, values are float32."""
    c = kernel.components
    sizes = np.diff(sets.starts)
    heights = c * sets.own
    h_widths = c * sets.landmarks
    g_widths = c * (sizes - sets.landmarks)

    h = np.empty(heights @ h_widths)
    g = np.empty(heights @ g_widths)
    room = np.empty((c * sizes.max(initial=0)) ** 2)  # for the largest A_SS
    if not _fill_rows(kernel, points, shifts, sets, room, h, g):
        raise NotPositiveDefiniteError("the block of some neighbouring points has no Cholesky factor")
    del room

    is_point = sets.members < count
    g_columns, g_indices = _renumbered(sets.members[is_point], c)
    h_columns, h_indices = _renumbered(sets.members[~is_point] - count, c)

    if single:
        g = g.astype(np.float32)
        h = h.astype(np.float32)
    return SparseRows(heights, g_columns, g_widths, g_indices, g, h_columns, h_widths, h_indices, h)
