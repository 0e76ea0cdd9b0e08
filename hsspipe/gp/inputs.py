"""The estimator's X and y, from arrays or tables. Messages carry the phrases that scikit-learn's checks look for."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from hsspipe.arrays import Floats
from hsspipe.checks import as_points, as_targets, as_vectors, real_array
from hsspipe.errors import InputError


def column_names(table: Any) -> list[Any]:
    """Of an Arrow, pandas or polars table; an array has none."""
    if hasattr(table, "schema") and hasattr(table, "num_columns"):  # Arrow's ``columns`` are the data
        return list(table.schema.names)
    return list(getattr(table, "columns", ()))


def require_columns(X: Any, expected: list[Any]) -> None:
    """An array goes by position, and so does any table after a fit to an array."""
    names = column_names(X)
    if expected and names and names != expected:
        raise InputError(f"X has the columns {names}, and the fit had {expected}. Give those, in order.")


def training_points(X: Any) -> Floats:
    """A copy, of shape (n, d)."""
    points = real_array("X", X)
    if points.ndim == 2 and not points.shape[1]:
        raise InputError(
            f"X must have shape (n, d), and has 0 feature(s) (shape={points.shape}) while a minimum of 1 is required."
        )
    return np.array(as_points(points, "X"), order="C")


def training_values(y: Any, count: int) -> Floats:
    """Of shape (count,)."""
    if y is None:
        raise InputError("GaussianProcess requires y to be passed, but the target y is None.")
    values = as_vectors("y", y, count)
    if values.size != count:
        raise InputError(f"y must have one value for each point, not shape {values.shape}. Fit each column alone.")
    if values.ndim == 2 and not column_names(y):
        message = "A column-vector y was passed when a 1d array was expected. It is taken as y.ravel()."
        warnings.warn(message, DataConversionWarning, stacklevel=3)
    return values.ravel()


def targets(X: Any, dimension: int) -> Floats:
    """Of shape (m, dimension), which may be empty."""
    points = real_array("X", X)
    if points.ndim in (1, 2) and len(points):
        features = points.shape[1] if points.ndim == 2 else 1
        if features != dimension:
            raise InputError(
                f"X has {features} features, but GaussianProcess is expecting {dimension} features as input. "
                f"Reshape your data: X must have shape (m, {dimension}), like the points, not {points.shape}."
            )
    return as_targets(points, dimension, "X")
