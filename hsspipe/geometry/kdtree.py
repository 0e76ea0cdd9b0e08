"""Maximin ordering and nearest earlier neighbours, both in O(n log n) time on one balanced k-d tree.

Node ``k`` of the tree has the children ``2k`` and ``2k + 1``. Points are numbered by their *position* in the tree. An
elimination order gives each point a *step*, and a point is *earlier* than another if its step is smaller.
"""

from typing import NamedTuple

import numpy as np

from hsspipe.arrays import GOLDEN_FRACTION, Floats, Ints, usable
from hsspipe.geometry import tuning
from hsspipe.jit import inline, jit

STACK_SIZE = 128  # A search has at most one node waiting for each level of the tree.

_NEVER = np.iinfo(np.int32).max  # the earliest step of an empty node
_HASH_FACTOR, _HASH_MODULUS = 2654435761, 1000000007
_TIE_BREAK = 1e-200  # If most points are copies of one, this still prefers an axis along which some of them differ.


class KdTree(NamedTuple):
    """A balanced k-d tree, whose leaves are all at the same depth."""

    points: Floats  # (n, 3), by position
    bounds: Ints  # leaf number b holds the positions bounds[b]:bounds[b + 1]
    lower: Floats  # (nodes, 3) corners of the bounding boxes
    upper: Floats


class EliminationOrder(NamedTuple):
    """The step of each point, in a form that lets a search skip the nodes that have no early enough point."""

    steps: Ints  # the step at which the point in each position is eliminated
    earliest: Ints  # the least step in each node


@jit
def _fill_boxes(points: Floats, bounds: Ints, lower: Floats, upper: Floats) -> None:
    """Set the corners of every node's bounding box. That of an empty node is infinitely far from everything."""
    leaves = bounds.size - 1
    for node in range(2 * leaves - 1, 0, -1):
        for axis in range(3):
            low, high = np.inf, -np.inf
            if node < leaves:
                low = min(lower[2 * node, axis], lower[2 * node + 1, axis])
                high = max(upper[2 * node, axis], upper[2 * node + 1, axis])
            else:
                for i in range(bounds[node - leaves], bounds[node - leaves + 1]):
                    low, high = min(low, points[i, axis]), max(high, points[i, axis])
            lower[node, axis], upper[node, axis] = low, high


@jit
def _fill_earliest(steps: Ints, bounds: Ints, earliest: Ints) -> None:
    """Lower each node's entry in ``earliest`` to the least step among its points."""
    leaves = bounds.size - 1
    for leaf in range(leaves):
        for i in range(bounds[leaf], bounds[leaf + 1]):
            earliest[leaves + leaf] = min(earliest[leaves + leaf], steps[i])
    for node in range(leaves - 1, 0, -1):
        earliest[node] = min(earliest[2 * node], earliest[2 * node + 1])


