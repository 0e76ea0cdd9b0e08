"""Where a map has values: its places, its mask, and the covariates there."""

import warnings
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from hsspipe.arrays import Flags, Floats
from hsspipe.cli.inputs import file_options
from hsspipe.cli.krige.survey import Covariate, Survey, covariates_in
from hsspipe.cli.option_types import Date
from hsspipe.cli.settings import flag, given
from hsspipe.errors import InputError, InputWarning
from hsspipe.gp.observations import Sites
from hsspipe.io import Data, read_data
from hsspipe.io.axes import Axes
from hsspipe.io.crs import reference
from hsspipe.io.formats.catalog import open_table
from hsspipe.io.grid import Grid
from hsspipe.io.missing import split_marks
from hsspipe.io.names import count_among
from hsspipe.io.options import ReadOptions
from hsspipe.io.table import Table
from hsspipe.io.times import TIME_UNIT, in_calendar
from hsspipe.mapping.files import is_raster
from hsspipe.mapping.grids import coordinates_like, grid_around, grid_of, lie_apart
from hsspipe.mapping.outline import Outline
from hsspipe.mapping.sampling import RasterSampler

_OF_A_GRID = "grid", "bounds", "cell_size"
_OF_A_TABLE = "at_coords", "at_where", "at_sheet", "at_crs", "keep"


class Mask:
    def __init__(self, options: Namespace, survey: Survey, data_coordinates: Floats) -> None:
        if options.mask_layer and not options.mask:
            raise InputError("--mask-layer is about the file of --mask.")
        self.survey = survey
        self.outline = Outline(options.mask, survey.axes, options.mask_layer) if options.mask else None
        self.reach = options.max_distance
        self.data = KDTree(self._in_space(data_coordinates)) if self.reach else None

    def _in_space(self, coordinates: Floats) -> Floats:
        times = self.survey.axes.times if self.survey.mixes_time_and_space else []
        return np.delete(self.survey.points(coordinates), times, axis=1)

    def holds(self, coordinates: Floats) -> Flags:
        inside = self.outline.holds(coordinates) if self.outline else np.ones(len(coordinates), bool)
        if self.data is not None:
            reach = self.reach * (1 + 1e-12)
            distances, _ = self.data.query(self._in_space(coordinates[inside]), distance_upper_bound=reach)
            inside[inside] = np.isfinite(distances)
        return inside


@dataclass
class Targets:
    """A grid, or the rows of a table."""

    survey: Survey
    mask: Mask
    sources: list[RasterSampler | Floats]  # of each covariate: its raster, or its column of the table
    grid: Grid | None = None
    table: Data | None = None
    listed: Floats = field(default_factory=lambda: np.empty((0, 0)))  # its coordinates, in the order of the data's

    @property
    def count(self) -> int:
        return self.grid.size if self.grid else len(self.listed)

    @property
    def files(self) -> list[Path]:
        return [source.path for source in self.sources if isinstance(source, RasterSampler)]

    def sites(self, coordinates: Floats, wanted: Flags) -> tuple[Flags, Sites]:
        """Which of the ``wanted`` are inside the mask and have all covariates, and what the model needs of those."""
        rows = np.flatnonzero(wanted)
        rows = rows[self.mask.holds(coordinates[rows])]
        columns = [own.at(coordinates[rows]) if isinstance(own, RasterSampler) else own[rows] for own in self.sources]
        covariates = np.reshape(columns, (len(columns), len(rows))).T
        is_whole = ~np.isnan(covariates).any(axis=1)

        is_mapped = np.zeros(len(coordinates), bool)
        is_mapped[rows[is_whole]] = True
        return is_mapped, Sites(self.survey.points(coordinates[is_mapped]), covariates[is_whole])


def _covariates(options: Namespace, survey: Survey) -> list[Covariate]:
    covariates = covariates_in(options.at_covariates) or survey.covariates
    if len(covariates) != len(survey.covariates):
        raise InputError("--at-covariates must name a column or a raster for each of --covariates.")
    return covariates


def _open_targets(options: Namespace, survey: Survey) -> Table:
    asked = options.at_coords or survey.coords
    own = {name: value for name, value in file_options(options).items() if name in ReadOptions._fields}
    _, words = split_marks(options.missing)
    wanted = tuple(asked.split(",")) if asked else ()
    return open_table(options.at, ReadOptions(**own, missing_words=words, sheet=options.at_sheet, wanted=wanted))


