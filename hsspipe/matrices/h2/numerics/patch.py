"""A part's bases joined with the geometry of its neighbours: all that its products need.

The sites of other parts that share a block with this one are its *halo*. Their slots are numbered after the
part's own, neighbour by neighbour. A block between two parts is multiplied, in both directions, by the
one that *owns* the pair.
"""

import zlib
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Flags, Floats, Ints, ranges, starts_of
from hsspipe.geometry.chunks import Part
from hsspipe.kernels.products import COLUMN_COUNT, ONE_WAY, ROW_COUNT, block_table
from hsspipe.matrices.h2.numerics.basis import Basis
from hsspipe.matrices.h2.numerics.blocks import OTHER, OWN, are_high, points_site
from hsspipe.record import Record, nbytes


class TreeCut(NamedTuple):
    """The little that a part must know of the whole tree to find its halo."""

    bounds: Ints  # as in a ``Layout``
    is_leaf: Flags

    def part_of_site(self, sites: Ints) -> Ints:
        return np.searchsorted(self.bounds, sites // 2, side="right") - 1


@dataclass(eq=False)
class Border(Record):
    """The sites of one part that any of its neighbours has in its halo. Other sites are listed as empty."""

    first_site: int
    sites: Ints  # (2 * nodes, 2) first slot and number of slots, counted within the border
    coordinates: Floats  # (slots, 3 + attributes)


class Exports(NamedTuple):
    """A part's own slots that are in its neighbours' halos."""

    slots: Ints
    runs: dict[int, slice]  # those of each neighbour
    to_owners: int  # This many of them, from the first on, go to the neighbours that own their pairs with the part.

    @property
    def counts(self) -> dict[int, int]:
        """The number of slots for each neighbour."""
        return {neighbour: run.stop - run.start for neighbour, run in self.runs.items()}


@dataclass(eq=False)
class _Joined(Record):
    """The sites and the slots of a part together with those of its halo."""

    site_numbers: Ints  # sorted
    sites: Ints  # (sites, 2) the first slot and the number of slots of each
    coordinates: Floats  # of the part's own slots, then of the halo of owned pairs, and then of the rest of the halo
    imports: dict[int, slice]  # the slots of the halo from each neighbour


@dataclass(eq=False)
class Connectivity(_Joined):
    """All that one part needs to multiply by its blocks."""

    own_sites: Ints  # (2 * nodes, 2)
    own_slots: int  # their number
    exports: Exports
    owned: tuple[int, ...]  # the neighbours whose blocks with this part are multiplied here
    table: Ints  # the blocks that this part multiplies
    low_blocks: int  # the number of blocks between leaves, which come first in the table
    blocks: Ints  # those of the basis that are not empty; a skeleton that is all of a leaf counts as its points
    neighbours: Ints  # the part of each block's other site

    @property
    def entries(self) -> int:
        """The number of kernel entries that the part evaluates in a product."""
        return int(self.table[:, ROW_COUNT] @ self.table[:, COLUMN_COUNT])

    def slots(self, sites: Ints) -> tuple[Ints, Ints]:
        """Return the first slot and the number of slots of each of these sites."""
        found = self.sites.take(self.site_numbers.searchsorted(sites), axis=0)
        return found[:, 0], found[:, 1]


@dataclass(eq=False)
class Patch(Connectivity):
    """All that a worker keeps of one part: its bases, and the connectivity of its full and coarse products."""

    basis: Basis  # Its coordinates are a view of the patch's.
    root_slots: Ints  # as the basis gives them
    stamp: int  # a checksum, which differs if a rebuild chose other skeletons, here or in the halo
    reduced: Connectivity | None = None  # for the coarse product

    def with_reduced(self, other: "Patch") -> "Patch":
        """Return the patch with the connectivity of ``other``, built from the coarsened bases, as its coarse one."""
        connectivity = Connectivity(*(getattr(other, field.name) for field in fields(Connectivity)))
        return replace(self, reduced=connectivity, stamp=self.stamp ^ (other.stamp << 1))

    @property
    def nbytes(self) -> int:
        return nbytes(self) - self.basis.coordinates.nbytes

    def connectivity(self, coarse: bool) -> Connectivity:
        """Return the connectivity of the coarse product or of the full one."""
        return self.reduced if coarse and self.reduced is not None else self


def _shared_sites(tree_cut: TreeCut, part: Part, basis: Basis, side: int) -> tuple[Ints, Ints]:
    """Return each pair of a neighbour and a site on one ``side`` of a block with that neighbour, in sorted order."""
    neighbours = tree_cut.part_of_site(basis.blocks[:, OTHER])
    is_shared = neighbours != part.number
    site_count = 2 * len(tree_cut.is_leaf)
    return np.divmod(np.unique(neighbours[is_shared] * site_count + basis.blocks[is_shared, side]), site_count)


def border_of(tree_cut: TreeCut, part: Part, basis: Basis) -> Border:
    """Return what the neighbours of a part need of its basis."""
    first_site = points_site(part.nodes.start)
    _, numbers = _shared_sites(tree_cut, part, basis, OWN)
    shared = np.unique(numbers) - first_site
    is_sent = np.zeros(len(basis.coordinates), bool)
    is_sent[ranges(*basis.sites[shared].T)] = True

    sites = np.zeros_like(basis.sites)
    sites[shared, 0] = starts_of(is_sent)[basis.sites[shared, 0]]
    sites[shared, 1] = basis.sites[shared, 1]
    return Border(first_site, sites, basis.coordinates[is_sent])


def _side_by_side(neighbours: Ints, sites: Ints) -> tuple[Ints, Ints, dict[int, slice]]:
    """Lay out some sites, which are grouped by neighbour, one after another. Both parts of a pair do so alike.

    Return the sites in the new slots, the old number of each new slot, and the new slots of each neighbour.
    """
    starts, counts = sites.T
    # A skeleton that is all of a leaf follows its points, and shares their slots.
    is_repeat = np.zeros(len(sites), bool)
    is_repeat[1:] = (np.diff(neighbours) == 0) & (np.diff(starts) == 0) & (np.diff(counts) == 0)
    new_counts = np.where(is_repeat, 0, counts)
    offsets = starts_of(new_counts)

    firsts = np.flatnonzero(np.diff(neighbours, prepend=-1))
    bounds = offsets[np.append(firsts, len(sites))].tolist()
    runs = {
        neighbour: slice(*ends) for neighbour, ends in zip(neighbours[firsts].tolist(), pairwise(bounds), strict=True)
    }
    return np.stack([offsets[1:] - counts, counts], axis=1), ranges(starts, new_counts), runs


def _exports(tree_cut: TreeCut, part: Part, basis: Basis, owned: tuple[int, ...]) -> Exports:
    """Return the part's own slots in its neighbours' halos, with the neighbours that own their pairs first."""
    neighbours, numbers = _shared_sites(tree_cut, part, basis, OWN)
    is_owned = np.isin(neighbours, owned)
    owners_first = np.argsort(is_owned, kind="stable")
    sites = basis.sites[numbers[owners_first] - points_site(part.nodes.start)]
    _, slots, runs = _side_by_side(neighbours[owners_first], sites)
    to_owners = max((run.stop for neighbour, run in runs.items() if neighbour not in owned), default=0)
    return Exports(slots.astype(np.int32), runs, to_owners)


def _join_halo(
    tree_cut: TreeCut, part: Part, basis: Basis, borders: dict[int, Border], owned: tuple[int, ...]
) -> _Joined:
    """Number the slots that a part needs of its neighbours' ``borders`` after its own, with owned pairs first."""
    neighbours, numbers = _shared_sites(tree_cut, part, basis, OTHER)
    owned_first = np.argsort(~np.isin(neighbours, owned), kind="stable")
    neighbours, numbers = neighbours[owned_first], numbers[owned_first]

    in_borders = np.empty((len(numbers), 2), np.int64)
    for neighbour, border in borders.items():
        is_theirs = neighbours == neighbour
        in_borders[is_theirs] = border.sites[numbers[is_theirs] - border.first_site]
    in_halo, slots, runs = _side_by_side(neighbours, in_borders)
    halo = [borders[neighbour].coordinates.take(slots[run], axis=0) for neighbour, run in runs.items()]

    own_slots = len(basis.coordinates)
    in_halo[:, 0] += own_slots
    imports = {neighbour: slice(own_slots + run.start, own_slots + run.stop) for neighbour, run in runs.items()}
    all_numbers = np.concatenate([np.arange(points_site(part.nodes.start), points_site(part.nodes.stop)), numbers])
    order = np.argsort(all_numbers)
    sites = np.concatenate([basis.sites, in_halo])[order]
    return _Joined(all_numbers[order], sites, np.concatenate([basis.coordinates, *halo]), imports)


def _filled_blocks(blocks: Ints, joined: _Joined) -> tuple[Ints, Ints]:
    """Return the blocks that have slots on both sides, and the positions of their two sites in ``joined``."""
    # A skeleton that is all of a leaf has the slots of its points, and counts as those.
    same_node = np.diff(joined.site_numbers // 2) == 0
    same_slots = (np.diff(joined.sites, axis=0) == 0).all(axis=1)
    is_whole_leaf = np.concatenate([[False], same_node & same_slots])
    index = np.searchsorted(joined.site_numbers, blocks[:, :2])
    index[is_whole_leaf[index]] -= 1

    is_filled = (joined.sites[index, 1] > 0).all(axis=1)
    blocks, index = blocks[is_filled], index[is_filled]
    blocks[:, :2] = joined.site_numbers[index]
    return blocks, index


def _product_table(pairs: Ints, diagonal: Ints) -> Ints:
    """Return the table for blocks that serve both directions, and for diagonal ones, which serve only one.

    A site is given by its first slot and its number of slots. ``pairs`` has two sites for each block, and ``diagonal``
    has one.
    """
    rows, columns = pairs[:, OWN], pairs[:, OTHER]
    row_starts, row_counts = np.concatenate([rows, diagonal]).T
    column_starts, column_counts = np.concatenate([columns, diagonal]).T
    column_out = np.concatenate([columns[:, 0], np.full(len(diagonal), ONE_WAY)])
    return block_table(row_starts, row_counts, row_starts, column_starts, column_counts, column_out)


def build_patch(
    tree_cut: TreeCut, part: Part, basis: Basis, borders: dict[int, Border], owned: tuple[int, ...]
) -> Patch:
    """Join a part's basis with its halo from its neighbours' ``borders``, and list the blocks that it multiplies."""
    joined = _join_halo(tree_cut, part, basis, borders, owned)
    blocks, index = _filled_blocks(basis.blocks, joined)
    neighbours = tree_cut.part_of_site(blocks[:, OTHER])

    # The part multiplies its inner blocks from one side, those of the pairs that it owns, and its leaves' A_ii.
    is_inner = (neighbours == part.number) & (blocks[:, OWN] < blocks[:, OTHER])
    is_mine = is_inner | np.isin(neighbours, owned)
    diagonal = basis.sites[::2] if part.is_chunk else basis.sites[:0]
    is_high = are_high(tree_cut.is_leaf, blocks)
    low = _product_table(joined.sites[index[is_mine & ~is_high]], diagonal)
    high = _product_table(joined.sites[index[is_mine & is_high]], diagonal[:0])

    return Patch(
        **vars(joined),
        basis=replace(basis, coordinates=joined.coordinates[: len(basis.coordinates)]),
        root_slots=basis.root_slots(part),
        own_sites=basis.sites,
        own_slots=len(basis.coordinates),
        blocks=blocks,
        neighbours=neighbours.astype(np.int32),
        exports=_exports(tree_cut, part, basis, owned),
        owned=owned,
        table=np.concatenate([low, high]),
        low_blocks=len(low),
        stamp=zlib.crc32(joined.coordinates.data, zlib.crc32(basis.pivots.tobytes())),
    )
