"""``hsspipe krige``: from a table to a map of means and standard deviations."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np

import hsspipe as hp
from hsspipe.arrays import Floats
from hsspipe.cli.inputs import dropped_rows, on_globe, points_of, read_input, read_targets, rows_as_in_file
from hsspipe.cli.model import choose_model, fit_to, model_summary
from hsspipe.cli.session import on_cluster
from hsspipe.cli.settings import given
from hsspipe.cli.summary import Summary
from hsspipe.io import Data, grid_over
from hsspipe.io.output import check_outputs, is_labelled, write_columns
from hsspipe.io.targets import coordinates_like
from hsspipe.store.folder import Folder
from hsspipe.store.writer import require_room


class Targets(NamedTuple):
    coordinates: Floats  # in the order of the data's
    X: Floats  # the points, and then the covariates
    table: Data | None  # if they come from a file
    grid: tuple[int, ...] | None  # its shape, with the first coordinate last


def _targets(options: Namespace, data: Data) -> Targets:
    if options.at and given(options, "grid", "bounds"):
        raise hp.InputError("Give --at or a grid, not both.")
    if not options.at and given(options, "at_coords", "at_covariates", "at_where", "keep"):
        raise hp.InputError("--at-coords, --at-covariates, --at-where and --keep are about the file of --at.")

    if options.at:
        table = read_targets(options, data)
        points = points_of(table, options)
        if table.covariates.shape[1] != data.covariates.shape[1]:
            raise hp.InputError("--at-covariates must name a column for each of --covariates.")
        return Targets(coordinates_like(table, data), np.hstack([points, table.covariates]), table, None)

    if options.covariates:
        if given(options, "grid", "bounds", "output", "plot"):
            raise hp.InputError(
                "A grid has no values of --covariates. Give the targets and theirs in a file, with --at."
            )
        return Targets(data.coordinates[:0], np.empty((0, 0)), None, None)

    grid = grid_over(data, counts=options.grid, bounds=options.bounds)
    points = on_globe(grid.coordinates, options, data.latitude_first)
    return Targets(grid.coordinates, points, None, grid.shape)


def _check_results(options: Namespace, data: Data) -> None:
    check_outputs([*data.files, options.at], output=options.output, plot=options.plot, keep=options.keep)
    if options.plot or is_labelled(options.output):
        data.table.require_names(data.coordinate_columns)
    if options.plot:
        data.value_table.require_names(data.value_columns)
    data.table.require_names(data.covariate_columns)
    if options.store:
        require_room(Folder.at(options.store), options.overwrite)


def _write_map(
    options: Namespace, data: Data, targets: Targets, mean: Floats, std: Floats, copied: dict[str, list[str]]
) -> None:
    if options.output:
        columns = np.column_stack([targets.coordinates, mean, std])
        if targets.table:
            columns = targets.table.in_all_rows(columns)
        write_columns(options.output, columns, [*data.coordinate_names, "mean", "std"], copied)

    if options.plot:
        from hsspipe.cli.plots import Map, plot_map  # slow to import

        plot_map(options.plot, data, Map(targets.coordinates, targets.grid, mean, std))


def krige(options: Namespace) -> Summary:
    data = read_input(options)
    points = points_of(data, options)
    if data.values.shape != (len(points), 1):
        raise hp.InputError("--values must be one column, with a row for each point.")

    model = choose_model(options, data, points)
    targets = _targets(options, data)
    _check_results(options, data)
    copied = targets.table.text_columns(options.keep) if targets.table else {}

    with on_cluster(options) as session, rows_as_in_file(data):
        with session.timing("fit"):
            fit_to(model, options, data, points)
            fitted = model_summary(model, data)
        if options.store:
            model.save(options.store, overwrite=options.overwrite)
        with session.timing("predict"):
            mean, std = model.predict(targets.X, return_std=True)

    _write_map(options, data, targets, mean, std, copied)
    return {
        "points": len(points),
        "dropped": dropped_rows(data),
        "targets": len(mean),
        "dropped_targets": dropped_rows(targets.table) if targets.table else None,
        **fitted,
        "workers": session.workers,
        "seconds": session.seconds,
        "output": str(options.output) if options.output else None,
        "store": options.store,
    }
