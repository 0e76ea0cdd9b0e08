"""The ways to build a preconditioner. Each class holds checked arguments, and can be written as plain data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from hsspipe.api.checks import fraction, whole_number
from hsspipe.api.explicit import ExplicitMatrix
from hsspipe.api.matrix import H2Matrix
from hsspipe.api.operator import System
from hsspipe.api.preconditioners import HSSPreconditioner, Preconditioner
from hsspipe.errors import InputError, NotPositiveDefiniteError
from hsspipe.numerics.defaults import PAPER_RANK, SINGLE_ROWS, graded_ranks, in_single_precision, landmark_design
from hsspipe.numerics.fsai.pattern import GROUPED, MAXIMIN, PLAIN, Design
from hsspipe.numerics.hss.regular import IndefiniteApproximationError
from hsspipe.numerics.hss.targets import UNFINISHED, Goal, next_pass
from hsspipe.numerics.memory import Need, fsai_need, hss_need, quadratic_need
from hsspipe.numerics.record import Floats, row_order
from hsspipe.numerics.tree.boxes import build_tree
from hsspipe.numerics.tree.parts import Layout, cut
from hsspipe.pipeline.capacity import require_memory
from hsspipe.pipeline.fsai import FSAIFactors
from hsspipe.pipeline.hss_build import build_block_jacobi, build_hss
from hsspipe.pipeline.process import one_blas_thread
from hsspipe.pipeline.quadratic_build import build_quadratic
from hsspipe.pipeline.runner import current_runner
from hsspipe.pipeline.storage import Checkpoint

DEFAULT_NEIGHBORS = 60
_EXPLICIT_LEAF_ROWS = 256
_EXPLICIT_ARITY = 4


@dataclass
class Method:
    name: ClassVar[str]

    def settings(self) -> dict[str, Any]:
        return {"method": self.name, **asdict(self)}

    def _goal(self) -> Goal:
        raise NotImplementedError

    def need(self, layout: Layout, components: int) -> Need:
        """The memory that a build from an H² matrix takes: of its first pass, and before the library's choices."""
        unbuilt = np.full(len(layout.tree), UNFINISHED)
        targets = next_pass(layout.tree, components, self._goal(), unbuilt, None)
        return hss_need(layout, components, targets, components * layout.tree.stop[-1] >= SINGLE_ROWS)

    def _chosen(self, A: System, columns: int) -> "Method":
        """With all that was left to the library filled in."""
        return self

    def build(self, A: System, checkpoint: Checkpoint | None = None, columns: int = 1) -> Preconditioner:
        """``columns`` is how many right-hand sides are expected."""
        A._require_distinct()
        try:
            with one_blas_thread:
                chosen = self._chosen(A, columns)
            if not isinstance(A, H2Matrix):
                return chosen._from_entries(A)
            return chosen._from_h2(A, checkpoint or Checkpoint())
        except IndefiniteApproximationError:
            raise NotPositiveDefiniteError(
                "The regular HSS approximation is not positive definite at this rank, so PCG cannot use it. "
                "Use spdhss, which always is, or raise the rank."
            ) from None
        except NotPositiveDefiniteError as symptom:
            raise A._not_positive_definite(symptom) from None

    def _from_h2(self, A: H2Matrix, checkpoint: Checkpoint) -> Preconditioner:
        single = in_single_precision(A._factors.kernel, A._row_shift)
        factors = build_hss(A._factors, A._row_shift, self._goal(), single, checkpoint)
        return HSSPreconditioner(A._order, factors, self.settings(), A._fingerprint)

    def _from_entries(self, A: Any) -> Preconditioner:
        raise InputError(f"{self.name} needs a matrix from h2matrix. For a dense or sparse one, use spdhss.")


def _checked_rank(rank: Any) -> int | list[int]:
    rank = rank.tolist() if isinstance(rank, np.ndarray) else rank
    if isinstance(rank, Sequence) and not isinstance(rank, str) and rank:
        return [whole_number("Each rank", item, 1) for item in rank]
    return whole_number("rank", rank, 1)


@dataclass
class _Hss(Method):
    rank: Any = None
    oversampling: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        self.rank = None if self.rank is None else _checked_rank(self.rank)
        self.oversampling = whole_number("oversampling", self.oversampling, 0)
        self.seed = whole_number("seed", self.seed, 0)

    def _ranks(self) -> tuple[int, ...] | None:
        return None if self.rank is None else tuple(self.rank) if isinstance(self.rank, list) else (self.rank,)


@dataclass
class RegularHss(_Hss):
    name = "hss"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.rank = self.rank or PAPER_RANK

    def _goal(self) -> Goal:
        return Goal(self._ranks(), None, self.oversampling, self.seed, scaled=False)