@inline
def _trimmed_extent(points: Floats, start: int, stop: int, axis: int, sample: Floats) -> float:
    """Return the extent along an axis of a sample of a range of points, without an eighth of it at either end."""
    count = min(stop - start, sample.size)
    for k in range(count):
        offset = k if count == stop - start else int(k * GOLDEN_FRACTION % 1 * (stop - start))
        value, position = points[start + offset, axis], k
        while position and sample[position - 1] > value:
            sample[position] = sample[position - 1]
            position -= 1
        sample[position] = value
    return sample[count - 1 - count // 8] - sample[count // 8]


@inline
def _longest_axis(points: Floats, start: int, stop: int, sample: Floats) -> int:
    """Return the axis along which a range of points is longest, with little weight for outliers.

    If a few outliers decided the axis, every cell that holds one would be cut into ever thinner strips.
    """
    axis = 0
    longest = -1.0
    for a in range(3):
        low = high = points[start, a]
        for i in range(start, stop):
            low, high = min(low, points[i, a]), max(high, points[i, a])
        if high - low > longest:
            extent = min(high - low, tuning.MAX_EXTENT_RATIO * _trimmed_extent(points, start, stop, a, sample))
            extent = max(extent, _TIE_BREAK * min(high - low, 1.0))
            if extent > longest:
                axis = a
                longest = extent
    return axis


@jit
def _split(points: Floats, numbers: Ints, bounds: Ints) -> Ints:
    """Reorder each range so that its first half lies below its second along its longest side, by quickselect.

    Return the bounds of the halves.
    """
    sample = np.empty(tuning.EXTENT_SAMPLE_SIZE)
    halves = np.empty(2 * bounds.size - 1, np.int64)
    for k in range(bounds.size - 1):
        left, right = bounds[k], bounds[k + 1] - 1
        middle = left + (right + 1 - left) // 2
        halves[2 * k], halves[2 * k + 1], halves[2 * k + 2] = left, middle, right + 1
        axis = _longest_axis(points, left, right + 1, sample)
        while left < right:
            # The pivot is pseudo-random, because sorted input would defeat a fixed choice.
            pivot = points[left + (left + _HASH_FACTOR * right) % _HASH_MODULUS % (right - left), axis]
            i, j = left, right
            while i <= j:
                while points[i, axis] < pivot:
                    i += 1
                while points[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    for a in range(3):
                        points[i, a], points[j, a] = points[j, a], points[i, a]
                    numbers[i], numbers[j] = numbers[j], numbers[i]
                    i += 1
                    j -= 1

            if j < middle:
                left = i
            if middle < i:
                right = j
    return halves


def build_kdtree(points: Floats, leaf_size: int = tuning.KDTREE_LEAF_SIZE) -> tuple[KdTree, Ints]:
    """Return the k-d tree of (n, 3) ``points``, and the original number of the point in each position."""
    by_position = np.array(points, order="C")
    numbers = np.arange(len(points), dtype=np.int32)
    bounds = np.array([0, len(points)])
    for _ in range(max((len(points) - 1) // leaf_size, 0).bit_length()):
        bounds = _split(by_position, numbers, bounds)

    return kdtree_of_leaves(by_position, bounds), numbers


def kdtree_of_leaves(points: Floats, bounds: Ints) -> KdTree:
    """Return a tree on points that are already sorted into compact leaves, such as some leaves of other trees.

    Empty leaves are put in front to make their number a power of two.
    """
    leaves = 2 ** (len(bounds) - 2).bit_length()
    bounds = np.concatenate([np.zeros(leaves + 1 - len(bounds), np.int64), bounds])
    lower, upper = np.zeros((2 * leaves, 3)), np.zeros((2 * leaves, 3))  # There is no node 0.
    _fill_boxes(points, bounds, lower, upper)
    return KdTree(points, bounds, lower, upper)


def elimination_order(kdtree: KdTree, steps: Ints) -> EliminationOrder:
    """Return the elimination order in which the point in each position has the given step."""
    narrow = usable(steps.astype(np.int32, copy=False))
    earliest = np.full(len(kdtree.lower), _NEVER, np.int32)
    _fill_earliest(narrow, usable(kdtree.bounds), earliest)
    return EliminationOrder(narrow, earliest)


def maximin(kdtree: KdTree, count: int, *, with_clumps: bool = False) -> Ints:
    """Return the step of each position in maximin order, which starts from the most central point.

    Only the first ``count`` points are ordered, and all others get the step ``count``. With ``with_clumps``, every
    second step may go to a point in a dense clump instead, so that the clump gets its share of the early steps.
    """
    n = len(kdtree.points)
    candidates = np.full(count, -1)  # for each step, a position that may take it instead of the furthest point
    offsets = kdtree.points - kdtree.points.mean(axis=0)
    candidates[0] = np.einsum("ij,ij->i", offsets, offsets).argmin()
    if with_clumps:
        candidates[1::2] = np.arange(1, count // 2 + 1) * GOLDEN_FRACTION % 1 * n

    leaves = len(kdtree.bounds) - 1  # This is also the node number of the first leaf.
    candidate_leaves = leaves + np.searchsorted(kdtree.bounds, candidates, side="right") - 1
    steps = np.full(n, count, np.int32)
    _maximin(kdtree, candidates, candidate_leaves, steps)
    return steps


def nearest(kdtree: KdTree, order: EliminationOrder, queries: Floats, limits: Ints, count: int) -> Ints:
    """Return, for each query, the positions of the ``count`` nearest points whose steps are below its limit.

    They are in no particular order. If there are too few such points, the remaining entries are -1.
    """
    found = np.full((len(queries), count), -1)
    if found.size:
        kdtree, order = KdTree(*map(usable, kdtree)), EliminationOrder(*map(usable, order))
        _nearest(kdtree, order, usable(queries), limits.astype(np.int32), found)
    return found


@inline
def _point_distance(a: Floats, i: int, b: Floats, j: int) -> float:
    """Return the squared distance between ``a[i]`` and ``b[j]``."""
    return (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2


@inline
def box_distance(low: Floats, high: Floats, i: int, lower: Floats, upper: Floats, j: int) -> float:
    """Return the squared distance between two boxes, given their corners. Both corners of a point are that point."""
    total = 0.0
    for axis in range(3):
        total += max(lower[j, axis] - high[i, axis], low[i, axis] - upper[j, axis], 0.0) ** 2
    return total


@inline
def _update_widest(gaps: Floats, bounds: Ints, widest: Floats, node: int) -> None:
    """Recompute the widest gap of a leaf and of its ancestors."""
    leaf = node - (bounds.size - 1)
    value = -1.0
    for j in range(bounds[leaf], bounds[leaf + 1]):
        value = max(value, gaps[j])
    while node and widest[node] != value:
        widest[node] = value
        value = max(value, widest[node ^ 1])
        node //= 2


@jit
def _maximin(kdtree: KdTree, candidates: Ints, candidate_leaves: Ints, steps: Ints) -> None:
    """Fill in ``steps``, by giving each step to the point that is furthest from all earlier ones.

    A point's *gap* is its squared distance from the nearest earlier point. Each node keeps the widest gap among its
    points. That leads to the next choice, and lets an update skip the node if the new point is further away than that.
    The stages are written out here, because helper functions made the loop slower.
    """
    points, bounds, lower, upper = kdtree
    leaves = bounds.size - 1
    stack = np.empty(STACK_SIZE, np.int64)
    gaps = np.full(len(points), np.inf)  # A point that has been chosen has the gap -1.
    widest = np.full(2 * leaves, np.inf)
    chosen, leaf = candidates[0], candidate_leaves[0]
    for step in range(candidates.size):
        candidate, candidate_leaf = candidates[step], candidate_leaves[step]
        if step and candidate >= 0:
            extent = _point_distance(lower, leaf, upper, leaf)
            candidate_extent = _point_distance(lower, candidate_leaf, upper, candidate_leaf)
            threshold = tuning.CLUMP_RATIO**2 * gaps[chosen] / extent
            if gaps[candidate] > 0 and gaps[candidate] / candidate_extent > threshold:
                chosen, leaf = candidate, candidate_leaf

        steps[chosen] = step
        gaps[chosen] = -1.0
        _update_widest(gaps, bounds, widest, leaf)

        # Lower each point's gap to its squared distance from the chosen one.
        stack[0] = 1
        size = 1
        while size:
            size -= 1
            node = stack[size]
            if box_distance(points, points, chosen, lower, upper, node) >= widest[node]:
                continue
            if node < leaves:
                stack[size], stack[size + 1] = 2 * node, 2 * node + 1
                size += 2
                continue
            for j in range(bounds[node - leaves], bounds[node - leaves + 1]):
                gaps[j] = min(gaps[j], _point_distance(points, chosen, points, j))
            _update_widest(gaps, bounds, widest, node)

        # Follow the widest gap down to the next choice.
        leaf = 1
        while leaf < leaves:
            leaf = 2 * leaf + 1 if widest[2 * leaf + 1] > widest[2 * leaf] else 2 * leaf
        chosen = bounds[leaf - leaves]
        while gaps[chosen] != widest[leaf]:
            chosen += 1


@inline
def _replace_top(distances: Floats, found: Ints, distance: float, position: int) -> None:
    """Replace the furthest neighbour, which is at the top of a max-heap, and restore the order of the heap."""
    k = 0
    while 2 * k + 1 < found.size:
        child = 2 * k + 1
        if child + 1 < found.size and distances[child + 1] > distances[child]:
            child += 1
        if distances[child] <= distance:
            break
        distances[k], found[k] = distances[child], found[child]
        k = child
    distances[k], found[k] = distance, position


@jit
def _nearest(kdtree: KdTree, order: EliminationOrder, queries: Floats, limits: Ints, found: Ints) -> None:
    """Fill in ``found`` for ``nearest``, by a depth-first search that visits the nearer child first."""
    points, bounds, lower, upper = kdtree
    leaves = bounds.size - 1
    steps, earliest = order
    distances = np.empty(found.shape[1])
    stack = np.empty(STACK_SIZE, np.int64)
    for i in range(len(queries)):
        limit, heap = limits[i], found[i]
        distances[:] = np.inf
        stack[0] = 1
        size = 1
        while size:
            size -= 1
            node = stack[size]
            if earliest[node] >= limit or box_distance(queries, queries, i, lower, upper, node) >= distances[0]:
                continue
            if node < leaves:
                left = box_distance(queries, queries, i, lower, upper, 2 * node)
                right = box_distance(queries, queries, i, lower, upper, 2 * node + 1)
                nearer = 2 * node + 1 if right < left else 2 * node
                stack[size], stack[size + 1] = nearer ^ 1, nearer
                size += 2
                continue
            for j in range(bounds[node - leaves], bounds[node - leaves + 1]):
                distance = _point_distance(queries, i, points, j)
                if distance < distances[0] and steps[j] < limit:
                    _replace_top(distances, heap, distance, j)
