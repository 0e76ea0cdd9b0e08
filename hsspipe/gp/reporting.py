"""How a Gaussian process reports its doubts to the user."""

import inspect
import warnings

from hsspipe.errors import AccuracyWarning


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning, and attribute it to the nearest caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("hsspipe."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
