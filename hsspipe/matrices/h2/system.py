"""K + shift · I as a ``System``, with K an H² matrix on the workers."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from hsspipe.arrays import Floats, Ints, column_dots, row_order
from hsspipe.checks import require_distinct
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.geometry.chunks import Layout
from hsspipe.geometry.ordering import RowOrder
from hsspipe.geometry.point_set import PointSet
from hsspipe.kernels.base import Kernel, attributes_of, compile_in_frame, compile_untransformed
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.stored import frame_arrays, frame_from, kernel_arrays, kernel_settings
from hsspipe.krylov.run_pcg import CoarseSweep
from hsspipe.matrices.direct import multiply_directly
from hsspipe.matrices.exact import ExactMatrix
from hsspipe.matrices.h2 import tuning
from hsspipe.matrices.h2.apply import h2_sweep
from hsspipe.matrices.h2.build import load_h2
from hsspipe.matrices.h2.factors import H2Factors
from hsspipe.matrices.h2.memory import h2_levels
from hsspipe.matrices.h2.motion import Motion
from hsspipe.matrices.h2.numerics.coarse import Coarseness, coarseness
from hsspipe.matrices.interface import AnyOperator, Facts, System
from hsspipe.matrices.levels import Level
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.current import current_runner
from hsspipe.runtime.process import one_blas_thread
from hsspipe.runtime.sweeps.sweep import Sweep
from hsspipe.store.folder import Folder
from hsspipe.store.records import Arrays, fingerprint

_FORMAT_WITH_ORIGIN = 3  # the first version of the store format that can keep a frame's origin


def shift_summary(shift: float | Floats) -> float | str:
    """Return the shift as summaries and manifests show it."""
    return shift if isinstance(shift, float) else "one for each point"


class H2System(System):
    """The H² approximation, to the relative error ``tol``, of the ``exact`` matrix of a user's ``kernel``."""

    kind = "h2"

    def __init__(self, kernel: Kernel, exact: ExactMatrix, tol: float, h2: H2Factors) -> None:
        self.kernel, self.tol, self.h2 = kernel, tol, h2
        self.points, self.order = exact.points, exact.points.order
        self.motion: Motion | None = None
        self._take_shift_of(exact)

    def _take_shift_of(self, exact: ExactMatrix) -> None:
        """Adopt the shift of an exact matrix, and forget all that was derived from an earlier shift."""
        self.exact, self.shift = exact, exact.shift
        if not isinstance(self.shift, float):
            self.shift.flags.writeable = False
        self.compact_shift = self.shift if isinstance(self.shift, float) else exact.row_shifts
        self._is_distinct = False
        vars(self).pop("coarseness", None)

    def with_shift(self, shift: float | Floats) -> Self:
        """Return the same K with another shift, which shares all its factors."""
        other = copy.copy(self)
        other._take_shift_of(ExactMatrix(self.exact.kernel, self.points, shift))
        return other

    # Moving points

    @cached_property
    def fingerprint(self) -> str:  # type: ignore[override]
        return fingerprint(self.points.coordinates)

    def follow(self, previous: "H2System") -> None:
        """Record that these are the points of the ``previous`` matrix, after they have moved."""
        self.motion = previous.motion or Motion()
        self.motion.fingerprints |= {previous.fingerprint, self.fingerprint}

    def has_had(self, fingerprint: str) -> bool:
        return fingerprint == self.fingerprint or (self.motion is not None and fingerprint in self.motion.fingerprints)

    def reuse_or_build(self, build: Callable[[], AnyOperator]) -> AnyOperator:
        return build() if self.motion is None else self.motion.preconditioner(self.kernel, self.exact, build)

    # Products

    def sweep(self) -> Sweep:
        return h2_sweep(self.h2, self.compact_shift)

    @cached_property
    def coarseness(self) -> Coarseness | None:
        """The mode and the drift of its coarse product, if it has one."""
        with one_blas_thread:
            return coarseness(self.exact, self.h2.reduction_error)

    def coarse(self) -> CoarseSweep | None:
        if self.coarseness is None:
            return None
        return CoarseSweep(h2_sweep(self.h2, self.compact_shift, self.coarseness.mode), self.coarseness.drift)

    def beyond_h2(self, targets: Floats, x: Floats) -> Floats | float:
        """Return the part of ``K(targets, points) @ x`` that its H² factors leave out, for ``x`` in user order."""
        return 0.0

    def whole_h2(self) -> H2Factors:
        """Return H² factors of the whole kernel, on the same tree."""
        return self.h2

    # Checks

    def require_distinct(self) -> None:
        if not self._is_distinct:
            require_distinct(self.exact.kernel.identities(self.points.coordinates, self.points.attributes), self.shift)
            self._is_distinct = True

    def not_positive_definite(self, symptom: Exception | str) -> NotPositiveDefiniteError:
        tighter = ", lower tol," if self.tol > tuning.TIGHTEST_TOL else ", as no tol helps in float64,"
        doubt = " Check too that the function is positive definite." if self.exact.kernel.is_user_defined else ""
        return NotPositiveDefiniteError(
            f"The matrix is not positive definite to working accuracy: {symptom}. The shift "
            f"({np.min(self.shift):g}) must exceed the error of the H² matrix (tol={self.tol:g}, relative to K) "
            f"and rounding. Raise the shift{tighter} or use a shorter length scale.{doubt}"
        )

    @cached_property
    def _strata(self) -> Ints:
        """The bounds of the runs of points, in tree order, from each of which one point is checked.

        The runs cover all the points evenly. A small group that lies apart from the rest is near the top of the tree,
        and so has a run of its own.
        """
        tree, count = self.points.tree, len(self.points)
        even = np.linspace(0, count, min(count, tuning.EVEN_STRATA) + 1).astype(np.int64)
        top = np.argsort(tree.depth, kind="stable")[: tuning.TOP_NODE_STRATA]
        return np.union1d(even, tree.start[top])

    def checked_rows(self) -> Ints:
        """Return the rows of one random point from each stratum."""
        sample = np.random.default_rng(0).integers(self._strata[:-1], self._strata[1:])
        return row_order(sample, self.order.components)

    def exact_rows(self, kernel: CompiledKernel, rows: Ints, x: Floats) -> Floats:
        """Return some whole points' ``rows`` of K x without the H² bases. They are in tree order, and x is not."""
        targets = self.points.in_frame(kernel.frame)[rows[:: kernel.components] // kernel.components]
        return multiply_directly(self.h2.runner, kernel, targets, self.points, x)

    def exact_residual_norms(self, b: Floats, x: Floats, norms: Floats, checked: Floats) -> Floats:
        """Estimate the norms of the residual with the exact kernel.

        The residual is computed exactly on the checked rows. On the others it is taken to be the known residual, plus
        the difference between the two matrices that was found in the same stratum. The exact rows come from the user's
        own coordinates, so they check the frame and the stored points too.
        """
        components = self.order.components
        rows = self.checked_rows()
        kernel = compile_untransformed(self.kernel, self.points.dimension)
        user_rows = self.order.of_rows[rows]
        product = self.exact_rows(kernel, rows, x) + self.exact.row_shifts[rows, None] * x[user_rows]
        exact = b[user_rows] - product

        others = np.repeat(np.diff(self._strata) - 1, components)
        unseen = others @ (exact - checked) ** 2
        elsewhere = np.maximum(norms**2 - column_dots(checked, checked), 0.0)
        return np.sqrt(column_dots(exact, exact) + elsewhere + unseen)

    def advice_for(self, excess: float) -> str:
        """Advise a tolerance that would remove the ``excess``, or say that float64 has none."""
        # The excess is at worst proportional to tol.
        tol = 10.0 ** math.floor(math.log10(tuning.ADVISED_TOL_MARGIN * self.tol / excess))
        smallest = tuning.SMALLEST_ADVISED_TOL
        if tol >= smallest:
            return f"Build the matrix with tol={tol:.0e} to cure it."
        return f"No tol is sure to cure it in float64: try tol={smallest:.0e}, or raise the shift or rtol."

    # Description and storage

    @property
    def nbytes(self) -> int:
        return self.h2.nbytes

    def levels(self) -> list[Level]:
        return h2_levels(self.points.tree, self.order.components, self.h2.ranks, self.nbytes)

    def summary(self) -> Facts:
        shift = shift_summary(self.shift)
        return {"points": len(self.points), "kernel": repr(self.kernel), "shift": shift, "tol": self.tol}

    @cached_property
    def _frame_arrays(self) -> Arrays:
        return frame_arrays(self.kernel, self.points.frame, self.points.coordinates)

    def stored_facts(self) -> Facts:
        return {
            "points": len(self.points),
            "dimension": self.points.dimension,
            "kernel": kernel_settings(self.kernel),
            "shift": shift_summary(self.shift),
            "tol": self.tol,
            **({"format": _FORMAT_WITH_ORIGIN} if self._frame_arrays else {}),
        }

    def stored_index(self) -> Arrays:
        of_points = {"points": self.points.coordinates, "order": self.order.of_points, "shift": np.asarray(self.shift)}
        of_kernel = kernel_arrays(self.kernel) | self._frame_arrays
        return self.points.layout.arrays() | self.h2.index() | of_points | of_kernel

    def store_parts(self, checkpoint: Checkpoint) -> None:
        self.h2.store(checkpoint)

    @staticmethod
    def stored_h2_kernel(kernel: Any, index: Arrays) -> CompiledKernel:
        """Return the kernel that stored H² factors approximate, given the whole one."""
        return kernel

    @classmethod
    def load(cls, kernel: Kernel, section: Facts, index: Arrays, folder: Folder) -> Self:
        """Read a section of a store onto the current workers."""
        coordinates = index["points"]
        frame = frame_from(kernel, coordinates, index)
        compiled = compile_in_frame(kernel, coordinates.shape[1], frame)
        order = RowOrder(index["order"], compiled.components)
        points = PointSet(coordinates, attributes_of(kernel, len(coordinates)), frame, order, Layout.from_arrays(index))
        shift = index["shift"] if index["shift"].ndim else float(index["shift"])

        h2_kernel = cls.stored_h2_kernel(compiled, index)
        h2 = load_h2(current_runner(), h2_kernel, points.layout, index, folder, section["parts"])
        return cls(kernel, ExactMatrix(compiled, points, shift), section["tol"], h2)
