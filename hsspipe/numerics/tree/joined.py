"""One tree over sources and targets. Its matrix is [[0, Kᵀ], [K, 0]], with K the kernel between the two."""

import numpy as np

from hsspipe.arrays import Ints
from hsspipe.numerics.tree.boxes import Tree

_NODES_IN_REACH = 100  # of one level, about, that are close enough to a target to have their largest error there


class JoinedTree(Tree):
    """The root's first child is the sources' tree, and its second the targets'."""

    is_square = False

    def holds_targets(self, node: int) -> bool:
        return bool(node >= self.first[self.root - 1])

    def weights(self, node: int, partners: Ints) -> Ints:
        """A lone target must be served as well as one in a crowd, so each box of them weighs as much as the
        sources whose errors add up in it."""
        if self.holds_targets(node):
            return super().weights(node, partners)
        in_reach = _NODES_IN_REACH * (self.stop[node] - self.start[node])
        all_sources = self.start[self.root - 1]
        return np.full(len(partners), min(in_reach, all_sources))


def join(sources: Tree, targets: Tree) -> JoinedTree:
    """The sources keep their numbers. The targets' nodes and points follow them, and the new root is last."""
    nodes = len(sources)
    points = sources.stop[-1]
    root = len(sources) + len(targets)
    return JoinedTree(
        start=np.concatenate([sources.start, targets.start + points, [0]]),
        stop=np.concatenate([sources.stop, targets.stop + points, [points + targets.stop[-1]]]),
        first=np.concatenate([sources.first, targets.first + nodes, [0]]),
        parent=np.concatenate([sources.parent[:-1], [root], targets.parent[:-1] + nodes, [root, -1]]),
        depth=np.concatenate([sources.depth + 1, targets.depth + 1, [0]]),
        lower=np.vstack([sources.lower, targets.lower, np.minimum(sources.lower[-1], targets.lower[-1])]),
        upper=np.vstack([sources.upper, targets.upper, np.maximum(sources.upper[-1], targets.upper[-1])]),
    )
