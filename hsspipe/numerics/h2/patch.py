"""A part's bases joined with the geometry of its neighbours: all that its products need.

The sites of other parts that share a block with this one are its *halo*. Their slots are numbered after the
part's own, neighbour by neighbour. A block between two parts is multiplied, in both directions, by the
one that *owns* the pair.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges
from hsspipe.kernels.loops.products import ONE_WAY, block_table
from hsspipe.numerics.h2.basis import Basis
from hsspipe.numerics.record import Parcel, Record
from hsspipe.numerics.tree.blocks import OTHER, OWN, points_site
from hsspipe.numerics.tree.parts import Layout, Part


@dataclass(eq=False)
class Border(Record):
    """The sites of one part that a neighbour has in its halo."""

    site_numbers: Ints
    sites: Ints  # (sites, 2) first slot and number of slots, counted within the border
    slots: Ints  # the same slots as their own part numbers them
    coordinates: Floats


@dataclass(eq=False)
class Patch(Record):
    basis: Basis
    coordinates: Floats  # of own slots, then the halo of owned pairs, then the rest of the halo
    site_numbers: Ints  # own and halo, sorted
    sites: Ints  # (sites, 2)
    blocks: Ints  # as in the basis, less the empty ones; a skeleton that is all of a leaf counts as its points
    neighbours: Ints  # the part of each block's other site
    exports: dict[int, Ints]  # the own slots in each neighbour's halo
    imports: dict[int, slice]  # the slots of the halo from each neighbour
    owned: tuple[int, ...]
    table: Ints  # the blocks that this part multiplies
    stamp: int  # differs if a rebuild chose other skeletons, here or in the halo

    def slots(self, sites: Ints) -> tuple[Ints, Ints]:
        """First slots and numbers of slots."""
        found = self.sites[np.searchsorted(self.site_numbers, sites)]
        return found[:, 0], found[:, 1]


def borders(layout: Layout, part: Part, basis: Basis) -> Parcel:
    """A ``Border`` for each neighbour."""
    neighbours = layout.part_of(basis.blocks[:, OTHER] // 2)
    found = Parcel()
    for neighbour in np.setdiff1d(neighbours, [part.number]).tolist():
        numbers = np.unique(basis.blocks[neighbours == neighbour, OWN])
        starts, counts = basis.sites[numbers - points_site(part.nodes.start)].T
        slots = np.unique(ranges(starts, counts))
        sites = np.stack([np.searchsorted(slots, starts), counts], axis=1)
        found[neighbour] = Border(numbers, sites, slots, basis.coordinates[slots])
    return found


def build_patch(
    layout: Layout, part: Part, basis: Basis, sent: Parcel, received: dict[int, Border], owned: tuple[int, ...]
) -> Patch:
    numbers: list[Ints] = [np.arange(points_site(part.nodes.start), points_site(part.nodes.stop))]
    sites, coordinates, imports = [basis.sites], [basis.coordinates], {}
    used = len(basis.coordinates)
    for neighbour in sorted(received, key=lambda q: (q not in owned, q)):
        border = received[neighbour]
        numbers.append(border.site_numbers)
        sites.append(border.sites + np.array([used, 0], np.int64))
        coordinates.append(border.coordinates)
        imports[neighbour] = slice(used, used := used + len(border.coordinates))
    by_number = np.argsort(np.concatenate(numbers))
    site_numbers, all_sites = np.concatenate(numbers)[by_number], np.concatenate(sites)[by_number]

    same_as_previous = (np.diff(site_numbers // 2) == 0) & (np.diff(all_sites, axis=0) == 0).all(axis=1)
    index = np.searchsorted(site_numbers, basis.blocks[:, :2])
    index -= np.concatenate([[False], same_as_previous])[index]
    filled = (all_sites[index, 1] > 0).all(axis=1)
    blocks, index = basis.blocks[filled], index[filled]
    blocks[:, :2] = site_numbers[index]
    neighbours = layout.part_of(blocks[:, OTHER] // 2)

    mine = np.isin(neighbours, owned) | ((neighbours == part.number) & (blocks[:, OWN] < blocks[:, OTHER]))
    rows, columns = all_sites[index[mine, OWN]], all_sites[index[mine, OTHER]]
    column_out = columns[:, 0]
    if part.is_chunk and layout.tree.is_square:  # a leaf's diagonal block is its own transpose
        leaves = basis.sites[::2]
        rows, columns = np.concatenate([rows, leaves]), np.concatenate([columns, leaves])
        column_out = np.concatenate([column_out, np.full(len(leaves), ONE_WAY)])
    table = block_table(rows[:, 0], rows[:, 1], rows[:, 0], columns[:, 0], columns[:, 1], column_out)

    joined = np.concatenate(coordinates)
    exports = {neighbour: border.slots for neighbour, border in sent.items()}
    stamp = zlib.crc32(joined.tobytes(), zlib.crc32(basis.pivots.tobytes()))
    return Patch(basis, joined, site_numbers, all_sites, blocks, neighbours, exports, imports, owned, table, stamp)
