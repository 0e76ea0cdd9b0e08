"""The steps of ``hsspipe krige``. All that can be refused is, before the fit."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.cli.inputs import dropped_rows, points_of, rows_as_in_file
from hsspipe.cli.krige.layers import Layers, check_layers, require_one_nugget
from hsspipe.cli.krige.mapping import map_grid, map_table
from hsspipe.cli.krige.model import choose_settings, fitted, model_summary, refuse_options_of_a_fit
from hsspipe.cli.krige.survey import Survey, read_survey
from hsspipe.cli.krige.targets import Targets, choose_targets
from hsspipe.cli.krige.validation import Validation
from hsspipe.cli.session import running
from hsspipe.cli.settings import flag, given
from hsspipe.cli.summary import Summary
from hsspipe.errors import InputError
from hsspipe.gp import storage
from hsspipe.gp.model import Model
from hsspipe.gp.variogram import variograms
from hsspipe.io import Data
from hsspipe.io.output import PICTURES, TABLES, check_outputs, is_labelled, require_writeable
from hsspipe.mapping.files import RASTERS, is_raster, require_possible
from hsspipe.mapping.grids import box_around
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import is_store
from hsspipe.store.writer import require_room

_RESULTS = {"output": (*RASTERS, *TABLES), "residuals": TABLES, "plot": PICTURES, "variogram": PICTURES}


class _Source(NamedTuple):
    """Data to fit, or a stored model."""

    survey: Survey
    coordinates: Floats
    points: Floats
    model: Callable[[], Model]
    data: Data | None = None


def _from_data(options: Namespace) -> _Source:
    data, survey = read_survey(options)
    survey = survey.centred(box_around(data.coordinates, data.axes))
    points = points_of(data, options) if options.globe else survey.points(data.coordinates)
    settings = choose_settings(options, survey, data, points)
    require_one_nugget(options, settings.noise)

    shows_names = options.plot or options.variogram or is_raster(options.output)
    if shows_names or is_labelled(options.output) or is_labelled(options.residuals):
        data.table.require_names(data.coordinate_columns)
    if shows_names:
        data.value_table.require_names(data.value_columns)
    if options.store:
        require_room(Folder.at(options.store), options.overwrite)
    return _Source(survey, data.coordinates, points, lambda: fitted(settings, options, survey, data, points), data)


def _from_store(options: Namespace) -> _Source:
    model = storage.load(options.store, None, None)
    stored = storage.stored_survey(options.store)
    survey = Survey.from_stored(stored) if stored else Survey.of_bare_model(model, options.store)
    refuse_options_of_a_fit(options, survey)
    points = model.posterior.data.points
    box = np.column_stack([points.min(axis=0), points.max(axis=0)])
    return _Source(survey.in_system(options.crs).centred(box), survey.coordinates(points), points, lambda: model)


def _source(options: Namespace) -> _Source:
    if options.data and not options.store and options.data.is_dir() and is_store(Folder.at(options.data)):
        options.data, options.store = None, str(options.data)
    if options.data:
        return _from_data(options)
    if not options.store:
        raise InputError("Name the file that has the data, or with --store a model that was fitted before.")
    return _from_store(options)


def _check_results(options: Namespace, source: _Source, targets: Targets | None) -> None:
    inputs = [options.at, options.mask, options.store, *(own.raster for own in source.survey.covariates)]
    inputs += [*(source.data.files if source.data else []), *(targets.files if targets else [])]
    results: dict[str, Path] = given(options, *_RESULTS)
    for name, path in results.items():
        require_writeable(flag(name), path, _RESULTS[name], inputs)
    if len({path.resolve() for path in results.values()}) < len(results):
        raise InputError(f"Two of {', '.join(map(flag, results))} are the same file. Give each its own.")

    if options.keep:
        check_outputs(inputs, output=options.output, keep=options.keep)
    if options.output:
        require_possible(options.output, source.survey.axes)
    check_layers(options, targets.count if targets else 0)


def _make_map(
    options: Namespace, source: _Source, model: Model, targets: Targets, copied: dict[str, list[str]]
) -> Summary:
    layers = Layers(options, source.survey, model)
    if targets.grid:
        summary, overview = map_grid(options, targets, layers, source.data if options.fill_gaps else None)
    else:
        summary, overview = map_table(options, targets, layers, copied)

    if options.plot:
        from hsspipe.cli.krige.map_plot import plot_map  # slow to import

        plot_map(options.plot, targets, layers, overview, source.coordinates)
    return summary | {"layers": [layer.name for layer in layers.listed()], "std_is": layers.std_is}


def _about(survey: Survey) -> Summary:
    return {
        "file": survey.source,
        "values": survey.name,
        "unit": survey.unit,
        "log": survey.is_log,
        "coordinates": survey.axes.names,
        "coordinate_units": ["days" if k in survey.axes.times else unit for k, unit in enumerate(survey.axes.units)],
        "distance_units": survey.distance_units,
        "crs": survey.axes.crs.name if survey.axes.crs else None,
    }


def krige(options: Namespace) -> Summary:
    source = _source(options)
    survey, data = source.survey, source.data
    targets = choose_targets(options, survey, data, source.coordinates)
    table = targets.table if targets else None
    validation = Validation(options, survey, source.points, is_new_fit=data is not None)
    _check_results(options, source, targets)
    copied = table.text_columns(options.keep) if table else {}

    with running(options, len(source.points)) as session, rows_as_in_file(data) if data else nullcontext():
        with session.timing("fit"):
            model = source.model()
            of_model = model_summary(model, survey)
        if data and options.store:
            storage.save(model, options.store, options.overwrite, None, survey.as_stored())
        if options.variogram:
            from hsspipe.cli.krige.variogram_plot import plot_variograms  # slow to import

            plot_variograms(options.variogram, survey, model, variograms(model.posterior, options.seed))
        with session.timing("predict"):
            of_map = _make_map(options, source, model, targets, copied) if targets else None
        with session.timing("validate"):
            scores = validation.run(model.posterior, source.coordinates, data)

    return {
        "data": _about(survey),
        "points": len(source.points),
        "dropped": survey.dropped,
        "targets": targets.count if targets else 0,
        "dropped_targets": dropped_rows(table) if table else None,
        **of_model,
        "validation": scores,
        "map": of_map,
        "with_noise": options.with_noise,
        "workers": session.workers,
        "seconds": session.seconds,
        **{name: str(getattr(options, name)) if getattr(options, name) else None for name in _RESULTS},
        "store": options.store,
        "from_store": data is None,
    }
