"""The blocks that make up the H² matrix.

A block joins two *sites*. Site ``2 * node`` is the points of a leaf, and site ``2 * node + 1`` is the skeleton of a
node. A block between points and points is a near block (the paper's Type 1 at the leaves). A block with a skeleton on
either side is a coupling block (Type 3).
"""

from bisect import bisect_left
from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np

from hsspipe.arrays import Flags, Floats, Ints, ranges, starts_of
from hsspipe.geometry.chunks import Layout
from hsspipe.geometry.periodic import gaps_between
from hsspipe.geometry.tree import Tree
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.matrices.h2 import tuning

OWN, OTHER, MEET = range(3)  # the columns of an array of blocks


Nodes = TypeVar("Nodes", int, Ints)


def points_site(node: Nodes) -> Nodes:
    return 2 * node


def skeleton_site(node: Nodes) -> Nodes:
    return 2 * node + 1


class _ChildTable:
    """The children of all nodes. Node k has ``children[starts[k]:starts[k + 1]]``."""

    def __init__(self, tree: Tree) -> None:
        self.starts = starts_of(np.bincount(tree.parent[:-1], minlength=len(tree)))
        self.children = np.argsort(tree.parent[:-1], kind="stable")

    def descend(self, nodes: Ints, split: Flags) -> tuple[Ints, Ints]:
        """Replace nodes by their children where ``split`` is set. Also return the index that each came from."""
        counts = np.where(split, self.starts[nodes + 1] - self.starts[nodes], 1)
        origin = np.repeat(np.arange(len(nodes)), counts)
        below = self.children.take(ranges(self.starts[nodes], counts), mode="clip")
        return np.where(split[origin], below, nodes[origin]), origin


def _sibling_pairs(tree: Tree, table: _ChildTable) -> tuple[Ints, Ints]:
    """Return each pair of siblings once, as two arrays of nodes."""
    children = table.children
    following = np.arange(1, len(children) + 1)
    later_siblings = table.starts[tree.parent[children] + 1] - following
    i = np.repeat(children, later_siblings)
    j = children[ranges(following, later_siblings)]
    return i, j


def _is_smooth(tree: Tree, i: Ints, j: Ints, gap: Floats, kinks: Sequence[tuple[float, float]]) -> Flags:
    """Tell for each pair whether all the distances within it are on one side of every kink."""
    smooth = np.ones(len(i), bool)
    for low, high in kinks:
        spans = np.maximum(tree.upper[i] - tree.lower[j], tree.upper[j] - tree.lower[i])
        furthest = np.linalg.norm(spans, axis=1)
        smooth &= (gap >= high) | (furthest <= low)
    return smooth


def _is_far(edge: Floats, gap: Floats, smooth: Flags, widest: float) -> Flags:
    """Tell for each node whether its skeleton can serve across the ``gap``.

    Copies of one point have rank one against anything, however close it is.
    """
    return (gap >= tuning.SEPARATION * edge) & (smooth | (edge == 0)) & (edge <= widest)


def find_blocks(tree: Tree, kernel: CompiledKernel, reach: float) -> Ints:
    """Return all blocks off the leaves' diagonal, as rows (own site, other site, depth at which they meet).

    Each block is listed from both sides, and the list is sorted by own site and then by other site. The search descends
    from every pair of siblings until each node is far from the other, or is a leaf. Nodes are not far if the extents of
    their points may overlap. Other pairs have no block if they are at least ``reach`` apart.
    """
    widest = tuning.WIDEST_NODE_PER_CUTOFF * kernel.cutoff
    has_extents = len(tree.extent) > 0
    is_leaf = tree.leaves
    edge = (tree.upper - tree.lower).max(axis=1)
    table = _ChildTable(tree)

    i, j = _sibling_pairs(tree, table)
    meet = tree.depth[i] - 1
    found = [np.empty((0, 3), np.int32)]
    while len(i):
        gap = gaps_between(tree.lower[i], tree.upper[i], tree.lower[j], tree.upper[j], kernel.frame.period)
        may_touch = gap < tree.extent[i] + tree.extent[j] if has_extents else np.zeros(len(i), bool)
        matters = (gap < reach) | may_touch
        i, j, meet, gap, may_touch = i[matters], j[matters], meet[matters], gap[matters], may_touch[matters]

        # A pair is a block once neither side is open: near the other, and not yet a leaf.
        smooth = _is_smooth(tree, i, j, gap, kernel.kinks)
        far_i = _is_far(edge[i], gap, smooth, widest) & ~may_touch
        far_j = _is_far(edge[j], gap, smooth, widest) & ~may_touch
        open_i = ~(far_i | is_leaf[i])
        open_j = ~(far_j | is_leaf[j])
        is_open = open_i | open_j

        site_i = np.where(far_i, skeleton_site(i), points_site(i))
        site_j = np.where(far_j, skeleton_site(j), points_site(j))
        found.append(np.stack([site_i, site_j, meet], axis=1)[~is_open].astype(np.int32))

        # The other pairs give way to those of their children.
        pairs = np.flatnonzero(is_open)
        i, origin = table.descend(i[pairs], open_i[pairs])
        pairs = pairs[origin]
        j, origin = table.descend(j[pairs], open_j[pairs])
        i = i[origin]
        meet = meet[pairs[origin]]

    once = np.concatenate(found)
    both = np.concatenate([once, once[:, [OTHER, OWN, MEET]]])
    order = np.argsort(both[:, OWN].astype(np.int64) * 2 * len(tree) + both[:, OTHER])
    return both[order]


