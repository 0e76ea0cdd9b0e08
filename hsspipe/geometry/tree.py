"""The adaptive 2^d-ary partition tree.

Every node owns a range of the points in tree order, which ``ordering`` defines. Nodes are numbered children first, so
that every subtree is a range too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import Flags, Floats, Ints
from hsspipe.geometry import tuning
from hsspipe.jit import jit
from hsspipe.outliers import JUST_OUTSIDE, bulk_box
from hsspipe.record import Record

_Node = tuple[int, int, int, int, Floats, Floats]  # a node's start, stop, parent, depth and two corners


@dataclass(eq=False)
class Tree(Record):
    """A partition tree, as arrays with an entry for each node. The root is the last node."""

    start: Ints  # the node's points are start:stop in tree order
    stop: Ints
    first: Ints  # its subtree is the nodes first, ..., itself
    parent: Ints  # -1 at the root
    depth: Ints  # 0 at the root
    lower: Floats  # (nodes, 3) corners of the bounding box of its points
    upper: Floats
    extent: Floats = field(default_factory=lambda: np.empty(0))  # the largest among its points, if they have extents

    def __len__(self) -> int:
        return len(self.start)

    @property
    def root(self) -> int:
        return len(self) - 1

    @cached_property
    def leaves(self) -> Flags:
        """A flag for each node, which is true for the leaves."""
        return self.first == np.arange(len(self))

    def is_leaf(self, node: int) -> bool:
        return bool(self.first[node] == node)

    def children(self, node: int) -> list[int]:
        """Return the children of a node, in tree order."""
        found = []
        child = node - 1
        while child >= self.first[node]:
            found.append(child)
            child = int(self.first[child]) - 1
        return found[::-1]

    def ancestors(self, node: int) -> Iterator[int]:
        """Yield the ancestors of a node, from its parent up to the root."""
        while self.parent[node] >= 0:
            node = int(self.parent[node])
            yield node

    def ancestors_at(self, nodes: Ints, depth: Ints | int) -> Ints:
        """Return the ancestor of each node at a given depth, or the node itself if it is not below that depth."""
        is_deeper = self.depth[nodes] > depth
        while is_deeper.any():
            nodes = np.where(is_deeper, self.parent[nodes], nodes)
            is_deeper = self.depth[nodes] > depth
        return nodes

    def levels(self) -> Iterator[Ints]:
        """Yield the nodes at each depth, from the deepest up to the children of the root."""
        for depth in range(self.depth.max(), 0, -1):
            yield np.flatnonzero(self.depth == depth)

    def dimension(self) -> float:
        """Estimate the intrinsic dimension of the points, from how many ways a typical point's nodes divide."""
        sizes = (self.stop - self.start).astype(float)
        squares = np.bincount(self.parent[:-1], sizes[:-1] ** 2, len(self))
        divides = ~self.leaves & (squares < tuning.MAX_SPLIT_CONCENTRATION * sizes**2)
        if not divides.any():
            return 3.0
        return float(np.average(np.log2(sizes[divides] ** 2 / squares[divides]), weights=sizes[divides]))

    def heights(self) -> Ints:
        """Return the number of levels below each node, which is 0 for a leaf."""
        height = np.zeros(len(self), np.int64)
        for nodes in self.levels():
            np.maximum.at(height, self.parent[nodes], height[nodes] + 1)
        return height


def with_extents(tree: Tree, extents: Floats | None) -> Tree:
    """Return the tree with the largest extent in each node. ``extents`` is in tree order, if the points have any."""
    if extents is None:
        return tree
    largest = np.zeros(len(tree))
    largest[tree.leaves] = np.maximum.reduceat(extents, tree.start[tree.leaves])
    for nodes in tree.levels():
        np.maximum.at(largest, tree.parent[nodes], largest[nodes])
    return replace(tree, extent=largest)


def leaf_rows(tree: Tree, components: int) -> Ints:
    """Return the number of matrix rows of each leaf, and zero for every other node."""
    return np.where(tree.leaves, components * (tree.stop - tree.start), 0)


def node_sizes(tree: Tree, components: int, ranks: Ints) -> Ints:
    """Return the size of each node's diagonal block: a leaf's rows, or else the sum of its children's ranks."""
    sizes = leaf_rows(tree, components)
    np.add.at(sizes, tree.parent[:-1], ranks[:-1])
    return sizes


