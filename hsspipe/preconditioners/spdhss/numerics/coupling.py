"""The coefficient matrices B_ij = Φ_i A_ij Φ_jᵀ of siblings, from the H² blocks under them.

These are the lines of ``alg:spdhss_h2`` for Type-1 and Type-3 blocks; no others are touched. The paper forms B for
each such block and lifts it level by level. Here the two bases are lifted instead, once for each node, which gives
the same B_ij and multiplies each block just once.

To *lift* a matrix from a node is to multiply it by the factors of Φ that belong to the node's ancestors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges, starts_of, usable
from hsspipe.geometry.tree import Tree
from hsspipe.kernels.products import ONE_WAY
from hsspipe.matrices.h2.numerics.blocks import MEET, OTHER, OWN, skeleton_site
from hsspipe.matrices.h2.numerics.patch import Patch
from hsspipe.preconditioners.spdhss.numerics.sketch import PassSetup, multiply_by_kind
from hsspipe.record import Record, SizedDict


@dataclass(eq=False)
class Projections(Record):
    """The pieces of Φ. Going up from a site, Φ_parent restricted to a child is ``lifts[child] @ Φ_child``."""

    sites: dict[int, Floats] = field(default_factory=dict)  # Φ_i for a leaf's points, Φ_i U_i^H² for a skeleton
    lifts: dict[int, Floats] = field(default_factory=dict)  # the child's columns of V̄ᵀ L⁻¹ of its parent

    def only(self, tree: Tree, sites: Ints) -> "Projections":
        """Return just the pieces that are needed to lift these sites."""
        kept = Projections({site: self.sites[site] for site in sites.tolist() if site in self.sites})
        for node in np.unique(sites // 2).tolist():
            while node in self.lifts and node not in kept.lifts:
                kept.lifts[node] = self.lifts[node]
                node = int(tree.parent[node])
        return kept


def projections_for(setup: PassSetup, patch: Patch, projections: Projections, neighbours: list[int]) -> Projections:
    """Return the pieces of a part's Φ that its blocks with some neighbours need."""
    connectivity = patch.connectivity(setup.mode.is_coarse)
    sites = np.unique(connectivity.blocks[np.isin(connectivity.neighbours, neighbours), OWN])
    both = np.union1d(sites, skeleton_site(sites // 2))  # A neighbour may use either site of a leaf.
    return projections.only(setup.tree, both)


class _Coupler:
    """A calculator for shares of B_ij, which remembers the lifted bases that several pairs of nodes use."""

    def __init__(self, setup: PassSetup, patch: Patch, projections: Projections) -> None:
        self.setup = setup
        self.tree = setup.tree
        self.connectivity = patch.connectivity(setup.mode.is_coarse)
        self.projections = projections
        self.chains: dict[tuple[int, int], Floats] = {}  # by node and ancestor
        self.lifted: dict[tuple[int, int], Floats] = {}  # by site and ancestor

    def couple(self, blocks: Ints, i: int, j: int) -> Floats:
        """Return the share of B_ij that comes from ``blocks``. Its shape is (rank of i, rank of j).

        It is the sum of (Φ_i U^H²) B^H² (Φ_j U^H²)ᵀ over the blocks. A near block has A for B^H², and no U^H².
        """
        row_sites, column_sites = (sorted(set(blocks[:, side].tolist())) for side in (OWN, OTHER))

        # The slots are numbered afresh, those of the columns first.
        sites = np.array(column_sites + row_sites)
        starts, counts = self.connectivity.slots(sites)
        offsets = starts_of(counts)
        first_row = offsets[len(column_sites)]
        column_index = sites[: len(column_sites)].searchsorted(blocks[:, OTHER])
        row_index = sites[len(column_sites) :].searchsorted(blocks[:, OWN]) + len(column_sites)
        rows = offsets[row_index], counts[row_index], offsets[row_index] - first_row
        columns = offsets[column_index], counts[column_index], np.full(len(blocks), ONE_WAY)

        left = self._lift(row_sites, i)  # (row slots, rank of i)
        right = self._lift(column_sites, j)  # (column slots, rank of j)
        product = np.zeros((len(left), right.shape[1]))
        if product.size:
            coordinates = self.connectivity.coordinates.take(ranges(starts, counts), axis=0)
            multiply_by_kind(self.setup, coordinates, blocks, [*rows, *columns], right, product)
        return left.T @ product

    def _lift(self, sites: list[int], top: int) -> Floats:
        """Apply Φ_top to the basis of each site, and return the transposes stacked."""
        pieces = []
        for site in sites:
            if (site, top) not in self.lifted:
                node = site // 2
                lifted = self.projections.sites[site].T
                if node != top:
                    lifted = lifted @ self._chain(node, top).T
                self.lifted[site, top] = np.ascontiguousarray(lifted)
            pieces.append(self.lifted[site, top])
        return usable(np.concatenate(pieces))

    def _chain(self, node: int, top: int) -> Floats:
        """Return the product of the lifts from a node up to its ancestor ``top``."""
        lift = self.projections.lifts[node]
        parent = int(self.tree.parent[node])
        if parent == top:
            return lift
        if (node, top) not in self.chains:
            self.chains[node, top] = self._chain(parent, top) @ lift
        return self.chains[node, top]


def _groups(tree: Tree, blocks: Ints) -> Iterator[tuple[int, int, Ints]]:
    """Yield each pair of siblings that has some of the blocks under it, together with those blocks."""
    depth = blocks[:, MEET] + 1
    own = tree.ancestors_at(blocks[:, OWN] // 2, depth)
    other = tree.ancestors_at(blocks[:, OTHER] // 2, depth)
    pairs = own.astype(np.int64) * len(tree) + other

    order = np.argsort(pairs, kind="stable")
    keys, starts = np.unique(pairs[order], return_index=True)
    for key, members in zip(keys.tolist(), np.split(order, starts[1:]), strict=False):
        i, j = divmod(key, len(tree))
        yield i, j, blocks[members]


def sibling_couplings(setup: PassSetup, patch: Patch, projections: Projections, blocks: Ints) -> SizedDict:
    """Return the share of B_ij for each pair of siblings (i, j), from ``blocks`` that are listed from one side."""
    coupler = _Coupler(setup, patch, projections)
    return SizedDict({(i, j): coupler.couple(members, i, j) for i, j, members in _groups(setup.tree, blocks)})


def cross_couplings(setup: PassSetup, patch: Patch, neighbours: list[int], pieces: list[Projections]) -> SizedDict:
    """Return the shares of B_ij that come from the blocks between a part and some neighbours."""
    projections = Projections()
    for piece in pieces:
        projections.sites |= piece.sites
        projections.lifts |= piece.lifts
    connectivity = patch.connectivity(setup.mode.is_coarse)
    blocks = connectivity.blocks[np.isin(connectivity.neighbours, neighbours)]
    return sibling_couplings(setup, patch, projections, blocks)
