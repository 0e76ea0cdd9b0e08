"""Type aliases for arrays, and small functions on arrays that every layer needs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

# The multiples of this number, modulo 1, cover the unit interval evenly. A sample that is taken at those fractions of
# an array does not fall in step with the rows of a grid, as one with a fixed stride can.
GOLDEN_FRACTION = 0.6180339887498949


def usable(array: NDArray[Any]) -> NDArray[Any]:
    """Return an array in the one form that the loops are compiled for: C-ordered, aligned and writeable."""
    return array if array.flags.carray else np.array(array, order="C")


def starts_of(counts: Iterable[int] | Ints) -> Ints:
    """Return the offsets in a flat array of items with these lengths, followed by the total length."""
    counts = counts if isinstance(counts, np.ndarray) else np.fromiter(counts, np.int64)
    starts = np.zeros(len(counts) + 1, np.int64)
    counts.cumsum(dtype=np.int64, out=starts[1:])
    return starts


def ranges(starts: Ints, counts: Ints) -> Ints:
    """Return the concatenation of the ranges ``start, ..., start + count - 1``."""
    offsets = starts_of(counts)
    joined = (starts - offsets[:-1]).repeat(counts)
    joined += np.arange(len(joined))
    return joined


def even_slices(total: int, count: int) -> list[slice]:
    """Return ``count`` consecutive slices of ``range(total)`` whose lengths differ by at most one."""
    return [slice(k * total // count, (k + 1) * total // count) for k in range(count)]


def row_order(order: Ints, components: int) -> Ints:
    """Return the matrix rows of the points in ``order``, if each point has ``components`` consecutive rows."""
    offsets: Ints = np.arange(components, dtype=order.dtype)
    return order if components == 1 else np.add.outer(components * order, offsets).ravel()


def flatten(arrays: Iterable[NDArray[Any]], dtype: type) -> NDArray[Any]:
    """Return the entries of all ``arrays`` in one flat array."""
    return np.concatenate([np.empty(0, dtype), *(array.ravel() for array in arrays if array.size)], dtype=dtype)


def distinct_rows(array: Floats) -> Floats:
    """Return what ``np.unique(array, axis=0)`` does, in a fraction of its time."""
    ordered = array[np.lexsort(array.T[::-1])]
    return ordered[np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))]


def column_dots(a: Floats, b: Floats) -> Floats:
    """Return the dot product of each column of ``a`` with the same column of ``b``."""
    # Not BLAS, whose threads would go on spinning while the tasks need the cores.
    return np.einsum("ij,ij->j", a, b)


def column_norms(a: Floats) -> Floats:
    """Return the Euclidean norm of each column."""
    return np.sqrt(column_dots(a, a))
