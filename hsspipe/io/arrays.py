"""Names for kinds of arrays, and the conversion of a column to floats. This folder shares none with the solver."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsspipe.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def as_floats(name: str, column: ArrayLike) -> Floats:
    """Not a copy if the column is a float64 array already. Masked values become NaN."""
    try:
        array = np.asarray(column)
        if array.dtype.kind == "c":
            raise TypeError(f"it holds {array.dtype}. Complex data not supported.")
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {array.dtype}")
        floats = array.astype(np.float64, copy=False)
        return np.where(np.ma.getmaskarray(column), np.nan, floats) if np.ma.isMaskedArray(column) else floats
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
