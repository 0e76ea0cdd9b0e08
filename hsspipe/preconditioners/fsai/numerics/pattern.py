"""Which entries G has: the elimination order, and the set that each group of points is conditioned on.

A point has a *number*, which is its index in the given points, a *position* in the k-d tree, and a *step* in the
elimination order. A point is *earlier* than another if its step is lower. A *group* is the points that share a step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges, starts_of
from hsspipe.geometry.group_search import nearest_to_groups
from hsspipe.geometry.kdtree import EliminationOrder, KdTree, build_kdtree, elimination_order, maximin
from hsspipe.geometry.periodic_search import nearest_periodic
from hsspipe.geometry.tuning import KDTREE_LEAF_SIZE
from hsspipe.kernels.frame import ATTRIBUTES, COORDINATES
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.numerics.landmark_set import LandmarkSet
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, MAXIMIN, PLAIN, FsaiDesign
from hsspipe.record import Record

_LANDMARKS, _EARLIER, _OWN, _LISTS = range(4)  # the lists that make up a set, and their number


class Sets(NamedTuple):
    """The sets of some groups. Each lists its landmarks, then its earlier points, and then its group.

    Landmarks are numbered after the points.
    """

    members: Ints
    starts: Ints  # (sets + 1,)
    landmarks: Ints  # (sets,) how many each set has
    own: Ints  # (sets,) the size of its group


class Groups(NamedTuple):
    """The positions of each group's members. Groups are sorted by their *leaders*, which are their first positions."""

    leaders: Ints
    starts: Ints  # (groups + 1,)
    members: Ints

    @classmethod
    def of(cls, positions: Ints, steps: Ints) -> "Groups":
        """Return the groups among some rising ``positions``, which have these steps."""
        by_step = np.argsort(steps, kind="stable")
        firsts = np.flatnonzero(np.diff(steps[by_step], prepend=-1))
        sizes = np.diff(firsts, append=len(steps))
        by_leader = np.argsort(by_step[firsts])
        members = positions[by_step[ranges(firsts[by_leader], sizes[by_leader])]].astype(np.int32)
        starts = starts_of(sizes[by_leader])
        return cls(members[starts[:-1]], starts, members)