def _read_targets(options: Namespace, survey: Survey, table: Table, columns: list[str]) -> Data:
    """A GIS file or a grid knows its own coordinates, whatever the data's are called."""
    coords = options.at_coords or survey.coords
    if table.coordinates and not options.at_coords:
        names = coords.split(",") if coords else []
        if len(table.coordinates) == len(survey.axes.names) and count_among(names, table.names) < len(names):
            coords = None
    elif coords is None and not table.unnamed:
        coords = ",".join(survey.axes.names)

    placing: dict[str, Any] = {
        "globe": survey.axes.on_globe,
        "latitude_first": survey.axes.north_first,
        "crs": survey.axes.system if table.crs or options.at_crs or survey.axes.crs else None,
        "data_crs": options.at_crs or (None if table.crs else options.data_crs),
    }
    if options.at_crs and not survey.axes.system:
        raise InputError("--at-crs needs the system of the data too. Name it with --crs.")
    reading = file_options(options)
    reading.update(drop_missing=options.drop_missing or None, sheet=options.at_sheet)
    return read_data(
        options.at, coords=coords, covariates=columns or None, where=options.at_where, **placing, **reading
    )


def _own_grid(options: Namespace, survey: Survey, data: Data | None) -> Grid | None:
    """That of the data, if it is a raster."""
    has_own_axes = data and data.table.coordinates and set(data.coordinate_columns) == set(data.table.coordinates)
    grid = grid_of(data.table, survey.axes) if data and has_own_axes else None
    if options.fill_gaps and (grid is None or given(options, "at", *_OF_A_GRID)):
        raise InputError(
            "--fill-gaps is for data that is a regular raster, mapped on its own grid and in its own --crs."
        )
    return grid


def _bounds(options: Namespace, axes: Axes) -> list[float] | None:
    """With dates in the data's calendar."""
    if options.bounds is None:
        return None
    limits = list(options.bounds)
    for place, limit in enumerate(limits):
        if isinstance(limit, Date) and place // 2 in axes.times:
            limits[place] = in_calendar(np.array([limit]), TIME_UNIT, axes.time_units[place // 2])[0]
    return limits


def _grid(options: Namespace, survey: Survey, own: Grid | None, data_coordinates: Floats, mask: Mask) -> Grid:
    if own and not given(options, *_OF_A_GRID):
        return own
    axes, covered = survey.axes, data_coordinates
    if mask.outline and len(axes.names) == 2:
        covered = mask.outline.extremes()
    grid = grid_around(covered, axes, options.grid, _bounds(options, axes), options.cell_size, options.on_days)
    survey.points(grid.corners)  # refuses one beyond a pole
    return grid


def _check_distance(survey: Survey, data_coordinates: Floats, targets: Floats, declared: str | None) -> None:
    """``declared`` is the system of the file that placed the targets."""
    if not lie_apart(data_coordinates, targets, survey.axes):
        return
    if declared and not survey.axes.system:
        raise InputError(
            f"The map would be in {reference(declared).name}, far from the data, whose own system is not known. "
            "Name that with --crs."
        )
    message = "All targets lie far from the data. Check their order and units; --at-crs names a table's system."
    warnings.warn(message, InputWarning, stacklevel=2)


def choose_targets(options: Namespace, survey: Survey, data: Data | None, data_coordinates: Floats) -> Targets | None:
    """None if no map is asked for, and there is no usual one to describe."""
    if options.on_days and not options.cell_size:
        raise InputError("--on-days is for a --cell-size.")
    if options.at and given(options, *_OF_A_GRID):
        raise InputError("Give --at or a grid, not both.")
    for name in given(options, *_OF_A_TABLE):
        if not options.at:
            raise InputError(f"{flag(name)} is about the file of --at.")

    covariates = _covariates(options, survey)
    columns = [own.name for own in covariates if not own.raster]
    own_grid = _own_grid(options, survey, data)
    if not given(options, "at", "output", "plot", *_OF_A_GRID) and (columns or options.store):
        return None

    mask = Mask(options, survey, data_coordinates)
    grid = table = None
    listed = np.empty((0, 0))
    declared = mask.outline.crs if mask.outline else None
    if options.at:
        opened = _open_targets(options, survey)
        declared = opened.crs
        if not columns and not given(options, *_OF_A_TABLE) and (is_raster(options.output) or opened.is_grid):
            grid = grid_of(opened, survey.axes)
        if grid is None:
            table = _read_targets(options, survey, opened, columns)
            listed = coordinates_like(table, survey.axes)
    elif columns:
        raise InputError(
            f"A grid has no values of the covariate {columns[0]}. Name a raster that has them, as {columns[0]}=FILE in "
            "--covariates or --at-covariates. Or give the targets and theirs in a table, with --at."
        )
    else:
        grid = _grid(options, survey, own_grid, data_coordinates, mask)

    _check_distance(survey, data_coordinates, grid.corners if grid else listed, declared)
    if is_raster(options.output) and grid is None:
        raise InputError(
            f"{options.output} is a grid, and {options.at} is not one in the map's coordinate system with no columns "
            "to read. Write .csv or .npy, or give --cell-size in place of --at."
        )
    from_table = iter(table.covariates.T if table else np.empty((0, 0)))
    sources = [
        RasterSampler(Path(raster), survey.axes, options.missing) if raster else next(from_table)
        for _, raster in covariates
    ]
    return Targets(survey, mask, sources, grid, table, listed)
