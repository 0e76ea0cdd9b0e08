"""Which groups of rows each region of landmarks sees.

A *region* is a cell with a bounded number of landmarks. It has two *sides*: its own groups, whose nearest landmark is
in it (side ``2 * region``), and its *border* (side ``2 * region + 1``), which is the groups of earlier regions that
reach one of its landmarks. A *slot* is one landmark row on one side.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges, starts_of
from hsspipe.jit import jit
from hsspipe.kernels.frame import COORDINATES
from hsspipe.preconditioners.fsai.numerics.blocks import Blocks, gram, multiply, multiply_transpose
from hsspipe.preconditioners.fsai.numerics.landmark_set import LandmarkSet
from hsspipe.preconditioners.fsai.numerics.rows import Outline, SparseRows
from hsspipe.record import SizedDict

OWN, BORDER = range(2)

Shares = dict[int, tuple[Ints, Floats]]  # by side: its landmark rows, and a vector on them


class Gram(NamedTuple):
    """A chunk's share of Hᵀ H on one side."""

    columns: Ints
    points: Floats  # (columns, 3 + attributes) of their landmarks
    lower: Floats  # packed by rows


@jit
def _add_between(starts: Ints, entries: Ints, by_entry: Floats, by_slot: Floats, to_slots: bool) -> None:
    """Add each slot's entries to the slot, or else the slot to each of its entries."""
    for slot in range(starts.size - 1):
        for entry in entries[starts[slot] : starts[slot + 1]]:
            for v in range(by_slot.shape[1]):
                if to_slots:
                    by_slot[slot, v] += by_entry[entry, v]
                else:
                    by_entry[entry, v] += by_slot[slot, v]


@dataclass(eq=False)
class LinkedRows(SparseRows):
    """A chunk's rows, with the sides that its groups are on. An *entry* is one column of one block of H."""

    landmark_points: Floats  # (landmark_columns, 3 + attributes)
    sides: Ints  # in rising order
    side_owners: Ints
    group_starts: Ints  # (sides + 1,)
    group_lists: Ints
    slot_starts: Ints  # (sides + 1,)
    slot_lists: Ints  # into ``landmark_columns``
    entry_starts: Ints  # (slots + 1,)
    entry_lists: Ints  # into ``landmark_indices``

    def owners(self) -> list[int]:
        """Return the owners of the regions that see any of these rows."""
        return sorted(set(self.side_owners.tolist()))

    def outline(self) -> Outline:
        return super().outline()._replace(owners=tuple(self.owners()))

    def _slots(self, k: int) -> slice:
        return slice(self.slot_starts[k], self.slot_starts[k + 1])

    def _by_entry(self) -> Blocks:
        """Return H with a column for each entry, so that no two blocks share a column."""
        return self.h._replace(indices=np.arange(len(self.landmark_indices), dtype=self.landmark_indices.dtype))

    def to_landmarks(self, u: Floats) -> dict[int, Shares]:
        """Return Hᵀ u over the groups of each side, by owner."""
        by_entry = multiply_transpose(self._by_entry(), u, len(self.landmark_indices))
        by_slot = np.zeros((len(self.slot_lists), u.shape[1]))
        _add_between(self.entry_starts, self.entry_lists, by_entry, by_slot, True)
        columns = self.landmark_columns[self.slot_lists]

        shares: dict[int, Shares] = {owner: {} for owner in self.owners()}
        for k, (side, owner) in enumerate(zip(self.sides.tolist(), self.side_owners.tolist(), strict=True)):
            slots = self._slots(k)
            shares[owner][side] = columns[slots], by_slot[slots]
        return shares

    def from_landmarks(self, answers: list[dict[int, Floats]], vectors: int) -> Floats:
        """Return the sum of H w over the sides, given each owner's w by side. It is ``to_landmarks`` transposed."""
        by_slot = np.empty((len(self.slot_lists), vectors))
        for answer in answers:
            for side, w in answer.items():
                k = int(self.sides.searchsorted(side))
                by_slot[self._slots(k)] = w

        by_entry = np.zeros((len(self.landmark_indices), vectors))
        _add_between(self.entry_starts, self.entry_lists, by_entry, by_slot, False)
        return multiply(self._by_entry(), by_entry)

    def grams(self, owners: list[int]) -> SizedDict:
        """Return the ``Gram`` of each side of these owners, by owner. It uses the rounded values, as products do."""
        grams = SizedDict({owner: SizedDict() for owner in owners})
        for k, (side, owner) in enumerate(zip(self.sides.tolist(), self.side_owners.tolist(), strict=True)):
            if owner in grams:
                groups = self.group_lists[self.group_starts[k] : self.group_starts[k + 1]]
                touched = self.slot_lists[self._slots(k)]
                lower = gram(self.h, groups, touched)
                grams[owner][side] = Gram(self.landmark_columns[touched], self.landmark_points[touched], lower)
        return grams


def _memberships(
    rows: SparseRows, middles: Floats, landmarks: LandmarkSet, border: int, components: int
) -> tuple[Ints, Ints]:
    """Return the side and the group of every pair in which the group is on the side, sorted by side."""
    count = len(rows.heights)
    groups = np.arange(count)
    own_regions = landmarks.regions[landmarks.nearest(middles, 1)[:, 0]]

    # A group reaches the landmarks in its set, and the nearest ones to its middle point.
    in_sets = rows.landmark_columns[rows.landmark_indices] // components
    near = landmarks.nearest(middles, border)
    reached = np.concatenate([in_sets, near.ravel()])
    reaching = np.concatenate([np.repeat(groups, rows.landmark_widths), np.repeat(groups, near.shape[1])])

    reached_regions = landmarks.regions[reached]
    is_later = reached_regions > own_regions[reaching]
    own_keys = (2 * own_regions + OWN) * count + groups
    border_keys = (2 * reached_regions[is_later] + BORDER) * count + reaching[is_later]
    return np.divmod(np.union1d(own_keys, border_keys), max(count, 1))


def link_rows(
    rows: SparseRows, middles: Floats, landmarks: LandmarkSet, border: int, chunk_bounds: Ints, components: int
) -> LinkedRows:
    """Return a chunk's rows together with the sides that its groups are on.

    ``middles`` has a point of each group, and ``border`` is as in the design. The chunk that has a region's centre
    owns it.
    """
    pair_sides, pair_groups = _memberships(rows, middles[:, COORDINATES], landmarks, border, components)
    sides, group_counts = np.unique(pair_sides, return_counts=True)

    # The entries of a side's groups that have the same column share a slot.
    widths = rows.landmark_widths[pair_groups]
    entries = ranges(starts_of(rows.landmark_widths)[pair_groups], widths)
    columns = max(len(rows.landmark_columns), 1)
    keys = np.repeat(pair_sides, widths) * columns + rows.landmark_indices[entries]
    slot_keys, entry_counts = np.unique(keys, return_counts=True)
    slot_sides, slot_columns = np.divmod(slot_keys, columns)

    return LinkedRows(
        **vars(rows),
        landmark_points=landmarks.points[rows.landmark_columns // components],
        sides=sides,
        side_owners=np.searchsorted(chunk_bounds, landmarks.region_centres[sides // 2], side="right") - 1,
        group_starts=starts_of(group_counts),
        group_lists=pair_groups,
        slot_starts=np.append(np.searchsorted(slot_sides, sides), len(slot_sides)),
        slot_lists=slot_columns,
        entry_starts=starts_of(entry_counts).astype(np.int32),
        entry_lists=entries[np.argsort(keys, kind="stable")].astype(np.int32),
    )
