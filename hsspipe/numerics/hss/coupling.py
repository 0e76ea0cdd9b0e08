"""The coefficient matrices B_ij = Φ_i A_ij Φ_jᵀ of siblings, from the H² blocks under them.

Only near and coupling blocks are touched (Types 1 and 3). The paper forms B for each such block and lifts
it level by level. That recursion is here in ``_by_children``. Where ranks do not grow it is cheaper to lift
the two bases instead, once for each node, and to multiply each block just once: ``_directly``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges, starts_of
from hsspipe.kernels.loops.formula import Formula
from hsspipe.kernels.loops.products import ONE_WAY, block_table, multiply_blocks
from hsspipe.numerics.h2.patch import Patch
from hsspipe.numerics.hss.sketch import Job
from hsspipe.numerics.record import Parcel, Record
from hsspipe.numerics.tree.blocks import MEET, OTHER, OWN
from hsspipe.numerics.tree.boxes import Tree


@dataclass(eq=False)
class Projections(Record):
    """The pieces of Φ. Going up from a site, Φ_parent restricted to a child is ``lifts[child] @ Φ_child``."""

    sites: dict[int, Floats] = field(default_factory=dict)  # Φ_i for a leaf's points, Φ_i U_i^H² for a skeleton
    lifts: dict[int, Floats] = field(default_factory=dict)  # the child's columns of V̄ᵀ L⁻¹ of its parent

    def only(self, tree: Tree, sites: Ints) -> "Projections":
        """What it takes to lift these sites."""
        kept = Projections({site: self.sites[site] for site in sites.tolist() if site in self.sites})
        for node in np.unique(sites // 2).tolist():
            while node in self.lifts and node not in kept.lifts:
                kept.lifts[node] = self.lifts[node]
                node = int(tree.parent[node])
        return kept

    def update(self, other: "Projections") -> None:
        self.sites.update(other.sites)
        self.lifts.update(other.lifts)


class _Coupler:
    def __init__(self, kernel: Formula, tree: Tree, patch: Patch, projections: Projections) -> None:
        self.kernel, self.tree, self.patch, self.projections = kernel, tree, patch, projections
        self.chains: dict[tuple[int, int], Floats] = {}
        self.lifted: dict[tuple[int, int], Floats] = {}

    def _chain(self, node: int, top: int) -> Floats:
        """The product of the lifts from a node up to its ancestor ``top``."""
        lift, parent = self.projections.lifts[node], int(self.tree.parent[node])
        if parent != top and (node, top) not in self.chains:
            self.chains[node, top] = self._chain(parent, top) @ lift
        return lift if parent == top else self.chains[node, top]

    def _lift(self, sites: Ints, top: int) -> Floats:
        """The transpose of Φ_top applied to the sites' bases, stacked."""
        for site in sites.tolist():
            if (site, top) not in self.lifted:
                own = self.projections.sites[site].T
                self.lifted[site, top] = own if site // 2 == top else own @ self._chain(site // 2, top).T
        return np.ascontiguousarray(np.concatenate([self.lifted[site, top] for site in sites.tolist()]))

    def _directly(self, blocks: Ints, i: int, j: int) -> Floats:
        rows, row_index = np.unique(blocks[:, OWN], return_inverse=True)
        columns, column_index = np.unique(blocks[:, OTHER], return_inverse=True)
        starts, counts = self.patch.slots(np.concatenate([columns, rows]))
        places, row_index = starts_of(counts), row_index + len(columns)
        table = block_table(
            places[row_index],
            counts[row_index],
            places[row_index] - places[len(columns)],
            places[column_index],
            counts[column_index],
            np.full(len(blocks), ONE_WAY),
        )
        left, right = self._lift(rows, i), self._lift(columns, j)
        product = np.zeros((len(left), right.shape[1]))
        if product.size:
            multiply_blocks(self.kernel, self.patch.coordinates[ranges(starts, counts)], table, right, product)
        return left.T @ product

    def _by_children(self, groups: list[tuple[int, int, Ints]]) -> Floats:
        lifts = self.projections.lifts
        by_row: dict[int, Floats] = {}
        for a, b, blocks in groups:
            by_row[a] = by_row.get(a, 0.0) + self.couple(blocks, a, b) @ lifts[b].T
        return np.concatenate([lifts[a] for a in by_row], axis=1) @ np.concatenate(list(by_row.values()))

    def couple(self, blocks: Ints, i: int, j: int) -> Floats:
        """The share of B_ij that comes from ``blocks``."""
        below = (blocks[:, OWN] // 2 != i) & (blocks[:, OTHER] // 2 != j)
        if below.any():
            inner, lifts = blocks[below], self.projections.lifts
            child = int(self.tree.ancestors_at(inner[:1, OTHER] // 2, self.tree.depth[j] + 1)[0])
            rank, child_rank = lifts[child].shape
            if rank > child_rank:
                groups = list(_groups(self.tree, inner, self.tree.depth[i] + 1))
                entries = self.patch.slots(inner[:, OWN])[1] @ self.patch.slots(inner[:, OTHER])[1]
                if entries * (rank - child_rank) > 2 * len(groups) * child_rank**2 * rank:
                    rest = 0.0 if below.all() else self._directly(blocks[~below], i, j)
                    return self._by_children(groups) + rest
        return self._directly(blocks, i, j)


def _groups(tree: Tree, blocks: Ints, depth: Ints | int) -> Iterator[tuple[int, int, Ints]]:
    """Sort blocks by the pair of ancestors that they have at a depth."""
    pairs = tree.ancestors_at(blocks[:, OWN] // 2, depth).astype(np.int64) * len(tree)
    pairs += tree.ancestors_at(blocks[:, OTHER] // 2, depth)
    order = np.argsort(pairs, kind="stable")
    keys, starts = np.unique(pairs[order], return_index=True)
    for key, members in zip(keys.tolist(), np.split(order, starts[1:]), strict=False):
        yield key // len(tree), key % len(tree), blocks[members]


def sibling_couplings(kernel: Formula, tree: Tree, patch: Patch, projections: Projections, blocks: Ints) -> Parcel:
    """By pair of siblings (i, j), the share of B_ij that comes from ``blocks``, each listed from one side."""
    coupler = _Coupler(kernel, tree, patch, projections)
    groups = _groups(tree, blocks, blocks[:, MEET] + 1)
    return Parcel({(i, j): coupler.couple(members, i, j) for i, j, members in groups})


def cross_couplings(job: Job, patch: Patch, neighbour: int, pieces: list[Projections]) -> Parcel:
    """The shares that come from the blocks between a part and one neighbour."""
    projections = Projections()
    for piece in pieces:
        projections.update(piece)
    return sibling_couplings(job.kernel, job.tree, patch, projections, patch.blocks[patch.neighbours == neighbour])
