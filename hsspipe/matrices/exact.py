"""The exact matrix K + shift, and the cheap probes of it from which defaults are chosen.

The probes are deterministic and measure no times. They number the points in tree order.
"""

import math
from functools import cached_property

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.geometry.point_set import PointSet, evenly_spaced
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.frame import COORDINATES
from hsspipe.linalg import blas
from hsspipe.linalg.cholesky import try_cholesky
from hsspipe.matrices import tuning


def typical_row_norm(kernel: CompiledKernel, points: PointSet) -> float:
    """Estimate |K|_F / √rows from a few rows.

    A probed row is exact on its own leaf, and elsewhere evenly spaced points stand for their neighbours. The largest
    row counts only as much as the second largest. It may belong to a small dense cluster, and too high an estimate
    would loosen the tolerance.
    """
    tree, count = points.tree, len(points)
    step = -(-count // tuning.ROW_NORM_POINTS)
    numbers = np.arange(step // 2, count, step)
    spaced = points[numbers]
    leaves = np.flatnonzero(tree.leaves)

    rows_squared = []
    for probe in np.unique(np.linspace(0, count - 1, tuning.ROW_NORM_PROBES).astype(np.int64)).tolist():
        leaf = leaves[np.searchsorted(tree.stop[leaves], probe, side="right")]
        start, stop = tree.start[leaf], tree.stop[leaf]
        own = points[start:stop]
        others = spaced[(numbers < start) | (numbers >= stop)]
        squares = kernel.block(own[[probe - start]], np.concatenate([own, others])) ** 2
        in_leaf, outside = np.hsplit(squares, [kernel.components * len(own)])
        rows_squared.append(in_leaf.sum() + step * outside.sum())
    second_largest = np.sort(rows_squared)[-2:][0]
    return float(np.sqrt(np.minimum(rows_squared, second_largest).mean() / kernel.components))


def _mean_inverse_square(matrix: Floats) -> float:
    """Return the mean of λ⁻² over the eigenvalues, which is the squared Frobenius norm of A⁻¹ over their number."""
    inverse = matrix.copy()
    if not try_cholesky(inverse):
        values = np.maximum(np.linalg.eigvalsh(matrix), tuning.MIN_EIGENVALUE * matrix[0, 0])
        return float(np.mean(values**-2.0))
    blas.invert_lower(inverse)
    blas.square_lower(inverse)
    squares = np.tril(inverse) ** 2
    return float(2 * squares.sum() - squares.trace()) / len(matrix)


class ExactMatrix:
    """A kernel on a point set, plus a ``shift`` that is one number, or one for each point in user order."""

    def __init__(self, kernel: CompiledKernel, points: PointSet, shift: float | Floats) -> None:
        self.kernel, self.points, self.shift = kernel, points, shift
        self.shifts = points.values_in_tree_order(shift)
        self.components = kernel.components
        self.rows = kernel.components * len(points)

    @cached_property
    def row_shifts(self) -> Floats:
        """The shift of each row, in tree order."""
        if isinstance(self.shift, float):
            return np.broadcast_to(self.shift, self.rows)
        return np.repeat(self.shifts, self.components)

    @cached_property
    def median_shift(self) -> float:
        return self.shift if isinstance(self.shift, float) else float(np.median(self.shift))

    @cached_property
    def variance(self) -> float:
        """A typical diagonal entry of K."""
        sample = self.points[evenly_spaced(len(self.points), tuning.DIAGONAL_PROBES)]
        return float(np.median(self.kernel.diagonal(sample)))

    @cached_property
    def largest_variance(self) -> float:
        """The diagonal entry that sets the size of rounding errors. Unless K is stationary, all are examined."""
        return self.variance if self.kernel.is_stationary else float(self.kernel.diagonal(self.points[:]).max())

    @cached_property
    def row_norm(self) -> float:
        """The 2-norm of a typical row of K."""
        return typical_row_norm(self.kernel, self.points)

    @cached_property
    def _local_eigenvalue(self) -> float:
        """A small eigenvalue of the neighbourhoods of a few points.

        Evenly spaced neighbourhoods stand for all the points. The densest one, and the one with the least shift, stand
        only for themselves.
        """
        points = self.points
        spaced = evenly_spaced(len(points), tuning.SPECTRUM_PROBES).tolist()
        mean_inverse_square = 0.0
        for k, centre in enumerate([*spaced, points.densest_point(), int(self.shifts.argmin())]):
            near = points.neighbourhood(centre, tuning.SPECTRUM_ROWS // self.components)
            weight = 1 / len(spaced) if k < len(spaced) else len(near) / len(points)
            block = self.kernel.shifted_block(points[near], self.shifts[near])
            mean_inverse_square += weight * _mean_inverse_square(block)
        return 1 / math.sqrt(mean_inverse_square)

    def small_eigenvalue(self, *, cautious: bool = True) -> float:
        """Guess |b| / |A⁻¹ b| for a random b. A ``cautious`` guess is meant to be too low."""
        ratio = tuning.CAUTIOUS_EIGENVALUE_RATIO if cautious else tuning.USUAL_EIGENVALUE_RATIO
        return max(float(self.shifts.min()), ratio * self._local_eigenvalue)

    @cached_property
    def largest_row_sum(self) -> float:
        """An estimate of the largest row sum of |K|, which bounds its eigenvalues.

        It is sought at evenly spaced points, and where the points are densest.
        """
        stride = -(-len(self.points) // tuning.ROW_SUM_POINTS)
        sample = self.points[::stride]
        spans = np.linalg.norm((sample - np.roll(sample, tuning.DENSITY_WINDOW, axis=0))[:, COORDINATES], axis=1)
        probes = np.append(evenly_spaced(len(sample), tuning.ROW_SUM_PROBES), spans.argmin())
        sums = [np.abs(self.kernel.block(sample[[i]], sample)).sum(axis=1).max() for i in probes.tolist()]
        return stride * float(max(sums))
