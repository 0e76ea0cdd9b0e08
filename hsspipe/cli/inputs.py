"""From files and column names to the points and right-hand sides of a system."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsspipe.api.checks import RepeatedPointsError, name_rows
from hsspipe.api.globe import EARTH_RADIUS, globe
from hsspipe.cli.readers.files import ARRAY_SUFFIXES, open_table
from hsspipe.cli.readers.sentinels import find_sentinels, matches
from hsspipe.cli.readers.table import Table, positions
from hsspipe.errors import InputError
from hsspipe.numerics.record import Flags, Floats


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


def _read(table: Table, wanted: list[int], options: Namespace, chosen: Flags | None) -> Floats:
    """All rows, with NaN for every missing value. Unless they may be dropped, one in a ``chosen`` row is refused."""
    columns = table.read(wanted)
    if not len(values := columns.values):
        raise InputError(f"{table.source} has no rows.")
    if chosen is not None and len(values) % len(chosen):
        raise InputError(f"{table.source} has {len(values)} rows, for {len(chosen)} points.")
    seen: set[float] = set()
    for column in values.T:
        coded = matches(column, find_sentinels(column) if options.missing is None else options.missing)
        seen |= set(column[coded].tolist())
        column[coded | np.isinf(column)] = np.nan
    bad = (
        np.isnan(values)
        if chosen is None
        else np.isnan(values) & np.repeat(chosen, len(values) // len(chosen))[:, None]
    )
    if len(rows := np.flatnonzero(bad.any(axis=1))) and not options.drop_missing:
        names = ", ".join(table.names[wanted[k]] for k in np.flatnonzero(bad.any(axis=0)))
        lines = "" if columns.lines is None else f"; the first is on line {columns.lines[rows[0]]}"
        codes = " and ".join(f"{code:.7g}" for code in sorted(seen))
        guess = f" {codes} is taken to mean missing; if it is data, pass --missing none." if seen else ""
        raise InputError(
            f"{table.source} has missing, NaN or infinite values in column {names}, {name_rows(rows)} "
            f"(counting from 0{lines}). Fill them, or leave those rows out with --drop-missing.{guess}"
        )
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


def on_globe(coordinates: Floats, options: Namespace) -> Floats:
    """The points, which with ``--globe`` are in space."""
    if not options.globe or not coordinates.size:
        return coordinates
    if coordinates.shape[1] != 2:
        raise InputError(f"--globe needs two coordinates, longitude and latitude, not {coordinates.shape[1]}.")
    return globe(*coordinates.T, radius=EARTH_RADIUS if options.globe_radius is None else options.globe_radius)


def _is_file(table: Table, text: str) -> bool:
    """Columns come first."""
    try:
        table.find_all(text)
    except InputError:
        return os.path.exists(text) or text.endswith(ARRAY_SUFFIXES)
    return False


def read_data(options: Namespace, *, needs_values: bool = True, needs_points: bool = True) -> Data:
    """``--values`` names columns of the table, or a file of its own. Unnamed columns need no ``--coords``.

    Without a need for points none are read unless they are named, and an array or a table of one column needs no
    ``--values``.
    """
    if options.data is None:
        raise InputError("Name the file that has the points.")
    table, given, files = open_table(options.data, options), options.values, [options.data]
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
    columns = _read(table, coords + shift_column + value_columns, options, chosen)
    if chosen is not None and len(chosen) != len(columns):
        raise InputError(
            f"In {table.source}, the column of --where has {len(chosen)} rows and the others {len(columns)}."
        )
    chosen, whole = np.ones(len(columns), bool) if chosen is None else chosen, ~np.isnan(columns).any(axis=1)
    coordinates, shift, values = np.hsplit(columns, [len(coords), len(coords) + len(shift_column)])
    names = [table.names[k] for k in value_columns]
    if own_file:
        other = open_table(Path(given), options)
        values, names = _read(other, list(range(len(other.names))), options, chosen), other.names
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
    points = on_globe(np.where(kept[:, None], coordinates, 0.0), options)[kept]  # so that messages count all rows
    return Data(
        table,
        files,
        kept,
        chosen & ~whole,
        coordinates[kept],
        [table.names[k] for k in coords],
        points,
        values[np.repeat(kept, len(values) // len(kept))],
        names,
        shift[kept, 0] if shift_column else options.shift,
    )


def kept_columns(data: Data, names: str | None) -> dict[str, list[str]]:
    """The columns of ``--keep``, as text."""
    columns = {data.table.names[k]: data.table.read_text(k) for k in (data.table.find_all(names) if names else [])}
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
