"""Turning arguments into the arrays and numbers that the numerics expect, or into an ``InputError``."""

import math
import numbers
from typing import Any

import numpy as np
import scipy.sparse

from hsspipe.arrays import Floats, Ints
from hsspipe.errors import InputError, NotPositiveDefiniteError, name_rows

# Squares and products of these must stay within float64.
_LARGEST_COORDINATE = 1e90
_PARAMETER_RANGE = 1e-60, 1e60


class RepeatedPointsError(NotPositiveDefiniteError):
    def __init__(self, rows: Ints) -> None:
        super().__init__(rows)
        self.rows = rows

    def __str__(self) -> str:
        return (
            f"The matrix is singular: {name_rows(self.rows)} (counting from 0) are the same point, and there is no "
            "shift. Give a positive shift (the noise variance or nugget), or remove the repeated points."
        )


class NotNumbersError(InputError, TypeError):
    """Also a ``TypeError``, as NumPy's and scikit-learn's own are for an object that is no number."""


def _has_masked_values(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_has_masked_values(item) for item in value if not isinstance(item, float))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def _masked_rows(value: Any) -> Ints:
    if isinstance(value, list | tuple):
        return np.flatnonzero([_has_masked_values(row) for row in value])
    mask = np.ma.getmaskarray(np.ma.atleast_1d(value))
    return np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1))


def require_unmasked(name: str, value: Any) -> Any:
    """Returns ``value``. NumPy converts a masked array, or a list of such, to the values under the mask."""
    if _has_masked_values(value):
        raise InputError(f"{name} has masked values in {name_rows(_masked_rows(value))}. Remove or fill them.")
    return value


def real_array(name: str, value: Any) -> Floats:
    """A float64 array; not a copy if ``value`` is one already. A table's nulls become NaN."""
    if scipy.sparse.issparse(value):
        raise InputError(f"{name} must be an array of real numbers, and not a sparse matrix. Call its toarray().")
    require_unmasked(name, value)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError(f"it holds {array.dtype}. Complex data not supported.")
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError(f"it holds {'nothing' if value is None else array.dtype}")
        if array.dtype.kind == "O" and hasattr(value, "isna"):  # pandas has gaps of its own kind
            array = np.where(value.isna(), np.nan, array)
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise NotNumbersError(f"{name} must be an array of real numbers: {error}") from None


def require_finite(name: str, array: Floats) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        rows = np.flatnonzero(~finite.reshape(len(array), -1).all(axis=1))
        raise InputError(
            f"{name} has NaN or infinite values in {name_rows(rows)} (counting from 0). Remove or fill them."
        )


def as_points(value: Any, name: str = "points") -> Floats:
    """An (n, d) array. A flat one is n points on a line."""
    points = real_array(name, value)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not points.size:
        raise InputError(f"{name} must have shape (n, d) with n ≥ 1 and d = 1, 2 or 3, not {points.shape}.")
    if points.shape[1] > 3:
        hint = " Each row is a point: transpose the array." if len(points) <= 3 else ""
        raise InputError(f"{name} has {points.shape[1]} dimensions, and hsspipe works in 1, 2 or 3.{hint}")
    require_finite(name, points)
    rows = np.flatnonzero((np.abs(points) > _LARGEST_COORDINATE).any(axis=1))
    if len(rows):
        raise InputError(f"{name} has coordinates beyond {_LARGEST_COORDINATE:g} in {name_rows(rows)}. Rescale them.")
    return points


def as_targets(value: Any, dimension: int, name: str = "targets") -> Floats:
    """An (m, dimension) array, which may be empty."""
    targets = real_array(name, value)
    if targets.ndim and not len(targets):
        return np.empty((0, dimension))
    targets = as_points(targets, name)
    if targets.shape[1] != dimension:
        raise InputError(f"{name} must have shape (m, {dimension}), like the points, not {np.shape(value)}.")
    return targets


def as_vectors(name: str, value: Any, rows: int) -> Floats:
    """An array of shape (rows,) or (rows, k)."""
    vectors = real_array(name, value)
    if vectors.ndim not in (1, 2) or len(vectors) != rows:
        raise InputError(f"{name} must have shape ({rows},) or ({rows}, k) to match the matrix, not {vectors.shape}.")
    require_finite(name, vectors)
    return vectors


def as_shift(value: Any, count: int, name: str = "shift") -> float | Floats:
    """One number, or an array of one for each of ``count`` points."""
    shift = real_array(name, value)
    if shift.ndim == 0:
        if not 0 <= shift < math.inf:
            raise InputError(f"{name} must be finite and not negative, not {float(shift):g}.")
        return float(shift)
    if shift.shape != (count,):
        raise InputError(
            f"{name} must be a number or have one entry for each of the {count} points, not {shift.shape}."
        )
    require_finite(name, shift)
    rows = np.flatnonzero(shift < 0)
    if len(rows):
        raise InputError(f"{name} is negative in {name_rows(rows)} (counting from 0). It must be 0 or more.")
    return shift.copy()


def require_distinct(points: Floats, shift: float | Floats) -> None:
    """Raise if a point is there twice or more with no shift."""
    bare = np.flatnonzero(np.broadcast_to(shift, len(points)) == 0)
    bare = bare[np.lexsort(points[bare].T)]
    ordered = points[bare]
    is_repeat = (ordered[1:] == ordered[:-1]).all(axis=1)
    repeats = ordered[1:][is_repeat]
    if len(repeats):
        raise RepeatedPointsError(np.sort(bare[(ordered == repeats[0]).all(axis=1)]))


def _is_number(value: Any) -> bool:
    value = value[()] if isinstance(value, np.ndarray) else value
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def positive(name: str, value: Any) -> float:
    """A kernel parameter."""
    if not _is_number(value) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    low, high = _PARAMETER_RANGE
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value!r}. Change the units.")
    return float(value)


def positive_array(name: str, value: Any) -> Floats:
    """A kernel parameter with a value for each point, as a copy that cannot be changed."""
    array = np.array(real_array(name, value))
    if array.ndim != 1 or not array.size:
        raise InputError(
            f"{name} must be a number, or a flat array with one for each point, not of shape {array.shape}."
        )
    rows = np.flatnonzero(~((array > 0) & (array < math.inf)))
    if len(rows):
        raise InputError(
            f"{name} must be positive and finite, and is {array[rows[0]]:g} in {name_rows(rows)} (from 0)."
        )
    for extreme in array.min(), array.max():
        positive(name, extreme)
    array.flags.writeable = False
    return array


def finite_number(name: str, value: Any) -> float:
    if not _is_number(value) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """A relative tolerance."""
    if not _is_number(value) or not 0 < value < 1:
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
