"""Zarr arrays that other programs wrote."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsspipe.errors import InputError

# An array's shape and type, and a function that reads it.
Lazy = tuple[tuple[int, ...], np.dtype, Callable[[], NDArray[Any]]]


def _read(array: Any, name: str, trust_fill: bool) -> NDArray[Any]:
    absent = array.nchunks - array.nchunks_initialized
    if absent > 0 and not trust_fill and array.fill_value == array.fill_value:  # NaN is caught as missing anyway
        raise InputError(
            f"{name} has no file for {absent} of its {array.nchunks} chunks. They are lost, or hold only the fill "
            f"value {array.fill_value}, which Zarr does not write. If they do, pass --missing none."
        )
    values, notes = array[...], array.attrs
    if values.dtype.kind not in "iuf":
        return values
    codes = [code for key in ("_FillValue", "missing_value") if isinstance(code := notes.get(key), int | float)]
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in notes and array.fill_value is not None:
        codes.append(array.fill_value)  # where xarray keeps it
    unpacked = values * np.float64(notes.get("scale_factor", 1.0)) + notes.get("add_offset", 0.0)
    return np.where(np.isin(values, codes), np.nan, unpacked)


def zarr_arrays(path: Path, trust_fill: bool) -> dict[str, Lazy]:
    """The arrays of a group by name, or a lone one by the empty name. netCDF's packing and gaps are undone."""
    import zarr

    node = zarr.open(path, mode="r")
    arrays = {"": node} if isinstance(node, zarr.Array) else dict(sorted(node.arrays()))
    return {name: (a.shape, a.dtype, partial(_read, a, str(path / name), trust_fill)) for name, a in arrays.items()}
