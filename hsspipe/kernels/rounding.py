"""What a change of coordinates costs in accuracy.

Rotating a point rounds it in proportion to its distance from the origin of the rotation. So the origin must lie among
the points, and not at a stray row. Points that are close together and far from all the rest may have no such origin.
"""

from collections.abc import Callable

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.kernels.loops.entries import by_component
from hsspipe.kernels.loops.formula import Formula, padded

_FURTHEST = 256  # points that are examined


def _neighbours_far_from(origin: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The distinct points that are furthest from ``origin``, and for each the nearest other one of them."""
    distances = np.abs(points - origin).max(axis=1)
    count = min(_FURTHEST, len(points))
    furthest = np.unique(points[np.argpartition(distances, -count)[-count:]], axis=0)
    apart = np.abs(furthest[:, None] - furthest).max(axis=2)
    np.fill_diagonal(apart, np.inf)
    return furthest, furthest[apart.argmin(axis=1)]


def rounding_error(
    kernel: Formula, moved_kernel: Formula, move: Callable[[Floats], Floats], origin: Floats, points: Floats
) -> float:
    """The largest error in an entry of a scalar ``kernel``, if it is taken from points that ``move`` has transformed.

    ``moved_kernel`` is the same kernel in those coordinates, and ``origin`` the point that they are measured from.
    """
    first, second = _neighbours_far_from(origin, points)
    zero = np.zeros((1, 3))
    exact = by_component(kernel, zero, padded(first - second))
    rounded = by_component(moved_kernel, zero, padded(move(first) - move(second)))
    return float(np.abs(rounded - exact).max())
