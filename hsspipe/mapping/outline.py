"""The area of some polygons, as the mask of a map."""

from pathlib import Path

import numpy as np

from hsspipe.arrays import Flags, Floats
from hsspipe.errors import InputError
from hsspipe.io.axes import Axes
from hsspipe.io.crs import DEGREES, reference, transformed
from hsspipe.io.extras import library
from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.formats.vectors import is_geojson, is_vector_file, read_layer
from hsspipe.io.options import ReadOptions

_PIECES = 200  # across the area; a straight edge curves in another reference system


class Outline:
    """It stays in its own reference system, where no date line or pole can tear it."""

    def __init__(self, path: Path, axes: Axes, layer: str | None = None) -> None:
        self.shapely = shapely = library("shapely", "--mask")
        self.axes = axes
        file = InputFile(path, ReadOptions(sheet=layer))
        if not axes.span_a_map:
            raise InputError("--mask needs an easting and a northing as the first two coordinates.")
        if not (is_vector_file(file) or is_geojson(file)):
            raise InputError(f"--mask takes polygons in GeoJSON, a GeoPackage or a shapefile, and {path} is none.")

        found = read_layer(file, "Polygon")
        polygons = found.shapes[shapely.get_dimensions(found.shapes) == 2]
        if not len(polygons):
            raise InputError(f"{path} has no polygons.")
        self.path, self.crs = path, found.crs
        self.in_degrees = reference(self.crs).unit == DEGREES if self.crs and axes.system else axes.in_degrees
        self.area = shapely.union_all(shapely.make_valid(polygons))
        shapely.prepare(self.area)

    def _holds(self, places: Floats) -> Flags:
        system = self.axes.system
        x, y = (transformed(places, system, self.crs) if system and self.crs else places).T
        turns = (0, -360, 360) if self.in_degrees else (0,)
        return np.any([self.shapely.intersects_xy(self.area, x + turn, y) for turn in turns], axis=0)

    def holds(self, coordinates: Floats) -> Flags:
        """Its edge counts as inside."""
        return self._holds(coordinates[:, self.axes.east_and_north])

    def rings(self) -> list[Floats]:
        """In the map's system, with x first, and without the corners that it cannot show."""
        west, south, east, north = self.area.bounds
        fine = self.shapely.segmentize(self.area, max(east - west, north - south) / _PIECES)
        rings = [self.shapely.get_coordinates(line) for line in self.shapely.get_rings(self.shapely.get_parts(fine))]
        if self.axes.system and self.crs:
            rings = [transformed(ring, self.crs, self.axes.system) for ring in rings]
        return [ring[np.isfinite(ring).all(axis=1)] for ring in rings]

    def extremes(self) -> Floats:
        """Places whose box is the area's, in the order of the map's first two coordinates."""
        places = np.vstack(self.rings())
        if not len(places):
            raise InputError(f"The polygons of {self.path} lie beyond the map's coordinate system.")
        if self.axes.in_degrees:
            poles = np.array([[places[0, 0], -90.0], [places[0, 0], 90.0]])
            places = np.vstack([places, poles[self._holds(poles)]])
        return places[:, self.axes.east_and_north]
