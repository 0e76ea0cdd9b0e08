"""Numbers that stand for "missing"."""

import re

import numpy as np

from hsspipe.numerics.record import Flags, Floats

# Codes that are next to never data, and codes that often are. Each is written with seven digits, as float32 has.
_HUGE = (
    r"-?(1e\+(2[01]|3[0-8])|9\.9+e\+\d\d|3\.4\d*e\+38|9\.96921e\+36|1\.70141\d?e\+38|1\.797693e\+308|2\.147484e\+09)"
)
_STRONG = re.compile(rf"-9{{3,}}(\.(9+|25))?|-3276[78]|{_HUGE}")
_WEAK = re.compile(r"-99(\.9+)?|-?(8{3,}|7{4,})|9{3,}(\.9+)?|32767|65535")


def matches(column: Floats, codes: list[float]) -> Flags:
    """Also where a code went through float32."""
    with np.errstate(over="ignore"):
        return np.isin(column, [*codes, *np.array(codes, np.float32).tolist()])


def _has_form(value: float, form: re.Pattern[str]) -> bool:
    """To float32's accuracy: −999.9999 comes back from it as −999.99988."""
    text = f"{value:.7g}"
    return (
        form.fullmatch(text) is not None
        and abs(float(text) - value) <= 2e-7 * abs(value)
        and (bool(matches(np.array(value), [float(text)])) or abs(value) > 1e9)
    )


def _belongs(value: float, count: int, others: Floats, counts: np.ndarray) -> bool:
    """Whether a value is like the others: as round as many of them, near some, and no more frequent."""
    if len(others) < 2:
        return False
    if abs(value) > 1e19:
        return bool(np.median(np.abs(others)) > 1e-3 * abs(value))
    unit = (
        1.0
        if value % 1 == 0
        else 0.25
        if value % 0.25 == 0
        else 0.1
        if abs(value * 10 - round(value * 10)) < 1e-3
        else 0.0
    )
    if not unit or np.mean(np.abs(others / unit - np.round(others / unit)) < 1e-3) < 0.2:
        return False
    close = np.argsort(np.abs(others - value))[:20]
    spacing = np.median(np.diff(np.sort(others[close])))
    return bool(abs(others[close[0]] - value) <= 10 * spacing and count <= 2 * counts[close].max() + 1)


def find_sentinels(column: Floats) -> list[float]:
    """The usual codes for "missing" that a column has, unless they look like its other values."""
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    digits = np.abs(values) / 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    leading = (np.abs(digits[:, None] - [9.95, 8.88, 7.777, 3.2767, 6.5535]) < [0.051, 0.01, 1e-3, 2e-4, 1e-4]).any(
        axis=1
    )
    extreme = (np.arange(len(values)) < 3) | (np.arange(len(values)) >= len(values) - 3)
    possible = np.flatnonzero((np.abs(values) >= 99) & (extreme | (leading & (np.abs(values) < 1e9))))
    strong = [k for k in possible if _has_form(values[k], _STRONG)]
    weak = [k for k in possible if _has_form(values[k], _WEAK)]
    others, other_counts = np.delete(values, strong + weak), np.delete(counts, strong + weak)
    found = [k for k in strong if not _belongs(values[k], counts[k], others, other_counts)]
    if len(others) >= 5:  # a weak code must lie far outside
        found += [k for k in weak if np.abs(others - values[k]).min() > 2 * np.ptp(others)]
    return values[sorted(found)].tolist()
