"""netCDF's conventions (CF) for packed numbers and gaps, as Zarr arrays carry them in their attributes.

xarray decodes. This module brings the attributes, which JSON has stripped of their types, into the form that xarray
expects, and applies the valid range, which xarray leaves alone.
"""

import base64
import struct
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Attributes = Mapping[str, Any]

_PACKING = "scale_factor", "add_offset"
_NO_TIME = np.iinfo(np.int64).min  # how xarray writes NaT


def _number(item: Any) -> int | float:
    """JSON may hold a number as itself, as text such as "NaN", or as the base64 of its bytes."""
    if isinstance(item, np.generic):
        return _number(item.item())
    if not isinstance(item, str):
        return item
    if not item.endswith("="):
        return float(item)
    packed = base64.standard_b64decode(item)
    return struct.unpack("<f" if len(packed) == 4 else "<d", packed)[0]


def _numbers(attribute: Any) -> list[int | float]:
    items = attribute if isinstance(attribute, list | tuple) else [attribute]
    return [_number(item) for item in items if item not in (None, "")]


def _meant_type(stored: np.dtype, attributes: Attributes) -> np.dtype:
    """``_Unsigned`` says that integers are stored with the other signedness."""
    if stored.kind == "f" or "_Unsigned" not in attributes:
        return stored
    is_unsigned = str(attributes["_Unsigned"]).lower() in ("true", "1")
    return np.dtype(f"{'u' if is_unsigned else 'i'}{stored.itemsize}")


def _as_meant(number: int | float, stored: np.dtype, meant: np.dtype) -> int | float:
    """An attribute's number as it compares with the array's: rounded to their precision, or with their sign."""
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            return float(stored.type(number))
    limits = np.iinfo(stored)
    if stored.kind != meant.kind and limits.min <= number <= limits.max and number % 1 == 0:
        return np.array(number, stored).astype(meant).item()
    return number


def _gap_codes(stored: np.dtype, meant: np.dtype, attributes: Attributes) -> list[int | float]:
    codes = _numbers(attributes.get("_FillValue")) + _numbers(attributes.get("missing_value"))
    if stored == np.int64 and "units" in attributes:
        codes.append(_NO_TIME)
    return [_as_meant(code, stored, meant) for code in codes]


def _valid_range(attributes: Attributes) -> list[int | float]:
    lowest = _numbers(attributes.get("valid_min")) or [-np.inf]
    highest = _numbers(attributes.get("valid_max")) or [np.inf]
    return _numbers(attributes.get("valid_range")) or lowest + highest


def _outside(values: NDArray[Any], limits: list[int | float], slack: float = 0.0) -> NDArray[np.bool_]:
    lowest, highest = limits
    return (values < lowest - slack) | (values > highest + slack)


def _invalid(packed: NDArray[Any], values: NDArray[Any], stored: np.dtype, attributes: Attributes) -> NDArray[np.bool_]:
    """Where the valid range is left.

    By CF the range is in packed units. Many files give it in physical ones, which shows in limits that are floats
    although the array holds integers. Where the type misleads, the reading that it suggests rejects most values.
    """
    limits = _valid_range(attributes)
    packed_limits = [_as_meant(limit, stored, packed.dtype) for limit in limits]
    by_packed = _outside(packed, packed_limits)
    if not any(key in attributes for key in _PACKING):
        return by_packed

    scale = abs(_numbers(attributes.get("scale_factor", 1.0))[0])
    offset = _numbers(attributes.get("add_offset", 0.0))[0]
    is_integer = stored.kind != "f"
    by_physical = _outside(values, limits, slack=scale / 2 if is_integer else 0.0)

    finite = [limit for limit in limits if np.isfinite(limit)]
    are_floats = any(isinstance(limit, float) for limit in finite)
    reach = abs(offset) + scale * 256.0**stored.itemsize
    seem_physical = is_integer and are_floats and all(abs(limit) <= reach for limit in finite)
    suggested = by_physical if seem_physical else by_packed
    other = by_packed if seem_physical else by_physical

    present = ~np.isnan(values)
    half = np.count_nonzero(present) / 2
    type_misleads = np.count_nonzero(other[present]) < half < np.count_nonzero(suggested[present])
    return other if type_misleads else suggested


def means_missing(value: Any, stored: np.dtype, attributes: Attributes) -> bool:
    """Whether a stored value is NaN, or is declared as the mark of a gap."""
    if stored.kind not in "iuf":
        return False
    meant = _meant_type(stored, attributes)
    number = _as_meant(_number(value), stored, meant)
    return bool(np.isnan(number)) or number in _gap_codes(stored, meant, attributes)


def decode(array: NDArray[Any], attributes: Attributes) -> NDArray[Any]:
    """The numbers that an array stands for, with NaN in its gaps."""
    stored = array.dtype
    if stored.kind not in "iuf" or not attributes:
        return array
    import xarray  # slow to import

    packed = array.astype(_meant_type(stored, attributes), copy=False)
    typed: dict[str, Any] = {key: np.float64(_numbers(attributes[key])[0]) for key in _PACKING if key in attributes}
    codes = _gap_codes(stored, packed.dtype, attributes)
    if codes:
        typed["missing_value"] = codes

    # Floats are widened first, or xarray would unpack them in their own precision.
    flat = packed.ravel().astype(np.float64) if stored.kind == "f" else packed.ravel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)  # that there are several codes
        dataset = xarray.decode_cf(xarray.Dataset({"values": ("cell", flat, typed)}), decode_times=False)
        values = dataset["values"].to_numpy().reshape(array.shape)

    invalid = _invalid(packed, values, stored, attributes)
    return np.where(invalid, np.nan, values) if invalid.any() else values
