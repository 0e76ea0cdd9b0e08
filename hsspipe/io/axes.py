"""What the coordinates mean: which points north, by their names, and in what reference system they are."""

import math
import re
import unicodedata
import warnings
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import InputError, InputWarning
from hsspipe.io import crs as systems
from hsspipe.io.crs import DEGREES, WGS84, Reference
from hsspipe.io.names import split_unit
from hsspipe.io.table import Table
from hsspipe.io.times import TIME_UNIT, is_time

# Words that name an axis only when they stand alone, and stems that do so anywhere in a name.
_LATITUDE = re.compile(
    r"\b(dec|gps|geo|deg|dd|[gnsxy])?lat(s|n|dd|deg|dec|wgs)?\b|\b(breite|enlem|breidd)\b"
    r"|latitud|lattitud|breitengrad|geobreite|breedte|breddegrad|leveysaste|szerokosc|\bsirka|szelesseg"
    r"|широт|\bшир\b|πλατος|纬度|緯度|北緯|北纬|위도"
)
_LONGITUDE = re.compile(
    r"\b(dec|gps|geo|deg|dd|[egwx])?(lon|long|lng)(s|e|w|dd|deg|dec|wgs)?\b|\b(lange|laenge|boylam|lengd)\b"
    r"|longitud|longtitud|la?e?ngengrad|geolae?nge|lengte|lengdegrad|pituusaste|d[lł]ugosc|\bdelka|hosszusag"
    r"|долгот|довгот|\bдолг\b|μηκος|经度|經度|経度|東経|东经|경도"
)
# The axes of a map, which are as often used for projected coordinates.
_NORTH = re.compile(r"\b(y|ycoord|coordy|ypos|n|north|northing|nord|norte|hochwert)\b")
_EAST = re.compile(r"\b(x|xcoord|coordx|xpos|e|east|easting|ost|est|este|rechtswert)\b")


class Axes(NamedTuple):
    names: list[str]
    units: list[str | None]
    on_globe: bool = False  # they are a longitude and a latitude, and distances go through the sphere
    north_first: bool = False  # of the first two
    crs: Reference | None = None

    @property
    def times(self) -> list[int]:
        return [k for k, unit in enumerate(self.units) if is_time(unit)]

    @property
    def in_degrees(self) -> bool:
        """Whether the first two are a longitude and a latitude in degrees."""
        return self.on_globe or (self.units[:2] == [DEGREES] * 2 and (self.crs is not None or self.name_the_globe))

    @property
    def in_other_angles(self) -> bool:
        """Whether the unit of the first two is an angle, but not the degree."""
        return any(
            re.match(r"(micro)?rad|grad|gon|arc.?(sec|min)", unit or "", re.IGNORECASE) for unit in self.units[:2]
        )

    @property
    def name_the_globe(self) -> bool:
        """Whether the names of the first two are those of a longitude and a latitude."""
        return {_northness(name, _LATITUDE, _LONGITUDE) for name in self.names[:2]} == {1, -1}

    @property
    def span_a_map(self) -> bool:
        """Whether the first two can be an easting and a northing."""
        is_geocentric = self.crs is not None and systems.parsed(self.crs.wkt).is_geocentric
        return len(self.names) > 1 and not {0, 1} & set(self.times) and not is_geocentric

    @property
    def system(self) -> str | None:
        """Their reference system, where that is known."""
        if self.crs:
            return self.crs.wkt
        return WGS84 if self.on_globe else None

    @property
    def east_and_north(self) -> list[int]:
        return [1, 0] if self.north_first else [0, 1]

    @property
    def time_units(self) -> dict[int, str]:
        return {k: str(self.units[k]) for k in self.times}

    def label(self, axis: int) -> str:
        unit = None if axis in self.times else self.units[axis]
        return labelled(self.names[axis], unit)


