"""Compiling the numerical loops before a cluster starts."""

import numpy as np

from hsspipe.geometry.tree import SortedPoints
from hsspipe.kernels.base import compile_untransformed
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.frame import padded
from hsspipe.kernels.names import kernel_names, unit_kernel
from hsspipe.kernels.products import ONE_WAY, multiply_blocks
from hsspipe.matrices.fmm.numerics.chebyshev import add_series, moments
from hsspipe.matrices.fmm.numerics.pairs import find_pairs
from hsspipe.matrices.public import h2matrix
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.fsai.numerics.blocks import Blocks, multiply
from hsspipe.preconditioners.fsai.numerics.conditioning import OrderedPoints, find_conditioning
from hsspipe.preconditioners.fsai.numerics.landmarks import landmark_gram
from hsspipe.preconditioners.fsai.numerics.pattern import build_pattern
from hsspipe.preconditioners.fsai.numerics.rows import Rounding, build_rows
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign
from hsspipe.preconditioners.fsai.public import landmark_fsai
from hsspipe.preconditioners.spdhss.numerics import factor
from hsspipe.preconditioners.spdhss.public import spdhss
from hsspipe.solvers.solve import solve


def _compile_for_rounded_factors(kernel: CompiledKernel) -> None:
    """Compile the loops for factors in reduced precision, which only large preconditioners have."""
    one = np.ones(1, np.int64)
    x = np.ones((1, 1))
    for dtype in np.float32, np.int16:
        multiply(Blocks(one, one, np.zeros(1, np.int32), np.ones(1, dtype)), x)
    pattern = build_pattern(np.zeros((1, 3)), FsaiDesign(GROUPED, neighbors=1))
    conditioning = find_conditioning([OrderedPoints(pattern, np.arange(1), 1.0)], slice(0, 1), None)
    landmark_gram(build_rows(kernel, conditioning, None, Rounding(single=True)))
    root = factor.Factor(np.array([[1, 0, 0, 1, 0, 0]], np.int64), np.ones(1), np.empty(0)).rounded()
    ascent = factor.up(root, Form.INVERSE, [x])
    factor.down(root, Form.INVERSE, ascent, None)


def _compile_coarse_product(kernel: CompiledKernel) -> None:
    """Compile a kernel's product in float32, which only large systems use."""
    rows = kernel.rows(np.zeros((1, 3)))
    table = np.array([[0, len(rows), 0, 0, len(rows), ONE_WAY]], np.int64)
    multiply_blocks(kernel, rows, table, np.ones((len(rows), 1)), np.zeros((len(rows), 1)), single=True)


def _compile_fmm(kernel: CompiledKernel) -> None:
    """Compile the FMM, which is used only to evaluate large sums at other targets."""
    line = np.linspace(0.0, 1.0, 300)[:, None]
    *_, near = find_pairs(kernel, SortedPoints.of(line), SortedPoints.of(line), 1e-8, np.inf)
    orders, values = np.ones(3, np.int64), np.zeros((len(line), 1))
    sums = moments(near.sources, orders, padded(line), values)
    add_series(near.sources, orders, sums, padded(line), values.reshape(1, -1))


def warm_up(everything: bool = True) -> None:
    """Compile the loops into Numba's disk cache by running tiny problems. This is quick if they are already there.

    Call it before workers start. Otherwise each worker compiles for itself, and their writes to the cache can race.
    Without ``everything``, it compiles only what a default solve of moderate size needs.
    """
    points = np.linspace(0.0, 1.0, 64)
    kernel = unit_kernel(kernel_names(scalar_only=True)[0])
    A = h2matrix(points, kernel, shift=1.0, leaf_size=8)
    solve(A, points, preconditioner=landmark_fsai(A, landmarks=4))
    compiled = compile_untransformed(kernel, 1)
    _compile_coarse_product(compiled)
    _compile_for_rounded_factors(compiled)
    if everything:
        solve(A, points, preconditioner=spdhss(A, rank=2, tol=0.1))
        spdhss(A)
        for name in kernel_names():
            _compile_coarse_product(compile_untransformed(unit_kernel(name), 3))
        _compile_fmm(compiled)
