"""What a map shows at each place, and the words for it."""

import math
from argparse import Namespace

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.cli.krige.survey import Survey
from hsspipe.errors import InputError
from hsspipe.gp.model import Model
from hsspipe.gp.observations import Sites
from hsspipe.gp.quantity import Quantity
from hsspipe.gp.simulation import simulate
from hsspipe.mapping.legend import Layer, Legend
from hsspipe.version import __version__

_BACK_TRANSFORM = (
    "mean = exp(m + s^2/2) and std = mean * sqrt(exp(s^2) - 1), where the logarithm has the mean m and std s"
)
_MOST_SIMULATED = 250_000_000  # values
_SINGLE_ROUNDING = 1e-5  # of the values' deviation, that float32 may cost


def _tag(number: float) -> str:
    """For a variable's name."""
    return f"{number:.12g}".replace("-", "minus_").replace(".", "_").replace("+", "")


def check_layers(options: Namespace, cells: int) -> None:
    if not all(map(math.isfinite, options.exceed or [])):
        raise InputError("--exceed needs finite numbers.")
    if options.simulations and not options.output:
        raise InputError("--simulations needs an --output to put them in.")
    if (options.simulations or 0) * cells > _MOST_SIMULATED or (options.simulations and cells > _MOST_SIMULATED // 10):
        raise InputError(
            f"A simulation is of all its {cells:,} cells at once, so they cannot go in tiles. The limits are "
            f"{_MOST_SIMULATED // 10:,} cells, and {_MOST_SIMULATED:,} values in all. "
            "Ask for fewer, with another --seed each time."
        )


def require_one_nugget(options: Namespace, noise: float | Floats) -> None:
    if options.with_noise and np.ndim(noise):
        raise InputError(
            "--with-noise needs one nugget, and this noise differs from row to row. Give the column as --known-noise; "
            "the nugget is then what is fitted on top of it."
        )


class Layers:
    """The mean, the standard deviation, the chance above each threshold, and the simulations."""

    def __init__(self, options: Namespace, survey: Survey, model: Model) -> None:
        require_one_nugget(options, model.noise)
        self.survey, self.posterior = survey, model.posterior
        self.with_noise = options.with_noise
        self.quantity = Quantity(survey.is_log, float(model.noise) if options.with_noise else 0.0)
        self.thresholds = list(dict.fromkeys(options.exceed or []))
        self.simulations = options.simulations or 0
        self.random = np.random.default_rng(options.seed)

    @property
    def std_is(self) -> str:
        if self.with_noise:
            return "of a new measurement, with the nugget"
        return "of the field, without the nugget"

    def listed(self) -> list[Layer]:
        name, unit = self.survey.name, self.survey.unit
        found = [Layer("mean", f"Mean of {name}", unit), Layer("std", f"Standard deviation {self.std_is}", unit)]
        for threshold in self.thresholds:
            words = f"Chance that {name} is above {threshold:g} {unit or ''}".strip()
            found.append(Layer(f"p_above_{_tag(threshold)}", words, "1"))
        numbers = range(1, self.simulations + 1)
        return found + [Layer(f"simulation_{k}", f"Simulation {self.std_is}", unit, k) for k in numbers]

    def facts(self) -> dict[str, str]:
        facts = {
            "title": f"{self.survey.name}, kriged",
            "source": f"hsspipe {__version__}",
            "covariance": repr(self.posterior.covariance.kernel),
            "nugget": f"{self.posterior.covariance.shifts.mean():.9g}",
            "std_is": self.std_is,
        }
        return facts | ({"back_transform": _BACK_TRANSFORM} if self.survey.is_log else {})

    def legend(self, exact: Floats | None) -> Legend:
        """``exact`` are values that the file must keep as they are."""
        values = self.posterior.data.values
        values = np.exp(values) if self.survey.is_log else values
        size = np.abs(values).max()
        is_double = not 1e-25 < size < 1e25 or 2.0**-24 * size > _SINGLE_ROUNDING * values.std()
        if exact is not None and not is_double:
            is_double = not np.array_equal(exact, exact.astype(np.float32))
        return Legend(self.survey.axes, self.listed(), self.facts(), bool(is_double))

    def at(self, sites: Sites) -> Floats:
        """(layers, sites)."""
        if not len(sites.points):
            return np.empty((len(self.listed()), 0))
        mean, std = self.posterior.mean_and_std(sites)
        found = list(self.quantity.moments(mean, std))
        found.extend(self.quantity.chance_above(threshold, mean, std) for threshold in self.thresholds)
        if self.simulations:
            fields = simulate(self.posterior, sites, self.simulations, self.random)
            found.extend(self.quantity.simulated(fields, self.random).T)
        return np.array(found)

    def where_known(self, values: Floats) -> Floats:
        """As ``at``, for cells that keep their measured values."""
        chances = [values > threshold for threshold in self.thresholds]
        return np.array([values, np.zeros(len(values)), *chances, *[values] * self.simulations])
