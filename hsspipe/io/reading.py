"""From files and column names to the coordinates and values of points."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsspipe.errors import InputError, name_rows
from hsspipe.io.arrays import Flags, Floats, as_floats
from hsspipe.io.axes import is_latitude_first
from hsspipe.io.data import Data
from hsspipe.io.formats.catalog import open_table
from hsspipe.io.formats.input_file import ReadOptions
from hsspipe.io.missing import MissingRule, read_with_gaps
from hsspipe.io.selection import Selection, select_columns, select_rows
from hsspipe.io.table import Names, Table, as_names


class _AllRows(NamedTuple):
    """The selected columns, before any row is left out."""

    coordinates: Floats
    shift: Floats  # of one column or none
    covariates: Floats
    values: Floats
    value_table: Table
    value_columns: list[int]
    chosen: Flags  # by the condition on rows
    whole: Flags  # without a missing value


def _whole_rows(values: Floats) -> Flags:
    has_gap = np.isnan(values).any(axis=1)
    return np.asarray(~has_gap)


def _read_own_rows(table: Table, selection: Selection, where: str | None, rule: MissingRule) -> _AllRows:
    chosen = select_rows(table, where) if where else None
    axes = len(selection.coordinates)
    wanted = selection.coordinates + selection.shift + selection.covariates + selection.values
    columns = read_with_gaps(table, wanted, rule, chosen, axes)

    if chosen is None:
        chosen = np.ones(len(columns), bool)
    if len(chosen) != len(columns):
        raise InputError(
            f"In {table.source}, the column of --where has {len(chosen)} rows and the others {len(columns)}."
        )

    whole = _whole_rows(columns)
    ends = np.cumsum([axes, len(selection.shift), len(selection.covariates)])
    coordinates, shift, covariates, values = np.hsplit(columns, ends)
    return _AllRows(coordinates, shift, covariates, values, table, selection.values, chosen, whole)


def _with_values_from(table: Table, rows: _AllRows, rule: MissingRule) -> _AllRows:
    """All columns of another table, which may have several rows to a point."""
    columns = list(range(len(table.names)))
    values = read_with_gaps(table, columns, rule, rows.chosen)
    by_point = values.reshape(len(rows.chosen), -1)
    whole = rows.whole & _whole_rows(by_point)
    return rows._replace(values=values, value_table=table, value_columns=columns, whole=whole)


def _kept_and_dropped(source: str, rows: _AllRows) -> tuple[Flags, Flags]:
    kept = rows.chosen & rows.whole
    dropped = rows.chosen & ~rows.whole
    if not kept.any():
        raise InputError(f"Every row of {source} has a missing value.")
    if dropped.any() and not rows.coordinates.size:
        raise InputError(
            "The matrix has a row for each of the dropped rows too, unless --coords shows that it has not."
        )

    negative = np.flatnonzero(kept & (rows.shift < 0).any(axis=1))
    if len(negative):
        raise InputError(f"The shift is negative in {name_rows(negative)} of {source} (counting from 0).")
    return kept, dropped


def read_data(
    path: str | Path,
    *,
    coords: Names | None = None,
    values: Names | Path | None = None,
    shift: str | int | None = None,
    covariates: Names | None = None,
    where: str | None = None,
    drop_missing: bool = False,
    missing: Sequence[float] | None = None,
    globe: bool = False,
    latitude_first: bool = False,
    header: bool | None = None,
    decimal: str | None = None,
    frame: int | None = None,
    encoding: str | None = None,
    needs_values: bool = False,
    needs_points: bool = True,
) -> Data:
    """Read a file of any known format. Most arguments are the command line's options of the same names.

    ``values`` names columns of the table, or a file of its own. Unnamed columns need no ``coords``. ``missing`` lists
    the codes for missing values in place of the usual ones; an empty list switches them off.

    With ``globe``, two coordinates are a longitude and a latitude, and stay in degrees. Their names give their order;
    if they do not, ``latitude_first`` does.

    Without a need for points none are read unless they are named, and an array or a table of one column needs no
    ``values``.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    codes = None if missing is None else as_floats("missing", missing).ravel().tolist()
    rule = MissingRule(codes, drop_missing)
    options = ReadOptions(header, decimal, frame, encoding, trust_fill=missing is not None)

    files = [Path(path)]
    table = open_table(files[0], options)
    selection = select_columns(
        table,
        coords=as_names(coords),
        values=values if isinstance(values, Path) else as_names(values),
        shift=None if shift is None else str(shift),
        covariates=as_names(covariates),
        needs_values=needs_values,
        needs_points=needs_points,
    )

    rows = _read_own_rows(table, selection, where, rule)
    if selection.value_file is not None:
        files.append(selection.value_file)
        rows = _with_values_from(open_table(selection.value_file, options), rows, rule)

    kept, dropped = _kept_and_dropped(table.source, rows)
    coordinates = rows.coordinates[kept]
    kept_values = np.repeat(kept, len(rows.values) // len(kept))
    on_globe = globe and len(selection.coordinates) == 2
    return Data(
        coordinates=coordinates,
        values=rows.values[kept_values],
        shift=rows.shift[kept, 0] if selection.shift else None,
        covariates=rows.covariates[kept],
        kept=kept,
        dropped=dropped,
        on_globe=on_globe,
        latitude_first=on_globe and is_latitude_first(table, selection.coordinates, coordinates, latitude_first),
        files=files,
        table=table,
        coordinate_columns=selection.coordinates,
        covariate_columns=selection.covariates,
        value_table=rows.value_table,
        value_columns=rows.value_columns,
    )
