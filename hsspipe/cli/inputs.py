"""From files and column names to the points and right-hand sides of a system."""

import io
import os
import zipfile
import zlib
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from hsspipe.api.checks import name_rows, real_array
from hsspipe.cli.table import Columns, Table, positions
from hsspipe.cli.text import open_text, read_text
from hsspipe.errors import InputError
from hsspipe.numerics.record import Floats


def _read_npy(path: Path) -> Table:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is not a whole .npy file of numbers: {error}") from None
    if array.dtype.names and array.ndim == 1:
        names, columns = list(array.dtype.names), [array[name] for name in array.dtype.names]
    elif array.ndim in (1, 2) and array.size:
        columns = list(array.reshape(len(array), -1).T)
        names = positions(len(columns))
    else:
        raise InputError(f"{path} has shape {array.shape}; it must have one row for each point.")
    return Table(
        str(path),
        names,
        lambda wanted: Columns(np.stack([real_array(str(path), columns[k]) for k in wanted], 1)),
    )


def read_matrix_file(path: Path) -> Any:
    """A dense .npy array, a sparse matrix from ``scipy.sparse.save_npz``, or a Matrix Market file."""
    with path.open("rb") as stream:
        start = stream.read(6)
    try:
        if start == b"\x93NUMPY":
            return np.load(path, allow_pickle=False)
        if start.startswith(b"PK"):
            return scipy.sparse.load_npz(path)
        with open_text(path) as lines:
            text = "".join(line for number, line in enumerate(lines) if not (number and line.startswith("%")))
        if "," in text:  # SciPy would stop reading a number there
            raise ValueError("it has commas; write numbers with decimal points")
        return scipy.io.mmread(io.BytesIO(text.encode()))
    except (ValueError, OverflowError, EOFError, OSError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a whole .npy, sparse .npz or Matrix Market file: {error}") from None


def open_table(path: Path, options: Namespace) -> Table:
    with path.open("rb") as stream:
        is_npy = stream.read(6) == b"\x93NUMPY" or path.suffix.lower() == ".npy"
    return _read_npy(path) if is_npy else read_text(path, options.header, options.decimal)


def _complete(table: Table, wanted: list[int]) -> Floats:
    columns = table.read(wanted)
    if not len(columns.values):
        raise InputError(f"{table.source} has no rows.")
    bad = ~np.isfinite(columns.values)
    if len(rows := np.flatnonzero(bad.any(axis=1))):
        names = ", ".join(table.names[wanted[k]] for k in np.flatnonzero(bad.any(axis=0)))
        lines = "" if columns.lines is None else f"; the first is on line {columns.lines[rows[0]]}"
        raise InputError(
            f"{table.source} has missing, NaN or infinite values in column {names}, {name_rows(rows)} "
            f"(counting from 0{lines}). Remove or fill them."
        )
    return columns.values


def _find(table: Table, names: str) -> list[int]:
    return [table.find(name) for name in ([names] if names in table.names else names.split(","))]


@dataclass
class Data:
    points: Floats  # (rows, coordinates)
    values: Floats  # (rows, columns)
    names: list[str]  # of those columns
    files: list[Path]


def _coordinates(table: Table, names: str | None, taken: list[int]) -> list[int]:
    if names is not None:
        coords = _find(table, names)
        if len(set(coords)) < len(coords):
            raise InputError(f"--coords {names} names a column twice.")
        return coords
    coords = [k for k in range(len(table.names)) if k not in taken]
    if not 1 <= len(coords) <= 3 or table.names != positions(len(table.names)):
        raise InputError(
            f"Say with --coords which 1, 2 or 3 columns of {table.source} are the coordinates. "
            f"Its columns are: {table.listing()}."
        )
    return coords


def read_points(options: Namespace) -> Floats:
    if options.data is None:
        raise InputError("Name the file that has the points.")
    table = open_table(options.data, options)
    return _complete(table, _coordinates(table, options.coords, []))


def read_data(options: Namespace) -> Data:
    """``--values`` names columns of the table, or a file of its own. Unnamed columns need no ``--coords``.

    A store has its points already, and a ``--matrix`` needs none. Then no coordinates are read unless they are
    named, and an array or a table of one column needs no ``--values``.
    """
    table, given, optional = open_table(options.data, options), options.values, options.store or options.matrix
    if (
        given is None
        and optional
        and not options.coords
        and table.names in ([table.names[0]], positions(len(table.names)))
    ):
        given = ",".join(positions(len(table.names)))
    if given is None:
        raise InputError(f"Say with --values where the right-hand sides are. {table.source} has: {table.listing()}.")
    own_file = given not in table.names and (os.path.isfile(given) or given.endswith(".npy"))
    values = [] if own_file else _find(table, given)
    coords = [] if optional and not (options.coords or own_file) else _coordinates(table, options.coords, values)
    points, rest = np.hsplit(_complete(table, coords + values), [len(coords)])
    if not own_file:
        return Data(points, rest, [table.names[k] for k in values], [options.data])
    other = open_table(Path(given), options)
    return Data(points, _complete(other, list(range(len(other.names)))), other.names, [options.data, Path(given)])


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
