"""Kernel sums over the points of an H² matrix that its own bases cannot serve.

An H² basis serves only its own kernel, and only where its matrix has points. Sums at other targets, or of another
kernel, therefore use exact entries, the FMM or a temporary H² matrix.
"""

import math

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.geometry.tuning import LEAF_SIZE
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.frame import ATTRIBUTES, Frame
from hsspipe.matrices import tuning
from hsspipe.matrices.direct import multiply_directly
from hsspipe.matrices.exact import typical_row_norm
from hsspipe.matrices.fmm.graph import fmm_multiply, supports_fmm
from hsspipe.matrices.h2.apply import h2_sweep, require_finite
from hsspipe.matrices.h2.build import build_temporary_h2
from hsspipe.matrices.h2.numerics.partition import point_set_for
from hsspipe.matrices.h2.numerics.tolerance import row_error_for
from hsspipe.matrices.h2.system import H2System
from hsspipe.runtime.process import one_blas_thread
from hsspipe.runtime.sweeps.run import multiply


def _row_error(A: H2System, tol: float) -> float:
    """Return the absolute error that a row may have, for a ``tol`` relative to the kernel of the H² factors."""
    with one_blas_thread:
        row_norm = A.exact.row_norm if A.h2.kernel is A.exact.kernel else typical_row_norm(A.h2.kernel, A.points)
    return row_error_for(tol, row_norm)


def _directly(A: H2System, x: Floats, targets: Floats) -> Floats:
    """Sum all the entries."""
    return multiply_directly(A.h2.runner, A.h2.kernel, targets, A.points, x)


def _by_fmm(A: H2System, x: Floats, targets: Floats) -> Floats:
    """Sum by the fast multipole method."""
    return fmm_multiply(A.h2.runner, A.h2.kernel, A.points, A.order.to_tree(x), targets, _row_error(A, A.tol))


def _by_joint_matrix(A: H2System, x: Floats, targets: Floats) -> Floats:
    """Multiply by a temporary H² matrix of the points and the targets together, with zero weights on the targets."""
    kernel, runner, dimension = A.h2.kernel, A.h2.runner, A.points.dimension
    both = np.vstack([A.points[:], targets])
    joint = point_set_for(kernel, both[:, :dimension], both[:, ATTRIBUTES], Frame(), LEAF_SIZE[dimension])
    joint = joint.in_chunks(runner.chunking(joint.tree, kernel.components))
    h2 = build_temporary_h2(runner, kernel, joint, _row_error(A, A.tol))

    weights = np.pad(A.order.to_tree(x), ((0, len(joint.order) - len(x)), (0, 0)))
    product = multiply(h2_sweep(h2, 0.0), joint.order.to_tree(weights))
    return joint.order.to_user(product)[len(x) :]


def evaluate(A: H2System, weights: Floats, targets: Floats) -> Floats:
    """Return ``K(targets, points) @ weights``, for the user's ``targets`` and 2-D ``weights`` in user order."""
    kernel, count = A.h2.kernel, len(A.points)
    if not len(targets) or not weights.shape[1]:
        return np.zeros((kernel.components * len(targets), weights.shape[1]))
    targets = kernel.pack_targets(targets, A.points.coordinates, A.points.attributes)

    if supports_fmm(kernel):
        fast_method, point_cost = _by_fmm, tuning.FMM_POINT_COST
    else:
        fast_method = _by_joint_matrix
        point_cost = tuning.JOINT_POINT_COST_WITH_CUTOFF if math.isfinite(kernel.cutoff) else tuning.JOINT_POINT_COST

    step = max(tuning.BATCH_ROWS // kernel.components, count)
    pieces = []
    for start in range(0, len(targets), step):
        batch = targets[start : start + step]
        is_small = len(batch) * count <= tuning.FAST_SUM_OVERHEAD + point_cost * (len(batch) + count)
        pieces.append(_directly(A, weights, batch) if is_small else fast_method(A, weights, batch))
    y = np.concatenate(pieces) + A.beyond_h2(targets, weights)
    require_finite(kernel, y)
    return y


def multiply_by_kernel(A: H2System, kernel: CompiledKernel, x: Floats, tol: float) -> Floats:
    """Return the product of another radial kernel on the same points with a 2-D block in user order.

    That kernel must be in the frame of ``A``, and ``tol`` is relative to the kernel of ``A``.
    """
    targets = A.points.frame.pack(A.points.coordinates)
    return fmm_multiply(A.h2.runner, kernel, A.points, A.order.to_tree(x), targets, _row_error(A, tol))
