"""The places of a map: a grid over the data, or the rows of another table."""

import warnings
from collections.abc import Sequence

import numpy as np

from hsspipe.errors import InputError, InputWarning
from hsspipe.io.arrays import Floats, as_floats
from hsspipe.io.axes import Axes
from hsspipe.io.crs import are_same
from hsspipe.io.data import Data
from hsspipe.io.grid import Grid
from hsspipe.io.table import Table

MOST_CELLS = 4_000_000_000

_WORTH_WRAPPING = 0.9  # of the longitudes' span
_FAR = 3.0  # times the data's extent
_MOST_ALONG = 30_000_000  # one axis
_GRID_CELLS = {1: 500, 2: 150, 3: 30}  # along each axis, by dimension


def _given_box(bounds: Sequence[float], dimension: int) -> Floats:
    limits = as_floats("bounds", bounds)
    if limits.size == 2 * dimension and np.isfinite(limits).all():
        box = limits.reshape(dimension, 2)
        if (box[:, 0] <= box[:, 1]).all():
            return box
    raise InputError("--bounds needs a lower and then an upper limit for each coordinate.")


def box_around(coordinates: Floats, axes: Axes) -> Floats:
    """(dimensions, 2). On the globe it spans the longitudes the short way round."""
    box = np.stack([coordinates.min(axis=0), coordinates.max(axis=0)], axis=1)
    if not axes.on_globe:
        return box

    axis = axes.east_and_north[0]
    longitudes = np.sort(coordinates[:, axis] % 360)
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    widest_gap = gaps.max()
    if 360 - widest_gap < _WORTH_WRAPPING * np.ptp(box[axis]):
        west = longitudes[gaps.argmax()]
        if west > 180 and box[axis, 0] < 0:  # the data counts its longitudes both ways
            west -= 360
        box[axis] = west, west + 360 - widest_gap
    return box


def lie_apart(first: Floats, second: Floats, axes: Axes) -> bool:
    """Whether some places are much further from the ``first`` than those are wide, as if in another system."""
    space = [k for k in range(first.shape[1]) if k not in axes.times]
    box, other = box_around(first, axes), box_around(second, axes)
    if axes.in_degrees:
        east = axes.east_and_north[0]
        other[east] += 360 * np.round((box[east].mean() - other[east].mean()) / 360)
    gaps = np.maximum(np.maximum(box[:, 0] - other[:, 1], other[:, 0] - box[:, 1]), 0.0)
    return bool(0 < _FAR * np.linalg.norm(np.ptp(box, axis=1)[space]) < np.linalg.norm(gaps[space]))


def _for_each_axis(flag: str, numbers: float | Sequence[float], dimension: int) -> Floats:
    asked = as_floats(flag, numbers).ravel()
    if len(asked) not in (1, dimension) or not (np.isfinite(asked) & (asked > 0)).all():
        raise InputError(f"{flag} needs a positive number for each of the {dimension} axes, or one for all.")
    return np.resize(asked, dimension)


def _require_mappable(counts: Floats) -> None:
    if counts.prod() > MOST_CELLS or counts.max() > _MOST_ALONG:
        shape = " × ".join(f"{count:,.0f}" for count in counts)
        raise InputError(f"The grid would have {shape} cells. The limit is {MOST_CELLS:,}. Check its units.")


def _grid_of_points(box: Floats, asked: Floats) -> Grid:
    """The first and the last lie on the box."""
    if (asked % 1).any():
        raise InputError(f"--grid needs a whole number of points for each of the {len(box)} axes, or one for all.")
    counts = np.where(box[:, 0] < box[:, 1], asked, 1)
    _require_mappable(counts)

    steps = np.ptp(box, axis=1) / np.maximum(counts - 1, 1)
    steps[steps == 0] = steps.max() or 1.0
    centres = [np.linspace(low, high, int(count)) for (low, high), count in zip(box, counts, strict=True)]
    return Grid(tuple(centres), tuple(steps.tolist()))


def _grid_of_cells(box: Floats, sizes: Floats, is_given: bool, axes: Axes) -> Grid:
    """They cover the box. Their edges are on its lower corner if that is given, and else on multiples of their size."""
    corner = box[:, 0] if is_given else np.floor(box[:, 0] / sizes + 1e-9) * sizes
    counts = np.maximum(np.ceil((box[:, 1] - corner) / sizes - 1e-9), 1)
    _require_mappable(counts)
    grid = Grid.starting((corner + sizes / 2).tolist(), sizes.tolist(), counts.astype(int).tolist())
    if not axes.on_globe:
        return grid

    centres = list(grid.centres)
    north = axes.east_and_north[1]
    centres[north] = centres[north][np.abs(centres[north]) <= 90]
    if not len(centres[north]):
        raise InputError("With --globe, --cell-size and --bounds are in degrees, and these cells lie beyond a pole.")
    return grid._replace(centres=tuple(centres))


def grid_around(
    coordinates: Floats,
    axes: Axes,
    counts: float | Sequence[float] | None = None,
    bounds: Sequence[float] | None = None,
    cell_size: float | Sequence[float] | None = None,
) -> Grid:
    """As ``grid_over``."""
    dimension = coordinates.shape[1]
    box = box_around(coordinates, axes) if bounds is None else _given_box(bounds, dimension)
    if cell_size is None:
        asked = _GRID_CELLS[dimension] if counts is None else counts
        return _grid_of_points(box, _for_each_axis("--grid", asked, dimension))
    if counts is not None:
        raise InputError("Give --grid or --cell-size, not both.")
    return _grid_of_cells(box, _for_each_axis("--cell-size", cell_size, dimension), bounds is not None, axes)


def grid_over(
    data: Data,
    *,
    counts: float | Sequence[float] | None = None,
    bounds: Sequence[float] | None = None,
    cell_size: float | Sequence[float] | None = None,
) -> Grid:
    """``counts`` are the points along each axis, or one number for all. ``bounds`` are x0, x1, y0, y1, ..."""
    return grid_around(data.coordinates, data.axes, counts, bounds, cell_size)


def grid_of(table: Table, axes: Axes) -> Grid | None:
    """That of a raster, in the order of ``axes``, if it is in their reference system."""
    if table.raster is None or len(axes.names) != 2:
        return None
    if table.crs and axes.crs and not are_same(table.crs, axes.crs.wkt):
        return None
    return table.raster.grid.swapped() if axes.north_first else table.raster.grid


def coordinates_like(targets: Data, axes: Axes) -> Floats:
    """Those of the targets, in the order of the data's."""
    source, dimension = targets.table.source, len(axes.names)
    if targets.coordinates.shape[1] != dimension:
        raise InputError(f"{source} must have {dimension} coordinates. Name them with --at-coords.")
    if targets.axes.times != axes.times:
        raise InputError(f"{source} must have dates for the same coordinates as the data, and numbers for the others.")

    if targets.axes.north_first == axes.north_first:
        return targets.coordinates
    if axes.system or (targets.table.coordinates is not None and targets.axes.names != axes.names):
        return targets.coordinates[:, [1, 0, *range(2, dimension)]]
    own, of_data = (", ".join(names[:2]) for names in (targets.axes.names, axes.names))
    message = f"In {source}, {own} are taken for {of_data}, in that order, although the names suggest the other."
    warnings.warn(message, InputWarning, stacklevel=2)
    return targets.coordinates
