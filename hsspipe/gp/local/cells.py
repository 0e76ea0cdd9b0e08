"""The data as a k-d tree of *cells*, from which designs are made.

A cell acts as one observation at its centroid, with the noise of its mean. All points have shape (n, 3).
"""

from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.jit import jit
from hsspipe.record import Record

_NO_NOISE = 1e-200  # This stands in for a noise of 0, so that precisions stay finite.


@dataclass(eq=False)
class Cells(Record):
    """The nodes of a tree that goes down to single points. The root is 0, and parents come before their children.

    A cell is split in the middle of its box, not at its median. A lone point beside a dense cluster therefore soon
    gets a cell of its own, and is not hidden by the cluster's centroid.
    """

    centres: Floats  # (nodes, 3)
    noise: Floats  # (nodes,)
    half_diagonals: Floats  # (nodes,) of the bounding box; 0 if there is nothing to split
    left: Ints  # (nodes,) the first child, which the second follows; 0 for a single point
    parent: Ints  # (nodes,) 0 for the root
    start: Ints  # (nodes,) its points are numbers[start:stop]
    stop: Ints
    numbers: Ints  # (points,) the index of each point, in tree order
    leaves: Ints  # (points,) the node of each point, in tree order

    def children(self, nodes: Ints) -> Ints:
        """Return the first child of every node, followed by the second child of every node."""
        return np.concatenate([self.left[nodes], self.left[nodes] + 1])

    def complement(self, node: int) -> Ints:
        """Return the siblings of a node and of its ancestors, which together hold all the other points."""
        siblings = []
        while node:
            siblings.append(node + 1 if node % 2 else node - 1)  # First children have odd numbers.
            node = int(self.parent[node])
        return np.array(siblings, np.int64)

    def of_size(self, most: int) -> list[int]:
        """Return the highest nodes that have at most ``most`` points, in the order of ``numbers``."""
        sizes = self.stop - self.start
        is_highest = sizes[self.parent] > most
        is_highest[0] = True
        nodes = np.flatnonzero(is_highest & (sizes <= most))
        return nodes[np.argsort(self.start[nodes])].tolist()


@jit
def _bisect(points: Floats, numbers: Ints, start: int, stop: int) -> tuple[int, float]:
    """Partition a range of points at the middle of its longest side, or by number if they all coincide.

    Return where the second part starts, and half the diagonal of the whole range's bounding box.
    """
    axis, longest, middle, squared_diameter = 0, 0.0, 0.0, 0.0
    for a in range(3):
        low = high = points[start, a]
        for i in range(start, stop):
            low, high = min(low, points[i, a]), max(high, points[i, a])
        squared_diameter += (high - low) ** 2
        if high - low > longest:
            axis, longest = a, high - low
            middle = low + longest / 2 if low + longest / 2 < high else low  # The floats may be adjacent.
    if longest == 0:
        return (start + stop) // 2, 0.0

    second = start
    for i in range(start, stop):
        if points[i, axis] <= middle:
            for a in range(3):
                points[i, a], points[second, a] = points[second, a], points[i, a]
            numbers[i], numbers[second] = numbers[second], numbers[i]
            second += 1
    return second, np.sqrt(squared_diameter) / 2


@jit
def _grow(points: Floats, numbers: Ints, start: Ints, stop: Ints, left: Ints, half_diagonals: Floats) -> None:
    """Fill in the nodes from the root down."""
    count = 1
    stop[0] = len(points)
    for node in range(start.size):
        if stop[node] - start[node] > 1:
            second, half_diagonals[node] = _bisect(points, numbers, start[node], stop[node])
            left[node] = count
            start[count], stop[count] = start[node], second
            start[count + 1], stop[count + 1] = second, stop[node]
            count += 2


@jit
def _merge(left: Ints, centres: Floats, precisions: Floats) -> None:
    """Give each parent the sum of its children's precisions, and the mean of their centres weighted by those."""
    for node in range(left.size - 1, -1, -1):
        first, second = left[node], left[node] + 1
        if first:
            precisions[node] = precisions[first] + precisions[second]
            share = precisions[second] / precisions[node]
            for a in range(3):
                centres[node, a] = centres[first, a] + share * (centres[second, a] - centres[first, a])


def build_cells(points: Floats, noise: Floats) -> Cells:
    """Build the tree. Centroids are weighted by precision, so points without noise outweigh all others."""
    ordered, numbers = np.array(points, order="C"), np.arange(len(points), dtype=np.int32)
    count = 2 * len(points) - 1
    start, stop, left, parent = np.zeros((4, count), np.int32)
    half_diagonals = np.zeros(count)
    _grow(ordered, numbers, start, stop, left, half_diagonals)
    parent[1:] = np.repeat(np.flatnonzero(left), 2)

    centres = ordered[start]
    precisions = 1 / np.maximum(noise[numbers[start]], _NO_NOISE)
    _merge(left, centres, precisions)
    leaves = np.flatnonzero(left == 0)
    leaves = leaves[np.argsort(start[leaves])]
    return Cells(centres, 1 / precisions, half_diagonals, left, parent, start, stop, numbers, leaves)