def are_high(is_leaf: Flags, blocks: Ints) -> Flags:
    """Tell for each block whether it has a side above the leaves. Those few stand for most of the matrix."""
    return ~(is_leaf[blocks[:, OWN] // 2] & is_leaf[blocks[:, OTHER] // 2])


def blocks_of(blocks: Ints, nodes: range) -> Ints:
    """Return the rows of ``blocks`` whose own site is in a range of nodes."""
    return _between(blocks, points_site(nodes.start), points_site(nodes.stop))


def far_partners(blocks: Ints, node: int) -> Ints:
    """Return the nodes that meet the skeleton of ``node`` in a block."""
    return _between(blocks, skeleton_site(node), skeleton_site(node) + 1)[:, OTHER] // 2


def _between(blocks: Ints, low: int, high: int) -> Ints:
    """Return the blocks whose own site is in ``range(low, high)``."""
    own = blocks[:, OWN]
    return blocks[bisect_left(own, low) : bisect_left(own, high)]


def share_pairs(layout: Layout, blocks: Ints, ranks: Ints, components: int, workers: Sequence[Hashable]) -> Ints:
    """Return the pairs of parts that share blocks, each with its owner first.

    Owners are chosen to even out the kernel entries, first among the ``workers`` that hold the parts, and then among
    the parts.
    """
    pairs, work = _entries_by_pair(layout, blocks, ranks, components)
    is_shared = pairs[:, 0] != pairs[:, 1]
    worker_load = dict.fromkeys(workers, 0.0)
    part_load = [0.0] * len(workers)

    # The work within each part comes first, as it has no choice of owner. The rest follows from the largest down.
    order = np.lexsort((-work, is_shared))
    owned = []
    for (owner, other), entries in zip(pairs[order].tolist(), work[order].tolist(), strict=True):
        if (worker_load[workers[other]], part_load[other]) < (worker_load[workers[owner]], part_load[owner]):
            owner, other = other, owner
        worker_load[workers[owner]] += entries
        part_load[owner] += entries
        if owner != other:
            owned.append((owner, other))
    return np.array(sorted(owned), np.int64).reshape(-1, 2)


def _entries_by_pair(layout: Layout, blocks: Ints, ranks: Ints, components: int) -> tuple[Ints, Floats]:
    """Return the pairs of parts that have blocks, including a part with itself, and their numbers of entries."""
    tree = layout.tree
    count = len(layout.bounds) - 1
    site_sizes = np.stack([components * (tree.stop - tree.start), ranks], axis=1).ravel()
    part_of = layout.part_of(np.arange(len(tree)))

    is_first_side = blocks[:, OWN] < blocks[:, OTHER]
    diagonal = points_site(np.flatnonzero(tree.leaves))
    own, other = (np.append(blocks[:, side][is_first_side], diagonal) for side in (OWN, OTHER))
    keys, index = np.unique(part_of[own // 2] * count + part_of[other // 2], return_inverse=True)
    entries = np.bincount(index, site_sizes[own] * site_sizes[other])
    return np.stack(np.divmod(keys, count), axis=1), np.asarray(entries, float)
