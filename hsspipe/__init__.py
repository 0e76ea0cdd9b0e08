"""Solve large dense SPD kernel systems with H² products, an SPD HSS preconditioner and PCG."""

from hsspipe import gallery
from hsspipe.api.builders import block_jacobi, fsai, hss, landmark_fsai, spdhss
from hsspipe.api.globe import globe
from hsspipe.api.kernels import RPY, Exponential, Gaussian, InverseMultiquadric, Matern32, Matern52, Radial
from hsspipe.api.matrix import H2Matrix, h2matrix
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

__all__ = [
    "RPY",
    "AccuracyWarning",
    "ClusterError",
    "ConvergenceError",
    "Exponential",
    "Gaussian",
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
    "save",
    "solve",
    "spdhss",
]
