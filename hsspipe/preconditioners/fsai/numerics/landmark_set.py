"""The choice of the landmarks, and their division into regions. Landmarks are numbered in the order of choice."""

from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.geometry.kdtree import EliminationOrder, KdTree, build_kdtree, elimination_order, maximin, nearest
from hsspipe.kernels.frame import COORDINATES
from hsspipe.outliers import JUST_OUTSIDE, bulk_box
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.numerics.sizes import FsaiDesign
from hsspipe.record import Record


@dataclass(eq=False)
class LandmarkSet(Record):
    """The landmarks, with a tree in which to search for them."""

    points: Floats  # (landmarks, 3 + attributes)
    kdtree: KdTree
    order: EliminationOrder  # A position's step is the number of its landmark.
    shift: float  # It is added to the diagonal of their kernel matrix.
    extent: float  # Landmarks average a field that is rough at a point over this distance.
    bulk: Floats  # (2, 3) the corners of the box that holds all points but the outliers
    regions: Ints  # the region of each landmark
    region_centres: Ints  # for each region, the number of a point near its middle

    def __len__(self) -> int:
        return len(self.points)

    def nearest(self, queries: Floats, count: int) -> Ints:
        """Return the numbers of the ``count`` nearest landmarks to each query."""
        limits = np.full(len(queries), len(self))
        return self.order.steps[nearest(self.kdtree, self.order, queries, limits, min(count, len(self)))]


def _spacing(kdtree: KdTree, order: EliminationOrder, points: Floats) -> float:
    """Return the median distance from a landmark to its nearest neighbour among the landmarks."""
    if len(points) < 2:
        return 0.0
    sample = points[:: -(-len(points) // tuning.SPACING_SAMPLES)]
    pairs = nearest(kdtree, order, sample, np.full(len(sample), len(points)), 2)
    return float(np.median(np.linalg.norm(kdtree.points[pairs] - sample[:, None], axis=2).max(axis=1)))


def _regions(points: Floats, most: int) -> tuple[Ints, Ints]:
    """Halve the landmarks until no region has over ``most``. Return each one's region, and each region's middle one."""
    kdtree, numbers = build_kdtree(points, most)
    regions = np.empty(len(points), np.int64)
    regions[numbers] = np.repeat(np.arange(len(kdtree.bounds) - 1), np.diff(kdtree.bounds))
    return regions, numbers[(kdtree.bounds[:-1] + kdtree.bounds[1:]) // 2]


def landmark_numbers(sample: Floats, count: int) -> Ints:
    """Return the numbers of ``count`` evenly distributed points of a sample. So are the first few of them."""
    kdtree, numbers = build_kdtree(sample[:, COORDINATES])
    steps = maximin(kdtree, count, with_clumps=True)
    positions = np.flatnonzero(steps < count)
    return numbers[positions[np.argsort(steps[positions])]].astype(np.int64)


def choose_landmarks(
    sample: Floats, stride: int, design: FsaiDesign, shift: float, period: Floats | None
) -> LandmarkSet:
    """Choose evenly distributed landmarks from a ``sample``, which has every point whose number ``stride`` divides."""
    chosen = landmark_numbers(sample, design.landmarks)
    points = sample[chosen]

    coordinates = points[:, COORDINATES]
    kdtree, numbers = build_kdtree(coordinates)
    order = elimination_order(kdtree, numbers)
    extent = 0.0 if design.region else tuning.LANDMARK_EXTENT * _spacing(kdtree, order, coordinates)
    if period is not None:
        extent = min(extent, tuning.MAX_PERIODIC_EXTENT * float(period.min()))

    regions, middles = _regions(coordinates, design.region or design.landmarks)
    bulk = np.array(bulk_box(sample[:, COORDINATES], JUST_OUTSIDE))
    return LandmarkSet(points, kdtree, order, shift, extent, bulk, regions, stride * chosen[middles])
