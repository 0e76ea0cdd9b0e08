"""The paper's point sets. Both keep one point to a unit of volume or area as they grow."""

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.checks import whole_number

__all__ = ["ball", "sphere"]


def _directions(n: int, rng: np.random.Generator) -> Floats:
    normal = rng.standard_normal((whole_number("n", n, 1), 3))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def ball(n: int, seed: int = 0) -> Floats:
    """``n`` uniform random points in a ball of radius (3n / 4π)^(1/3)."""
    rng = np.random.default_rng(seed)
    return _directions(n, rng) * np.cbrt(3 * n / (4 * np.pi) * rng.random((n, 1)))


def sphere(n: int, seed: int = 0) -> Floats:
    """``n`` uniform random points on a sphere of radius (n / 4π)^(1/2)."""
    return _directions(n, np.random.default_rng(seed)) * np.sqrt(n / (4 * np.pi))
