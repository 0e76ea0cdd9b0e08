"""Binary tables: .npy, .npz and Parquet. Sizes are checked before any data is read."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsspipe.checks import real_array
from hsspipe.errors import InputError
from hsspipe.io.table import Columns, Table, positions, require_within_limits

# An array's shape and type, and a function that reads it.
Lazy = tuple[tuple[int, ...], np.dtype, Callable[[], NDArray[Any]]]


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{path} is not a whole {kind} of numbers: {error}") from None


def array_table(path: Path, kind: str, arrays: dict[str, Lazy]) -> Table:
    """A flat array is a column. The columns of a 2-D array ``a`` are ``a.0``, ``a.1``, ..., and together ``a``."""
    names: list[str] = []
    places: list[tuple[str, Any]] = []
    aliases = {}
    for name, (shape, dtype, _) in arrays.items():
        if len(shape) not in (1, 2) or 0 in shape:
            if len(arrays) == 1:
                raise InputError(f"{path} has shape {shape}; it must have one row for each point.")
            continue
        require_within_limits(str(path), columns=len(names) + math.prod(shape[1:]))
        keys: Any = (
            dtype.names
            if dtype.names and len(shape) == 1
            else [np.s_[:, k] for k in range(shape[-1])]
            if shape[1:]
            else [...]
        )
        labels = list(dtype.names or positions(len(keys)))
        aliases[name] = list(range(len(names), len(names) + len(keys)))
        names += [name] if name and keys == [...] else [f"{name}.{label}".removeprefix(".") for label in labels]
        places += [(name, key) for key in keys]
    if not names:
        raise InputError(f"{path} has no array with a row for each point.")

    @cache
    def whole(name: str) -> Any:
        shape, dtype, load = arrays[name]
        require_within_limits(str(path), rows=shape[0], size=math.prod(shape) * dtype.itemsize)
        with reading(path, kind):
            return load()

    def read(wanted: list[int]) -> Columns:
        if len(lengths := {arrays[places[k][0]][0][0]: names[k] for k in wanted}) > 1:
            listed = " and ".join(f"{name} has {rows}" for rows, name in lengths.items())
            raise InputError(f"The columns of {path} must have equally many rows, but {listed}.")
        columns = [real_array(f"Column {names[k]} of {path}", whole(places[k][0])[places[k][1]]) for k in wanted]
        return Columns(np.stack(columns, axis=1))

    def read_text(k: int) -> list[str]:
        items = whole(places[k][0])[places[k][1]].tolist()
        return [
            item.decode(errors="replace") if isinstance(item, bytes) else "" if item is None else str(item)
            for item in items
        ]

    return Table(str(path), names, read, read_text, aliases)


def read_npy(path: Path) -> Table:
    with reading(path, ".npy file"):
        array = np.lib.format.open_memmap(path, mode="r")
    return array_table(path, ".npy file", {"": (array.shape, array.dtype, lambda: array)})


def _member(path: Path, name: str, read: Callable[[Any], Any]) -> Any:
    with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        return read(stream)


def _header(stream: Any) -> tuple[tuple[int, ...], np.dtype]:
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(stream)
    return shape, dtype


def read_npz(path: Path) -> Table:
    with reading(path, ".npz file"), zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
            raise InputError(f"{path} is a spreadsheet or a document. Save it as CSV.")
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        require_within_limits(str(path), columns=len(members))
        arrays: dict[str, Any] = {
            name.removesuffix(".npy"): (
                *_member(path, name, _header),
                partial(_member, path, name, np.lib.format.read_array),
            )
            for name in members
        }
    return array_table(path, ".npz file", {"": arrays["arr_0"]} if list(arrays) == ["arr_0"] else arrays)


def _parquet_column(file: Any, name: str) -> Any:
    import pyarrow as pa

    column = file.read([name]).column(0)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_integer(column.type) and not column.null_count:
        return column.to_numpy()
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        return column.cast(pa.float64(), safe=False).to_numpy()  # a null becomes NaN
    return np.array(["" if item is None else str(item) for item in column.to_pylist()], np.dtypes.StringDType())


def read_parquet(path: Path) -> Table:
    import pyarrow.parquet  # slow to import

    with reading(path, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(path, page_checksum_verification=True)
        shape, names = (file.metadata.num_rows,), file.schema_arrow.names
    if len(set(names)) < len(names):
        raise InputError(f"{path} has several columns of one name. Rename them.")
    arrays = {name: (shape, np.dtype(float), partial(_parquet_column, file, name)) for name in names}
    return array_table(path, "Parquet file", dict(arrays))
