"""The grouped ordering of many points, without any task that sees them all.

One point in 64 is *coarse*. The coarse points come first, in a ``Pattern`` of their own. The others are ordered within
*subdomains*, which are runs of subtrees of the H² matrix, in two levels: first an eighth of every subdomain, and then
the rest. A point's nearest earlier neighbours are no further away than its nearest coarse points. That gives each
subdomain a *reach*, and the points within that are all that it needs to find its sets exactly.

Subdomains depend on the tree alone, and so the factor does not depend on the chunks.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import GOLDEN_FRACTION, Flags, Floats, Ints, ranges, starts_of
from hsspipe.geometry.chunks import Chunking, cut
from hsspipe.geometry.kdtree import build_kdtree, elimination_order, kdtree_of_leaves, nearest
from hsspipe.geometry.periodic import gaps_between
from hsspipe.geometry.tree import Tree
from hsspipe.kernels.frame import ATTRIBUTES, COORDINATES
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.numerics.conditioning import OrderedPoints
from hsspipe.preconditioners.fsai.numerics.pattern import Groups, Pattern, cells_of_level
from hsspipe.preconditioners.fsai.numerics.sizes import FsaiDesign
from hsspipe.record import Record

_COARSE, _MIDDLE, _FINE = range(3)  # the levels, in their order


def coarse_numbers(start: int, stop: int) -> Ints:
    """Return the coarse points in a range: one from each run of 64, at a place that does not follow a grid's rows."""
    stride = tuning.THINNING**2
    runs = np.arange(start // stride, -(-stop // stride))
    numbers = stride * runs + (runs * GOLDEN_FRACTION % 1 * stride).astype(np.int64)
    return numbers[(start <= numbers) & (numbers < stop)]


def coarse_design(design: FsaiDesign) -> FsaiDesign:
    """Return the design for the coarse points. A group must be small beside a region, or the iterations multiply."""
    return design._replace(group=max(design.group // tuning.THINNING, 1)) if design.region else design


class Subdomains(NamedTuple):
    """Consecutive subdomains, with their bounding boxes."""

    bounds: Ints  # (subdomains + 1,) in tree order
    lower: Floats
    upper: Floats
    reach: Floats

    def take(self, start: int, stop: int) -> "Subdomains":
        return Subdomains(self.bounds[start : stop + 1], *(values[start:stop] for values in self[1:]))

    def merged(self, firsts: Ints) -> "Subdomains":
        """Return the unions of the runs that start at these subdomains."""
        lower, upper = np.minimum.reduceat(self.lower, firsts), np.maximum.reduceat(self.upper, firsts)
        bounds = np.append(self.bounds[firsts], self.bounds[-1])
        return Subdomains(bounds, lower, upper, np.maximum.reduceat(self.reach, firsts))

    def reaches(self, k: int, lower: Floats, upper: Floats, period: Floats | None) -> Flags:
        """Tell for each of some boxes whether it is within the reach of subdomain ``k``."""
        return gaps_between(self.lower[k], self.upper[k], lower, upper, period) <= self.reach[k]


def find_subdomains(tree: Tree, coarse: Floats, neighbors: int) -> Subdomains:
    """Cut a tree into subdomains, whose points each need so many ``neighbors``. ``coarse`` has the coarse points."""
    leaves = np.flatnonzero(tree.leaves)
    lower, upper = tree.lower[leaves], tree.upper[leaves]
    centres = (lower + upper) / 2
    kdtree, _ = build_kdtree(coarse[:, COORDINATES])
    everywhere = elimination_order(kdtree, np.zeros(len(coarse), np.int32))
    found = nearest(kdtree, everywhere, centres, np.ones(len(leaves), np.int32), min(neighbors, len(coarse)))
    offsets = kdtree.points[found] - centres[:, None]
    to_coarse = np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets).max(axis=1))

    by_leaf = Subdomains(
        np.append(tree.start[leaves], tree.stop[-1]), lower, upper, to_coarse + np.linalg.norm(upper - centres, axis=1)
    )
    first_nodes = cut(tree, Chunking(tuning.SUBDOMAIN_POINTS)).bounds[:-1]
    return by_leaf.merged(np.searchsorted(leaves, first_nodes[tree.leaves[first_nodes]]))


@dataclass(eq=False)
class SortedSubdomains(Record):
    """The points of some subdomains, each sorted into the leaves of a k-d tree."""

    numbers: Ints
    points: Floats  # (points, 3 + attributes)
    shifts: Floats
    levels: Ints
    cells: Ints  # the cell of each point within its subdomain and level
    leaf_sizes: Ints
    leaf_subdomains: Ints  # the number of the first point in each leaf's subdomain
    leaf_lower: Floats
    leaf_upper: Floats

    @classmethod
    def joined(cls, pieces: list["SortedSubdomains"]) -> "SortedSubdomains":
        return cls(*map(np.concatenate, zip(*(vars(piece).values() for piece in pieces), strict=True)))

    def only(self, is_kept: Flags) -> "SortedSubdomains":
        """Return the leaves that ``is_kept`` marks."""
        leaves = np.flatnonzero(is_kept)
        kept = ranges(starts_of(self.leaf_sizes)[leaves], self.leaf_sizes[leaves])
        by_point: tuple[Any, ...] = self.numbers, self.points, self.shifts, self.levels, self.cells
        by_leaf: tuple[Any, ...] = self.leaf_sizes, self.leaf_subdomains, self.leaf_lower, self.leaf_upper
        return SortedSubdomains(*(own.take(kept, axis=0) for own in by_point), *(own[leaves] for own in by_leaf))


def _sort_subdomain(points: Floats, shifts: Floats, first: int, group: int) -> SortedSubdomains:
    """Sort the points of one subdomain, which are numbered from ``first``, and give each a level and a cell."""
    kdtree, order = build_kdtree(points[:, COORDINATES])
    levels = np.full(len(points), _FINE, np.int8)
    cells = cells_of_level(kdtree, 1, group)
    levels[:: tuning.THINNING] = _MIDDLE
    cells[:: tuning.THINNING] = cells_of_level(kdtree, tuning.THINNING, group)
    is_coarse = np.zeros(len(points), bool)
    is_coarse[coarse_numbers(first, first + len(points)) - first] = True
    levels[is_coarse[order]] = _COARSE

    leaves = len(kdtree.bounds) - 1
    by_point = order + np.int64(first), points.take(order, axis=0), shifts[order], levels, cells
    return SortedSubdomains(
        *by_point, np.diff(kdtree.bounds), np.full(leaves, first), kdtree.lower[leaves:], kdtree.upper[leaves:]
    )


def sort_subdomains(points: Floats, shifts: Floats | float, bounds: Ints, group: int) -> SortedSubdomains:
    """Sort the consecutive subdomains that have these ``bounds`` and hold these points."""
    all_shifts = np.broadcast_to(shifts, len(points))
    pieces = []
    for start, stop in pairwise((bounds - bounds[0]).tolist()):
        pieces.append(_sort_subdomain(points[start:stop], all_shifts[start:stop], start + int(bounds[0]), group))
    return SortedSubdomains.joined(pieces)


def subdomain_order(
    subdomains: Subdomains, k: int, around: SortedSubdomains, design: FsaiDesign, period: Floats | None
) -> OrderedPoints:
    """Return the points within the reach of subdomain ``k``, in a pattern that has only its own groups."""
    near = around.only(subdomains.reaches(k, around.leaf_lower, around.leaf_upper, period))
    kdtree = kdtree_of_leaves(np.ascontiguousarray(near.points[:, COORDINATES]), starts_of(near.leaf_sizes))

    # Within a level, the subdomains before this one share the first step, and those after it the last.
    side = np.repeat(np.sign(near.leaf_subdomains - subdomains.bounds[k]), near.leaf_sizes)
    span = int(near.cells.max()) + 3
    steps = span * near.levels.astype(np.int32) + np.clip(near.cells + 1 + span * side, 0, span - 1)
    own = np.flatnonzero((side == 0) & (near.levels != _COARSE))

    positions = np.arange(len(steps))
    groups, order = Groups.of(own, steps[own]), elimination_order(kdtree, steps)
    pattern = Pattern(design, kdtree, positions, positions, groups, order, near.points[:, ATTRIBUTES], period)
    return OrderedPoints(pattern, near.numbers, near.shifts)
