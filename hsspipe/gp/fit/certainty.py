"""How well the data tells the parameters: standard errors from Fisher's information, and what to warn of."""

import math
import warnings
from typing import Any

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import AccuracyWarning
from hsspipe.gp.covariance import DenseCovariance
from hsspipe.gp.fit.ascent import Summit
from hsspipe.gp.fit.exact import draw_probes, information_of
from hsspipe.gp.fit.parameters import Parameters
from hsspipe.gp.fit.vector import NOISE
from hsspipe.gp.posterior import Posterior

_POINTS_PER_PARAMETER = 3
_NO_INFORMATION = 1e-9  # added in every direction, so that the matrix has an inverse
_BOUNDLESS = 100.0  # a standard error of a logarithm or of radians, which only that has made finite
_UNTOLD_SMOOTHNESS = 0.7  # of log ν: a factor of 2
_UNTOLD_ANGLE = math.radians(10)  # the lengths then differ by under three of their own standard errors
_ALL_PROBES = 1000  # points up to which the information is exact
_DENSE_PROBES = 256
_PROBE_ENTRIES, _PROBES = 2_000_000, (16, 64)


def _errors(parameters: Parameters, information: Floats) -> Floats:
    """Of the vector. A held parameter has 0, and one that the likelihood does not depend on has ∞."""
    free = parameters.is_free
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)])
    errors = np.zeros(len(free))
    errors[free] = np.sqrt(vectors**2 @ (1 / (np.maximum(values, 0.0) + _NO_INFORMATION)))
    return np.where(errors < _BOUNDLESS, errors, np.inf)


def warn_if_few(parameters: Parameters) -> None:
    free, coefficients = int(parameters.is_free.sum()), len(parameters.data.removed)
    if parameters.count - coefficients < _POINTS_PER_PARAMETER * free:
        warnings.warn(
            f"There are too few points, {parameters.count}, to tell {free} parameters of the covariance and "
            f"{coefficients} of the trend, so neither they nor the standard deviations can be trusted. Hold those that "
            "you know, or give them all and do not optimize.",
            AccuracyWarning,
            stacklevel=4,
        )


def warn_if_untold(parameters: Parameters, summit: Summit) -> None:
    """Of a ν or an angle that would look sure, and is not."""
    errors = _errors(parameters, summit.information)
    at_bound = parameters.is_free & ((summit.at <= parameters.bounds.low) | (summit.at >= parameters.bounds.high))
    for slot in parameters.vector.slots:
        error, name = errors[slot.places].max(), slot.prefix + slot.name
        if slot.name == "nu" and (error > _UNTOLD_SMOOTHNESS or at_bound[slot.places].any()):
            doubt = (
                "lies at the end of its range" if at_bound[slot.places].any() else "may be off by a factor of 2 or more"
            )
            problem = f"the smoothness: {name} = {math.exp(summit.at[slot.places[0]]):.3g} {doubt}"
            advice = "Hold it, or take a kernel of fixed smoothness."
        elif slot.name == "angle" and error > _UNTOLD_ANGLE:
            size = f"a standard error of {math.degrees(error):.0f}°" if error < math.pi / 2 else "no effect"
            problem = f"the direction of the anisotropy: {name} has {size}"
            advice = "Hold it, or take one length scale for all directions."
        else:
            continue
        warnings.warn(f"The data cannot tell {problem}. {advice}", AccuracyWarning, stacklevel=5)


def standard_errors(parameters: Parameters, posterior: Posterior, seed: int) -> dict[str, Any]:
    """By scikit-learn's nested names, in the parameters' own units. ``parameters`` is given the fitted values."""
    covariance, at, count = posterior.covariance, parameters.given, parameters.count
    if not parameters.is_free.any():
        return {}
    if isinstance(covariance, DenseCovariance):
        probes = count if count <= _ALL_PROBES else _DENSE_PROBES
    else:
        probes = int(np.clip(_PROBE_ENTRIES // count, *_PROBES))
    changes = parameters.changes(at, covariance.compiled.frame)
    information = information_of(posterior, changes, draw_probes(covariance, probes, seed), parameters.request.reml)

    is_angle = parameters.vector.marks("angle", len(at))
    errors = _errors(parameters, information) * np.exp(at, out=np.full(len(at), 180 / np.pi), where=~is_angle)
    found: dict[str, Any] = {}
    for slot in parameters.vector.slots:
        own = errors[slot.places].tolist()
        if parameters.is_free[slot.places].any():
            found[f"kernel__{slot.prefix}{slot.name}"] = tuple(own) if len(own) > 1 else own[0]
    return found | ({NOISE: float(errors[-1])} if parameters.fits_noise else {})
