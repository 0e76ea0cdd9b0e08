"""The cross-validation that the options ask for."""

from argparse import Namespace

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.cli.krige.survey import Survey
from hsspipe.cli.summary import Summary
from hsspipe.errors import InputError
from hsspipe.gp.covariance import is_dense
from hsspipe.gp.posterior import Posterior
from hsspipe.gp.quantity import Quantity
from hsspipe.gp.validation import Predictions, block_folds, by_folds, sample_fold, scores, usual_block_size
from hsspipe.io import Data
from hsspipe.io.output import write_columns

_METHODS = {
    "loo": ["leave_one_out"],
    "blocks": ["blocks"],
    "both": ["leave_one_out", "blocks"],
    "sample": ["sample"],
    "none": [],
}


class Validation:
    """Bad options are refused as it is made, which is before the fit."""

    def __init__(self, options: Namespace, survey: Survey, points: Floats, is_new_fit: bool) -> None:
        self.options, self.survey = options, survey
        usual = "both" if is_dense(len(points)) or options.block_size or options.residuals else "sample"
        is_wanted = is_new_fit or options.block_size or options.residuals
        self.methods = list(_METHODS[options.validate or (usual if is_wanted else "none")])
        if options.block_size and "blocks" not in self.methods:
            raise InputError("--block-size is for --validate blocks or both.")
        if options.residuals and not self.methods:
            raise InputError("--residuals come from a validation, so --validate cannot be none.")

        self.folds: dict[str, Ints] = {}
        self.details: dict[str, Summary] = {}
        if "sample" in self.methods:
            self.folds["sample"] = sample_fold(len(points), options.seed)
        if "blocks" in self.methods:
            self._deal_blocks(points)

    def _deal_blocks(self, points: Floats) -> None:
        """With time beside space, a block has all the times of its places."""
        options, survey = self.options, self.survey
        places = np.delete(points, survey.axes.times if survey.mixes_time_and_space else [], axis=1)
        size = options.block_size or usual_block_size(places)
        if not options.block_size and np.ptp(places, axis=0).max() < size:
            self.methods.remove("blocks")  # of so few places
            return
        folds = self.folds["blocks"] = block_folds(places, size, options.folds, options.seed)
        self.details["blocks"] = {"size": size, "folds": int(folds.max()) + 1}

    def run(self, posterior: Posterior, coordinates: Floats, data: Data | None) -> Summary | None:
        found = {
            name: by_folds(posterior, self.folds[name])
            if name in self.folds
            else Predictions(*posterior.leave_one_out())
            for name in self.methods
        }
        if self.options.residuals:
            self._write(posterior, found, coordinates, data)

        scored = {name: scores(posterior.data.values, own, self.survey.is_log) for name, own in found.items()}
        return {name: own._asdict() | self.details.get(name, {}) for name, own in scored.items() if own} or None

    def _write(
        self, posterior: Posterior, found: dict[str, Predictions], coordinates: Floats, data: Data | None
    ) -> None:
        axes, is_log, modelled = self.survey.axes, self.survey.is_log, posterior.data.values
        columns = {"observed": data.values[:, 0] if data else np.exp(modelled) if is_log else modelled}
        for name, own in found.items():
            columns[f"{name}_mean"], columns[f"{name}_std"] = Quantity(is_log, 0.0).moments(*own)
            with np.errstate(invalid="ignore", divide="ignore"):
                columns[f"{name}_z"] = (modelled - own.mean) / own.std
        if "blocks" in self.folds:
            columns["fold"] = self.folds["blocks"].astype(float)

        table = np.column_stack([coordinates, *columns.values()])
        rows = data.in_all_rows(table) if data else table
        write_columns(self.options.residuals, rows, [*axes.names, *columns], {}, axes.time_units)