def fitted_ranks(tree: Tree, components: int, wanted: Ints) -> Ints:
    """Return the ``wanted`` ranks, each lowered to the size of its node's diagonal block if that is smaller."""
    ranks = np.zeros(len(tree), np.int64)
    sizes = leaf_rows(tree, components)
    for nodes in tree.levels():
        ranks[nodes] = np.minimum(wanted[nodes], sizes[nodes])
        np.add.at(sizes, tree.parent[nodes], ranks[nodes])
    return ranks


def _enclosing_cube(lower: Floats, upper: Floats) -> tuple[Floats, float]:
    """Return the centre and half the edge of a cube around a box.

    A thin box lies along one face of the cube. A split through its middle would leave all its points near the border.
    """
    extent = upper - lower
    half = extent.max() / 2
    centre = lower + np.where(extent < half, half, extent / 2)
    longest = extent.argmax()
    if centre[longest] >= upper[longest]:  # The two ends are neighbouring floats.
        centre[longest] = lower[longest]
    return centre, half


def _outlier_split(bulk: tuple[Floats, Floats], lower: Floats, upper: Floats) -> Floats | None:
    """Return a corner of the bulk at which a split separates some outliers from it.

    The result is ``None`` unless the box from ``lower`` to ``upper`` holds the whole bulk and some outliers.
    """
    bulk_lower, bulk_upper = bulk
    if (lower > bulk_lower).any() or (upper < bulk_upper).any():
        return None
    has_above, has_below = upper > bulk_upper, lower < bulk_lower
    if not (has_above | has_below).any():
        return None
    return np.where(has_below & ~has_above, np.nextafter(bulk_lower, -np.inf), bulk_upper)


def _is_oversized(bulk: tuple[Floats, Floats], lower: Floats, upper: Floats) -> bool:
    """Tell whether a box of outliers is wider than both the bulk and its own distance from the bulk.

    Such a box must not be a leaf. The coarse product measures a block's coordinates from one of the leaf's own points,
    in float32, and would lose its accuracy.
    """
    edge = (upper - lower).max()
    gap = np.maximum(lower - bulk[1], bulk[0] - upper).max()
    return bool(edge > max(gap, (bulk[1] - bulk[0]).max()))


class SortedPoints(NamedTuple):
    """A copy of some points that is sorted in place as a tree grows, with the original number of each point."""

    columns: Floats  # (d, n)
    order: Ints  # (n,)

    @classmethod
    def of(cls, points: Floats) -> "SortedPoints":
        """Return a copy of (n, d) points, still in their given order."""
        return cls(np.array(points.T, np.float64, order="C"), np.arange(len(points)))


def _split_by_count(points: SortedPoints, start: int, stop: int, axis: int, pieces: int) -> Ints:
    """Sort a range of points along an axis, and return the bounds of ``pieces`` equal slices of it."""
    along = start + np.argsort(points.columns[axis, start:stop], kind="stable")
    points.columns[:, start:stop] = points.columns[:, along]
    points.order[start:stop] = points.order[along]
    return start + np.arange(pieces + 1) * (stop - start) // pieces


@jit
def _counting_sort(values: Any, boxes: Ints, starts: Ints) -> None:
    """Sort ``values`` stably by their ``boxes``, in place. ``starts`` has the position at which each box begins."""
    positions = starts.copy()
    for i, value in enumerate(values.copy()):
        values[positions[boxes[i]]] = value
        positions[boxes[i]] += 1


@jit
def split_at_centre(points: SortedPoints, start: int, stop: int, centre: Floats) -> Ints:
    """Sort a range of points into the 2^d boxes around ``centre``, and return the bounds of those boxes.

    Bit a of a box's number says on which side of the centre it lies along axis a.
    """
    dimension = centre.size
    boxes = np.zeros(stop - start, np.uint8)
    for axis in range(dimension):
        column, middle = points.columns[axis][start:stop], centre[axis]
        for i in range(column.size):
            boxes[i] |= (column[i] > middle) << axis

    bounds = np.zeros(2**dimension + 1, np.int64)
    for box in boxes:
        bounds[box + 1] += 1
    for k in range(2**dimension):
        bounds[k + 1] += bounds[k]

    for axis in range(dimension):
        _counting_sort(points.columns[axis][start:stop], boxes, bounds)
    _counting_sort(points.order[start:stop], boxes, bounds)
    return bounds + start


