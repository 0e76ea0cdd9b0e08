"""The cut of the tree into *parts*, which are the units of work and of storage.

A part is either a *chunk*, a run of sibling subtrees, or a single node above the chunks. Either way it
is a range of nodes. Parts form a tree of their own and are numbered children first.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import Ints, starts_of
from hsspipe.numerics.record import Record
from hsspipe.numerics.tree.blocks import OTHER, OWN
from hsspipe.numerics.tree.boxes import Tree

LEAF_SIZE = {1: 200, 2: 300, 3: 400}  # the default, by dimension
_SLACK = 1.25  # so that subtrees of about the wanted size are not split on noise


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

    def rows(self, components: int) -> slice:
        """The matrix rows of a chunk, in tree order."""
        return slice(self.points.start * components, self.points.stop * components)


@dataclass(eq=False)
class Layout(Record):
    """A tree and its cut: part ``p`` is the nodes ``bounds[p]:bounds[p + 1]``."""

    tree: Tree
    bounds: Ints

    def arrays(self) -> dict[str, Any]:
        return {**vars(self.tree), "bounds": self.bounds}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Layout":
        return cls(Tree(*(arrays[field.name] for field in fields(Tree))), arrays["bounds"])

    def part_of(self, nodes: Ints) -> Ints:
        return np.searchsorted(self.bounds, nodes, side="right") - 1

    def parts(self) -> list[Part]:
        tree, parts = self.tree, []
        parents = self.part_of(tree.parent[self.bounds[1:] - 1]).tolist()
        children: list[list[int]] = [[] for _ in parents]
        for p, parent in enumerate(parents):
            a, b = int(self.bounds[p]), int(self.bounds[p + 1])
            roots = a + np.flatnonzero(tree.depth[a:b] == tree.depth[b - 1])
            points = slice(int(tree.start[a]), int(tree.start[a] if children[p] else tree.stop[b - 1]))
            parts.append(Part(p, range(a, b), tuple(roots.tolist()), points, parent, tuple(children[p])))
            if parent >= 0:
                children[parent].append(p)
        return parts


def cut(tree: Tree, chunk_size: int) -> Layout:
    """Cut the tree into chunks of at most about ``chunk_size`` points, or of one leaf where that is more."""
    limit = _SLACK * chunk_size
    size = tree.stop - tree.start
    above = (size > limit) & ~tree.leaves
    bounds = {0, len(tree)}
    for node in np.flatnonzero(above).tolist():
        bounds |= {node, node + 1}
        run = 0
        for child in tree.children(node):
            run += size[child]
            if run > limit:
                bounds.add(tree.first[child])
                run = size[child]
    return Layout(tree, np.array(sorted(bounds), np.int64))


def input_slices(parts: list[Part], part: Part, ranks: Ints) -> dict[int, slice]:
    """Where each child part's roots lie among the inputs of a part, if nodes have these ranks."""
    bounds = starts_of(ranks[list(parts[child].roots)].sum() for child in part.children).tolist()
    return {child: slice(a, b) for child, a, b in zip(part.children, bounds, bounds[1:], strict=False)}


def share_pairs(layout: Layout, blocks: Ints, ranks: Ints, components: int, teams: Sequence[Hashable]) -> Ints:
    """The pairs of parts that share blocks, each with its owner first.

    Owners are chosen to even out the kernel entries, first among the ``teams`` that parts belong to.
    """
    tree, count = layout.tree, len(teams)
    sizes = np.stack([components * (tree.stop - tree.start), ranks], axis=1).ravel()
    own, other = blocks[blocks[:, OWN] < blocks[:, OTHER], :2].T
    part = layout.part_of(np.arange(len(tree)))
    keys, index = np.unique(part[own // 2] * count + part[other // 2], return_inverse=True)
    work = np.bincount(index, sizes[own] * sizes[other])
    load: Counter[Hashable] = Counter()
    pairs = []
    for k in np.lexsort((-work, keys // count != keys % count)):
        p, q = sorted(divmod(int(keys[k]), count), key=lambda r: (load["team", teams[r]], load[r]))
        load.update({("team", teams[p]): work[k], p: work[k]})
        if p != q:
            pairs.append((p, q))
    return np.array(sorted(pairs), np.int64).reshape(-1, 2)
