"""Coordinate reference systems, as text that pyproj takes. Coordinates have the easting or the longitude first."""

from typing import Any, NamedTuple

import numpy as np

from hsspipe.errors import InputError
from hsspipe.io.arrays import Floats
from hsspipe.io.extras import library

WGS84 = "EPSG:4326"

_SYMBOLS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "us survey foot": "US ft", "degree": "°"}


class Reference(NamedTuple):
    wkt: str
    name: str  # for people
    unit: str
    is_geographic: bool


def _parsed(text: str) -> Any:
    pyproj = library("pyproj", "A coordinate reference system")
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{text[:80]!r} is not a known coordinate system. Give a code such as EPSG:32632.") from None


def reference(text: str) -> Reference:
    crs = _parsed(text)
    code = crs.to_authority(min_confidence=100)
    name = f"{crs.name} ({':'.join(code)})" if code else crs.name
    unit = crs.axis_info[0].unit_name if crs.axis_info else ""
    return Reference(crs.to_wkt(), name, _SYMBOLS.get(unit.lower(), unit), crs.is_geographic)


def are_same(first: str, second: str) -> bool:
    return first == second or _parsed(first).to_2d().equals(_parsed(second).to_2d(), ignore_axis_order=True)


def could_be_degrees(coordinates: Floats) -> bool:
    return not (np.abs(coordinates[:, :2]) > [720, 90.0001]).any()


def transformed(coordinates: Floats, source: str, target: str) -> Floats:
    """(n, 2). Places that the target cannot show become infinite."""
    if are_same(source, target):
        return coordinates
    pyproj = library("pyproj", "A coordinate reference system")
    try:
        transformer = pyproj.Transformer.from_crs(_parsed(source), _parsed(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"There is no way from {reference(source).name} to {reference(target).name}.") from None
    return np.column_stack(transformer.transform(coordinates[:, 0].tolist(), coordinates[:, 1].tolist()))


def as_cf(text: str) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """The attributes of netCDF's grid mapping, and those of the x and the y axis."""
    crs = _parsed(text)
    by_axis = {axis["axis"]: axis for axis in crs.cs_to_cf()}
    return crs.to_cf(), [by_axis.get("X", {}), by_axis.get("Y", {})]


def from_cf(attributes: dict[str, Any]) -> str | None:
    pyproj = library("pyproj", "A coordinate reference system")
    try:
        return pyproj.CRS.from_cf(attributes).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError):
        return None
