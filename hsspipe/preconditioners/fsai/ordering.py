"""The tasks that order a matrix's points and choose its landmarks, on which each chunk's rows then depend."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.matrices.h2.numerics.patch import Patch
from hsspipe.matrices.h2.system import H2System
from hsspipe.preconditioners.fsai.numerics import subdomains as divided
from hsspipe.preconditioners.fsai.numerics.conditioning import Conditioning, OrderedPoints, find_conditioning
from hsspipe.preconditioners.fsai.numerics.landmark_set import LandmarkSet, choose_landmarks
from hsspipe.preconditioners.fsai.numerics.pattern import build_pattern
from hsspipe.preconditioners.fsai.numerics.probes import sample_for
from hsspipe.preconditioners.fsai.numerics.sizes import FsaiDesign
from hsspipe.runtime.graph import Graph, Ref


class OwnPoints(NamedTuple):
    """The points that one chunk turns into rows. Without subdomains, all points count as coarse."""

    points: slice
    subdomains: divided.Subdomains | None = None

    def _patterns(self, coarse: OrderedPoints, around: list[divided.SortedSubdomains]) -> Iterator[OrderedPoints]:
        yield coarse
        if self.subdomains is not None:
            joined = divided.SortedSubdomains.joined(around)
            for k in range(len(self.subdomains.reach)):
                yield divided.subdomain_order(self.subdomains, k, joined, coarse.pattern.design, coarse.pattern.period)

    def conditioning(
        self, coarse: OrderedPoints, around: list[divided.SortedSubdomains], landmarks: LandmarkSet | None
    ) -> Conditioning:
        """Return the sets of its groups, given the sorted points of the chunks ``around`` it."""
        return find_conditioning(self._patterns(coarse, around), self.points, landmarks)


class Ordering(NamedTuple):
    """The chunks of a sparse factor, and the tasks that their rows need."""

    bounds: Ints  # of the chunks, in tree order
    homes: list[int]  # for each chunk, the part of the H² matrix that has most of its points
    coarse: Ref
    chunks: list[OwnPoints]
    around: list[list[Ref]]  # for each chunk, the sorted points within its reach


def _order_coarse(
    points: Floats, numbers: Ints | None, shifts: Floats | float, design: FsaiDesign, period: Floats | None
) -> OrderedPoints:
    """Order the points that have these ``numbers``, or all points if there are none."""
    numbers = np.arange(len(points)) if numbers is None else numbers
    return OrderedPoints(build_pattern(points, design, period), numbers, shifts)


def _sort(
    before: Floats, patch: Patch, in_patch: slice, after: Floats, shifts: Floats | float, bounds: Ints, group: int
) -> divided.SortedSubdomains:
    """Sort a chunk's subdomains, whose points are some rows of an H² patch with a few more before and after them."""
    points = np.concatenate([before, patch.coordinates[in_patch], after])
    return divided.sort_subdomains(points, shifts, bounds, group)


def _shifts(A: H2System, index: slice | Ints) -> Floats | float:
    """Return the shifts of some points, as one number if the matrix has only one."""
    return A.shift if isinstance(A.shift, float) else A.exact.shifts[index]


def _add_sorting(graph: Graph, A: H2System, p: int, home: int, bounds: Ints, group: int) -> Ref:
    """Add the task that sorts chunk ``p``, whose subdomains have these ``bounds``.

    Its points come from the H² patch on its own worker. The client sends the few that lie before and after those.
    """
    start, stop = int(bounds[0]), int(bounds[-1])
    held, c = A.h2.parts[home].points, A.order.components
    first, last = max(start, held.start), min(stop, held.stop)
    in_patch = slice(c * (first - held.start), c * (last - held.start), c)
    points = A.points[start:first], A.h2.patches[home], in_patch, A.points[last:stop]
    return graph.add_urgent("fsai-sort", p, _sort, *points, _shifts(A, slice(start, stop)), bounds, group)


def _within_reach(chunks: divided.Subdomains, p: int, own: divided.Subdomains, period: Floats | None) -> Ints:
    """Return the ``chunks`` that are within the reach of some of the ``own`` subdomains of chunk ``p``."""
    candidates = np.flatnonzero(chunks.reaches(p, chunks.lower, chunks.upper, period))
    lower, upper = chunks.lower[candidates], chunks.upper[candidates]
    return candidates[np.any([own.reaches(k, lower, upper, period) for k in range(len(own.reach))], axis=0)]


def add_ordering(graph: Graph, A: H2System, design: FsaiDesign) -> Ordering:
    """Add the tasks that order the points. The chunks follow those of the matrix, to the nearest subdomain."""
    period = A.points.frame.period
    homes = [part.number for part in A.h2.parts if part.is_chunk]
    bounds = np.array([*(A.h2.parts[home].points.start for home in homes), len(A.points)])
    if not design.is_divided(len(A.points)):
        coarse = graph.add_broadcast(
            "fsai-order", 0, _order_coarse, A.points[:], None, _shifts(A, slice(None)), design, period
        )
        chunks = [OwnPoints(slice(*ends)) for ends in pairwise(bounds.tolist())]
        return Ordering(bounds, homes, coarse, chunks, [[] for _ in chunks])

    numbers = divided.coarse_numbers(0, len(A.points))
    points = A.points[numbers]
    of_coarse = divided.coarse_design(design)
    coarse = graph.add_broadcast(
        "fsai-order", 0, _order_coarse, points, numbers, _shifts(A, numbers), of_coarse, period
    )
    subdomains = divided.find_subdomains(A.points.tree, points, design.neighbors)

    middles = (subdomains.bounds[:-1] + subdomains.bounds[1:]) // 2
    followed, firsts = np.unique(np.searchsorted(bounds, middles, side="right") - 1, return_index=True)
    homes = [homes[chunk] for chunk in followed]
    own = [subdomains.take(*ends) for ends in pairwise([*firsts.tolist(), len(middles)])]
    in_order = [_add_sorting(graph, A, p, home, own[p].bounds, design.group) for p, home in enumerate(homes)]

    merged = subdomains.merged(firsts)
    chunks = [OwnPoints(slice(*ends), own[p]) for p, ends in enumerate(pairwise(merged.bounds.tolist()))]
    around = [[in_order[q] for q in _within_reach(merged, p, own[p], period)] for p in range(len(homes))]
    return Ordering(merged.bounds, homes, coarse, chunks, around)


def add_landmarks(graph: Graph, A: H2System, design: FsaiDesign, shift: float, part: int) -> Ref:
    """Add the task that chooses the landmarks. If the points are divided, it sees only a sample of them."""
    sample, stride = sample_for(A.points, design.landmarks) if design.is_divided(len(A.points)) else (A.points[:], 1)
    arguments = sample, stride, design, shift, A.points.frame.period
    return graph.add_broadcast("fsai-landmarks", part, choose_landmarks, *arguments)