@dataclass(eq=False)
class Pattern(Record):
    """The order and the groups of some points, from which the set of any group can be found."""

    design: FsaiDesign
    kdtree: KdTree
    numbers: Ints  # the number of the point at each position
    positions: Ints  # the position of each point
    groups: Groups
    elimination: EliminationOrder  # the members of a group share a step
    attributes: Floats  # (points, attributes)
    period: Floats | None

    def points(self, numbers: Ints) -> Floats:
        """Return the points with these numbers, including their attributes."""
        coordinates = self.kdtree.points.take(self.positions[numbers], axis=0)
        return np.hstack([coordinates, self.attributes.take(numbers, axis=0)])

    def _nearest_to_groups(
        self, kdtree: KdTree, elimination: EliminationOrder, queries: Floats, starts: Ints, limits: Ints, count: int
    ) -> tuple[Ints, Ints]:
        """Return pairs of a group and a position that is among the ``count`` nearest to one of its queries.

        ``starts`` divides the queries into groups. Only positions whose step is below the group's limit are found.
        """
        if self.period is None:
            return nearest_to_groups(kdtree, elimination, queries, starts, limits, count)
        groups = np.repeat(np.arange(len(limits)), np.diff(starts))
        found = nearest_periodic(kdtree, elimination, queries, limits[groups], count, self.period)
        query_numbers, _ = np.nonzero(found >= 0)
        return groups[query_numbers], found[found >= 0]

    def sets(self, chosen: Ints, landmarks: LandmarkSet | None = None) -> Sets:
        """Return the sets of the groups with the ``chosen`` numbers."""
        own = np.diff(self.groups.starts)[chosen]
        positions = self.groups.members[ranges(self.groups.starts[chosen], own)]
        if self.design.ordering == GROUPED:
            return self._grouped_sets(positions, own, landmarks)
        return self._single_sets(positions)

    def _near_landmarks(self, queries: Floats, own: Ints, landmarks: LandmarkSet) -> tuple[Ints, Ints]:
        """Return pairs of a group and a landmark near it. The groups have ``own`` consecutive queries each.

        A few of each group add their nearest landmarks. So does each outlier, since its own may be others.
        """
        group = np.repeat(np.arange(len(own)), own)
        index_in_group = np.arange(len(queries)) - starts_of(own)[group]
        stride = np.maximum(own // tuning.SEARCHING_MEMBERS, 1)
        is_outlier = ((queries < landmarks.bulk[0]) | (queries > landmarks.bulk[1])).any(axis=1)
        searches = (index_in_group % stride[group] == 0) | is_outlier

        starts = starts_of(np.bincount(group[searches], minlength=len(own)))
        limits = np.full(len(own), len(landmarks))
        wanted = min(self.design.near_landmarks, len(landmarks))
        groups, found = self._nearest_to_groups(
            landmarks.kdtree, landmarks.order, queries[searches], starts, limits, wanted
        )
        return groups, landmarks.order.steps[found]

    def _grouped_sets(self, positions: Ints, own: Ints, landmarks: LandmarkSet | None) -> Sets:
        """Return the sets of groups that have ``own`` consecutive positions each. They are unions over the members."""
        starts = starts_of(own)
        limits = self.elimination.steps[positions[starts[:-1]]]
        queries = self.kdtree.points.take(positions, axis=0)
        groups, earlier = self._nearest_to_groups(
            self.kdtree, self.elimination, queries, starts, limits, self.design.neighbors
        )

        # Sorting these keys joins each group's three lists, in that order, and drops the repeats.
        base = len(self.numbers) + self.design.landmarks
        keys = [(_LISTS * groups + _EARLIER) * base + self.numbers[earlier]]
        keys.append((_LISTS * np.repeat(np.arange(len(own)), own) + _OWN) * base + self.numbers[positions])
        if landmarks is not None:
            groups, near = self._near_landmarks(queries, own, landmarks)
            keys.append((_LISTS * groups + _LANDMARKS) * base + len(self.numbers) + near)
        in_order = np.sort(np.concatenate(keys))
        lists, members = np.divmod(in_order[np.diff(in_order, prepend=-1) > 0], base)

        counts = np.bincount(lists, minlength=_LISTS * len(own)).reshape(-1, _LISTS)
        return Sets(members, starts_of(counts.sum(axis=1)), counts[:, _LANDMARKS].copy(), own)

    def _single_sets(self, positions: Ints) -> Sets:
        """Return a set for each position, for the orderings without groups.

        It has the nearest among the earlier points, or in the plain order those of the nearest that happen to be
        earlier.
        """
        steps = self.elimination.steps
        n = len(self.numbers)
        most = min(self.design.neighbors, n)

        queries = self.kdtree.points[positions]
        is_plain = self.design.ordering == PLAIN
        limits = np.full(len(positions), n) if is_plain else steps[positions]
        wanted = most if is_plain else most - 1
        found = nearest_periodic(self.kdtree, self.elimination, queries, limits, wanted, self.period)

        keep = (found >= 0) & (steps[found] < steps[positions, None])
        keep[keep.sum(axis=1) == most, :1] = False  # Copies of a point have crowded it out of its own nearest.

        # Each set ends with its own point.
        counts = keep.sum(axis=1) + 1
        starts = starts_of(counts)
        members = np.repeat(positions, counts)
        members[ranges(starts[:-1], counts - 1)] = found[keep]
        return Sets(self.numbers[members].astype(np.int64), starts, np.zeros_like(counts), np.ones_like(counts))


def cells_of_level(kdtree: KdTree, stride: int, group: int) -> Ints:
    """Return the cell of every position that ``stride`` divides, if a cell is to have about ``group`` of those."""
    leaves = len(kdtree.bounds) - 1
    depth = np.round(np.log2(len(kdtree.points) / stride / group))
    cells = 2 ** int(np.clip(depth, 0, np.log2(leaves)))
    cell_bounds = kdtree.bounds[:: leaves // cells]
    return np.repeat(np.arange(cells, dtype=np.int32), np.diff(-(-cell_bounds // stride)))


def _grouped_steps(kdtree: KdTree, design: FsaiDesign) -> Ints:
    """Return the step of each position in the grouped ordering, which goes from coarse levels to fine ones.

    Evenly spaced positions of one level form the next coarser level, until the landmarks take over. A group is the
    points of one level in one cell of the tree.
    """
    n = len(kdtree.points)
    leaves = len(kdtree.bounds) - 1
    steps = np.empty(n, np.int32)

    stride = 1
    for level in range(n):  # The loop ends long before that, when a level is one cell.
        cells = cells_of_level(kdtree, stride, design.group)
        steps[::stride] = cells - level * leaves  # before all the finer levels
        stride *= tuning.THINNING
        if not cells[-1] or n < tuning.LEVEL_POINTS_PER_LANDMARK * stride * design.landmarks:
            break
    return steps - steps.min()


def build_pattern(points: Floats, design: FsaiDesign, period: Floats | None = None) -> Pattern:
    """Order the points and group them. The order in which they are given is the plain one."""
    n = len(points)
    leaf_size = min(KDTREE_LEAF_SIZE, 2 * design.group) if design.ordering == GROUPED else KDTREE_LEAF_SIZE
    kdtree, numbers = build_kdtree(points[:, COORDINATES], leaf_size)
    positions = np.empty_like(numbers)
    positions[numbers] = np.arange(n, dtype=numbers.dtype)

    if design.ordering == PLAIN:
        steps = numbers
    elif design.ordering == MAXIMIN:
        steps = maximin(kdtree, n)
    else:
        steps = _grouped_steps(kdtree, design)
    order = elimination_order(kdtree, steps)
    groups = Groups.of(np.arange(n), order.steps)
    return Pattern(design, kdtree, numbers, positions, groups, order, points[:, ATTRIBUTES].copy(), period)