@jit
def _tight_box(columns: Floats, start: int, stop: int) -> tuple[Floats, Floats]:
    """Return the lower and upper corners of the bounding box of a range of points."""
    lower, upper = np.empty(columns.shape[0]), np.empty(columns.shape[0])
    for axis in range(columns.shape[0]):
        low = high = columns[axis, start]
        for value in columns[axis][start:stop]:
            low, high = min(low, value), max(high, value)
        lower[axis], upper[axis] = low, high
    return lower, upper


def _numbered_children_first(found: list[_Node]) -> Tree:
    """Return the tree of the ``found`` nodes, which are listed in the reverse of their final order."""
    starts, stops, parents, depths, lowers, uppers = map(np.array, zip(*found[::-1], strict=True))
    parents = np.where(parents < 0, -1, len(found) - 1 - parents)
    first = np.searchsorted(stops, starts, side="right")
    to_3d = ((0, 0), (0, 3 - lowers.shape[1]))
    return Tree(starts, stops, first, parents, depths, np.pad(lowers, to_3d), np.pad(uppers, to_3d))


def build_tree(
    points: Floats, leaf_size: int, arity: int | None = None, classes: Ints | None = None
) -> tuple[Tree, Ints]:
    """Bisect a cube along every axis, recursively, until no box holds more than ``leaf_size`` points.

    Return the tree and ``order``, such that ``points[order]`` is in tree order. Empty boxes are skipped, and a box that
    would have only one child first shrinks to its points. Copies of one point are split into equal slices. Outliers are
    split off first, so that the other points get the tree that they would have without them.

    With an ``arity``, every node is instead split into that many equal slices across its longest side. With
    ``classes``, which gives each point one of at least two labels, the root has a child for each label.
    """
    n, dimension = points.shape
    in_order = SortedPoints.of(points)
    bulk = bulk_box(in_order.columns.T, JUST_OUTSIDE)
    most_children = min(arity, n) if arity else 2**dimension
    boxes = np.arange(max(most_children, 2**dimension))
    corners = (boxes[:, None] >> np.arange(dimension)) & 1  # each child's side, 0 or 1, along each axis

    found: list[_Node] = []  # Parents come first, and siblings in reverse order.
    whole = _tight_box(in_order.columns, 0, n)
    has_outliers = n > leaf_size and not np.array_equal(whole, bulk)
    centre, half = _enclosing_cube(*whole)
    stack = [(0, n, -1, 0, centre, half)]
    if classes is not None:
        in_order.order[:] = np.argsort(classes, kind="stable")
        in_order.columns[:] = in_order.columns[:, in_order.order]
        found.append((0, n, -1, 0, *whole))
        class_bounds = np.unique(np.cumsum([0, *np.bincount(classes)])).tolist()
        stack = [(start, stop, 0, 1, centre, half) for start, stop in pairwise(class_bounds)]
    while stack:
        start, stop, parent, depth, centre, half = stack.pop()
        lower, upper = _tight_box(in_order.columns, start, stop)
        node = len(found)
        found.append((start, stop, parent, depth, lower, upper))
        if stop - start <= leaf_size and not (has_outliers and _is_oversized(bulk, lower, upper)):
            continue

        corner = _outlier_split(bulk, lower, upper) if 2 * (stop - start) > n else None
        if (arity and corner is None) or (lower == upper).all():
            pieces = min(most_children, max(-(-(stop - start) // leaf_size), 2))
            bounds = _split_by_count(in_order, start, stop, int((upper - lower).argmax()), pieces)
        elif corner is not None:
            bounds = split_at_centre(in_order, start, stop, corner)
            centre = np.full(dimension, np.nan)  # This makes each child's cube shrink to its points.
        else:
            centre_divides = ((lower <= centre) & (centre < upper)).any()
            if not centre_divides:
                centre, half = _enclosing_cube(lower, upper)
            bounds = split_at_centre(in_order, start, stop, centre)

        centres = centre + (corners - 0.5) * half
        for child_centre, (child_start, child_stop) in zip(centres, pairwise(bounds.tolist()), strict=False):
            if child_start < child_stop:
                stack.append((child_start, child_stop, node, depth + 1, child_centre, half / 2))

    return _numbered_children_first(found), in_order.order
