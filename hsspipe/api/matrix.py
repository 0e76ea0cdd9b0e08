"""The kernel matrix as an H² operator."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsspipe.api.checks import as_points, as_shift, fraction, name_rows, whole_number
from hsspipe.api.kernels import Kernel, kernel_settings
from hsspipe.api.operator import System, row_order
from hsspipe.errors import InputError, NotPositiveDefiniteError
from hsspipe.numerics.h2.scale import negligible_beyond, typical_row_norm
from hsspipe.numerics.kernels.entries import as_rows
from hsspipe.numerics.memory import H2_BYTES_PER_ROW, Need, h2_need
from hsspipe.numerics.record import Floats, Ints
from hsspipe.numerics.tree.blocks import find_blocks
from hsspipe.numerics.tree.boxes import build_tree
from hsspipe.numerics.tree.parts import Layout, cut
from hsspipe.pipeline import h2_apply
from hsspipe.pipeline.capacity import require_memory
from hsspipe.pipeline.h2_build import H2Factors, build_h2
from hsspipe.pipeline.process import one_blas_thread
from hsspipe.pipeline.runner import Runner, current_runner
from hsspipe.pipeline.storage import Checkpoint
from hsspipe.store.records import digest

DEFAULT_TOL = 1e-8
_LEAF_SIZE = {1: 200, 2: 300, 3: 400}  # by dimension
_CHUNKS_PER_THREAD = 4
_MANY_CHUNKS = 16  # beyond so many, two for each thread: every chunk is five tasks in every iteration
_CHUNK_ROWS = 1_000, 50_000  # below, scheduling costs more than the work; above, a task needs much memory
_ERROR_SHARE = 0.5  # of the tolerance for each node: the errors of the levels and of the two sides add up


def _multiply(factors: H2Factors, shift: Floats, x: Floats) -> Floats:
    y = h2_apply.multiply(factors, x)
    y += shift[:, None] * x
    return y


def fingerprint(array: Floats) -> str:
    """Equal for equal numbers in the same places."""
    return digest([str(array.shape).encode(), np.ascontiguousarray(array + 0.0, "<f8")])  # -0.0 + 0.0 is 0.0


class H2Matrix(System):
    """K + shift · I as a SciPy ``LinearOperator``. Made by ``h2matrix``.

    ``points``, ``kernel``, ``shift`` and ``tol`` are what it was built from, and ``nbytes`` is the memory
    that its factors take on the workers.
    """

    def __init__(
        self,
        points: Floats,
        kernel: Kernel,
        shift: float | Floats,
        tol: float,
        order: Ints,
        factors: H2Factors,
    ) -> None:
        components = factors.kernel.components
        self._row_shift = np.repeat(np.broadcast_to(shift, len(points))[order], components)
        super().__init__(row_order(order, components), partial(_multiply, factors, self._row_shift))
        for array in points, shift:
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        self._points, self._kernel, self._shift, self._tol = points, kernel, shift, tol
        self._order, self._factors, self._fingerprint = order, factors, fingerprint(points)

    points = property(lambda self: self._points)
    kernel = property(lambda self: self._kernel)
    shift = property(lambda self: self._shift)
    tol = property(lambda self: self._tol)
    nbytes = property(lambda self: self._factors.nbytes)

    def with_shift(self, shift: ArrayLike) -> "H2Matrix":
        """The same K with another shift. Nothing is rebuilt or copied."""
        shift = as_shift(shift, len(self.points))
        return H2Matrix(self.points, self.kernel, shift, self.tol, self._order, self._factors)

    def _exact_rows(self, sample: Ints, x: Floats) -> tuple[Ints, Floats]:
        """The rows of a sample of points, and their exact product with ``x``; all in tree order."""
        formula = self._factors.kernel
        rows = row_order(sample, formula.components)
        product = h2_apply.multiply_exact_rows(self._factors, as_rows(formula, self.points[self._order[sample]]), x)
        return rows, product + self._row_shift[rows, None] * x[rows]

    @cached_property
    def _unshifted_copies(self) -> Ints:
        """The rows of one point that is there twice or more with no shift; empty if there is none."""
        bare = np.flatnonzero(np.broadcast_to(self.shift, len(self.points)) == 0)
        bare = bare[np.lexsort(self.points[bare].T)]
        points = self.points[bare]
        repeats = points[1:][(points[1:] == points[:-1]).all(axis=1)]
        return np.sort(bare[(points == repeats[0]).all(axis=1)]) if len(repeats) else bare[:0]

    def _require_distinct(self) -> None:
        if len(rows := self._unshifted_copies):
            raise NotPositiveDefiniteError(
                f"The matrix is singular: {name_rows(rows)} (counting from 0) are the same point, and there is no "
                "shift. Give a positive shift (the noise variance or nugget), or remove the repeated points."
            )

    def _not_positive_definite(self, symptom: Exception) -> NotPositiveDefiniteError:
        return NotPositiveDefiniteError(
            f"The matrix is not positive definite to working accuracy: {symptom}. The shift "
            f"({np.min(self.shift):g}) must exceed the error of the H² matrix (tol={self.tol:g}, relative to K) "
            "and rounding. Raise the shift, lower tol, or use a shorter length scale."
        )


def default_chunk_size(runner: Runner, points: int, components: int) -> int:
    threads = sum(runner.threads().values())
    share = components * points // max(min(_CHUNKS_PER_THREAD * threads, _MANY_CHUNKS), 2 * threads)
    return max(int(np.clip(share, *_CHUNK_ROWS)) // components, 1)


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
    ) -> None:
        self.points = np.array(as_points(points), order="C")
        count, dimension = self.points.shape
        if not isinstance(kernel, Kernel):
            raise InputError(f"kernel must be one of hsspipe's, such as Matern32(length_scale=1.0), not {kernel!r}.")
        kernel._check_dimension(dimension)
        self.kernel, self.formula, self.shift = kernel, kernel._formula(), as_shift(shift, count)
        self.tol = DEFAULT_TOL if tol is None else fraction("tol", tol)
        self.leaf_size = _LEAF_SIZE[dimension] if leaf_size is None else whole_number("leaf_size", leaf_size, 1)
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)

    @property
    def shape(self) -> tuple[int, int]:
        """Points, and rows for each."""
        return len(self.points), self.formula.components

    def inputs(self) -> dict[str, Any]:
        """All that decides the matrix."""
        return {
            "points": fingerprint(self.points),
            "kernel": kernel_settings(self.kernel),
            "shift": fingerprint(np.asarray(self.shift)),
            "tol": self.tol,
            "leaf size": self.leaf_size,
            "chunk size": self.chunk_size,
        }

    def prepare(self, afterwards: Callable[[Layout, int], Need] | None = None) -> Self:
        """Lay the matrix out for the current workers. Refuse it if it cannot fit, with what is built ``afterwards``."""
        self.runner, components = current_runner(), self.formula.components
        rows, what = components * len(self.points), "the H² matrix" + " with its preconditioner" * bool(afterwards)
        require_memory(self.runner, Need(H2_BYTES_PER_ROW * rows, 0, 0), "the H² matrix")
        self.chunk_size = self.chunk_size or default_chunk_size(self.runner, len(self.points), components)
        tree, self.order = build_tree(self.points, self.leaf_size)
        self.layout, self.ordered = cut(tree, self.chunk_size), self.points[self.order]
        self.row_error = _ERROR_SHARE * self.tol * typical_row_norm(self.formula, tree, self.ordered)
        self.blocks = find_blocks(
            tree, self.formula.smooth_beyond, negligible_beyond(self.formula, tree, self.row_error)
        )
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
        tol: the error of the approximation relative to K, in the Frobenius norm. Default 1e-8.
        leaf_size: the most points in a leaf of the tree.
        chunk_size: about how many points one task takes. By default there are a few tasks for each thread;
            1 makes every node a task. Results do not depend on it, beyond rounding.
    """
    return MatrixPlan(points, kernel, shift, tol, leaf_size, chunk_size).prepare().build(Checkpoint())
