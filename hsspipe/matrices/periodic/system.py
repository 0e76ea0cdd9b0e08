"""K + shift · I in a periodic box: an H² matrix of Ewald's screened part, and waves for the smooth one.

Preconditioners need single entries of the whole, which the kernel has from a table, to about five digits.
"""

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.kernels.base import Kernel
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.rpy.compiled import PeriodicRPY, ScreenedRPY
from hsspipe.krylov.run_pcg import CoarseSweep
from hsspipe.matrices.exact import ExactMatrix
from hsspipe.matrices.h2 import tuning as h2_tuning
from hsspipe.matrices.h2.build import build_temporary_h2
from hsspipe.matrices.h2.factors import H2Factors
from hsspipe.matrices.h2.numerics.tolerance import row_error_for
from hsspipe.matrices.h2.plan import H2Plan
from hsspipe.matrices.h2.system import H2System
from hsspipe.matrices.periodic import tuning
from hsspipe.matrices.periodic.splits import coarse_split, cutoff_for
from hsspipe.matrices.periodic.waves import periodic_sweep, prepare_waves, waves_sweep
from hsspipe.runtime.process import one_blas_thread
from hsspipe.runtime.sweeps.run import multiply
from hsspipe.runtime.sweeps.sweep import Sweep
from hsspipe.store.records import Arrays


class PeriodicSystem(H2System):
    """A periodic matrix. Its H² factors approximate the ``screened`` kernel, and its ``waves`` add the rest."""

    coarseness = None  # Its blocks have no form in float32.

    def __init__(self, kernel: Kernel, exact: ExactMatrix, tol: float, h2: H2Factors) -> None:
        super().__init__(kernel, exact, tol, h2)
        assert isinstance(h2.kernel, ScreenedRPY)
        self.screened = h2.kernel
        self.waves = prepare_waves(h2, self.screened, self.points[:])

    def sweep(self) -> Sweep:
        return periodic_sweep(self.h2, self.screened, self.compact_shift, self.waves)

    def coarse(self) -> CoarseSweep | None:
        """Return a product with a shorter cutoff and fewer waves, if the system is large enough to gain by it."""
        split = coarse_split(self.screened, self.exact) if len(self.order) >= h2_tuning.COARSE_ROWS else None
        if split is None:
            return None
        screened, drift = split
        return CoarseSweep(periodic_sweep(self.h2, screened, self.compact_shift, self.waves), drift)

    def beyond_h2(self, targets: Floats, x: Floats) -> Floats:
        return self.screened.waves().multiply(targets, self.points[:], self.order.to_tree(x))

    def whole_h2(self) -> H2Factors:
        """Build H² factors of the whole kernel. They last only as long as the caller keeps them."""
        with one_blas_thread:
            row_error = row_error_for(tuning.TABLE_TOL, self.exact.row_norm)
        return build_temporary_h2(self.h2.runner, self.exact.kernel, self.points, row_error)

    def exact_rows(self, kernel: CompiledKernel, rows: Ints, x: Floats) -> Floats:
        """Use another split with a tighter tolerance, so that the split is checked too."""
        assert isinstance(kernel, PeriodicRPY)
        cutoff = tuning.CHECK_CUTOFF_RATIO * self.screened.cutoff
        other = kernel.screened(cutoff, tuning.CHECK_TOL_RATIO * self.tol, self.points.attributes)
        smooth = multiply(waves_sweep(self.h2, other, self.waves), self.order.to_tree(x))
        return super().exact_rows(other, rows, x) + smooth[rows]

    @property
    def nbytes(self) -> int:
        return self.h2.nbytes + self.waves.nbytes

    def stored_index(self) -> Arrays:
        return super().stored_index() | {"split": np.array(self.screened.split)}

    @staticmethod
    def stored_h2_kernel(kernel: PeriodicRPY, index: Arrays) -> CompiledKernel:
        return kernel.with_split(*index["split"])


class PeriodicPlan(H2Plan):
    """The plan of a periodic matrix, which also chooses Ewald's split."""

    system_class = PeriodicSystem
    compiled: PeriodicRPY

    def h2_kernel(self, tol: float) -> CompiledKernel:
        """Return the screened part of the kernel, for the quickest split that meets ``tol``."""
        cutoff = cutoff_for(self.compiled.box, self.count, self.leaf_size)
        return self.compiled.screened(cutoff, tol, self.attributes)

    def choose_reduction_error(self, row_error: float) -> float:
        """Return 0, since its coarse product has a shorter cutoff instead of reduced skeletons."""
        return 0.0
