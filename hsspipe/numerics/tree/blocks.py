"""Which blocks make up the H² matrix.

A block joins two *sites*. Site ``2 * node`` is the points of a leaf, and site ``2 * node + 1`` is the
skeleton of a node. Points against points is a near block (the paper's Type 1 at the leaves). A block
with a skeleton on either side is a coupling block (Type 3).
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from hsspipe.arrays import Flags, Ints, ranges, starts_of
from hsspipe.numerics.tree.boxes import Tree

OWN, OTHER, MEET = range(3)

# A node is far from a box at this fraction of its own edge. Just under 1 gives the classical rule,
# "not adjacent", on full boxes.
_SEPARATION = 0.95

Nodes = TypeVar("Nodes", int, Ints)


def points_site(node: Nodes) -> Nodes:
    return 2 * node


def skeleton_site(node: Nodes) -> Nodes:
    return 2 * node + 1


def find_blocks(tree: Tree, kinks: Sequence[tuple[float, float]] = (), negligible_beyond: float = np.inf) -> Ints:
    """All blocks off the leaves' diagonal, as rows (own site, other site, depth at which they meet).

    Each is listed from both sides, sorted by own site and then other site. The search descends from every
    pair of siblings until both nodes are far from the other, or are leaves. Pairs that are ``negligible_beyond``
    apart have no blocks. Pairs with distances on both sides of one of the ``kinks`` are not far.
    """
    leaf = tree.leaves
    edge = (tree.upper - tree.lower).max(axis=1)
    counts = np.bincount(tree.parent[:-1], minlength=len(tree))
    offsets = starts_of(counts)
    children = np.argsort(tree.parent[:-1], kind="stable")

    def descend(i: Ints, split: Flags) -> tuple[Ints, Ints]:
        """Replace nodes by their children where ``split``; also return where each came from."""
        count = np.where(split, counts[i], 1)
        origin = np.repeat(np.arange(len(i)), count)
        below = children.take(ranges(offsets[i], count), mode="clip")
        return np.where(split[origin], below, i[origin]), origin

    later = offsets[tree.parent[children] + 1] - np.arange(1, len(children) + 1)
    i: Ints = np.repeat(children, later)
    j: Ints = children[ranges(np.arange(1, len(children) + 1), later)]
    if not tree.is_square:
        i, j = i[tree.depth[i] == 1], j[tree.depth[i] == 1]
    meet = tree.depth[i] - 1
    found = [np.empty((0, 3), np.int32)]
    while len(i):
        apart = np.maximum(tree.lower[i] - tree.upper[j], tree.lower[j] - tree.upper[i])
        gap = np.linalg.norm(np.maximum(apart, 0.0), axis=1)
        i, j, meet, gap = (array[gap < negligible_beyond] for array in (i, j, meet, gap))
        smooth = np.ones(len(i), bool)
        for low, high in kinks:
            span = np.linalg.norm(np.maximum(tree.upper[i] - tree.lower[j], tree.upper[j] - tree.lower[i]), axis=1)
            smooth &= (gap >= high) | (span <= low)
        # Copies of one point have rank one against anything, however close.
        far_i, far_j = ((gap >= _SEPARATION * edge[k]) & (smooth | (edge[k] == 0)) for k in (i, j))
        open_i, open_j = ~(far_i | leaf[i]), ~(far_j | leaf[j])
        done = ~(open_i | open_j)
        found.append(np.stack([2 * i + far_i, 2 * j + far_j, meet], axis=1)[done].astype(np.int32))
        split_i = (open_i & ~(open_j & (edge[j] > 1.5 * edge[i])))[~done]
        split_j = (open_j & ~(open_i & (edge[i] > 1.5 * edge[j])))[~done]
        i, origin = descend(i[~done], split_i)
        j, second = descend(j[~done][origin], split_j[origin])
        i, meet = i[second], meet[~done][origin][second]

    once = np.concatenate(found)
    both = np.concatenate([once, once[:, [OTHER, OWN, MEET]]])
    return both[np.argsort(both[:, OWN].astype(np.int64) * 2 * len(tree) + both[:, OTHER])]


def blocks_of(blocks: Ints, nodes: range) -> Ints:
    """The rows of ``blocks`` whose own site is in a range of nodes."""
    return _between(blocks, points_site(nodes.start), points_site(nodes.stop))


def far_partners(blocks: Ints, node: int) -> Ints:
    """The nodes that meet the skeleton of ``node`` in a block."""
    return _between(blocks, skeleton_site(node), skeleton_site(node) + 1)[:, OTHER] // 2


def _between(blocks: Ints, low: int, high: int) -> Ints:
    own = blocks[:, OWN]
    return blocks[bisect_left(own, low) : bisect_left(own, high)]
