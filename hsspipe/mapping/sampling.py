"""A raster's values at other places, as a covariate."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import InputError, InputWarning
from hsspipe.io.axes import Axes
from hsspipe.io.crs import DEGREES, reference, transformed
from hsspipe.io.formats.catalog import open_table
from hsspipe.io.missing import split_marks
from hsspipe.io.options import ReadOptions
from hsspipe.io.sentinels import find_sentinels, matches

_WINDOW = 2048  # cells along a side


class RasterSampler:
    """Of a file with one band. A place takes the value of the cell that it is in."""

    def __init__(self, path: Path, axes: Axes, missing: Sequence[float | str] | None = None) -> None:
        codes, _ = split_marks(missing)
        table = open_table(path, ReadOptions())
        if table.raster is None or table.values is None:
            raise InputError(f"{path} is not a regular grid with one band, which a covariate's file must be.")
        if not axes.span_a_map:
            raise InputError("A raster of a covariate needs an easting and a northing as the first two coordinates.")
        self.path, self.axes, self.codes = path, axes, codes
        self.raster, self.column, self.crs = table.raster, table.values[0], table.crs
        self.in_degrees = reference(self.crs).unit == DEGREES if self.crs and axes.system else axes.in_degrees
        self.declares_gaps = self.column in table.declare_gaps
        self.unit = table.unit_of(self.column)

    def _own_places(self, coordinates: Floats) -> Floats:
        places = coordinates[:, self.axes.east_and_north]
        source = self.axes.system
        moved = transformed(places, source, self.crs) if source and self.crs else places
        if self.in_degrees:
            west = self.raster.grid.centres[0][0] - self.raster.grid.steps[0] / 2
            with np.errstate(invalid="ignore"):  # at places that its system cannot show
                moved[:, 0] = west + (moved[:, 0] - west) % 360
        return moved

    def _without_codes(self, window: Floats) -> Floats:
        codes = find_sentinels(window.ravel(), only_sure=self.declares_gaps) if self.codes is None else self.codes
        if codes and self.codes is None:
            message = f"In {self.path}, {codes[0]:.7g} is taken to mean missing; if it is data, pass --missing none."
            warnings.warn(message, InputWarning, stacklevel=2)
        return np.where(matches(window, codes) | np.isinf(window), np.nan, window)

    def at(self, coordinates: Floats) -> Floats:
        """NaN in its gaps, and outside it. Only the windows that hold a place are read."""
        height, width = self.raster.grid.shape
        cells = self.raster.grid.cells_at(self._own_places(coordinates))
        inside = np.flatnonzero((cells >= 0).all(axis=1))
        windows = cells[inside] // _WINDOW @ [1, width // _WINDOW + 1]

        values = np.full(len(coordinates), np.nan)
        for number in np.unique(windows):
            own = inside[windows == number]
            column, row = (cells[own[0]] // _WINDOW * _WINDOW).tolist()
            tile = slice(column, min(column + _WINDOW, width)), slice(row, min(row + _WINDOW, height))
            window = self._without_codes(self.raster.window(self.column, tile))
            values[own] = window[cells[own, 1] - row, cells[own, 0] - column]
        return values
