"""The cut of the tree into *parts*, which are the units of work and of storage.

A part is either a *chunk*, a run of sibling subtrees, or a single node above the chunks. Either way it
is a range of nodes. Parts form a tree of their own and are numbered children first.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import Ints, starts_of
from hsspipe.geometry import tuning
from hsspipe.geometry.tree import Tree, leaf_rows
from hsspipe.record import Record

_STORED = "start", "stop", "first", "parent", "depth", "lower", "upper"  # the fields of a tree that a store keeps


class Part(NamedTuple):
    """Where one part lies in the tree."""

    number: int
    nodes: range
    roots: tuple[int, ...]  # the nodes whose parent is outside
    points: slice  # in tree order; empty above the chunks
    parent: int  # the part above, or -1
    children: tuple[int, ...]  # the parts below

    @property
    def is_chunk(self) -> bool:
        return not self.children

    @property
    def size(self) -> int:
        """The number of its points."""
        return int(self.points.stop - self.points.start)

    def rows(self, components: int) -> slice:
        """Return the matrix rows of a chunk, in tree order."""
        return slice(self.points.start * components, self.points.stop * components)


@dataclass(eq=False)
class Layout(Record):
    """A tree and its cut: part ``p`` is the nodes ``bounds[p]:bounds[p + 1]``."""

    tree: Tree
    bounds: Ints

    def arrays(self) -> dict[str, Any]:
        """Return the arrays to store. The tree's extents are left out, since they serve only to build a matrix."""
        return {name: getattr(self.tree, name) for name in _STORED} | {"bounds": self.bounds}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Layout":
        """Return the layout that gave these ``arrays``."""
        return cls(Tree(*(arrays[name] for name in _STORED)), arrays["bounds"])

    def part_of(self, nodes: Ints) -> Ints:
        """Return the number of the part that holds each node."""
        return np.searchsorted(self.bounds, nodes, side="right") - 1

    def point_counts(self) -> Ints:
        """Return the number of points in each part, which is 0 above the chunks."""
        return np.add.reduceat(leaf_rows(self.tree, 1), self.bounds[:-1])

    def parts(self) -> list[Part]:
        """Return all parts, with children before their parents."""
        tree = self.tree
        last_nodes = self.bounds[1:] - 1
        parents = self.part_of(tree.parent[last_nodes]).tolist()
        children: list[list[int]] = [[] for _ in parents]

        parts = []
        for number, parent in enumerate(parents):
            first = int(self.bounds[number])
            last = int(last_nodes[number])
            roots = first + np.flatnonzero(tree.depth[first : last + 1] == tree.depth[last])
            start = int(tree.start[first])
            stop = start if children[number] else int(tree.stop[last])

            nodes = range(first, last + 1)
            points = slice(start, stop)
            parts.append(Part(number, nodes, tuple(roots.tolist()), points, parent, tuple(children[number])))
            if parent >= 0:
                children[parent].append(number)
        return parts


class Chunking(NamedTuple):
    """How a tree is cut into chunks."""

    size: int  # A chunk has at most about this many points, or is one leaf where that is more.
    portions: int = 1  # Runs of whole chunks divide the points into this many portions, which are about equal.


def _ends_of_portions(tree: Tree, portions: int) -> Ints:
    """Return where each portion but the last ends: at the start of the highest node that is near enough."""
    count = int(tree.stop[-1])
    wanted = np.arange(1, portions) * count // portions
    ends = np.full(portions - 1, count)
    is_open = np.ones(portions - 1, bool)
    for depth in range(1, tree.depth.max() + 1):
        if not is_open.any():
            break
        starts = np.append(np.unique(tree.start[tree.depth <= depth]), count)
        after = np.maximum(np.searchsorted(starts, wanted), 1)
        nearest = np.where(starts[after] - wanted < wanted - starts[after - 1], starts[after], starts[after - 1])
        ends[is_open] = nearest[is_open]
        is_open &= np.abs(ends - wanted) > tuning.PORTION_SLACK * count / portions
    return np.unique(ends)


def cut(tree: Tree, chunking: Chunking) -> Layout:
    """Cut the tree into chunks, and single nodes above them."""
    limit = tuning.CHUNK_SLACK * chunking.size
    ends = _ends_of_portions(tree, chunking.portions)
    size = tree.stop - tree.start
    spans_portions = np.searchsorted(ends, tree.start, side="right") < np.searchsorted(ends, tree.stop)
    starts_portion = np.isin(tree.start, ends)
    is_above = ((size > limit) | spans_portions) & ~tree.leaves

    bounds = {0, len(tree)}
    for node in np.flatnonzero(is_above).tolist():
        bounds |= {node, node + 1}
        run = 0
        for child in tree.children(node):
            run += size[child]
            if run > limit or starts_portion[child] or is_above[child]:
                bounds.add(tree.first[child])
                run = 0 if is_above[child] else size[child]
    return Layout(tree, np.array(sorted(bounds), np.int64))


def input_slices(parts: list[Part], part: Part, ranks: Ints) -> dict[int, slice]:
    """Return, for each child of a part, where its roots lie among the part's inputs, if nodes have these ranks."""
    bounds = starts_of(ranks[list(parts[child].roots)].sum() for child in part.children).tolist()
    return {child: slice(a, b) for child, a, b in zip(part.children, bounds, bounds[1:], strict=False)}
