"""The places of a map: a grid over the data, or the rows of another table."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.checks import real_array
from hsspipe.errors import InputError, InputWarning
from hsspipe.io.axes import Axes
from hsspipe.io.crs import are_same, unit_name
from hsspipe.io.data import Data
from hsspipe.io.grid import Grid
from hsspipe.io.table import Table
from hsspipe.io.times import in_calendar, is_time, split_calendar, with_calendar

MOST_CELLS = 4_000_000_000

_WORTH_WRAPPING = {True: 0.9, False: 0.5}  # of the longitudes' span: on the globe, and where distances are in degrees
_FINEST_CELL, _WIDEST_CELL = 1e-13, 1e3  # relative to the coordinates
_LENGTHS = {"mm", "cm", "m", "km", "ft", "mi"}
_FAR = 3.0  # times the data's extent
_MOST_ALONG = 30_000_000  # one axis
_GRID_CELLS = {1: 500, 2: 150, 3: 30}  # along each axis, by dimension


def _given_box(bounds: Sequence[float], dimension: int) -> Floats:
    limits = real_array("bounds", bounds)
    if limits.size == 2 * dimension and np.isfinite(limits).all():
        box = limits.reshape(dimension, 2)
        if (box[:, 0] <= box[:, 1]).all():
            return box
    raise InputError("--bounds needs a lower and then an upper limit for each coordinate.")


def box_around(coordinates: Floats, axes: Axes) -> Floats:
    """(dimensions, 2). It spans longitudes the short way round."""
    box = np.stack([coordinates.min(axis=0), coordinates.max(axis=0)], axis=1)
    if not axes.in_degrees:
        return box

    axis = axes.east_and_north[0]
    longitudes = np.sort(coordinates[:, axis] % 360)
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    widest_gap = gaps.max()
    if 360 - widest_gap < _WORTH_WRAPPING[axes.on_globe] * np.ptp(box[axis]):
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
    asked = real_array(flag, numbers).ravel()
    if len(asked) not in (1, dimension) or not (np.isfinite(asked) & (asked > 0)).all():
        raise InputError(f"{flag} needs a positive number for each of the {dimension} axes, or one for all.")
    return np.resize(asked, dimension)


def _require_mappable(counts: Floats) -> None:
    if counts.max() > _MOST_ALONG or counts.prod() > MOST_CELLS:
        shape = " × ".join(f"{count:,.12g}" for count in counts)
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


def _slack(box: Floats, sizes: Floats) -> Floats:
    """The share of a cell that rounding may add to a box's limits, or take from them."""
    return 1e-9 + 4 * np.spacing(np.abs(box).max(axis=1)) / sizes


def _require_sensible(box: Floats, sizes: Floats, axes: Axes) -> None:
    for name, (low, high), size in zip(axes.names, box.tolist(), sizes.tolist(), strict=True):
        is_too_fine = size < _FINEST_CELL * max(abs(low), abs(high)) or high - low > MOST_CELLS * size
        if is_too_fine or size > _WIDEST_CELL * max(high - low, abs(low), abs(high), 1.0):
            raise InputError(
                f"--cell-size {size:g} is far too {'small' if is_too_fine else 'large'} for {name}, which runs from "
                f"{low:g} to {high:g}. A grid has {MOST_CELLS:,} cells at most. Check its units."
            )


def _are_whole(days: Floats | float) -> bool:
    return bool(np.allclose(days, np.round(days), rtol=0, atol=1e-6))


def _warn_if_between_days(grid: Grid, coordinates: Floats, axes: Axes) -> None:
    for k in axes.times:
        first = coordinates[0, k]
        is_daily = _are_whole(coordinates[:, k] - first) and _are_whole(grid.steps[k])
        if is_daily and not _are_whole(grid.centres[k] - first):
            message = f"The maps fall between the days of the data, at the middle of each cell of {axes.names[k]}."
            warnings.warn(f"{message} --on-days puts them on the days.", InputWarning, stacklevel=3)


def _grid_of_cells(box: Floats, sizes: Floats, axes: Axes) -> Grid:
    """They cover the box, from its lower corner."""
    corner = box[:, 0]
    counts = np.maximum(np.ceil((box[:, 1] - corner) / sizes - _slack(box, sizes)), 1)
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
    on_days: bool = False,
) -> Grid:
    """``counts`` are the points along each axis, or one number for all. ``bounds`` are x0, x1, y0, y1, ...

    ``on_days`` puts the centres of cells on the data's times, where else their edges are on whole days.
    """
    dimension = coordinates.shape[1]
    box = box_around(coordinates, axes) if bounds is None else _given_box(bounds, dimension)
    if on_days and not axes.times:
        raise InputError("--on-days is for data that has dates among its coordinates.")
    if cell_size is None:
        asked = _GRID_CELLS[dimension] if counts is None else counts
        return _grid_of_points(box, _for_each_axis("--grid", asked, dimension))
    if counts is not None:
        raise InputError("Give --grid or --cell-size, not both.")
    sizes = _for_each_axis("--cell-size", cell_size, dimension)
    _require_sensible(box, sizes, axes)
    corner = box[:, 0].copy() if bounds is not None else np.floor(box[:, 0] / sizes + _slack(box, sizes)) * sizes
    if on_days:
        corner[axes.times] = box[axes.times, 0] - sizes[axes.times] / 2
    grid = _grid_of_cells(np.column_stack([corner, box[:, 1]]), sizes, axes)
    _warn_if_between_days(grid, coordinates, axes)
    return grid


def grid_of(table: Table, axes: Axes) -> Grid | None:
    """That of a raster, in the order of ``axes``, if it is in their reference system."""
    if table.raster is None or len(axes.names) != 2:
        return None
    if table.crs and axes.crs and not are_same(table.crs, axes.crs.wkt):
        return None
    return table.raster.grid.swapped() if axes.north_first else table.raster.grid


def _in_unit_of_data(targets: Data, axes: Axes, k: int) -> Floats:
    """One coordinate of the targets."""
    source, column = targets.table.source, targets.coordinates[:, k]
    own, unit = targets.axes.units[k] or "", axes.units[k] or ""
    if is_time(own) and is_time(unit):
        return in_calendar(column, own, unit)
    if is_time(own) and re.match(r"(day|hour|minute|second)s? since ", unit):  # a model of release 0.2.0
        return in_calendar(column, own, with_calendar(unit, split_calendar(own)[1]))
    if is_time(own) or is_time(unit):
        raise InputError(f"{source} must have dates for the same coordinates as the data, and numbers for the others.")
    if len({unit_name(own), unit_name(unit)} & _LENGTHS) == 2:
        raise InputError(f"In {source}, {targets.axes.names[k]} is in {own}, and the data's is in {unit}. Convert it.")
    return column


def coordinates_like(targets: Data, axes: Axes) -> Floats:
    """Those of the targets, in the order of the data's."""
    source, dimension = targets.table.source, len(axes.names)
    if targets.coordinates.shape[1] != dimension:
        raise InputError(f"{source} must have {dimension} coordinates. Name them with --at-coords.")
    coordinates = np.column_stack([_in_unit_of_data(targets, axes, k) for k in range(dimension)])

    if targets.axes.north_first == axes.north_first:
        return coordinates
    if axes.system or (targets.table.coordinates is not None and targets.axes.names != axes.names):
        return coordinates[:, [1, 0, *range(2, dimension)]]
    own, of_data = (", ".join(names[:2]) for names in (targets.axes.names, axes.names))
    message = f"In {source}, {own} are taken for {of_data}, in that order, although the names suggest the other."
    warnings.warn(message, InputWarning, stacklevel=2)
    return coordinates
