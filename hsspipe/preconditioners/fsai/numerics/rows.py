"""A chunk's rows of [H G], the sparse inverse Cholesky factor of the joint covariance of landmarks and points.

If S is a group's set and A_SS = L Lᵀ, the group's rows are the last rows of L⁻¹. H is their part on the landmarks.
G is triangular in the elimination order with a positive diagonal, so without landmarks Gᵀ G ≈ A⁻¹ is SPD.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges, row_order, starts_of, usable
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.jit import jit
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.tiles import Tiles
from hsspipe.linalg.lanes import lanes_in
from hsspipe.matrices.exact import ExactMatrix
from hsspipe.preconditioners.costs import in_single_precision
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.numerics.blocks import Blocks, multiply, multiply_transpose
from hsspipe.preconditioners.fsai.numerics.conditioning import Conditioning
from hsspipe.preconditioners.fsai.numerics.landmark_set import LandmarkSet
from hsspipe.preconditioners.fsai.numerics.pattern import Sets
from hsspipe.preconditioners.fsai.numerics.small_factor import factorize_bands, fill_bands, inverse_columns, room_for
from hsspipe.record import Record

_INT16_RANGE = 32_000  # This is a little less than the largest 16-bit integer.


class Rounding(NamedTuple):
    """The precision in which the rows are kept. They give an SPD preconditioner however they are rounded."""

    single: bool = False  # in float32
    step: float = 0.0  # Unless this is 0, G is kept in 16-bit multiples of it.


class Outline(NamedTuple):
    """The sizes of some dense blocks: groups of rows, or the factors of regions."""

    blocks: int
    total_width: int
    largest_width: int
    owners: tuple[int, ...] = ()  # of the regions that see a chunk's rows

    @classmethod
    def of(cls, widths: Ints) -> "Outline":
        """Return the outline of blocks with these numbers of columns."""
        return cls(len(widths), int(widths.sum()), int(widths.max(initial=0)))


@dataclass(eq=False)
class SparseRows(Record):
    """A chunk's rows of G and H, each as ``Blocks`` over only the columns that it touches.

    A block of G ends with the columns of its own group.
    """

    heights: Ints
    columns: Ints  # of the whole matrix, in tree order
    widths: Ints
    indices: Ints  # into ``columns``
    values: Floats
    landmark_columns: Ints
    landmark_widths: Ints
    landmark_indices: Ints
    landmark_values: Floats
    unit: Floats = field(default_factory=lambda: np.ones(1), kw_only=True)  # It scales ``values``. Format 1 has none.

    @property
    def g(self) -> Blocks:
        return Blocks(self.heights, self.widths, self.indices, self.values, float(self.unit[0]))

    @property
    def h(self) -> Blocks:
        return Blocks(self.heights, self.landmark_widths, self.landmark_indices, self.landmark_values)

    def own(self) -> Ints:
        """Return the row of the whole matrix that each of these rows stands for."""
        first_own = np.cumsum(self.widths) - self.heights
        return self.columns[self.indices[ranges(first_own, self.heights)]]

    def to_landmarks(self, u: Floats) -> dict[int, Any]:
        """Return the chunk's share of Hᵀ u with its columns, for the one dense factor, whose owner has the number 0."""
        return {0: (self.landmark_columns, multiply_transpose(self.h, u, len(self.landmark_columns)))}

    def from_landmarks(self, answers: list[Any], vectors: int) -> Floats:
        """Return H w, where w is the dense factor's answer to ``to_landmarks`` and has ``vectors`` columns."""
        return multiply(self.h, usable(answers[0]))

    def outline(self) -> Outline:
        return Outline.of(self.widths + self.landmark_widths)

    def logdet(self) -> float:
        """Return these rows' share of log det (Gᵀ G)⁻¹."""
        first = starts_of(self.heights * self.widths)[:-1] + self.widths - self.heights
        steps = ranges(np.zeros_like(first), self.heights) * np.repeat(self.widths + 1, self.heights)
        diagonal = self.values[np.repeat(first, self.heights) + steps]
        return -2.0 * float(np.log(self.unit * diagonal).sum())


