"""The layers that kriging gives a map: the mean, the standard deviation, exceedance probabilities and simulations."""

import math
from collections.abc import Sequence

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import InputError
from hsspipe.gp.local.verification import Verifier
from hsspipe.gp.model import Model
from hsspipe.gp.observations import Sites
from hsspipe.gp.quantity import Quantity
from hsspipe.gp.simulation import simulate
from hsspipe.mapping import tuning
from hsspipe.mapping.legend import Layer
from hsspipe.mapping.survey import Survey
from hsspipe.version import __version__

_BACK_TRANSFORM = (
    "mean = exp(m + s^2/2) and std = mean * sqrt(exp(s^2) - 1), where the logarithm has the mean m and std s"
)


class KrigingLayers:
    """The choice of a kriged map's layers. It needs no model, so that it can be checked before a long fit.

    Besides the mean and the standard deviation, there is the probability of exceeding each of the ``thresholds``, and
    a number of conditional ``simulations``. ``with_noise`` includes the nugget in all of them, so that they describe
    a new measurement and not the underlying field.
    """

    def __init__(
        self, survey: Survey, *, with_noise: bool = False, thresholds: Sequence[float] = (), simulations: int = 0
    ) -> None:
        if not all(map(math.isfinite, thresholds)):
            raise InputError("--exceed needs finite numbers.")
        self.survey, self.with_noise, self.simulations = survey, with_noise, simulations
        self.thresholds = list(dict.fromkeys(thresholds))
        self.std_is = "of a new measurement, with the nugget" if with_noise else "of the field, without the nugget"

    def check(self, noise: float | Floats, targets: int) -> None:
        """Raise if these layers cannot be predicted with this noise, or at so many targets."""
        if self.with_noise and np.ndim(noise):
            raise InputError(
                "--with-noise needs one nugget, and this noise differs from row to row. Give the column as "
                "--known-noise; the nugget is then what is fitted on top of it."
            )
        has_too_many_cells = self.simulations > 0 and targets > tuning.MAX_SIMULATED_CELLS
        if has_too_many_cells or targets * self.simulations > tuning.MAX_SIMULATED_VALUES:
            raise InputError(
                f"A simulation is of all its {targets:,} cells at once, so they cannot go in tiles. The limits are "
                f"{tuning.MAX_SIMULATED_CELLS:,} cells, and {tuning.MAX_SIMULATED_VALUES:,} values in all. "
                "Ask for fewer, with another --seed each time."
            )

    def describe(self) -> list[Layer]:
        """Return the ``layers`` for ``make_map``."""
        name, unit = self.survey.name, self.survey.unit
        layers = [Layer("mean", f"Mean of {name}", unit)]
        layers.append(Layer("std", f"Standard deviation {self.std_is}", unit, is_std=True))
        for threshold in self.thresholds:
            suffix = f"{threshold:.12g}".replace("-", "minus_").replace(".", "_").replace("+", "")
            description = f"Chance that {name} is above {threshold:g} {unit or ''}".strip()
            layers.append(Layer(f"p_above_{suffix}", description, "1", threshold=threshold))
        for k in range(1, self.simulations + 1):
            layers.append(Layer(f"simulation_{k}", f"Simulation {self.std_is}", unit, realization=k))
        return layers


class KrigingPredictor:
    """A ``Predictor`` of the chosen layers, in the unit of the data. ``seed`` is that of the simulations."""

    def __init__(self, model: Model, layers: KrigingLayers, seed: int = 0) -> None:
        self.model, self.layers = model, layers
        self.random = np.random.default_rng(seed)
        self.verifier = Verifier()

    def attributes(self) -> dict[str, str]:
        """Return the ``attributes`` for ``make_map``, which record how the map was made."""
        survey, covariance = self.layers.survey, self.model.posterior.covariance
        attributes = {
            "title": f"{survey.name}, kriged",
            "source": f"hsspipe {__version__}",
            "covariance": repr(covariance.kernel),
            "nugget": f"{covariance.shifts.mean():.9g}",
            "std_is": self.layers.std_is,
        }
        return attributes | ({"back_transform": _BACK_TRANSFORM} if survey.is_log else {})

    def predict(self, X: Floats) -> Floats:
        """Return a column for each layer. The columns of ``X`` are a point and then its covariates."""
        layers, posterior = self.layers, self.model.posterior
        layers.check(self.model.noise, len(X))
        dimension = layers.survey.points.shape[1]
        sites = Sites(X[:, :dimension].copy(), X[:, dimension:].copy())
        quantity = Quantity(layers.survey.is_log, float(self.model.noise) if layers.with_noise else 0.0)

        mean, std = posterior.mean_and_std(sites, self.verifier)
        columns = list(quantity.moments(mean, std))
        columns.extend(quantity.chance_above(threshold, mean, std) for threshold in layers.thresholds)
        if layers.simulations:
            fields = simulate(posterior, sites, layers.simulations, self.random)
            columns.append(quantity.simulated(fields, self.random))
        return np.column_stack(columns)
