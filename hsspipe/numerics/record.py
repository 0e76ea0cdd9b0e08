"""Containers for the data that tasks hand to each other."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


class Form(Enum):
    """What of a preconditioner M is applied. F is a square matrix with F Fᵀ = M⁻¹."""

    MATRIX = auto()
    INVERSE = auto()
    FACTOR = auto()
    FACTOR_TRANSPOSE = auto()


def nbytes(value: object) -> int:
    """The bytes in all the arrays that ``value`` holds."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, Record):
        return nbytes(vars(value))
    if isinstance(value, dict):
        return sum(map(nbytes, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(nbytes, value))
    return 0


class Record:
    """Base of the dataclasses that travel between processes.

    A record reports its true size, so that a scheduler moves vectors to factors and not the reverse.
    Arrays can arrive unaligned or read-only, which compiled loops do not expect, so those are copied.
    """

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + nbytes(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = usable(value) if isinstance(value, np.ndarray) else value


class Parcel(dict[Any, Any]):
    """A task's results by recipient, with their true size."""

    def __sizeof__(self) -> int:
        return dict.__sizeof__(self) + nbytes(self)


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
