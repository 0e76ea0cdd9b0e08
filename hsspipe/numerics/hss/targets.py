"""How far each node is compressed, and how wide a sketch that takes."""

from dataclasses import dataclass

import numpy as np

from hsspipe.numerics.record import Ints, Record
from hsspipe.numerics.tree.boxes import Tree


@dataclass(eq=False)
class Targets(Record):
    """One entry for each node."""

    ranks: Ints  # 0 at the root, which has nothing outside it
    widths: Ints  # columns of Ω that the node uses; 0 where it has nothing to compress
    reach: Ints  # the largest width in its subtree
    seed: int


def fixed_ranks(tree: Tree, components: int, wanted: Ints, oversampling: int, seed: int) -> Targets:
    """Targets for the ranks ``wanted``, lowered where a node is smaller."""
    sizes = np.where(tree.first == np.arange(len(tree)), components * (tree.stop - tree.start), 0)
    ranks, widths, reach = np.zeros((3, len(tree)), np.int64)
    for depth in range(tree.depth.max(), 0, -1):
        nodes = np.flatnonzero(tree.depth == depth)
        ranks[nodes] = np.minimum(wanted[nodes], sizes[nodes])
        widths[nodes] = np.where((ranks > 0) & (ranks < sizes), ranks + oversampling, 0)[nodes]
        reach[nodes] = np.maximum(reach[nodes], widths[nodes])
        np.add.at(sizes, tree.parent[nodes], ranks[nodes])
        np.maximum.at(reach, tree.parent[nodes], reach[nodes])
    return Targets(ranks, widths, reach, seed)