def labelled(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit and not split_unit(name)[1] else name


def _words(name: str) -> str:
    """In lower case, without accents or digits, and with blanks between them: "decimal latitude"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name)
    letters = [letter for letter in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(letter)]
    plain = unicodedata.normalize("NFC", "".join(letters)).lower()
    return re.sub(r"[\W\d_]+", " ", plain)


def _northness(name: str, north: re.Pattern[str], east: re.Pattern[str]) -> int:
    """1 for a name of the first kind, −1 for one of the second, and 0 for both or neither."""
    words = _words(name)
    is_north = north.search(words) is not None
    is_east = east.search(words) is not None
    if is_north == is_east:
        return 0
    return 1 if is_north else -1


def _latitude_comes_first(names: list[str]) -> bool | None:
    """By words for latitude and longitude, of which one is enough. None if the names do not say."""
    first, second = (_northness(name, _LATITUDE, _LONGITUDE) for name in names)
    return None if first == second else first > second


def _north_comes_first(names: list[str]) -> bool | None:
    """By names such as y and x, or northing and easting, of which both are needed. None if the names do not say."""
    first, second = (_northness(name, _NORTH, _EAST) for name in names)
    return first > second if {first, second} == {1, -1} else None


def is_north_first(names: list[str]) -> bool | None:
    """Of two names. None if they do not say."""
    by_name = _latitude_comes_first(names)
    return _north_comes_first(names) if by_name is None else by_name


def _is_latitude_first(table: Table, columns: list[int], coordinates: Floats, by_default: bool) -> bool:
    """The order of two coordinates on the globe. Warns unless it is plainly the usual one."""
    names = [table.names[k] for k in columns]
    is_beyond_poles = [np.abs(column).max() > 90 for column in coordinates.T]
    by_name = _latitude_comes_first(names)
    if by_name is None and is_beyond_poles != [True, False]:  # y and x may be the other way round
        by_name = _north_comes_first(names)
    is_first = by_default if by_name is None else by_name

    latitude, longitude = names if is_first else names[::-1]
    order = f"In {table.source}, column {latitude} is taken as the latitude and column {longitude} as the longitude"
    if is_first and is_beyond_poles[0]:
        raise InputError(f"{order}, but {latitude} goes beyond ±90. Give degrees, and check the columns' names.")

    doubts = [table.unreadable[k] for k in columns if k in table.unreadable]
    if is_first:
        reason = "by their names" if by_name else "as in --coords"
        warnings.warn(f"{order}: latitude first, {reason}.", InputWarning, stacklevel=3)
    elif by_name is None and doubts:
        warnings.warn(f"{order}, as their names cannot be read. {doubts[0]}", InputWarning, stacklevel=3)
    return is_first


def _is_x_the_northing(source: str, x_and_y: Floats, system: str, x_is: str | None) -> bool:
    """For columns named X and Y, in a system whose own X is the northing. Files have them either way round."""
    if x_is:
        return x_is == "northing"
    middle, name = np.median(x_and_y, axis=0), systems.reference(system).name
    as_easting, as_northing = (systems.is_in_area_of_use(system, place) for place in (middle, middle[::-1]))
    if as_easting == as_northing:
        raise InputError(
            f"{name} calls the northing X, but GIS programs call the easting X. The places of {source} fit "
            f"{'both' if as_easting else 'neither'}. Say which with --x-is northing or --x-is easting."
        )
    if as_northing:
        warnings.warn(f"In {source}, X is taken as the northing, as in {name}.", InputWarning, stacklevel=4)
    return as_northing


def _require_plausible(source: str, names: list[str], east_and_north: Floats, crs: Reference) -> None:
    listed = " and ".join(names)
    if crs.is_geographic and not systems.could_be_angles(east_and_north, systems.unit_of_system(crs.wkt).size):
        raise InputError(f"In {source}, {listed} are not the degrees of {crs.name}. Name the system that they are in.")
    if not crs.is_geographic and systems.could_be_angles(east_and_north) and _latitude_comes_first(names) is not None:
        raise InputError(
            f"In {source}, {listed} are degrees, and {crs.name} is not in degrees. "
            "To have them projected, add --data-crs EPSG:4326."
        )


def _check_claim(source: str, axes: Axes, east_and_north: Floats, crs: Reference) -> None:
    """For a system that the user named, and not the file."""
    wanted = systems.unit_of_system(crs.wkt)
    names = " and ".join(axes.names[:2])
    for text in axes.units[:2]:
        unit = systems.unit_named(text or "")
        if unit and not (unit.is_angle == wanted.is_angle and math.isclose(unit.size, wanted.size, rel_tol=1e-5)):
            raise InputError(f"In {source}, {names} are in {text}, and {crs.name} is in {crs.unit}. Convert them.")
    if not crs.is_geographic and systems.could_be_angles(east_and_north):
        message = f"In {source}, {names} are taken for {crs.unit} in {crs.name}."
        warnings.warn(f"{message} If they are degrees, add --data-crs EPSG:4326.", InputWarning, stacklevel=4)


def _height_factor(axes: Axes, own: str, wanted: str) -> float | None:
    """What takes the third coordinate to the unit of its system's heights. None if it is not to be converted."""
    given, target = systems.parsed(own), systems.parsed(wanted)
    have_heights = len(given.axis_info) == len(target.axis_info) == 3 or given.is_geocentric or target.is_geocentric
    if not have_heights or len(axes.names) != 3:
        return None
    if not axes.units[2]:
        return 1.0
    unit = systems.unit_named(axes.units[2])
    return unit.size / given.to_3d().axis_info[2].unit_conversion_factor if unit and not unit.is_angle else None


def _renamed(axes: Axes, own: str, wanted: str) -> list[str]:
    """The names of converted coordinates, so that they do not mislead."""
    given, target = systems.parsed(own), systems.parsed(wanted)
    if target.is_geocentric:
        return [*("XY"[k] for k in axes.east_and_north), "Z"]
    by_name = _north_comes_first(axes.names[:2])
    if by_name == axes.north_first or (by_name is None and given.is_geographic == target.is_geographic):
        return axes.names
    names = ["longitude", "latitude"] if target.is_geographic else ["easting", "northing"]
    return [*(names[k] for k in axes.east_and_north), *axes.names[2:]]


def _in_reference(
    source: str, axes: Axes, coordinates: Floats, own: str, wanted: str, ends_in_depth: bool
) -> tuple[Axes, Floats]:
    given, crs = systems.reference(own), systems.reference(wanted)
    _require_plausible(source, axes.names[:2], coordinates[:, axes.east_and_north], given)
    if systems.parsed(own).is_geocentric and "z" in [_words(name).strip() for name in axes.names[:2]]:
        raise InputError(f"{given.name} is geocentric, so give the coordinates of {source} in the order x, y, z.")
    factor = None if ends_in_depth else _height_factor(axes, own, wanted)
    with_heights = factor is not None
    of_third = [unit or systems.axis_symbol(own, 2) or None for unit in axes.units[2:]]
    axes = axes._replace(crs=crs, units=[crs.unit, crs.unit, *of_third])
    if systems.are_same(own, wanted, with_heights):
        return axes, coordinates

    moved, order = coordinates.copy(), axes.east_and_north + [2] * with_heights
    if factor is not None:
        moved[:, 2] *= factor
        axes = axes._replace(units=[crs.unit, crs.unit, systems.axis_symbol(wanted, 2) or "m"])
    moved[:, order] = systems.transformed(moved[:, order], own, wanted)
    if not np.isfinite(moved).all():
        raise InputError(f"{source} has places that {crs.name} cannot show. Check that they are in {given.name}.")
    warnings.warn(f"The places of {source} are converted from {given.name} to {crs.name}.", InputWarning, stacklevel=4)
    return axes._replace(names=_renamed(axes, own, wanted)), moved


class Placing(NamedTuple):
    """What the user says of the coordinates."""

    globe: bool
    north_first: bool  # where their names do not say
    crs: str | None  # to have them in
    data_crs: str | None  # that they are in
    x_is: str | None  # "easting" or "northing", in a system whose own X is the northing


def _has_north_first(table: Table, columns: list[int], coordinates: Floats, placing: Placing, own: str | None) -> bool:
    names = [table.names[k] for k in columns[:2]]
    letters, system = [_words(split_unit(name)[0]).strip() for name in names], own or placing.crs
    if placing.globe and len(columns) == 2 and own is None:
        return _is_latitude_first(table, columns, coordinates, placing.north_first)
    if table.coordinates and set(columns[:2]) == set(table.coordinates[:2]):
        return columns[0] != table.coordinates[0]
    if system and sorted(letters) == ["x", "y"] and systems.calls_its_northing_x(system):
        x_and_y = coordinates[:, [letters.index("x"), letters.index("y")]]
        return _is_x_the_northing(table.source, x_and_y, system, placing.x_is) == (letters[0] == "x")
    by_name = is_north_first(names)
    return placing.north_first if by_name is None else by_name


def _unit(table: Table, column: int, is_a_time: bool) -> str | None:
    unit = table.unit_of(column)
    return TIME_UNIT if is_a_time and not is_time(unit) else unit


def locate(
    table: Table, columns: list[int], coordinates: Floats, times: tuple[int, ...], placing: Placing
) -> tuple[Axes, Floats]:
    """The meaning of some columns, and their values in the reference system that is wanted."""
    units = [_unit(table, k, place in times) for place, k in enumerate(columns)]
    axes = Axes([table.names[k] for k in columns], units)
    if not axes.span_a_map:
        if columns and (placing.crs or placing.data_crs or (placing.globe and axes.times)):
            raise InputError("--globe and a coordinate system need two coordinates of space first in --coords.")
        return axes, coordinates

    are_the_formats = table.coordinates is not None and set(columns[:2]) == set(table.coordinates[:2])
    own = placing.data_crs or (table.crs if are_the_formats else None)
    wanted = placing.crs or own
    on_globe = placing.globe and len(columns) == 2
    axes = axes._replace(on_globe=on_globe, north_first=_has_north_first(table, columns, coordinates, placing, own))
    if wanted is None and on_globe and axes.in_other_angles:
        raise InputError(f"--globe is for degrees, and {table.source} is in {units[0]}. Convert its coordinates.")
    if wanted is None:
        return axes._replace(units=[DEGREES] * 2) if on_globe else axes, coordinates

    shown = systems.reference(wanted)
    if on_globe and shown.is_geographic and shown.unit != DEGREES and not placing.crs:
        wanted = WGS84
    elif on_globe and shown.unit != DEGREES:
        raise InputError(
            f"--globe is for degrees, and the map is in {shown.name}, whose unit is {shown.unit}. Leave --globe out. "
            "For data in degrees, --data-crs EPSG:4326 has them projected."
        )
    located = _in_reference(table.source, axes, coordinates, own or wanted, wanted, columns[-1] in table.depths)
    if placing.data_crs or not own:
        _check_claim(table.source, axes, coordinates[:, axes.east_and_north], systems.reference(own or wanted))
    return located
