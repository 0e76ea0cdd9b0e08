"""Maximin ordering and nearest earlier neighbours, both in O(n log n) on one balanced k-d tree.

Node ``k`` of that tree has the children ``2k`` and ``2k + 1``. Points are numbered by their *place* in it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hsspipe.numerics.jit import inline, jit
from hsspipe.numerics.record import Floats, Ints, Record

_BUCKET = 24  # points in a leaf, at most


class _Boxes(NamedTuple):
    points: Floats  # (n, 3) by place
    bounds: Ints  # leaf number b holds the places bounds[b]:bounds[b + 1]
    lower: Floats  # (nodes, 3)
    upper: Floats


@dataclass(eq=False)
class Search(Record):
    points: Floats
    bounds: Ints
    lower: Floats
    upper: Floats
    numbers: Ints  # of the point at each place, as the caller numbers them
    places: Ints  # the inverse
    turns: Ints  # of each place in the elimination order
    earliest: Ints  # the first turn in each node

    def neighbours(self, numbers: Ints, count: int, among_earlier: bool) -> list[Ints]:
        """For each point, its earlier neighbours and then itself: ``count`` in all, or as many as there are.

        They are the nearest ``among_earlier`` points, or else those of its nearest that happen to be earlier.
        """
        places = self.places[numbers]
        found = np.full((len(places), min(count, len(self.points)) - 1), -1)
        limits = self.turns[places] if among_earlier else np.full(len(places), len(self.points))
        if found.size:
            boxes = _Boxes(self.points, self.bounds, self.lower, self.upper)
            _nearest(boxes, self.turns, self.earliest, places, limits, found)
        earlier = (found >= 0) & (self.turns[found] < self.turns[places, None])
        return [self.numbers[np.append(row[keep], own)] for row, keep, own in zip(found, earlier, places, strict=True)]


def _by_node(values: np.ndarray, bounds: Ints, reduce: np.ufunc) -> np.ndarray:
    levels = [reduce.reduceat(values, bounds[:-1])]
    while len(levels[-1]) > 1:
        levels.append(reduce(levels[-1][::2], levels[-1][1::2]))
    return np.concatenate([levels[-1], *levels[::-1]])  # there is no node 0


def build_search(points: Floats, maximin: bool) -> Search:
    """Without ``maximin``, the elimination order is the order of ``points``, which has shape (n, 3)."""
    numbers = KDTree(points, leafsize=_BUCKET // 2).indices.astype(np.int64)
    bounds = np.array([0, len(points)])
    while np.diff(bounds).max() > _BUCKET:
        bounds = np.insert(bounds, np.arange(1, len(bounds)), bounds[:-1] + np.diff(bounds) // 2)
    placed = points[numbers]
    boxes = _Boxes(placed, bounds, _by_node(placed, bounds, np.minimum), _by_node(placed, bounds, np.maximum))
    turns = numbers
    if maximin:
        turns = _maximin(boxes, int(((placed - placed.mean(axis=0)) ** 2).sum(axis=1).argmin()))
    return Search(*boxes, numbers, np.argsort(numbers), turns, _by_node(turns, bounds, np.minimum))


@inline
def _to_point(points: Floats, i: int, j: int) -> float:
    return (points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2 + (points[i, 2] - points[j, 2]) ** 2


@inline
def _to_box(points: Floats, i: int, lower: Floats, upper: Floats, node: int) -> float:
    total = 0.0
    for axis in range(3):
        total += max(lower[node, axis] - points[i, axis], points[i, axis] - upper[node, axis], 0.0) ** 2
    return total


@inline
def _refresh(gaps: Floats, bounds: Ints, widest: Floats, node: int) -> None:
    """Recompute the widest gap of a leaf and its ancestors."""
    leaf = node - (bounds.size - 1)
    value = -1.0
    for j in range(bounds[leaf], bounds[leaf + 1]):
        value = max(value, gaps[j])
    while node and widest[node] != value:
        widest[node] = value
        value, node = max(value, widest[node ^ 1]), node // 2


@jit
def _maximin(boxes: _Boxes, first: int) -> Ints:
    """Each turn goes to the point that is furthest from all earlier ones.

    A node knows the widest gap among its points, which leads to the next choice, and which spares it from an
    update by any point that is further away than that.
    """
    points, bounds, lower, upper = boxes
    leaves = bounds.size - 1
    turns, stack = np.empty(len(points), np.int64), np.empty(128, np.int64)
    gaps, widest = np.full(len(points), np.inf), np.full(2 * leaves, np.inf)
    chosen, home = first, leaves
    while bounds[home - leaves + 1] <= first:
        home += 1
    for turn in range(len(points)):
        turns[chosen], gaps[chosen] = turn, -1.0
        _refresh(gaps, bounds, widest, home)
        stack[0], size = 1, 1
        while size:
            size -= 1
            node = stack[size]
            if _to_box(points, chosen, lower, upper, node) >= widest[node]:
                continue
            if node < leaves:
                stack[size], stack[size + 1], size = 2 * node, 2 * node + 1, size + 2
                continue
            for j in range(bounds[node - leaves], bounds[node - leaves + 1]):
                gaps[j] = min(gaps[j], _to_point(points, chosen, j))
            _refresh(gaps, bounds, widest, node)
        home = 1
        while home < leaves:
            home = 2 * home + (widest[2 * home + 1] > widest[2 * home])
        chosen = bounds[home - leaves]
        while gaps[chosen] != widest[home]:
            chosen += 1
    return turns


@inline
def _replace_top(distances: Floats, found: Ints, distance: float, place: int) -> None:
    """In a heap with the furthest neighbour on top."""
    k = 0
    while 2 * k + 1 < found.size:
        child = 2 * k + 1
        if child + 1 < found.size and distances[child + 1] > distances[child]:
            child += 1
        if distances[child] <= distance:
            break
        distances[k], found[k], k = distances[child], found[child], child
    distances[k], found[k] = distance, place


@jit
def _nearest(boxes: _Boxes, turns: Ints, earliest: Ints, places: Ints, limits: Ints, found: Ints) -> None:
    """Fill each row of ``found`` with the nearest other points whose turn is before that row's limit."""
    points, bounds, lower, upper = boxes
    leaves = bounds.size - 1
    distances, stack = np.empty(found.shape[1]), np.empty(128, np.int64)
    for row in range(places.size):
        i, limit, heap = places[row], limits[row], found[row]
        distances[:] = np.inf
        stack[0], size = 1, 1
        while size:
            size -= 1
            node = stack[size]
            if earliest[node] >= limit or _to_box(points, i, lower, upper, node) >= distances[0]:
                continue
            if node < leaves:
                left, right = _to_box(points, i, lower, upper, 2 * node), _to_box(points, i, lower, upper, 2 * node + 1)
                nearer = 2 * node + (right < left)
                stack[size], stack[size + 1], size = nearer ^ 1, nearer, size + 2
                continue
            for j in range(bounds[node - leaves], bounds[node - leaves + 1]):
                distance = _to_point(points, i, j)
                if distance < distances[0] and turns[j] < limit and j != i:
                    _replace_top(distances, heap, distance, j)
