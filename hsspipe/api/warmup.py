"""Compiling ahead of a cluster."""

import numpy as np

from hsspipe.api.builders import landmark_fsai, spdhss
from hsspipe.api.kernels import Exponential
from hsspipe.api.plan import h2matrix
from hsspipe.api.solver import solve
from hsspipe.numerics.fsai.blocks import Blocks, multiply
from hsspipe.numerics.hss import factor
from hsspipe.numerics.record import Form


def warm_up(everything: bool = True) -> None:
    """Compile the loops into Numba's disk cache, through tiny solves; quick if that has been done.

    Call it before workers start. Otherwise each compiles for itself, and their writes to the cache can race.
    Without ``everything``, it is only what a default solve of moderate size needs.
    """
    points = np.linspace(0.0, 1.0, 64)
    A = h2matrix(points, Exponential(1.0), shift=1.0, leaf_size=8)
    solve(A, points, preconditioner=landmark_fsai(A, landmarks=4))
    if everything:
        solve(A, points, preconditioner=spdhss(A, rank=2, tol=0.1))
        spdhss(A)
        # Large factors are in float32.
        one, x = np.ones(1, np.int64), np.ones((1, 1))
        multiply(Blocks(one, one, np.zeros(1, np.int32), np.ones(1, np.float32)), x)
        root = factor.Factor(np.array([[1, 0, 0, 1, 0, 0]], np.int64), np.ones(1), np.empty(0)).rounded()
        factor.down(root, Form.INVERSE, factor.up(root, Form.INVERSE, [x]), None)
