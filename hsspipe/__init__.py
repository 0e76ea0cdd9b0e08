"""Solve large dense SPD kernel systems with H² products, an SPD HSS preconditioner and PCG."""

from typing import TYPE_CHECKING, Any

from hsspipe import gallery
from hsspipe.api.builders import block_jacobi, fsai, hss, landmark_fsai, spdhss
from hsspipe.api.functions import logdet, sqrt_multiply
from hsspipe.api.globe import globe
from hsspipe.api.kernels import RPY, Exponential, Gaussian, InverseMultiquadric, Matern32, Matern52, Radial
from hsspipe.api.matrix import H2Matrix
from hsspipe.api.plan import h2matrix
from hsspipe.api.preconditioners import HSSPreconditioner, Preconditioner
from hsspipe.api.solver import Solution, solve
from hsspipe.api.storage import load, save
from hsspipe.errors import (
    AccuracyWarning,
    ClusterError,
    ConvergenceError,
    InputError,
    InsufficientMemoryError,
    NotPositiveDefiniteError,
    StoreError,
)
from hsspipe.version import __version__

if TYPE_CHECKING:
    from hsspipe.api.gp.regressor import GaussianProcess

__all__ = [
    "RPY",
    "AccuracyWarning",
    "ClusterError",
    "ConvergenceError",
    "Exponential",
    "Gaussian",
    "GaussianProcess",
    "H2Matrix",
    "HSSPreconditioner",
    "InputError",
    "InsufficientMemoryError",
    "InverseMultiquadric",
    "Matern32",
    "Matern52",
    "NotPositiveDefiniteError",
    "Preconditioner",
    "Radial",
    "Solution",
    "StoreError",
    "__version__",
    "block_jacobi",
    "fsai",
    "gallery",
    "globe",
    "h2matrix",
    "hss",
    "landmark_fsai",
    "load",
    "logdet",
    "save",
    "solve",
    "spdhss",
    "sqrt_multiply",
]


def __getattr__(name: str) -> Any:
    if name != "GaussianProcess":
        raise AttributeError(f"module 'hsspipe' has no attribute {name!r}")
    from hsspipe.api.gp.regressor import GaussianProcess  # scikit-learn is slow to import

    return GaussianProcess
