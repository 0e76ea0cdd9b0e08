"""What the binary formats share: a table made of named arrays. Sizes are checked before any data is read."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsspipe.checks import real_array
from hsspipe.errors import InputError
from hsspipe.io.table import Aliases, Columns, Table, require_within_limits
from hsspipe.io.times import TIME_UNIT, as_days, as_iso


class LazyArray(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], NDArray[Any]]
    unit: str | None = None


class _Column(NamedTuple):
    name: str
    array: str  # the name of the array that holds it
    index: Any  # what picks it from that array


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{path} is not a whole {kind} of numbers: {error}") from None


def _columns_of(name: str, array: LazyArray) -> list[_Column]:
    prefix = f"{name}.".removeprefix(".")
    if len(array.shape) == 2:
        return [_Column(f"{prefix}{k}", name, np.s_[:, k]) for k in range(array.shape[1])]
    if array.dtype.names:
        return [_Column(f"{prefix}{field}", name, field) for field in array.dtype.names]
    return [_Column(name or "0", name, ...)]


def _as_text(item: Any) -> str:
    text = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
    return "" if item is None else text


def array_texts(cells: NDArray[Any], unit: str | None = None) -> list[str]:
    if cells.dtype.kind == "M" and unit and unit != TIME_UNIT:
        return as_iso(as_days(cells), unit)
    if cells.dtype.kind == "M":
        return np.datetime_as_string(cells, "auto").tolist()
    return [_as_text(item) for item in (cells if cells.dtype == np.float32 else cells.tolist())]


def array_columns(path: Path, names: list[str], arrays: list[NDArray[Any]]) -> Columns:
    times = tuple(k for k, array in enumerate(arrays) if array.dtype.kind == "M")
    values = [
        as_days(array) if k in times else real_array(f"Column {name} of {path}", array)
        for k, (name, array) in enumerate(zip(names, arrays, strict=True))
    ]
    return Columns(np.stack(values, axis=1), times=times)


class _Reader:
    """Loads each array once, when one of its columns is first needed."""

    def __init__(self, path: Path, kind: str, arrays: dict[str, LazyArray], columns: list[_Column]) -> None:
        self.path = path
        self.kind = kind
        self.arrays = arrays
        self.columns = columns
        self.loaded: dict[str, NDArray[Any]] = {}

    def read(self, wanted: list[int]) -> Columns:
        columns = [self.columns[k] for k in wanted]
        self._require_equal_lengths(columns)
        names = [column.name for column in columns]
        return array_columns(self.path, names, [self._cells(column) for column in columns])

    def read_text(self, k: int) -> list[str]:
        return array_texts(self._cells(self.columns[k]), self.arrays[self.columns[k].array].unit)

    def _cells(self, column: _Column) -> NDArray[Any]:
        if column.array not in self.loaded:
            array = self.arrays[column.array]
            size = math.prod(array.shape) * array.dtype.itemsize
            require_within_limits(str(self.path), rows=array.shape[0], size=size)
            with reading(self.path, self.kind):
                self.loaded[column.array] = array.load()
        return self.loaded[column.array][column.index]

    def _require_equal_lengths(self, columns: list[_Column]) -> None:
        name_by_length = {self.arrays[column.array].shape[0]: column.name for column in columns}
        if len(name_by_length) > 1:
            listed = " and ".join(f"{name} has {rows}" for rows, name in name_by_length.items())
            raise InputError(f"The columns of {self.path} must have equally many rows, but {listed}.")


def array_table(path: Path, kind: str, arrays: dict[str, LazyArray]) -> Table:
    """A flat array is a column. The columns of a 2-D array ``a`` are ``a.0``, ``a.1``, ..., and together ``a``."""
    columns: list[_Column] = []
    aliases: Aliases = {}
    for name, array in arrays.items():
        if len(array.shape) not in (1, 2) or 0 in array.shape:
            if len(arrays) == 1:
                raise InputError(f"{path} has shape {array.shape}; it must have one row for each point.")
            continue

        first = len(columns)
        require_within_limits(str(path), columns=first + math.prod(array.shape[1:]))
        columns.extend(_columns_of(name, array))
        aliases[name] = list(range(first, len(columns)))
    if not columns:
        raise InputError(f"{path} has no array with a row for each point.")

    reader = _Reader(path, kind, arrays, columns)
    names = [column.name for column in columns]
    units = {k: unit for k, column in enumerate(columns) if (unit := arrays[column.array].unit)}
    return Table(str(path), names, reader.read, reader.read_text, aliases, units=units)
