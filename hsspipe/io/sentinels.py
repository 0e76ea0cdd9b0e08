"""Numbers that stand for "missing".

A number is taken for a code if it is spelled like a usual one and does not fit its column. The more often a spelling
is real data, the worse it must fit.
"""

import re
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Flags, Floats, Ints

# Each code is written with seven digits, as float32 has.
_HUGE = (
    r"-?(1e\+(2[01]|3[0-8])|9\.9+e\+\d\d|3\.4\d*e\+38|9\.96921e\+36|1\.70141\d?e\+38|1\.797693e\+308|2\.147484e\+09)"
)
_STRONG = re.compile(rf"-9{{3,}}(\.(9+|25))?|-3276[78]|{_HUGE}")  # next to never data
_WEAK = re.compile(
    r"-99\.9+|-(99|88|77)|-9{2,}[78]|9{3,}[78]|-?(8{3,}(\.8+)?|7{4,})|-(777|6{3,}|1{4,}|5{4,})"
    r"|9{3,}(\.9+)?|32767|65535"
)
_SMALL = re.compile(r"-1|-9(\.9+)?|99(\.9+)?")  # often data
_COMPANIONS = {-9.0: (-8.0, -7.0), -99.0: (-98.0, -97.0, -66.0)}  # codes only where the first of their series is
_NEIGHBOURS = 10


class _Others(NamedTuple):
    """The distinct values of a column that are not in doubt."""

    values: Floats  # ascending
    counts: Ints


class _Fit(NamedTuple):
    """How a value lies among the others."""

    gap: float  # to the nearest
    usual_step: float  # between its neighbours
    widest_step: float
    is_outside: bool  # their range
    is_as_round: bool  # many of them have as few decimals
    neighbour_count: int  # of the most frequent neighbour


def matches(column: Floats, codes: list[float]) -> Flags:
    """Also where a code went through float32."""
    with np.errstate(over="ignore"):
        return np.isin(column, [*codes, *np.array(codes, np.float32).tolist()])


def _has_form(value: float, form: re.Pattern[str]) -> bool:
    """To float32's accuracy: −999.9999 comes back from it as −999.99988."""
    text = f"{value:.7g}"
    if form.fullmatch(text) is None:
        return False

    code = float(text)
    if abs(code - value) > 2e-7 * abs(value):
        return False
    return abs(value) > 1e9 or bool(matches(np.array(value), [code]))


def _worth_spelling(values: Floats) -> list[int]:
    """The places of the few values that may be codes, found without formatting each."""
    sizes = np.abs(values)
    places = np.arange(len(values))
    digits = sizes / 10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-300)))
    leads_like_code = (digits >= 9.899) | (np.abs(digits - 8.85) <= 0.051)
    for start in 7.777, 3.2767, 6.5535:
        leads_like_code |= np.abs(digits - start) < 1e-3
    is_extreme = (places < _NEIGHBOURS) | (places >= len(values) - _NEIGHBOURS)
    return np.flatnonzero(is_extreme | (leads_like_code & (sizes >= 88) & (sizes < 1e9))).tolist()


def _are_multiples(values: Floats, unit: float) -> Flags:
    return np.abs(values / unit - np.round(values / unit)) < 1e-3


def _fit(value: float, others: _Others) -> _Fit:
    place = int(np.searchsorted(others.values, value))
    near = slice(max(place - _NEIGHBOURS, 0), place + _NEIGHBOURS)
    neighbours = others.values[near]
    steps = np.diff(neighbours) if len(neighbours) > 1 else np.zeros(1)
    units = [unit for unit in (1.0, 0.25, 0.1, 0.01) if _are_multiples(np.array(value), unit)]
    return _Fit(
        gap=float(np.abs(neighbours - value).min()),
        usual_step=float(np.median(steps)),
        widest_step=float(steps.max()),
        is_outside=place in (0, len(others.values)),
        is_as_round=bool(units) and bool(_are_multiples(others.values, units[0]).mean() >= 0.2),
        neighbour_count=int(others.counts[near].max()),
    )


