"""The sets of one chunk's groups, with all the points and landmarks in them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, starts_of
from hsspipe.preconditioners.fsai.numerics.landmark_set import LandmarkSet
from hsspipe.preconditioners.fsai.numerics.pattern import Pattern, Sets
from hsspipe.record import Record


@dataclass(eq=False)
class OrderedPoints(Record):
    """Some or all of a matrix's points in a pattern. The arrays follow the pattern's own numbers."""

    pattern: Pattern
    numbers: Ints  # in the matrix's tree order
    shifts: Floats | float

    def groups_led_from(self, chunk: slice) -> Ints:
        """Return the groups whose leaders are in a range of the matrix's points."""
        leaders = self.numbers[self.pattern.numbers[self.pattern.groups.leaders]]
        return np.flatnonzero((chunk.start <= leaders) & (leaders < chunk.stop))


class Conditioning(NamedTuple):
    """Sets whose members are numbered afresh: first the points that they have, and then their landmarks."""

    sets: Sets
    numbers: Ints  # of those points in the matrix, in rising order
    points: Floats
    shifts: Floats
    landmarks: Ints  # the numbers of those landmarks, in rising order

    def middles(self) -> Floats:
        """Return the middle point of each group."""
        return self.points[self.sets.members[self.sets.starts[1:] - (self.sets.own + 1) // 2]]


def _of_one(ordered: OrderedPoints, chunk: slice, landmarks: LandmarkSet | None) -> Conditioning:
    """Return the conditioning of the groups that one pattern has for a chunk. Its points are in the pattern's order."""
    sets = ordered.pattern.sets(ordered.groups_led_from(chunk), landmarks)
    count = len(ordered.numbers)
    is_used = np.zeros(count + ordered.pattern.design.landmarks, bool)
    is_used[sets.members] = True
    used, used_landmarks = np.flatnonzero(is_used[:count]), np.flatnonzero(is_used[count:])

    new_numbers = np.empty(len(is_used), np.int64)
    new_numbers[is_used] = np.arange(len(used) + len(used_landmarks))
    renumbered = sets._replace(members=new_numbers[sets.members])
    shifts = np.broadcast_to(ordered.shifts, count)[used]
    return Conditioning(renumbered, ordered.numbers[used], ordered.pattern.points(used), shifts, used_landmarks)


def find_conditioning(patterns: Iterable[OrderedPoints], chunk: slice, landmarks: LandmarkSet | None) -> Conditioning:
    """Return the conditioning of the groups in some patterns whose leaders are in a chunk of the matrix's points."""
    pieces = [_of_one(ordered, chunk, landmarks) for ordered in patterns]
    all_sets, all_numbers, points, shifts, all_landmarks = zip(*pieces, strict=True)
    numbers, firsts = np.unique(np.concatenate(all_numbers), return_index=True)
    used_landmarks = np.unique(np.concatenate(all_landmarks))

    members = []
    for piece in pieces:
        of_points = np.searchsorted(numbers, piece.numbers)
        of_landmarks = len(numbers) + np.searchsorted(used_landmarks, piece.landmarks)
        members.append(np.concatenate([of_points, of_landmarks])[piece.sets.members])

    sets = Sets(
        members=np.concatenate(members),
        starts=starts_of(np.concatenate([np.diff(own.starts) for own in all_sets])),
        landmarks=np.concatenate([own.landmarks for own in all_sets]),
        own=np.concatenate([own.own for own in all_sets]),
    )
    return Conditioning(sets, numbers, np.concatenate(points)[firsts], np.concatenate(shifts)[firsts], used_landmarks)
