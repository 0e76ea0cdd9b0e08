"""From the arguments of ``h2matrix`` to its operator."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsspipe.api.checks import as_points, as_shift, fraction, whole_number
from hsspipe.api.kernel_names import kernel_settings
from hsspipe.api.kernels import Kernel
from hsspipe.api.matrix import H2Matrix, fingerprint
from hsspipe.errors import InputError
from hsspipe.numerics.defaults import DEFAULT_RTOL, h2_tolerance
from hsspipe.numerics.h2.scale import negligible_beyond, row_error_for, typical_row_norm
from hsspipe.numerics.kernels.entries import padded
from hsspipe.numerics.memory import H2_BYTES_PER_ROW, Need, h2_need
from hsspipe.numerics.tree.blocks import find_blocks
from hsspipe.numerics.tree.boxes import build_tree
from hsspipe.numerics.tree.parts import LEAF_SIZE, Layout, cut
from hsspipe.pipeline.capacity import require_memory
from hsspipe.pipeline.h2_build import build_h2
from hsspipe.pipeline.process import one_blas_thread
from hsspipe.pipeline.runner import current_runner
from hsspipe.pipeline.storage import Checkpoint


class MatrixPlan:
    """The checked arguments of ``h2matrix``, and the tree and blocks that follow from them."""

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
        """Without a ``tol``, one is chosen that serves ``rtol``."""
        self.points = np.array(as_points(points), order="C")
        count, dimension = self.points.shape
        if not isinstance(kernel, Kernel):
            raise InputError(f"kernel must be one of hsspipe's, such as Matern32(length_scale=1.0), not {kernel!r}.")
        kernel._check_dimension(dimension)
        kernel = kernel._frozen()
        self.kernel, self.formula, self.shift = kernel, kernel._formula(), as_shift(shift, count)
        self.asked_tol, self.rtol = None if tol is None else fraction("tol", tol), rtol
        self.leaf_size = LEAF_SIZE[dimension] if leaf_size is None else whole_number("leaf_size", leaf_size, 1)
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)

    def inputs(self) -> dict[str, Any]:
        """All that decides the matrix."""
        return {
            "points": fingerprint(self.points),
            "kernel": kernel_settings(self.kernel),
            "shift": fingerprint(np.asarray(self.shift)),
            "tol": self.asked_tol or f"for rtol {self.rtol:g}",
            "leaf size": self.leaf_size,
            "chunk size": self.chunk_size,
        }

    def prepare(self, afterwards: Callable[[Layout, int], Need] | None = None) -> Self:
        """Lay the matrix out for the current workers. Refuse it if it cannot fit, with what is built ``afterwards``."""
        self.runner, components = current_runner(), self.formula.components
        rows, what = components * len(self.points), "the H² matrix" + " with its preconditioner" * bool(afterwards)
        require_memory(self.runner, Need(H2_BYTES_PER_ROW * rows, 0, 0), "the H² matrix")
        self.chunk_size = self.chunk_size or self.runner.chunk_size(len(self.points), components)
        tree, self.order = build_tree(places := self.kernel._places(self.points), self.leaf_size)
        self.layout, self.ordered = cut(tree, self.chunk_size), places[self.order]
        row_norm = typical_row_norm(self.formula, tree, self.ordered)
        if not 0 < row_norm < np.inf:
            raise InputError(f"{self.kernel!r} is not finite at some distance between the points.")
        shifts = np.broadcast_to(self.shift, len(places))[self.order]
        with one_blas_thread:
            self.tol = self.asked_tol or h2_tolerance(self.formula, padded(self.ordered), shifts, row_norm, self.rtol)
        self.row_error = row_error_for(self.tol, row_norm)
        self.blocks = find_blocks(tree, self.formula.kinks, negligible_beyond(self.formula, tree, self.row_error))
        with one_blas_thread:
            need = h2_need(self.formula, self.layout, self.ordered, self.blocks, self.row_error)
        if afterwards:
            need = need.then(afterwards(self.layout, components))
        require_memory(self.runner, need, what, len(self.layout.bounds) - 1)
        return self

    def build(self, checkpoint: Checkpoint) -> H2Matrix:
        factors = build_h2(
            self.runner, self.formula, self.layout, self.ordered, self.blocks, self.row_error, checkpoint
        )
        return H2Matrix(self.points, self.kernel, self.shift, self.tol, self.order, factors)


def h2matrix(
    points: ArrayLike,
    kernel: Kernel,
    *,
    shift: ArrayLike = 0.0,
    tol: float | None = None,
    leaf_size: int | None = None,
    chunk_size: int | None = None,
) -> H2Matrix:
    """Build K + shift · I as an H² matrix, in time and memory linear in the number of points.

    Args:
        points: shape (n, d), with d = 1, 2 or 3.
        kernel: for example ``Matern32(length_scale=4.0)``.
        shift: a number, or one for each point; not negative.
        tol: the error of the approximation relative to K, in the Frobenius norm. By default it follows
            from the shift and the size of K, between 1e-8 and 1e-14, so that ``solve`` meets its default ``rtol``
            with the exact kernel too.
        leaf_size: the most points in a leaf of the tree.
        chunk_size: about how many points one task takes. By default there are a few tasks for each thread;
            1 makes every node a task. Results do not depend on it, beyond rounding.
    """
    return MatrixPlan(points, kernel, shift, tol, leaf_size, chunk_size).prepare().build(Checkpoint())
