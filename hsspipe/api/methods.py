"""The ways to build a preconditioner."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hsspipe.api.checks import whole_number
from hsspipe.api.matrix import H2Matrix
from hsspipe.api.preconditioners import HSSPreconditioner
from hsspipe.errors import InputError, NotPositiveDefiniteError
from hsspipe.numerics.hss.targets import Targets, fixed_ranks
from hsspipe.numerics.memory import Need, hss_need
from hsspipe.numerics.tree.parts import Layout
from hsspipe.pipeline.capacity import require_memory
from hsspipe.pipeline.hss_build import build_spdhss
from hsspipe.pipeline.storage import Checkpoint

DEFAULT_RANK = 100


@dataclass
class Spdhss:
    """The checked arguments of ``spdhss``."""

    rank: Any = None
    oversampling: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        self.rank = DEFAULT_RANK if self.rank is None else whole_number("rank", self.rank, 1)
        self.oversampling = whole_number("oversampling", self.oversampling, 0)
        self.seed = whole_number("seed", self.seed, 0)

    def settings(self) -> dict[str, object]:
        return {"method": "spdhss", **asdict(self)}

    def _targets(self, layout: Layout, components: int) -> Targets:
        tree = layout.tree
        wanted = np.full(len(tree), min(self.rank, components * tree.stop[-1]))
        return fixed_ranks(tree, components, wanted, self.oversampling, self.seed)

    def need(self, layout: Layout, components: int) -> Need:
        return hss_need(layout, components, self._targets(layout, components))

    def build(self, A: H2Matrix, checkpoint: Checkpoint) -> HSSPreconditioner:
        if not isinstance(A, H2Matrix):
            raise InputError(f"A must come from h2matrix, not be a {type(A).__name__}.")
        A._require_distinct()
        h2, components = A._factors, A._factors.kernel.components
        require_memory(h2.runner, self.need(h2.layout, components), "the preconditioner", len(h2.parts))
        try:
            factors = build_spdhss(h2, A._row_shift, self._targets(h2.layout, components), checkpoint)
        except NotPositiveDefiniteError as symptom:
            raise A._not_positive_definite(symptom) from None
        return HSSPreconditioner(A._order, factors, self.settings(), A._fingerprint)


def spdhss(A: H2Matrix, *, rank: int | None = None, oversampling: int = 10, seed: int = 0) -> HSSPreconditioner:
    """Build an HSS preconditioner that is positive definite at any rank.

    Args:
        A: from ``h2matrix``.
        rank: the rank of every node. Default 100.
        oversampling: random vectors beyond the rank in the sketch.
        seed: for those vectors.
    """
    return Spdhss(rank, oversampling, seed).build(A, Checkpoint())
