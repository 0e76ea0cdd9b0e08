"""Which reader a file needs, by its content."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from hsspipe.errors import InputError
from hsspipe.io.arrays import read_npy, read_npz, read_parquet
from hsspipe.io.table import Table
from hsspipe.io.text import read_text
from hsspipe.io.text_file import TextFile
from hsspipe.io.zarr_arrays import read_zarr

_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_READERS = {".npy": (_NPY, read_npy), ".npz": (_ZIP, read_npz), ".parquet": (b"PAR1", read_parquet)}
ARRAY_SUFFIXES = (*_READERS, ".zarr")


class ReadOptions(NamedTuple):
    """What a file may leave unclear."""

    header: bool | None = None
    decimal: str | None = None
    frame: int | None = None
    encoding: str | None = None
    trust_fill: bool = False  # absent Zarr chunks are not lost


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(6)


def open_table(path: Path, options: ReadOptions) -> Table:
    if path.is_dir():
        return read_zarr(path, options.trust_fill)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device, and input is read more than once. Save it to a file.")
    start = _start(path)
    for suffix, (mark, reader) in _READERS.items():
        if start.startswith(mark) or path.suffix.lower() == suffix:
            return reader(path)
    return read_text(path, options.header, options.decimal, options.frame, options.encoding)


def read_matrix_file(path: Path, encoding: str | None = None) -> Any:
    """A dense .npy array, a sparse matrix from ``scipy.sparse.save_npz``, or a Matrix Market file."""
    from scipy.io import mmread  # slow to import

    start = _start(path)
    try:
        if start == _NPY:
            return np.load(path, allow_pickle=False)
        if start.startswith(_ZIP):
            return scipy.sparse.load_npz(path)
        with TextFile(path, encoding).lines() as lines:
            text = "".join(line for number, line in enumerate(lines) if not (number and line.startswith("%")))
        if "," in text:  # SciPy would stop reading a number there
            raise ValueError("it has commas; write numbers with decimal points")
        return mmread(io.BytesIO(text.encode()))
    except (ValueError, OverflowError, EOFError, OSError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a whole .npy, sparse .npz or Matrix Market file: {error}") from None
