"""Times as numbers: days since the start of 1970, in UTC where a zone is known."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsspipe.io.arrays import Floats

TIME_UNIT = "days since 1970-01-01"

_MILLISECONDS = 86_400_000  # in a day


def as_days(moments: NDArray[Any]) -> Floats:
    """From ``datetime64``, with NaN for NaT."""
    elapsed = moments.astype("datetime64[us]") - np.datetime64("1970-01-01", "us")
    return elapsed / np.timedelta64(1, "D")


def as_moments(days: Floats) -> NDArray[Any]:
    return np.round(days * _MILLISECONDS).astype("datetime64[ms]")


def as_iso(days: Floats) -> list[str]:
    """To the second, unless some need more."""
    moments = as_moments(days)
    is_known = ~np.isnat(moments)
    has_fractions = (moments[is_known].astype(np.int64) % 1000).any()
    texts = np.datetime_as_string(moments, "ms" if has_fractions else "s")
    return np.where(is_known, texts, "nan").tolist()
