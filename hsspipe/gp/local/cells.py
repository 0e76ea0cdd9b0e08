"""The data as a k-d tree of *cells*, and the groups of targets or of points that share a design of them.

A cell acts as one observation at its centroid, with the noise of its mean. Points have shape (n, 3).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.numerics.fsai.search import build_boxes, nearest, turns_of
from hsspipe.numerics.record import Record

_NO_NOISE = 1e-200
_LARGEST_GROUP = 4096
_SPREAD_GUIDES = 96  # at least


@dataclass(eq=False)
class Cells(Record):
    """Every node of a tree that goes down to single points. Node k has the children 2k and 2k + 1."""

    centres: Floats  # (nodes, 3)
    noise: Floats  # (nodes,)
    radii: Floats  # (nodes,) 0 if there is nothing to split
    numbers: Ints  # (leaves,) of the point in each; -1 if it is empty


def _by_node(levels: list[Floats]) -> Floats:
    """From the levels, leaves first. There is no node 0, so the root fills its place too."""
    return np.concatenate([levels[-1], *levels[::-1]])


def build_cells(points: Floats, noise: Floats) -> Cells:
    """A centroid is weighted by precision. Points without noise outweigh all others."""
    boxes, numbers = build_boxes(points, 1)
    is_filled = np.diff(boxes.bounds) > 0
    places = np.minimum(boxes.bounds[:-1], len(points) - 1)
    leaf_noise = np.maximum(noise[numbers][places], _NO_NOISE)

    # Level by level, from the leaves up.
    centres = [boxes.points[places]]
    precisions = [np.where(is_filled, 1 / leaf_noise, 0.0)]
    while len(centres[-1]) > 1:
        left, right = centres[-1][::2], centres[-1][1::2]
        total = precisions[-1][::2] + precisions[-1][1::2]
        right_share = precisions[-1][1::2] / total
        centres.append(left + (right - left) * right_share[:, None])
        precisions.append(total)

    cell_noise = 1 / np.maximum(_by_node(precisions), _NO_NOISE)
    radii = np.linalg.norm(boxes.upper - boxes.lower, axis=1) / 2
    return Cells(_by_node(centres), cell_noise, radii, np.where(is_filled, numbers[places], -1))


def nodes_of_size(count: int, most: int) -> range:
    """The highest level of the cells of ``count`` points on which none has more than ``most`` of them."""
    first = 1 << ((count - 1) // most).bit_length()
    return range(first, 2 * first)


class Group(NamedTuple):
    members: Ints  # targets
    guides: int  # so many of the first decide the design


class Targets:
    """Targets with the nearest point of each."""

    def __init__(self, points: Floats, targets: Floats) -> None:
        boxes, _ = build_boxes(points)
        _, self.order = build_boxes(targets)
        ordered = targets[self.order]
        everywhere = turns_of(boxes, np.zeros(len(points), np.int64))

        self.bounds = boxes.bounds
        self.nearest = nearest(boxes, everywhere, ordered, np.ones(len(targets), np.int64), 1)[:, 0]
        self.distances = np.linalg.norm(ordered - boxes.points[self.nearest], axis=1)

    def _group(self, run: Ints, most: int) -> Group:
        """The guides are spread evenly. Each point's closest target is one too, as it may need that point alone."""
        is_guide = np.zeros(len(run), bool)
        is_guide[:: max(len(run) // max(_SPREAD_GUIDES, most), 1)] = True
        by_distance = np.argsort(self.distances[run], kind="stable")
        _, closest = np.unique(self.nearest[run[by_distance]], return_index=True)
        is_guide[by_distance[closest]] = True

        members = np.concatenate([run[is_guide], run[~is_guide]])
        return Group(self.order[members], int(is_guide.sum()))

    def runs(self, most: int) -> list[Ints]:
        """Those whose nearest points share a cell of at most so many. Neighbouring runs are next to each other."""
        leaves_per_cell = (len(self.bounds) - 1) // len(nodes_of_size(int(self.bounds[-1]), most))
        cells = np.searchsorted(self.bounds[::leaves_per_cell], self.nearest, side="right")
        by_cell = np.argsort(cells, kind="stable")
        whole = np.split(by_cell, np.flatnonzero(np.diff(cells[by_cell])) + 1)
        largest = max(_LARGEST_GROUP, 32 * most)
        return [run for own in whole for run in np.array_split(own, -(-len(own) // largest))]

    def groups(self, runs: list[Ints], most: int) -> list[Group]:
        return [self._group(run, most) for run in runs]