def _continues_grid(count: int, fit: _Fit) -> bool:
    """Whether the value is the next of equally spaced ones, as −1 is before 0, 1, 2."""
    is_even = bool(np.allclose([fit.gap, fit.widest_step], fit.usual_step, rtol=1e-4))
    return is_even and count <= 2 * fit.neighbour_count + 1


def _is_negative_code(value: float, count: int, others: _Others, is_coordinate: bool) -> bool:
    """For a negative value in a column that has no negative data."""
    fit = _fit(value, others)
    if len(others.values) >= 2 and _continues_grid(count, fit):
        return False
    if value < -10:
        return True
    if len(others.values) < 3:  # signs, or loads on a few points
        return False
    if value != -1:
        return True
    if count == 1 or is_coordinate:
        return fit.gap > 5 * fit.widest_step and len(others.values) >= 5

    # Whole degrees Celsius may pass through zero and reach −1 more than once.
    are_degrees = others.values[0] == 0 and others.values[-1] <= 50 and _are_multiples(others.values, 1.0).all()
    return not (are_degrees and count <= 2 * fit.neighbour_count)


def _is_strong_code(value: float, count: int, others: _Others) -> bool:
    """Unless it is like the others: as round as many of them, near some, and no more frequent."""
    if len(others.values) < 2:
        return True
    if abs(value) > 1e19:
        return bool(np.median(np.abs(others.values)) <= 1e-3 * abs(value))
    fit = _fit(value, others)
    return not (fit.is_as_round and fit.gap <= 10 * fit.usual_step and count <= 2 * fit.neighbour_count + 1)


def _is_weak_code(value: float, count: int, others: _Others, is_coordinate: bool) -> bool:
    """If it lies well outside the others, or is far more frequent than its neighbours."""
    if len(others.values) < 2:
        return False
    fit = _fit(value, others)
    spread = np.ptp(others.values)
    if fit.is_outside and fit.gap > 0.2 * abs(value):
        is_odd = count > fit.neighbour_count or not fit.is_as_round
        least_steps = 1.5 if is_odd else 3
        stands_apart = len(others.values) >= 5 and fit.gap > least_steps * fit.widest_step
        if stands_apart or fit.gap > 2 * spread:
            return True

    if is_coordinate or len(others.values) < 5:  # a transect repeats its coordinate
        return False
    least_count = 5 * fit.neighbour_count + 1 if fit.is_as_round else 3 * fit.neighbour_count
    return bool(count >= least_count and spread > 0.2 * abs(value))


def _is_small_code(value: float, count: int, others: _Others) -> bool:
    """Only if it lies far beyond them, on the side away from zero."""
    if value == -1 or len(others.values) < 5 or np.abs(others.values).max() > 0.6 * abs(value):
        return False
    fit = _fit(value, others)
    spread = np.ptp(others.values)
    is_repeated = count > fit.neighbour_count
    return bool(fit.gap > 2 * spread or (is_repeated and fit.gap > max(0.5 * spread, 3 * fit.widest_step)))


def find_sentinels(column: Floats, is_coordinate: bool = False, only_sure: bool = False) -> list[float]:
    """The usual codes for "missing" that a column has, unless they look like its other values.

    ``only_sure`` leaves out those that are often data.
    """
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    places = _worth_spelling(values)
    strong = [k for k in places if _has_form(values[k], _STRONG)]
    weak = [k for k in places if _has_form(values[k], _WEAK)]
    small = [k for k in places if _has_form(values[k], _SMALL)]
    series = [code for first, rest in _COMPANIONS.items() if first in values for code in rest]
    companions = [k for k in places if values[k] in series]

    doubted = strong + weak + small + companions
    others = _Others(np.delete(values, doubted), np.delete(counts, doubted))

    found = {k for k in strong if _is_strong_code(values[k], counts[k], others)}
    if only_sure:
        return values[sorted(found)].tolist()
    found |= {k for k in weak if _is_weak_code(values[k], counts[k], others, is_coordinate)}
    found |= {k for k in small if _is_small_code(values[k], counts[k], others)}
    if len(others.values) and others.values[0] >= 0:
        negative = [k for k in doubted if values[k] < 0]
        found |= {k for k in negative if _is_negative_code(values[k], counts[k], others, is_coordinate)}
    return values[sorted(found)].tolist()
