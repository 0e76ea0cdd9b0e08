"""Names for kinds of arrays, and small functions on them that every layer needs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def usable(array: NDArray[Any]) -> NDArray[Any]:
    """``array`` in the one form that the loops are compiled for: C-ordered, aligned and writeable."""
    return np.require(array, requirements=["C", "A", "W"])


def starts_of(counts: Iterable[int] | Ints) -> Ints:
    """Offsets of ragged items in a flat array, with the total at the end."""
    counts = counts if isinstance(counts, np.ndarray) else np.fromiter(counts, np.int64)
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The ranges ``start, ..., start + count - 1``, joined."""
    offsets = starts_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def row_order(order: Ints, components: int) -> Ints:
    """The matrix rows of some points."""
    offsets: Ints = np.arange(components, dtype=order.dtype)
    return order if components == 1 else np.add.outer(components * order, offsets).ravel()


def flatten(arrays: Iterable[NDArray[Any]], dtype: type) -> NDArray[Any]:
    """The entries of all ``arrays`` in one flat array."""
    return np.concatenate([np.empty(0, dtype), *(array.ravel() for array in arrays)], dtype=dtype)


def column_dots(a: Floats, b: Floats) -> Floats:
    # Not BLAS, whose threads would go on spinning while the tasks need the cores.
    return np.einsum("ij,ij->j", a, b)


def column_norms(a: Floats) -> Floats:
    return np.sqrt(column_dots(a, a))