@dataclass
class Spdhss(_Hss):
    name = "spdhss"
    tol: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.tol = None if self.tol is None else fraction("tol", self.tol)

    def _chosen(self, A: System, columns: int) -> Method:
        if self.rank or self.tol:
            return self
        if not isinstance(A, H2Matrix):
            return replace(self, rank=PAPER_RANK)
        kernel, points, shifts = A._ordered()
        return replace(self, rank=graded_ranks(kernel, A._factors.layout.tree, points, shifts))

    def _goal(self) -> Goal:
        return Goal(self._ranks() or (None if self.tol else (PAPER_RANK,)), self.tol, self.oversampling, self.seed)

    def _from_entries(self, A: ExplicitMatrix) -> Preconditioner:
        (n, _), runner = A.shape, current_runner()
        points: Floats = np.arange(float(n))[:, None] if A.points is None else A.points
        components = n // len(points)
        leaf_size = A.leaf_size or max(_EXPLICIT_LEAF_ROWS // components, 1)
        tree, order = build_tree(points, leaf_size, A.arity or (_EXPLICIT_ARITY if A.points is None else None))
        layout, rows = cut(tree, runner.chunk_size(len(points), components)), row_order(order, components)
        need = quadratic_need(layout, components, self._goal(), A.entries, rows)
        require_memory(runner, need, "the preconditioner", len(layout.bounds) - 1)
        factors = build_quadratic(runner, A.entries, rows, layout, components, self._goal())
        M = HSSPreconditioner(order, factors, self.settings(), A._fingerprint)
        A._require_definite(M.matmat)
        return M


@dataclass
class BlockJacobi(Method):
    name = "block_jacobi"

    def _goal(self) -> Goal:
        return Goal((0,))

    def _from_h2(self, A: H2Matrix, checkpoint: Checkpoint) -> Preconditioner:
        h2 = A._factors
        require_memory(h2.runner, self.need(h2.layout, h2.kernel.components), "the preconditioner", len(h2.parts))
        factors = build_block_jacobi(h2, A._row_shift, checkpoint)
        return HSSPreconditioner(A._order, factors, self.settings(), A._fingerprint)


@dataclass
class _Sparse(Method):
    def _design(self, components: int) -> Design:
        raise NotImplementedError

    def need(self, layout: Layout, components: int) -> Need:
        return fsai_need(layout, components, self._design(components))

    def _from_h2(self, A: H2Matrix, checkpoint: Checkpoint) -> Preconditioner:
        h2, (kernel, points, shifts) = A._factors, A._ordered()
        require_memory(h2.runner, self.need(h2.layout, kernel.components), "the preconditioner", len(h2.parts))
        design, single = self._design(kernel.components), in_single_precision(kernel, A._row_shift)
        factors = FSAIFactors.build(h2, points, shifts, design, single, checkpoint)
        return Preconditioner(A._order, factors, self.settings(), A._fingerprint)


@dataclass
class Fsai(_Sparse):
    name = "fsai"
    neighbors: int = DEFAULT_NEIGHBORS
    ordering: str = MAXIMIN

    def __post_init__(self) -> None:
        self.neighbors = whole_number("neighbors", self.neighbors, 1)
        if self.ordering not in (MAXIMIN, PLAIN):
            raise InputError(f'ordering must be "maximin" or "plain", not {self.ordering!r}.')

    def _design(self, components: int) -> Design:
        return Design(self.ordering, max(self.neighbors // components, 1))


@dataclass
class LandmarkFsai(_Sparse):
    name = "landmark_fsai"
    landmarks: int | None = None
    neighbors: int | None = None
    group: int = 32
    near_landmarks: int = 0

    def __post_init__(self) -> None:
        self.landmarks = None if self.landmarks is None else whole_number("landmarks", self.landmarks, 0)
        self.neighbors = None if self.neighbors is None else whole_number("neighbors", self.neighbors, 1)

    def _chosen(self, A: System, columns: int) -> Method:
        if not isinstance(A, H2Matrix):
            return self
        design = landmark_design(*A._ordered(), A._factors.entries, columns, self.landmarks)
        return LandmarkFsai(design.landmarks, self.neighbors or design.neighbors, design.group, design.near_landmarks)

    def _design(self, components: int) -> Design:
        return Design(GROUPED, self.neighbors or 16, self.group, self.landmarks or 0, self.near_landmarks)


@dataclass
class Auto(Method):
    """On kernel matrices the landmark form, with the sizes that the probes give it, measures quickest."""

    name = "auto"

    def need(self, layout: Layout, components: int) -> Need:
        return LandmarkFsai().need(layout, components)

    def _chosen(self, A: System, columns: int) -> Method:
        return (LandmarkFsai() if isinstance(A, H2Matrix) else Spdhss())._chosen(A, columns)


METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (Auto, Spdhss, LandmarkFsai, Fsai, BlockJacobi, RegularHss)
}
