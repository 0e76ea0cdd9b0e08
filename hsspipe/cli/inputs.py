"""From files and column names to the points and right-hand sides of a system."""

import os
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsspipe.arrays import Flags, Floats
from hsspipe.checks import RepeatedPointsError, name_rows
from hsspipe.errors import InputError, InputWarning
from hsspipe.io.axes import latitude_comes_first, north_comes_first
from hsspipe.io.files import ARRAY_SUFFIXES, ReadOptions, open_table
from hsspipe.io.sentinels import find_sentinels, matches
from hsspipe.io.table import Table, positions
from hsspipe.operators.globe import EARTH_RADIUS, globe


@dataclass
class Data:
    """The rows of a table that are used."""

    table: Table
    files: list[Path]
    kept: Flags  # among all its rows
    dropped: Flags  # for missing values
    coordinates: Floats  # (rows, 0 to 3), as in the file
    coordinate_names: list[str]
    points: Floats
    values: Floats  # (rows, columns); from a file of their own, maybe several rows to a point
    names: list[str]  # of those columns
    shift: Any  # a column, or what the option had
    coordinate_columns: list[int]  # their places in the table
    value_table: Table
    value_columns: list[int]
    latitude_first: bool  # in ``coordinates``, on the globe

    def in_all_rows(self, results: Floats) -> Floats:
        """With NaN in the rows that were left out."""
        full = np.full((len(self.kept), results.size // self.kept.sum()), np.nan)
        full[self.kept] = results.reshape(self.kept.sum(), -1)
        return full.reshape(-1, results.shape[1])

    @contextmanager
    def numbering(self) -> Iterator[None]:
        """Inside, a message about repeated points names the file's rows, and not their places among the kept ones."""
        try:
            yield
        except RepeatedPointsError as error:
            raise RepeatedPointsError(np.flatnonzero(self.kept)[error.rows]) from None

    def summary(self) -> dict[str, Any]:
        rows = np.flatnonzero(self.dropped)
        return {"dropped": f"{len(rows):,}: {name_rows(rows)} (counting from 0)" if len(rows) else None}


def _open(path: Path, options: Namespace) -> Table:
    trust_fill = options.missing is not None
    return open_table(path, ReadOptions(options.header, options.decimal, options.frame, options.encoding, trust_fill))


def _chosen_rows(table: Table, condition: str) -> Flags:
    name, equals, wanted = condition.partition("=")
    if not equals:
        raise InputError(f"A condition on rows has the form COLUMN=TEXT, not {condition!r}.")
    cells = [cell.casefold() for cell in table.read_text(table.find(name)[0])]
    if not (chosen := np.array([cell == wanted.strip().casefold() for cell in cells], bool)).any():
        raise InputError(
            f"No row of {table.source} has {condition}. It has {', '.join(list(dict.fromkeys(cells))[:8])}."
        )
    return chosen


def _blank_codes(table: Table, wanted: list[int], values: Floats, given: list[float] | None, axes: int) -> set[float]:
    """Put NaN in place of infinities and of codes for missing values, and return the codes."""
    seen: set[float] = set()
    for place, column in enumerate(values.T):
        if wanted[place] in table.computed:
            continue
        codes = find_sentinels(column, is_coordinate=place < axes) if given is None else given
        coded = matches(column, codes)
        seen |= set(column[coded].tolist())
        column[coded | np.isinf(column)] = np.nan
    return seen


def _read(table: Table, wanted: list[int], options: Namespace, chosen: Flags | None, axes: int = 0) -> Floats:
    """All rows, with NaN for every missing value. Unless they may be dropped, one in a ``chosen`` row is refused.

    The first ``axes`` columns are coordinates.
    """
    columns = table.read(wanted)
    if not len(values := columns.values):
        raise InputError(f"{table.source} has no rows.")
    if chosen is not None and len(values) % len(chosen):
        raise InputError(f"{table.source} has {len(values)} rows, for {len(chosen)} points.")
    seen = _blank_codes(table, wanted, values, options.missing, axes)
    codes = " and ".join(f"{code:.7g}" for code in sorted(seen))
    guess = f" {codes} is taken to mean missing; if it is data, pass --missing none." if seen else ""
    bad = (
        np.isnan(values)
        if chosen is None
        else np.isnan(values) & np.repeat(chosen, len(values) // len(chosen))[:, None]
    )
    if len(rows := np.flatnonzero(bad.any(axis=1))) and not options.drop_missing:
        names = ", ".join(table.names[wanted[k]] for k in np.flatnonzero(bad.any(axis=0)))
        lines = "" if columns.lines is None else f"; the first is on line {columns.lines[rows[0]]}"
        raise InputError(
            f"{table.source} has missing, NaN or infinite values in column {names}, {name_rows(rows)} "
            f"(counting from 0{lines}). Fill them, or leave those rows out with --drop-missing.{guess}"
        )
    if len(rows) and seen and options.missing is None:
        warnings.warn(f"In {table.source},{guess}", InputWarning, stacklevel=2)
    return values


def _coordinates(table: Table, names: str | None, taken: list[int]) -> list[int]:
    if names is not None:
        coords = table.find_all(names)
        if len(set(coords)) < len(coords):
            raise InputError(f"--coords {names} names a column twice.")
        return coords
    coords = table.coordinates or [k for k in range(len(table.names)) if k not in taken]
    if not 1 <= len(coords) <= 3 or not (table.unnamed or table.coordinates):
        raise InputError(
            f"Say with --coords which 1, 2 or 3 columns of {table.source} are the coordinates. "
            f"Its columns are: {table.listing()}."
        )
    return coords


def _latitude_first(table: Table, columns: list[int], coordinates: Floats, by_default: bool) -> bool:
    """The order of two coordinates on the globe. Warns unless it is plainly the usual one."""
    names = [table.names[k] for k in columns]
    is_beyond_poles = [np.abs(column).max() > 90 for column in coordinates.T]
    by_name = latitude_comes_first(names)
    if by_name is None and is_beyond_poles != [True, False]:  # y and x may be the other way round
        by_name = north_comes_first(names)
    is_first = by_default if by_name is None else by_name

    latitude, longitude = names if is_first else names[::-1]
    order = f"In {table.source}, column {latitude} is taken as the latitude and column {longitude} as the longitude"
    doubts = [table.unreadable[k] for k in columns if k in table.unreadable]
    if is_first and is_beyond_poles[0]:
        raise InputError(f"{order}, but {latitude} goes beyond ±90. Give degrees, and check the columns' names.")
    if is_first:
        reason = "by their names" if by_name else "as in --coords"
        warnings.warn(f"{order}: latitude first, {reason}.", InputWarning, stacklevel=2)
    elif by_name is None and doubts:
        warnings.warn(f"{order}, as their names cannot be read. {doubts[0]}", InputWarning, stacklevel=2)
    return is_first


def on_globe(coordinates: Floats, options: Namespace, latitude_first: bool = False) -> Floats:
    """The points, which with ``--globe`` are in space."""
    if not options.globe or not coordinates.size:
        return coordinates
    if coordinates.shape[1] != 2:
        raise InputError(f"--globe needs two coordinates, longitude and latitude, not {coordinates.shape[1]}.")
    longitude, latitude = coordinates.T[::-1] if latitude_first else coordinates.T
    return globe(longitude, latitude, radius=EARTH_RADIUS if options.globe_radius is None else options.globe_radius)


def _is_file(table: Table, text: str) -> bool:
    """Columns come first."""
    try:
        table.find_all(text)
    except InputError:
        return os.path.exists(text) or text.endswith(ARRAY_SUFFIXES)
    return False


def read_data(
    options: Namespace, *, needs_values: bool = True, needs_points: bool = True, latitude_first: bool = False
) -> Data:
    """``--values`` names columns of the table, or a file of its own. Unnamed columns need no ``--coords``.

    Without a need for points none are read unless they are named, and an array or a table of one column needs no
    ``--values``. On the globe, ``latitude_first`` is the order of coordinates whose names do not give one.
    """
    if options.data is None:
        raise InputError("Name the file that has the points.")
    table, given, files = _open(options.data, options), options.values, [options.data]
    if given is None and not needs_points and not options.coords and (table.unnamed or len(table.names) == 1):
        given = ",".join(positions(len(table.names)))
    if given is None and needs_values:
        raise InputError(f"Say with --values where the values are. {table.source} has: {table.listing()}.")
    own_file = given is not None and _is_file(table, given)
    value_columns = [] if own_file or given is None else table.find_all(given)
    shift_column = table.find(options.shift)[:1] if isinstance(options.shift, str) else []
    wants_points = needs_points or options.coords or own_file
    coords = _coordinates(table, options.coords, value_columns + shift_column) if wants_points else []

    chosen = _chosen_rows(table, options.where) if options.where else None
    columns = _read(table, coords + shift_column + value_columns, options, chosen, len(coords))
    if chosen is not None and len(chosen) != len(columns):
        raise InputError(
            f"In {table.source}, the column of --where has {len(chosen)} rows and the others {len(columns)}."
        )
    chosen, whole = np.ones(len(columns), bool) if chosen is None else chosen, ~np.isnan(columns).any(axis=1)
    coordinates, shift, values = np.hsplit(columns, [len(coords), len(coords) + len(shift_column)])
    value_table = table
    if own_file:
        value_table = _open(Path(given), options)
        value_columns = list(range(len(value_table.names)))
        values = _read(value_table, value_columns, options, chosen)
        whole &= ~np.isnan(values.reshape(len(columns), -1)).any(axis=1)
        files.append(Path(given))
    if not (kept := chosen & whole).any():
        raise InputError(f"Every row of {table.source} has a missing value.")
    if not coords and (chosen & ~whole).any():
        raise InputError(
            "The matrix has a row for each of the dropped rows too, unless --coords shows that it has not."
        )
    if len(rows := np.flatnonzero(kept & (shift < 0).any(axis=1))):
        raise InputError(f"The shift is negative in {name_rows(rows)} of {table.source} (counting from 0).")
    is_on_globe = options.globe and len(coords) == 2
    latitude_first = is_on_globe and _latitude_first(table, coords, coordinates[kept], latitude_first)
    in_all_rows = np.where(kept[:, None], coordinates, 0.0)  # so that messages count all rows
    points = on_globe(in_all_rows, options, latitude_first)[kept]
    return Data(
        table,
        files,
        kept,
        chosen & ~whole,
        coordinates[kept],
        [table.names[k] for k in coords],
        points,
        values[np.repeat(kept, len(values) // len(kept))],
        [value_table.names[k] for k in value_columns],
        shift[kept, 0] if shift_column else options.shift,
        coords,
        value_table,
        value_columns,
        latitude_first,
    )


def kept_columns(data: Data, names: str | None) -> dict[str, list[str]]:
    """The columns of ``--keep``, as text."""
    places = data.table.find_all(names) if names else []
    data.table.require_names(places)
    columns = {data.table.names[k]: data.table.read_text(k) for k in places}
    for name, cells in columns.items():
        if len(cells) != len(data.kept):
            raise InputError(f"--keep {name} has {len(cells)} rows, and the points {len(data.kept)}.")
    return columns


def right_hand_sides(values: Floats, points: int, components: int) -> Floats:
    """The columns of b. For a tensor kernel, a table with a row for each point has three columns for each."""
    if len(values) == points * components:
        return values
    if len(values) == points and values.shape[1] % components == 0:
        return values.reshape(points, -1, components).transpose(0, 2, 1).reshape(points * components, -1)
    needed = f"{points} rows" + (f" of {components} columns, or {points * components} rows" if components > 1 else "")
    raise InputError(f"--values gives {len(values)} rows of {values.shape[1]} columns; the system needs {needed}.")


def shaped_like(values: Floats, x: Floats) -> Floats:
    """The solution in the layout that its right-hand sides came in."""
    return x.reshape(len(values), -1, x.shape[1]).transpose(0, 2, 1).reshape(values.shape)
