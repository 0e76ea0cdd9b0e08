"""How far each node is compressed, and how wide a sketch that takes."""

from dataclasses import dataclass, replace

import numpy as np

from hsspipe.numerics.record import Flags, Ints, Record
from hsspipe.numerics.tree.boxes import Tree


@dataclass(eq=False)
class Targets(Record):
    """One entry for each node."""

    ranks: Ints  # 0 at the root, which has nothing outside it
    widths: Ints  # columns of Ω that the node uses; 0 where it has nothing to compress
    reach: Ints  # the largest width in its subtree
    settled: Flags  # its factors exist already, from a store
    seed: int

    def without(self, tree: Tree, settled: Flags) -> "Targets":
        """For a build that has the factors of some subtrees already, and so needs no sketch for them."""
        widths = np.where(settled, 0, self.widths)
        return replace(self, widths=widths, reach=_subtree_maximum(tree, widths), settled=settled)


def _subtree_maximum(tree: Tree, values: Ints) -> Ints:
    result = values.copy()
    for nodes in tree.levels():
        np.maximum.at(result, tree.parent[nodes], result[nodes])
    return result


def node_sizes(tree: Tree, components: int, ranks: Ints) -> Ints:
    """The order of each node's diagonal block: a leaf's rows, or the sum of its children's ranks."""
    sizes = np.where(tree.first == np.arange(len(tree)), components * (tree.stop - tree.start), 0)
    np.add.at(sizes, tree.parent[:-1], ranks[:-1])
    return sizes


def fixed_ranks(tree: Tree, components: int, wanted: Ints, oversampling: int, seed: int) -> Targets:
    """Targets for the ranks ``wanted``, lowered where a node is smaller."""
    ranks = np.zeros(len(tree), np.int64)
    sizes = node_sizes(tree, components, ranks)
    for nodes in tree.levels():
        ranks[nodes] = np.minimum(wanted[nodes], sizes[nodes])
        np.add.at(sizes, tree.parent[nodes], ranks[nodes])
    widths = np.where((ranks > 0) & (ranks < sizes), ranks + oversampling, 0)
    return Targets(ranks, widths, _subtree_maximum(tree, widths), np.zeros(len(tree), bool), seed)
