"""The area of some polygons, as the mask of a map."""

from pathlib import Path
from typing import Any

import numpy as np

from hsspipe.errors import InputError
from hsspipe.io.arrays import Flags, Floats
from hsspipe.io.axes import Axes
from hsspipe.io.crs import are_same, could_be_degrees, transformed
from hsspipe.io.extras import library
from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.formats.vectors import is_geojson, is_vector_file, read_layer
from hsspipe.io.options import ReadOptions

_PIECES = 200  # across the area; a straight edge curves in another reference system


class Outline:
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
        self.area = self._placed(path, shapely.union_all(shapely.make_valid(polygons)), found.crs)
        shapely.prepare(self.area)

    def _placed(self, path: Path, area: Any, own: str | None) -> Any:
        wanted = self.axes.system
        if own is None or wanted is None or are_same(own, wanted):
            return area
        west, south, east, north = area.bounds
        fine = self.shapely.segmentize(area, max(east - west, north - south) / _PIECES)
        moved = self.shapely.transform(fine, lambda places: transformed(places, own, wanted))
        corners = self.shapely.get_coordinates(moved)
        if not np.isfinite(corners).all() or (self.axes.in_degrees and not could_be_degrees(corners)):
            raise InputError(f"The polygons of {path} reach beyond the map's coordinate system. Clip them.")
        return moved

    def holds(self, coordinates: Floats) -> Flags:
        """Its edge counts as inside."""
        x, y = coordinates[:, self.axes.east_and_north].T
        turns = (0, -360, 360) if self.axes.in_degrees else (0,)
        return np.any([self.shapely.intersects_xy(self.area, x + turn, y) for turn in turns], axis=0)

    def rings(self) -> list[Floats]:
        """To draw, with x first."""
        lines = self.shapely.get_rings(self.shapely.get_parts(self.area))
        return [self.shapely.get_coordinates(line) for line in lines]
