"""``PointSet``, which owns the points of a matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.geometry import tuning
from hsspipe.geometry.chunks import Chunking, Layout, cut
from hsspipe.geometry.ordering import RowOrder
from hsspipe.geometry.tree import Tree
from hsspipe.kernels.frame import COORDINATES, Frame

Partition = Callable[[Floats], tuple[Tree, Ints]]  # from points to their tree and their order in it


def evenly_spaced(total: int, count: int) -> Ints:
    """Return the middles of ``count`` equal slices of ``range(total)``, or all of it if that is fewer."""
    count = min(count, total)
    return (2 * np.arange(count) + 1) * total // (2 * count)


@dataclass(frozen=True, eq=False)
class PointSet:
    """The user's points, with their frame, their tree and its chunks.

    Only the user's own coordinates are kept. Indexing gives points as the numerics take them: numbered in tree order,
    in the frame, and with their attributes. So ``points[part.points]`` is a chunk, and ``points[::100]`` a sample.
    """

    coordinates: Floats  # (n, d), in user order
    attributes: Floats  # (n, k), in user order
    frame: Frame
    order: RowOrder
    layout: Layout  # the tree, and its cut into chunks

    def __post_init__(self) -> None:
        self.coordinates.flags.writeable = False

    @classmethod
    def build(
        cls, coordinates: Floats, attributes: Floats, frame: Frame, components: int, partition: Partition
    ) -> Self:
        """Sort the points into a tree, which is one chunk. Each point has ``components`` matrix rows."""
        tree, order = partition(frame.pack(coordinates, attributes))
        return cls(coordinates, attributes, frame, RowOrder(order, components), Layout(tree, np.array([0, len(tree)])))

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, index: slice | Ints | list[int]) -> Floats:
        numbers = self.order.of_points[index]
        return self.frame.pack(self.coordinates.take(numbers, axis=0), self.attributes.take(numbers, axis=0))

    @property
    def dimension(self) -> int:
        return self.coordinates.shape[1]

    @property
    def tree(self) -> Tree:
        return self.layout.tree

    def in_frame(self, frame: Frame) -> Self:
        """Return the same points in the same order, for a kernel in another frame. The tree keeps the old one."""
        return replace(self, frame=frame)

    def in_chunks(self, chunking: Chunking) -> Self:
        """Return the same points, with their tree cut in this way."""
        return replace(self, layout=cut(self.tree, chunking))

    def values_in_tree_order(self, values: float | Floats) -> Floats:
        """Return a value for each point in tree order. A single number is broadcast, and so takes no memory."""
        return np.broadcast_to(values, len(self)) if isinstance(values, float) else values[self.order.of_points]

    def neighbourhood(self, centre: int, count: int) -> Ints:
        """Return the numbers of approximately the ``count`` nearest points to point ``centre``, including itself."""
        start = max(centre - tuning.NEIGHBOURHOOD_WINDOW, 0)
        around = self[start : centre + tuning.NEIGHBOURHOOD_WINDOW][:, COORDINATES]
        squared_distances = ((around - around[centre - start]) ** 2).sum(axis=1)
        return start + np.argsort(squared_distances, kind="stable")[:count]

    def densest_point(self) -> int:
        """Return the number of the point that is closest to the next one in tree order."""
        steps = np.diff(self[:][:, COORDINATES], axis=0, append=np.inf)
        return int(np.einsum("ij,ij->i", steps, steps).argmin())
