"""The jobs by which the use of many workers is measured.

Each function does a job's preparation, which is not timed, and returns the job itself.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import satellite
from common import right_hand_side
from suspensions import suspension

import hsspipe as hp
from hsspipe.io.axes import Axes
from hsspipe.mapping.domain import grid_domain
from hsspipe.mapping.kriging.fitting import fit_survey, kriging_settings
from hsspipe.mapping.kriging.predictor import KrigingLayers, KrigingPredictor
from hsspipe.mapping.survey import Survey
from hsspipe.mapping.tiles import make_map

Job = Callable[[], Any]

SOLVES = "plane", "ball", "spdhss"
KRIGING = "fit", "predict", "map"  # These need the satellite data.
ALL = *SOLVES, "beads", *KRIGING

# The parameters that the fit finds, so that the jobs which follow it need not repeat it.
_FITTED: dict[str, Any] = {"kernel": hp.Exponential(0.1172, variance=6.279), "noise": 6.6e-7}


def _solve(points: np.ndarray, kernel: Any, shift: float, rank: int | None = None) -> hp.Solution:
    A = hp.h2matrix(points, kernel, shift=shift)
    M = hp.spdhss(A, rank=rank) if rank else "auto"
    return hp.solve(A, right_hand_side(A.shape[0]), preconditioner=M)


def plane(count: int = 1_000_000) -> Job:
    points = np.sqrt(count) * np.random.default_rng(0).random((count, 2))
    return partial(_solve, points, hp.Matern32(12.0), 0.05)


def ball(count: int = 160_000) -> Job:
    return partial(_solve, hp.gallery.ball(count), hp.Matern32(40.0), 0.01)


def spdhss(count: int = 160_000) -> Job:
    return partial(_solve, hp.gallery.sphere(count), hp.Matern32(10.0), 0.01, rank=100)


def beads(count: int = 20_000) -> Job:
    points, edge = suspension(np.ones(count))
    return partial(_solve, points, hp.RPY(1.0, box=edge), 0.0)


def fit(train: np.ndarray, test: np.ndarray) -> Job:
    model = hp.GaussianProcess(satellite.KERNELS["exponential"], noise=0.1, trend="linear")
    return partial(model.fit, train[:, :2], train[:, 2])


def predict(train: np.ndarray, test: np.ndarray) -> Job:
    model = hp.GaussianProcess(**_FITTED, trend="linear", optimize=False).fit(train[:, :2], train[:, 2])
    return partial(model.predict, test[:, :2], return_std=True)


def grid_map(train: np.ndarray, test: np.ndarray, cells: int = 2_000_000) -> Job:
    """The mean and the standard deviation on a grid, written as a GeoTIFF."""
    survey = Survey(Axes(["x", "y"], [None, None]), train[:, :2], train[:, 2])
    model = fit_survey(survey, kriging_settings(survey, trend="linear")._replace(**_FITTED, optimize=False))
    domain = grid_domain(survey, cell_size=float(np.sqrt(np.ptp(survey.points, axis=0).prod() / cells)))
    layers = KrigingLayers(survey)

    def job() -> None:
        with tempfile.TemporaryDirectory() as folder:
            make_map(KrigingPredictor(model, layers), domain, Path(folder, "map.tif"), layers=layers.describe())

    return job


def prepare(name: str, data: Path | None, scale: float = 1.0) -> Job:
    """Return the named job. Its size is multiplied by ``scale``, though the satellite data can only shrink."""
    if name not in KRIGING:
        function = {"plane": plane, "ball": ball, "spdhss": spdhss, "beads": beads}[name]
        (count,) = function.__defaults__ or ()
        return function(round(scale * count))
    if data is None:
        raise SystemExit(f"The job {name} needs --satellite.")
    splits = {split: rows[: round(scale * len(rows))] for split, rows in satellite.read(data).items()}
    if name == "map":
        return grid_map(**splits, cells=round(scale * 2_000_000))
    return {"fit": fit, "predict": predict}[name](**splits)
