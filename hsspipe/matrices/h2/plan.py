"""The steps from the arguments of ``h2matrix`` to its ``System``."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from hsspipe.checks import as_points, as_shift, fraction, whole_number
from hsspipe.errors import InputError
from hsspipe.geometry.chunks import Chunking
from hsspipe.geometry.tuning import LEAF_SIZE
from hsspipe.kernels.base import Kernel, attributes_of, compile_for, frozen
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.stored import kernel_arrays, kernel_settings
from hsspipe.krylov.run_pcg import DEFAULT_RTOL
from hsspipe.matrices.exact import ExactMatrix
from hsspipe.matrices.h2 import tuning
from hsspipe.matrices.h2.build import build_h2
from hsspipe.matrices.h2.memory import h2_need
from hsspipe.matrices.h2.numerics.coarse import reduction_error
from hsspipe.matrices.h2.numerics.partition import blocks_for, point_set_for
from hsspipe.matrices.h2.numerics.skeleton import Compression, probed_ranks
from hsspipe.matrices.h2.numerics.tolerance import default_tolerance, row_error_for
from hsspipe.matrices.h2.system import H2System
from hsspipe.matrices.interface import Afterwards, Facts, Plan
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.current import current_runner
from hsspipe.runtime.memory import Need, require_memory
from hsspipe.runtime.process import one_blas_thread
from hsspipe.store.records import fingerprint


class H2Plan(Plan):
    """The checked arguments of ``h2matrix``, and the tree and blocks that follow from them.

    Without a ``tol``, one is chosen that serves solves to ``rtol``.
    """

    system_class: ClassVar[type[H2System]] = H2System
    takes_time = True

    def __init__(
        self,
        points: ArrayLike,
        kernel: Kernel,
        shift: ArrayLike,
        tol: float | None,
        leaf_size: int | None,
        chunk_size: int | None,
        rtol: float = DEFAULT_RTOL,
    ) -> None:
        self.coordinates = np.array(as_points(points), order="C")
        self.count, self.dimension = self.coordinates.shape
        self.asked_tol = None if tol is None else fraction("tol", tol)
        self.kernel: Kernel = frozen(kernel)
        self.compiled = compile_for(self.kernel, self.coordinates, self.asked_tol)
        if self.compiled.polynomial_degree >= 0:
            raise InputError(f"{kernel!r} is only conditionally positive definite, so PCG cannot solve with it.")
        self.attributes = attributes_of(self.kernel, self.count)
        self.components = self.compiled.components
        self.shift = as_shift(shift, self.count)
        self.rtol = rtol
        self.leaf_size = LEAF_SIZE[self.dimension] if leaf_size is None else whole_number("leaf_size", leaf_size, 1)
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)

    def inputs(self) -> Facts:
        return {
            "points": fingerprint(self.coordinates),
            "kernel": kernel_settings(self.kernel),
            **{name: fingerprint(array) for name, array in kernel_arrays(self.kernel).items()},
            "shift": fingerprint(np.asarray(self.shift)),
            "tol": self.asked_tol or f"for rtol {self.rtol:g}",
            "leaf size": self.leaf_size,
            "chunk size": self.chunk_size,
        }

    def notes(self) -> Facts:
        return {"chunk_size": self.chunking.size, "portions": self.chunking.portions}

    def h2_kernel(self, tol: float) -> CompiledKernel:
        """Return the kernel that the H² factors approximate, which here is the whole one."""
        return self.compiled

    def choose_reduction_error(self, row_error: float) -> float:
        """Return the row error of the reduced skeletons, or 0 if there are to be none."""
        return reduction_error(self.exact, row_error)

    def prepare(self, afterwards: Afterwards | None = None, notes: Facts | None = None) -> Self:
        """Build the tree, choose the tolerance, find the blocks, and check the memory that they will need."""
        self.runner = current_runner()
        least = Need(tuning.BYTES_PER_ROW * self.components * self.count, 0, 0)
        require_memory(self.runner, least, "the H² matrix")

        kernel = self.h2_kernel(self.asked_tol or tuning.LOOSEST_TOL)  # The real tol is not known before the tree is.
        points = point_set_for(kernel, self.coordinates, self.attributes, kernel.frame, self.leaf_size)
        if notes:
            self.chunking = Chunking(notes["chunk_size"], notes["portions"])
        elif self.chunk_size:
            self.chunking = Chunking(self.chunk_size)
        else:
            self.chunking = self.runner.chunking(points.tree, self.components)
        points = points.in_chunks(self.chunking)
        self.exact = ExactMatrix(self.compiled, points, self.shift)

        with one_blas_thread:
            if not 0 < self.exact.row_norm < np.inf:
                raise InputError(f"{self.kernel!r} is not finite at some distance between the points.")
            self.tol = self.asked_tol or default_tolerance(self.exact, self.rtol)
            row_error = row_error_for(self.tol, self.exact.row_norm)
            kernel = self.h2_kernel(self.tol)
            self.blocks = blocks_for(kernel, points.tree, row_error)
            ranks = probed_ranks(kernel, points, self.blocks, row_error)
            reduced_error = self.choose_reduction_error(row_error)
            self.compression = Compression(kernel, points, row_error, reduced_error, max(ranks))

        is_reduced = reduced_error > 0
        need = h2_need(self.components, points.layout, self.blocks, round(np.mean(ranks)), is_reduced)
        what = "the H² matrix"
        if afterwards is not None:
            need = need.then(afterwards(points.layout, self.components))
            what += " with its preconditioner"
        require_memory(self.runner, need, what, tasks=len(points.layout.bounds) - 1)
        return self

    def build(self, checkpoint: Checkpoint) -> H2System:
        h2 = build_h2(self.runner, self.compression, self.exact.points, self.blocks, checkpoint)
        return self.system_class(self.kernel, self.exact, self.tol, h2)