@jit
def _fill_rows(
    kernel: Tiles, points: Floats, shifts: Floats, sets: Sets, workspace: Floats, h: Floats, g: Floats
) -> bool:
    """Write each group's rows to ``h`` and ``g``, and tell whether every A_SS was positive definite."""
    c, w = kernel.components, lanes_in(workspace)
    h_done = g_done = 0
    for s in range(sets.own.size):
        members = sets.members[sets.starts[s] : sets.starts[s + 1]]
        size = c * members.size
        height = c * sets.own[s]
        split = c * sets.landmarks[s]

        # A_SS = L Lᵀ, with L = Uᵀ
        fill_bands(kernel, points, shifts, members, workspace)
        inverse_pivots = np.empty(size + w)
        if not factorize_bands(workspace, size, inverse_pivots):
            return False

        # The last rows of L⁻¹ are the last columns of U⁻¹. Their entries on the landmarks go to H, and the rest to G.
        band = np.empty((size + w) * w)
        for first in range(size - height, size, w):
            stop = min(first + w, size)
            inverse_columns(workspace, inverse_pivots, first, stop, band)
            for i in range(first, stop):
                column, to_h, to_g = band[i - first :], h[h_done:], g[g_done:]
                for j in range(split):
                    to_h[j] = column[np.uint64(j * w)]
                for j in range(size - split):
                    to_g[j] = column[np.uint64((split + j) * w)] if split + j <= i else 0.0
                h_done += split
                g_done += size - split
    return True


def choose_rounding(A: ExactMatrix) -> Rounding:
    """Return the lowest precision in which the rows can be kept without costing iterations.

    No entry of G exceeds 1 / √shift. Rounding to 16 bits of that bound changes the preconditioned matrix by about
    1e-4 √cond(A).
    """
    if not in_single_precision(A):
        return Rounding()
    smallest = float(A.shifts.min())
    largest = A.largest_row_sum + A.shifts.max()
    is_well_conditioned = largest < tuning.INT16_MAX_CONDITION * smallest
    return Rounding(single=True, step=1 / (_INT16_RANGE * math.sqrt(smallest)) if is_well_conditioned else 0.0)


def _rounded(g: Floats, rounding: Rounding) -> tuple[Floats, float]:
    """Return the values to keep and their unit. This may overwrite ``g``.

    Only an indefinite kernel makes the values too large for 16 bits, and they then stay as they are.
    """
    if rounding.step and max(g.max(initial=0.0), -g.min(initial=0.0)) < np.iinfo(np.int16).max * rounding.step:
        g /= rounding.step
        return np.rint(g, out=g).astype(np.int16), rounding.step
    return g, 1.0


def build_rows(
    kernel: CompiledKernel, conditioning: Conditioning, landmark_set: LandmarkSet | None, rounding: Rounding
) -> SparseRows:
    """Return the rows of the groups that have this conditioning."""
    c = kernel.components
    sets, numbers, points, diagonal, landmarks = conditioning
    members = sets.members
    if landmark_set is not None:
        kernel, of_landmarks = kernel.local_means(landmark_set.points[landmarks], landmark_set.extent)
        points = np.concatenate([kernel.with_attributes(points), of_landmarks])
        diagonal = np.append(diagonal, np.full(len(landmarks), landmark_set.shift))

    sizes = np.diff(sets.starts)
    heights = c * sets.own
    h_widths = c * sets.landmarks
    g_widths = c * (sizes - sets.landmarks)

    kind = np.float32 if rounding.single else np.float64
    h: Floats = np.empty(heights @ h_widths, kind)
    g: Floats = np.empty(heights @ g_widths, kind)
    workspace = room_for(c * sizes.max(initial=0))
    if not _fill_rows(kernel.tiles, points, diagonal, sets, workspace, h, g):
        raise NotPositiveDefiniteError("the block of some neighbouring points has no Cholesky factor")
    del workspace

    is_point = members < len(numbers)
    indices = members.astype(np.int32)
    values, unit = _rounded(g, rounding)
    return SparseRows(
        heights=heights,
        columns=row_order(numbers, c),
        widths=g_widths,
        indices=row_order(indices[is_point], c),
        values=values,
        landmark_columns=row_order(landmarks, c),
        landmark_widths=h_widths,
        landmark_indices=row_order(indices[~is_point] - len(numbers), c),
        landmark_values=h,
        unit=np.array([unit]),
    )
