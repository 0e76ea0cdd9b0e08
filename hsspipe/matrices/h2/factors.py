"""An H² matrix on the workers."""

from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter

import numpy as np

from hsspipe.arrays import Ints
from hsspipe.geometry.chunks import Layout, Part
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.exchange import Holdings
from hsspipe.runtime.graph import Kept
from hsspipe.runtime.runner import Runner
from hsspipe.store.records import Arrays

MISMATCH = (
    "A lost part of the H² matrix was rebuilt with other rounding, as happens on another kind of processor, and "
    "no longer fits the rest. Build the matrix again, or load it from a store."
)


@dataclass(eq=False)
class H2Factors:
    """An H² matrix on the workers, and what the client must know to write graphs for it."""

    runner: Runner
    kernel: CompiledKernel
    layout: Layout
    parts: list[Part]
    ranks: Ints  # of each node
    pairs: Ints  # (pairs, 2) parts that share blocks; the first owns them
    reduction_error: float  # the row error of the reduced skeletons, or 0 if there are none
    patches: list[Kept] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)  # the checksum that each patch must have
    exported: list[dict[int, int]] = field(default_factory=list)  # each part's slots in each neighbour's halo
    nbytes: int = 0
    entries: int = 0  # the number of kernel entries that a product evaluates

    def store(self, checkpoint: Checkpoint) -> None:
        """Have the workers write the bases that the checkpoint lacks. Halos are rebuilt on loading."""
        checkpoint.store(self.runner, self.parts, dict(enumerate(self.patches)), attrgetter("basis"))

    def holdings(self) -> Holdings:
        return Holdings(self.parts, dict(enumerate(self.patches)))

    def index(self) -> Arrays:
        """Return the arrays that ``load_h2`` needs beside the layout and the bases."""
        return {"ranks": self.ranks, "pairs": self.pairs, "fold_error": np.array(self.reduction_error)}

    @cached_property
    def owned(self) -> list[list[int]]:
        """For each part, the neighbours whose shared blocks it multiplies."""
        return _second_by_first(self.pairs, len(self.parts))

    @cached_property
    def owners(self) -> list[list[int]]:
        """For each part, the neighbours that multiply the blocks which it shares with them."""
        return _second_by_first(self.pairs[:, ::-1], len(self.parts))

    def chunk_rows(self) -> dict[int, slice]:
        """Return the matrix rows of each chunk, by the number of its part."""
        return {part.number: part.rows(self.kernel.components) for part in self.parts if part.is_chunk}

    def inherits(self, part: Part) -> bool:
        """Tell whether the node above a part has a basis. Nodes near the root are far from nothing, and have none."""
        return part.parent >= 0 and bool(self.ranks[self.parts[part.parent].roots[0]])


def _second_by_first(pairs: Ints, count: int) -> list[list[int]]:
    """Return, for each number below ``count``, the second members of the pairs that start with it."""
    lists: list[list[int]] = [[] for _ in range(count)]
    for first, second in pairs.tolist():
        lists[first].append(second)
    return lists
