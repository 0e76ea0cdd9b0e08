"""Which entries G has: the elimination order, and the set that each group of points is conditioned on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges, starts_of
from hsspipe.numerics.fsai.search import Boxes, Turns, build_boxes, maximin, nearest, turns_of
from hsspipe.numerics.record import Record

MAXIMIN, PLAIN, GROUPED = "maximin", "plain", "grouped"

_THINNING = 8  # each coarser level of a grouped order has this many times fewer points
_ASKING = 8  # members of a group that look for landmarks; the others are among them


class Design(NamedTuple):
    """Counts are of points, and not of matrix rows."""

    ordering: str
    neighbors: int  # ungrouped: in a row, its own point included. Grouped: that each member adds to its group's set
    group: int = 1  # about so many points share one set
    landmarks: int = 0
    near_landmarks: int = 0  # that each member adds to its group's set


class Sets(NamedTuple):
    """Each set lists its landmarks, which are numbered after the points, its earlier points, and then its group."""

    members: Ints
    starts: Ints
    landmarks: Ints  # how many each set has
    own: Ints


@dataclass(eq=False)
class Pattern(Record):
    design: Design
    boxes: Boxes
    numbers: Ints  # of the point at each place
    places: Ints  # the inverse
    leaders: Ints  # for each place, the first of its group
    turns: Turns  # the members of a group share a turn
    landmark_turns: Turns

    def landmarks(self) -> Floats:
        turns = self.landmark_turns.of_place
        places = np.flatnonzero(turns < self.design.landmarks)
        return self.boxes.points[places[np.argsort(turns[places])]]

    def sets(self, share: slice) -> Sets:
        """Those of the groups that start in a range of places."""
        design, turns, n = self.design, self.turns.of_place, len(self.numbers)
        if design.ordering != GROUPED:
            return self._single_sets(np.arange(share.start, share.stop))
        places = np.flatnonzero((share.start <= self.leaders) & (self.leaders < share.stop))
        places = places[np.argsort(turns[places], kind="stable")]
        _, starts, group, own = np.unique(turns[places], return_index=True, return_inverse=True, return_counts=True)

        earlier = nearest(self.boxes, self.turns, self.boxes.points[places], turns[places], design.neighbors)
        asking = (np.arange(len(places)) - starts[group]) % np.maximum(own // _ASKING, 1)[group] == 0
        queries, limits = self.boxes.points[places[asking]], np.full(asking.sum(), design.landmarks)
        near = nearest(self.boxes, self.landmark_turns, queries, limits, min(design.near_landmarks, design.landmarks))

        # Sorting these keys joins each group's three lists, in that order, and drops the repeats.
        keys = [
            (3 * group[asking, None] * n + self.landmark_turns.of_place[near]).ravel(),
            ((3 * group[:, None] + 1) * n + self.numbers[earlier])[earlier >= 0],
            (3 * group + 2) * n + self.numbers[places],
        ]
        ordered = np.sort(np.concatenate(keys))
        lists, members = np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], n)
        counts = np.bincount(lists, minlength=3 * len(own)).reshape(-1, 3)
        return Sets(members + n * (lists % 3 == 0), starts_of(counts.sum(axis=1)), counts[:, 0].copy(), own)

    def _single_sets(self, places: Ints) -> Sets:
        """The nearest among the earlier points, or in plain order those of the nearest that happen to be earlier."""
        turns, n, plain = self.turns.of_place, len(self.numbers), self.design.ordering == PLAIN
        limits, most = np.full(len(places), n) if plain else turns[places], min(self.design.neighbors, n)
        found = nearest(self.boxes, self.turns, self.boxes.points[places], limits, most - (not plain))
        keep = (found >= 0) & (turns[found] < turns[places, None])
        keep[keep.sum(axis=1) == most, :1] = False  # copies of a point have crowded it out of its own nearest
        starts = starts_of(counts := keep.sum(axis=1) + 1)
        members = np.repeat(places, counts)
        members[ranges(starts[:-1], counts - 1)] = found[keep]
        return Sets(self.numbers[members], starts, np.zeros_like(counts), np.ones_like(counts))


def _grouped_turns(boxes: Boxes, design: Design) -> Ints:
    """Every 8th place is one level coarser, and so on up to the landmarks. Groups are cells of the tree."""
    n, leaves = len(boxes.points), len(boxes.bounds) - 1
    turns, stride = np.empty(n, np.int64), 1
    for level in range(64):
        cells = 2 ** int(np.clip(np.round(np.log2(n / stride / design.group)), 0, np.log2(leaves)))
        cell = np.searchsorted(boxes.bounds[:: leaves // cells], np.arange(0, n, stride), side="right")
        turns[::stride] = cell - level * (leaves + 1)
        stride *= _THINNING
        if cells == 1 or n < 4 * stride * design.landmarks:
            break
    return turns - turns.min()


def build_pattern(points: Floats, design: Design) -> Pattern:
    """``points`` has shape (n, 3), and its order is the plain one."""
    boxes, numbers = build_boxes(points)
    turns = numbers
    if design.ordering != PLAIN:
        turns = maximin(boxes, len(points)) if design.ordering == MAXIMIN else _grouped_turns(boxes, design)
    order = landmarks = turns_of(boxes, turns)
    if design.landmarks:
        landmarks = turns_of(boxes, maximin(boxes, design.landmarks, with_crowds=True))
    places, first = np.empty_like(numbers), np.full(turns.max() + 1, len(points))
    places[numbers] = np.arange(len(points))
    np.minimum.at(first, turns, np.arange(len(points)))
    return Pattern(design, boxes, numbers, places, first[turns], order, landmarks)
