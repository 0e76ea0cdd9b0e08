"""The groups of targets that share a design, according to the nearest data point of each. Points have shape (n, 3)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.geometry.kdtree import KdTree, build_kdtree, elimination_order, nearest
from hsspipe.gp import tuning


class Located(NamedTuple):
    """Some targets, with the nearest data point of each."""

    targets: Floats
    nearest: Ints  # that point's position in the k-d tree of the data
    distances: Floats

    def take(self, indices: Ints) -> "Located":
        return Located(self.targets.take(indices, axis=0), self.nearest[indices], self.distances[indices])

    def guides_first(self, group_points: int) -> tuple[Ints, int]:
        """Return an order of a group's targets with its *guides* first, and the number of those.

        The guides decide the design. They are evenly spaced through the group, and also include the closest target of
        each data point, because that target may depend on that point alone.
        """
        _, order = build_kdtree(self.targets)
        is_guide = np.zeros(len(order), bool)
        is_guide[:: max(len(order) // max(tuning.MIN_GUIDES, group_points), 1)] = True
        by_distance = np.argsort(self.distances[order], kind="stable")
        _, closest = np.unique(self.nearest[order[by_distance]], return_index=True)
        is_guide[by_distance[closest]] = True
        return np.concatenate([order[is_guide], order[~is_guide]]), int(is_guide.sum())


def data_tree(points: Floats) -> KdTree:
    return build_kdtree(points)[0]


def locate(kdtree: KdTree, targets: Floats) -> tuple[Ints, Floats]:
    """Return the position of the nearest data point to each target, and its distance."""
    everywhere = elimination_order(kdtree, np.zeros(len(kdtree.points), np.int32))
    positions = nearest(kdtree, everywhere, targets, np.ones(len(targets), np.int32), 1)[:, 0]
    return positions, np.linalg.norm(targets - kdtree.points[positions], axis=1)


class TargetGroups:
    """The targets in the order of their nearest points. ``leaf_bounds`` are those of the k-d tree of the data."""

    def __init__(self, located: Located, leaf_bounds: Ints) -> None:
        self.located, self.leaf_bounds = located, leaf_bounds
        keys = np.sort(located.nearest * len(located.nearest) + np.arange(len(located.nearest)))
        self.nearest, self.order = np.divmod(keys, len(keys))  # This is several times as quick as a stable argsort.

    def by_cell(self, group_points: int) -> list[Ints]:
        """Return the targets whose nearest points lie in one cell of at most so many points, for each such cell."""
        levels = ((int(self.leaf_bounds[-1]) - 1) // group_points).bit_length()
        leaves_per_cell = (len(self.leaf_bounds) - 1) >> levels
        bounds = np.unique(np.searchsorted(self.nearest, self.leaf_bounds[::leaves_per_cell]))
        return [self.order[start:stop] for start, stop in pairwise(bounds.tolist())]

    def divided(self, members: Ints, group_points: int) -> list[Ints]:
        """Divide the targets of one cell into compact groups, if they are too many for one."""
        largest = max(tuning.MAX_GROUP_TARGETS, tuning.MAX_TARGETS_PER_POINT * group_points)
        if len(members) <= largest:
            return [members]
        kdtree, order = build_kdtree(self.located.targets.take(members, axis=0), largest)
        return np.split(members[order], kdtree.bounds[1:-1])
