"""The places of a map: a grid over the data, or the rows of another table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsspipe.errors import InputError
from hsspipe.io.arrays import Floats, as_floats
from hsspipe.io.data import Data
from hsspipe.io.table import require_within_limits

_GRID_CELLS = {1: 500, 2: 150, 3: 30}  # along each axis, by dimension


class Grid(NamedTuple):
    coordinates: Floats  # (cells, dimensions), in the order of the data's
    shape: tuple[int, ...]  # with the first coordinate last


def _given_box(bounds: Sequence[float], dimension: int) -> Floats:
    limits = as_floats("bounds", bounds)
    if limits.size == 2 * dimension and np.isfinite(limits).all():
        box = limits.reshape(dimension, 2)
        if (box[:, 0] <= box[:, 1]).all():
            return box
    raise InputError("--bounds needs a lower and then an upper limit for each coordinate.")


def _box_around(data: Data) -> Floats:
    """(dimensions, 2). On the globe it spans the longitudes the short way round."""
    box = np.stack([data.coordinates.min(axis=0), data.coordinates.max(axis=0)], axis=1)
    if not data.on_globe:
        return box

    axis = 1 if data.latitude_first else 0
    longitudes = np.sort(data.coordinates[:, axis] % 360)
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    widest_gap = gaps.max()
    if 360 - widest_gap < np.ptp(box[axis]) - 1e-9:
        west = longitudes[gaps.argmax()]
        box[axis] = west, west + 360 - widest_gap
    return box


def grid_over(
    data: Data, *, counts: float | Sequence[float] | None = None, bounds: Sequence[float] | None = None
) -> Grid:
    """``counts`` are the points along each axis, or one number for all. ``bounds`` are x0, x1, y0, y1, ..."""
    dimension = data.coordinates.shape[1]
    if counts is None:
        counts = _GRID_CELLS[dimension]
    asked = as_floats("counts", counts).ravel().tolist()
    if len(asked) not in (1, dimension) or not all(count >= 1 and count % 1 == 0 for count in asked):
        raise InputError(f"--grid needs a whole number of points for each of the {dimension} axes, or one for all.")

    box = _box_around(data) if bounds is None else _given_box(bounds, dimension)
    has_extent = box[:, 0] < box[:, 1]
    sizes = np.where(has_extent, np.resize(asked, dimension), 1)
    require_within_limits("The grid", rows=sizes.prod())

    axes = [np.linspace(low, high, int(size)) for (low, high), size in zip(box, sizes, strict=True)]
    meshes = np.meshgrid(*axes[::-1], indexing="ij")
    cells = np.stack(meshes[::-1], axis=-1)
    return Grid(cells.reshape(-1, dimension), cells.shape[:-1])


def coordinates_like(targets: Data, data: Data) -> Floats:
    """Those of the targets, in the order of the data's."""
    dimension = data.coordinates.shape[1]
    if targets.coordinates.shape[1] != dimension:
        raise InputError(f"{targets.table.source} must have {dimension} coordinates. Name them with --at-coords.")
    if targets.latitude_first == data.latitude_first:
        return targets.coordinates
    return targets.coordinates[:, ::-1]
