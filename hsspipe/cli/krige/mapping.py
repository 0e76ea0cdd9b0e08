"""Making a map tile by tile, into its file and into an overview for its picture."""

import math
from argparse import Namespace
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.cli.krige.layers import Layers
from hsspipe.cli.krige.targets import Targets
from hsspipe.cli.summary import Summary
from hsspipe.errors import InputError
from hsspipe.io import Data
from hsspipe.io.crs import in_turn_of
from hsspipe.io.grid import Grid, Tile
from hsspipe.io.output import write_columns
from hsspipe.mapping.files import tiles_for, writing_map
from hsspipe.progress import Listener, listener, listening

_SHOWN_CELLS = {1: 20_000, 2: 1000, 3: 1000}  # along an axis, by dimension


class Overview(NamedTuple):
    """Of a large grid some rows and columns, and in three dimensions the middle level."""

    grid: Grid | None
    coordinates: Floats
    layers: Floats  # (layers but the simulations, places)


class _Tally:
    def __init__(self) -> None:
        self.mapped = 0
        self.lowest = np.full(2, np.inf)  # of the mean and the standard deviation
        self.highest = np.full(2, -np.inf)

    def add(self, layers: Floats) -> None:
        self.mapped += int(np.count_nonzero(~np.isnan(layers[0])))
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(layers[:2], axis=1))
        self.highest = np.fmax(self.highest, np.fmax.reduce(layers[:2], axis=1))

    def summary(self) -> Summary:
        if not self.mapped:
            raise InputError(
                "No target lies inside the mask and the covariates' rasters. Check that their coordinates and units "
                "are those of the data."
            )
        mean, std = np.column_stack([self.lowest, self.highest]).tolist()
        return {"mapped": self.mapped, "mean": mean, "std": std}


def _layers_at(targets: Targets, layers: Layers, coordinates: Floats, known: Floats | None = None) -> Floats:
    """NaN where the map has no value. ``known`` is NaN but where a measured value is kept."""
    found = np.full((len(layers.listed()), len(coordinates)), np.nan)
    is_gap = np.ones(len(coordinates), bool) if known is None else np.isnan(known)
    is_mapped, sites = targets.sites(coordinates, is_gap)
    found[:, is_mapped] = layers.at(sites)
    if known is not None:
        found[:, ~is_gap] = layers.where_known(known[~is_gap])
    return found


def _on_grid(grid: Grid, data: Data) -> Floats:
    """The values of a raster, shaped like its grid."""
    values = np.full(grid.shape, np.nan)
    places = data.coordinates.copy()
    if data.axes.in_degrees:
        east = data.axes.east_and_north[0]
        is_outside = grid.cells_at(places)[:, east] < 0
        places[is_outside, east] = in_turn_of(grid.centres[east].mean(), places[is_outside, east])
    values[*grid.cells_at(places).T[::-1]] = data.values[:, 0]
    return values


def _shown_cells(grid: Grid) -> Tile:
    counts = grid.shape[::-1]
    flat = [slice(0, count, math.ceil(count / _SHOWN_CELLS[len(counts)])) for count in counts[:2]]
    return (*flat, *(slice(count // 2, count // 2 + 1, 1) for count in counts[2:]))


def _copy_shown(overview: Floats, shown: Tile, tile: Tile, values: Floats) -> None:
    """The arrays have a layer, and then the shape of their part of the grid."""
    in_overview, in_tile = [], []
    for every, own in zip(shown[::-1], tile[::-1], strict=True):
        cells = np.arange(every.start, every.stop, every.step)
        places = np.flatnonzero((own.start <= cells) & (cells < own.stop))
        in_overview.append(places)
        in_tile.append(cells[places] - own.start)
    layers = np.arange(len(overview))
    overview[np.ix_(layers, *in_overview)] = values[np.ix_(layers, *in_tile)]


def map_grid(options: Namespace, targets: Targets, layers: Layers, kept: Data | None) -> tuple[Summary, Overview]:
    """``kept`` is the raster whose gaps are filled, if they are."""
    grid = targets.grid
    assert grid is not None
    known = _on_grid(grid, kept) if kept else None
    legend = layers.legend(kept.values if kept else None)
    whole = tuple(slice(0, count) for count in grid.shape[::-1])
    tiles = [whole] if layers.simulations else tiles_for(options.output, grid, legend.axes)

    shown = _shown_cells(grid)
    coarse = grid.part(shown)._replace(steps=tuple(np.multiply(grid.steps, [own.step for own in shown])))
    overview = np.full((len(legend.layers) - layers.simulations, *coarse.shape), np.nan)
    tally = _Tally()

    listener.get().stage("Tiles", 0, len(tiles))
    with writing_map(options.output, grid, legend) if options.output else nullcontext(None) as write:
        for done, tile in enumerate(tiles, 1):
            part = grid.part(tile)
            own = None if known is None else known[tile[::-1]].ravel()
            with listening(Listener()) if len(tiles) > 1 else nullcontext():  # the tiles are then the progress
                found = _layers_at(targets, layers, part.coordinates, own)
            if write:
                write(tile, found)
            tally.add(found)
            _copy_shown(overview, shown, tile, found.reshape(-1, *part.shape))
            listener.get().stage("Tiles", done, len(tiles))
        summary = tally.summary()

    summary |= {
        "cells": list(grid.shape[::-1]),
        "cell_size": list(grid.steps),
        "filled": summary["mapped"] - len(kept.values) if kept else None,
    }
    return summary, Overview(coarse, coarse.coordinates, overview.reshape(len(overview), -1))


def map_table(
    options: Namespace, targets: Targets, layers: Layers, copied: dict[str, list[str]]
) -> tuple[Summary, Overview]:
    assert targets.table is not None
    axes, coordinates = targets.survey.axes, targets.listed
    found = _layers_at(targets, layers, coordinates)
    tally = _Tally()
    tally.add(found)
    summary = tally.summary()

    if options.output:
        columns = targets.table.in_all_rows(np.hstack([coordinates, found.T]))
        names = [*axes.names, *(layer.name for layer in layers.listed())]
        write_columns(options.output, columns, names, copied, axes.time_units)
    return summary, Overview(None, coordinates, found[: len(found) - layers.simulations])
