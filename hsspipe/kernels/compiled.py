"""The kernel contract: all that the matrices and the preconditioners may ask of a kernel."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import InputError
from hsspipe.kernels import tuning
from hsspipe.kernels.frame import Frame
from hsspipe.kernels.tiles import Tiles, fill_tile
from hsspipe.linalg.lanes import LANES

Transform = Callable[[Floats], Floats]  # of (n, d) coordinates


class SinglePrecision(NamedTuple):
    """A kernel's loops for float32. They work in units that keep its numbers near 1."""

    tiles: Tiles
    length_factor: float  # Coordinates and attributes must be multiplied by it.
    value_factor: float  # The resulting entries must be multiplied by it.


class CompiledKernel(ABC):
    """A kernel that is ready to be evaluated at points in its ``frame``. It can be sent to other processes.

    Only ``tiles`` must be defined. All the defaults are safe for any symmetric positive definite kernel, and a kernel
    that overrides them allows faster methods. Arrays of points are as ``kernels.frame`` describes.
    """

    frame = Frame()

    components = 1
    """The number of matrix rows for each point. It must divide 12, so that the tiles of a product hold whole points."""

    attribute_count = 0
    """The number of values that each point has beside its coordinates."""

    is_stationary = False
    """Whether an entry depends on coordinates only through their difference.

    Only then may the numerics shift coordinates, or evaluate the kernel where there is no point of the data. If such a
    kernel has attributes or a period, it must have ``extents`` and ``proxy_attributes`` too.
    """

    polynomial_degree = -1
    """It is positive definite on vectors that are orthogonal to polynomials of this degree; -1 means on all vectors."""

    is_user_defined = False
    """Whether it runs a user's code, and so may be indefinite or give NaN."""

    is_multiscale = False
    """Whether it is a sum of fields that may vary on very different scales."""

    is_rough = False
    """Whether most of the field's variance at a point says nothing about the field around it. See ``local_means``."""

    cutoff = math.inf
    """Entries are zero beyond this distance, unless the ``extents`` of the two points overlap."""

    @property
    @abstractmethod
    def tiles(self) -> Tiles:
        """The compiled loops that evaluate it in float64."""

    @property
    def single_precision(self) -> SinglePrecision | None:
        """The loops for float32, if it has any. They get coordinates relative to a nearby point."""
        return None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out cached properties, since addresses of compiled code are valid only in this process."""
        cached = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}

    # Where it is not smooth

    @property
    def kinks(self) -> list[tuple[float, float]]:
        """The ranges of distance within which its formula changes. A block that reaches into one has a high rank."""
        return []

    @property
    def steepest_slope(self) -> float:
        """A bound on how fast an entry changes with the coordinates."""
        return math.inf

    def extents(self, points: Floats) -> Floats | None:
        """Return a length for each point, if the kernel is not smooth between points closer than the sum of theirs."""
        return None

    # What the fast methods can use

    def decay(self, distances: Floats) -> Floats | None:
        """Return a bound on the size of the entries at each distance, if it has one."""
        return None

    def proxy_attributes(self, extents: Floats) -> tuple[Floats, Floats]:
        """Return two (n, k) sets of attributes whose far fields span those of all points up to these n ``extents``."""
        raise NotImplementedError

    def local_means(self, points: Floats, extent: float) -> tuple["CompiledKernel", Floats]:
        """Return a kernel and its points for the means of a rough field within ``extent`` of ``points``."""
        return self, points

    def with_attributes(self, points: Floats) -> Floats:
        """Return points with all the attributes of this kernel, where it is one from ``local_means``."""
        return points

    def isotropic_terms(self, coordinates: Floats, allowed_error: float) -> list[tuple["CompiledKernel", Transform]]:
        """Split it into terms that are each about isotropic after a transform of the (n, d) ``coordinates``."""
        return [(self, np.asarray)]

    # Points

    def rows(self, points: Floats) -> Floats:
        """Return the point of each matrix row, which repeats a point once for each component."""
        return np.repeat(points, self.components, axis=0)

    def pack_targets(self, targets: Floats, coordinates: Floats, attributes: Floats) -> Floats:
        """Return the points for ``targets``, which have no attributes of their own. All arguments are the user's."""
        if not attributes.size:
            return self.frame.pack(targets)
        if not np.array_equal(targets, coordinates):
            raise InputError("This kernel has parameters for each of its points, so it has no value at other targets.")
        return self.frame.pack(coordinates, attributes)

    def identities(self, coordinates: Floats, attributes: Floats) -> Floats:
        """Return a row for each of the user's points. Points that the kernel cannot tell apart get equal rows."""
        return np.hstack([coordinates, attributes]) if attributes.size else coordinates

    # Entries

    def block(self, targets: Floats, sources: Floats) -> Floats:
        """Return the dense matrix K(targets, sources), which need not be contiguous."""
        assert targets.shape[1] == sources.shape[1] == 3 + self.attribute_count, "the loops would read out of bounds"
        count = len(sources)
        width = -(-count // LANES) * LANES
        panel = np.empty((sources.shape[1], width))
        panel[:, :count] = sources.T
        panel[:, count:] = sources[-1:].T

        rows = self.rows(targets).astype(np.float64, copy=False)
        tile = np.empty((len(rows), self.components, width))
        fill_tile(self.tiles, rows, panel, width, tile.reshape(-1))
        return tile[:, :, :count].transpose(0, 2, 1).reshape(len(rows), self.components * count)

    def exact_block(self, targets: Floats, sources: Floats) -> Floats:
        """Return ``block`` to full accuracy. It differs only for a kernel whose tiles are approximate."""
        return self.block(targets, sources)

    def shifted_block(self, points: Floats, shifts: Floats) -> Floats:
        """Return K(points, points) plus a shift for each point on the diagonal, as a contiguous array."""
        c, step = self.components, tuning.STRIP_POINTS
        matrix = np.empty((c * len(points), c * len(points)))
        for start in range(0, len(points), step):
            matrix[c * start : c * (start + step)] = self.block(points[start : start + step], points)
        matrix.flat[:: len(matrix) + 1] += np.repeat(shifts, c)
        return matrix

    def diagonal(self, points: Floats) -> Floats:
        """Return the diagonal of K(points, points), with an entry for each row."""
        step = tuning.DIAGONAL_BLOCK_POINTS
        strips = (points[start : start + step] for start in range(0, len(points), step))
        return np.concatenate([self.block(strip, strip).diagonal() for strip in strips])
