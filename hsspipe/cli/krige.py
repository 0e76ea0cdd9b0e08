"""``hsspipe krige``: from a table to a map of means and standard deviations."""

from argparse import Namespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import hsspipe as hp
from hsspipe.arrays import Floats
from hsspipe.cli.inputs import dropped_rows, on_globe, points_of, read_input, read_targets, rows_as_in_file
from hsspipe.cli.session import on_cluster
from hsspipe.cli.settings import choose_kernel, given
from hsspipe.cli.summary import Summary
from hsspipe.gp.fit.parameters import usual_start
from hsspipe.io import Data, grid_over
from hsspipe.io.output import check_outputs, is_labelled, write_columns
from hsspipe.io.targets import coordinates_like
from hsspipe.kernels.base import Kernel
from hsspipe.kernels.names import kernel_names
from hsspipe.kernels.stored import kernel_settings
from hsspipe.operators.kernel_system import shift_summary

if TYPE_CHECKING:
    from hsspipe import GaussianProcess  # slow to import


class Targets(NamedTuple):
    coordinates: Floats  # in the order of the data's
    points: Floats
    table: Data | None  # if they come from a file
    grid: tuple[int, ...] | None  # its shape, with the first coordinate last


def _targets(options: Namespace, data: Data) -> Targets:
    if options.at and given(options, "grid", "bounds"):
        raise hp.InputError("Give --at or a grid, not both.")
    if not options.at and given(options, "at_coords", "at_where", "keep"):
        raise hp.InputError("--at-coords, --at-where and --keep are about the file of --at.")

    if options.at:
        table = read_targets(options, data)
        points = points_of(table, options)
        return Targets(coordinates_like(table, data), points, table, None)

    grid = grid_over(data, counts=options.grid, bounds=options.bounds)
    points = on_globe(grid.coordinates, options, data.latitude_first)
    return Targets(grid.coordinates, points, None, grid.shape)


def _starting_model(options: Namespace, data: Data, points: Floats) -> tuple[Kernel, float | Floats]:
    """What is not given starts from the data's own scales."""
    if options.fixed and len(given(options, "length_scale", "shift")) < 2:
        raise hp.InputError("--fixed needs --length-scale and --noise.")
    for name in options.kernel:
        if name not in kernel_names(scalar_only=True):
            raise hp.InputError(f"Kriging needs a scalar kernel, not {name}.")

    noise = options.shift if data.shift is None else data.shift
    if options.fixed:
        return choose_kernel(options), noise

    start = usual_start(points, data.values, len(options.kernel))
    kernel = choose_kernel(options, None, length_scale=start.length_scales, variance=start.variances)
    return kernel, start.noise if noise is None else noise


def _check_results(options: Namespace, data: Data) -> None:
    check_outputs([*data.files, options.at], output=options.output, plot=options.plot, keep=options.keep)
    if options.plot or is_labelled(options.output):
        data.table.require_names(data.coordinate_columns)
    if options.plot:
        data.value_table.require_names(data.value_columns)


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


def _trend_summary(model: "GaussianProcess", trend: str | None) -> Summary | None:
    if trend is None:
        return None
    slopes = model.coef_.tolist() if trend == "linear" else None
    return {"intercept": model.intercept_, "slopes": slopes}


def krige(options: Namespace) -> Summary:
    data = read_input(options)
    points = points_of(data, options)
    if data.values.shape != (len(points), 1):
        raise hp.InputError("--values must be one column, with a row for each point.")

    kernel, noise = _starting_model(options, data, points)
    trend = None if options.trend == "none" else options.trend
    targets = _targets(options, data)
    _check_results(options, data)
    copied = targets.table.text_columns(options.keep) if targets.table else {}

    with on_cluster(options) as session, rows_as_in_file(data):
        with session.timing("fit"):
            model = hp.GaussianProcess(kernel, noise=noise, trend=trend, optimize=not options.fixed, seed=options.seed)
            likelihood = model.fit(points, data.values[:, 0]).log_marginal_likelihood()
        with session.timing("predict"):
            mean, std = model.predict(targets.points, return_std=True)

    _write_map(options, data, targets, mean, std, copied)
    return {
        "points": len(points),
        "dropped": dropped_rows(data),
        "targets": len(mean),
        "dropped_targets": dropped_rows(targets.table) if targets.table else None,
        "kernel": kernel_settings(model.kernel_),
        "noise": shift_summary(model.noise_),
        "trend": _trend_summary(model, trend),
        "log_marginal_likelihood": likelihood,
        "workers": session.workers,
        "seconds": session.seconds,
        "output": str(options.output) if options.output else None,
    }
