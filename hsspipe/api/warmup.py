"""Compiling ahead of a cluster."""

import numpy as np

from hsspipe.api.builders import fsai, spdhss
from hsspipe.api.kernels import Exponential
from hsspipe.api.matrix import h2matrix
from hsspipe.api.solver import solve


def warm_up(with_fsai: bool = True) -> None:
    """Compile every loop into Numba's disk cache, through a tiny solve; quick if that has been done.

    Call it before workers start. Otherwise each compiles for itself, and their writes to the cache can race.
    """
    points = np.linspace(0.0, 1.0, 64)
    A = h2matrix(points, Exponential(1.0), shift=1.0, leaf_size=8)
    solve(A, points, preconditioner=spdhss(A, rank=2, tol=0.1))
    if with_fsai:
        fsai(A, neighbors=2)
