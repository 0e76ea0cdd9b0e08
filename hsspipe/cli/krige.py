"""``hsspipe krige``: from a table to a map of means and standard deviations."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np

import hsspipe as hp
from hsspipe.arrays import Floats
from hsspipe.cli.display import Summary
from hsspipe.cli.inputs import Data, kept_columns, on_globe, read_data
from hsspipe.cli.session import on_cluster
from hsspipe.cli.settings import choose_kernel, given
from hsspipe.gp.fit.parameters import usual_start
from hsspipe.io.output import check_outputs, is_labelled, write_columns
from hsspipe.io.table import require_within_limits
from hsspipe.kernels.base import Kernel
from hsspipe.kernels.names import kernel_names
from hsspipe.kernels.stored import kernel_settings
from hsspipe.operators.kernel_system import shift_summary

_GRID_CELLS = {1: 500, 2: 150, 3: 30}  # along each axis, by dimension


class Targets(NamedTuple):
    coordinates: Floats  # in the order of the data's
    points: Floats
    table: Data | None  # if they come from a file
    grid: tuple[int, ...] | None  # its shape, with the first coordinate last


def _from_table(options: Namespace, data: Data) -> Targets:
    own = {"data": options.at, "coords": options.at_coords or options.coords, "where": options.at_where}
    at_options = Namespace(**vars(options) | own | {"values": None, "shift": None})
    table = read_data(at_options, needs_values=False, latitude_first=data.latitude_first)
    if table.coordinates.shape[1] != data.coordinates.shape[1]:
        raise hp.InputError(
            f"{options.at} must have {data.coordinates.shape[1]} coordinates. Name them with --at-coords."
        )
    is_same_order = table.latitude_first == data.latitude_first
    coordinates = table.coordinates if is_same_order else table.coordinates[:, ::-1]
    return Targets(coordinates, table.points, table, None)


def _box(options: Namespace, data: Data) -> Floats:
    """(dimensions, 2). On the globe it spans the longitudes the short way round."""
    if options.bounds:
        box = np.array(options.bounds)
        if box.size != 2 * data.coordinates.shape[1] or not (np.isfinite(box).all() and (box[::2] <= box[1::2]).all()):
            raise hp.InputError("--bounds needs a lower and then an upper limit for each coordinate.")
        return box.reshape(-1, 2)
    box = np.stack([data.coordinates.min(axis=0), data.coordinates.max(axis=0)], axis=1)
    if options.globe:
        axis = 1 if data.latitude_first else 0
        lon = np.sort(data.coordinates[:, axis] % 360)
        gaps = np.diff(lon, prepend=lon[-1] - 360)
        if 360 - gaps.max() < np.ptp(box[axis]) - 1e-9:
            box[axis] = lon[gaps.argmax()], lon[gaps.argmax()] + 360 - gaps.max()
    return box


def _on_grid(options: Namespace, data: Data) -> Targets:
    dimension = data.coordinates.shape[1]
    counts = options.grid or [_GRID_CELLS[dimension]]
    if len(counts) not in (1, dimension) or not all(count >= 1 and count % 1 == 0 for count in counts):
        raise hp.InputError(f"--grid needs a whole number of points for each of the {dimension} axes, or one for all.")
    box = _box(options, data)
    counts = np.where(box[:, 0] < box[:, 1], np.resize(counts, dimension), 1)
    require_within_limits("The grid", rows=counts.prod())
    axes = [np.linspace(low, high, int(count)) for (low, high), count in zip(box, counts, strict=True)]
    coordinates = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    flat = coordinates.reshape(-1, dimension)
    return Targets(flat, on_globe(flat, options, data.latitude_first), None, coordinates.shape[:-1])


def _targets(options: Namespace, data: Data) -> Targets:
    if options.at and given(options, "grid", "bounds"):
        raise hp.InputError("Give --at or a grid, not both.")
    if not options.at and given(options, "at_coords", "at_where", "keep"):
        raise hp.InputError("--at-coords, --at-where and --keep are about the file of --at.")
    return _from_table(options, data) if options.at else _on_grid(options, data)


def _starting_model(options: Namespace, data: Data) -> tuple[Kernel, float | Floats]:
    """What is not given starts from the data's own scales."""
    if options.fixed and len(given(options, "length_scale", "shift")) < 2:
        raise hp.InputError("--fixed needs --length-scale and --noise.")
    for name in options.kernel:
        if name not in kernel_names(scalar_only=True):
            raise hp.InputError(f"Kriging needs a scalar kernel, not {name}.")
    if options.fixed:
        return choose_kernel(options), data.shift
    start = usual_start(data.points, data.values, len(options.kernel))
    kernel = choose_kernel(options, None, length_scale=start.length_scales, variance=start.variances)
    return kernel, start.noise if data.shift is None else data.shift


def krige(options: Namespace) -> Summary:
    data = read_data(options)
    if data.values.shape != (len(data.points), 1):
        raise hp.InputError("--values must be one column, with a row for each point.")
    (kernel, noise), targets = _starting_model(options, data), _targets(options, data)
    check_outputs(options, [*data.files, options.at])
    if options.plot or is_labelled(options.output):
        data.table.require_names(data.coordinate_columns)
    if options.plot:
        data.value_table.require_names(data.value_columns)
    copied = kept_columns(targets.table, options.keep) if targets.table else {}
    trend = None if options.trend == "none" else options.trend
    with on_cluster(options) as session, data.numbering():
        with session.timing("fit"):
            model = hp.GaussianProcess(kernel, noise=noise, trend=trend, optimize=not options.fixed, seed=options.seed)
            likelihood = model.fit(data.points, data.values[:, 0]).log_marginal_likelihood()
        with session.timing("predict"):
            mean, std = model.predict(targets.points, return_std=True)
    if options.output:
        columns = np.column_stack([targets.coordinates, mean, std])
        columns = targets.table.in_all_rows(columns) if targets.table else columns
        write_columns(options.output, columns, [*data.coordinate_names, "mean", "std"], copied)
    if options.plot:
        from hsspipe.cli.plots import plot_map  # slow to import

        plot_map(options.plot, data, targets.coordinates, targets.grid, mean, std)
    return {
        "points": len(data.points),
        **data.summary(),
        "targets": len(mean),
        "dropped_targets": targets.table and targets.table.summary()["dropped"],
        "kernel": kernel_settings(model.kernel_),
        "noise": shift_summary(model.noise_),
        "trend": trend
        and {"intercept": model.intercept_, "slopes": model.coef_.tolist() if trend == "linear" else None},
        "log_marginal_likelihood": likelihood,
        "workers": session.workers,
        "seconds": session.seconds,
        "output": options.output and str(options.output),
    }
