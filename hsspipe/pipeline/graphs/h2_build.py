"""The graphs that build the H² matrix: bases from the leaves to the root, then each part's halo."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.errors import ClusterError
from hsspipe.kernels.loops.formula import Formula, as_rows
from hsspipe.kernels.loops.products import COLUMN_COUNT, ROW_COUNT
from hsspipe.numerics.h2.basis import Basis, Inputs, build_basis, root_inputs
from hsspipe.numerics.h2.patch import Patch, borders, build_patch
from hsspipe.numerics.record import Parcel, nbytes
from hsspipe.numerics.tree.blocks import blocks_of, far_partners
from hsspipe.numerics.tree.parts import Layout, Part, share_pairs
from hsspipe.pipeline.graph import Graph, Homes, Kept, Ref, identity
from hsspipe.pipeline.graphs.storage import Checkpoint, add_read
from hsspipe.pipeline.runtime.runner import Runner
from hsspipe.store.folder import Folder
from hsspipe.store.records import Arrays, Entry

MISMATCH = (
    "A lost part of the H² matrix was rebuilt with other rounding, as happens on another kind of processor, and "
    "no longer fits the rest. Build the matrix again, or load it from a store."
)


@dataclass(eq=False)
class H2Factors:
    """An H² matrix on the workers, and what the client must know to write graphs for it."""

    runner: Runner
    kernel: Formula
    layout: Layout
    parts: list[Part]
    ranks: Ints  # of each node
    pairs: Ints  # (pairs, 2) parts that share blocks; the first owns them
    patches: list[Kept] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)
    nbytes: int = 0
    entries: int = 0  # of the kernel that a product evaluates

    def store(self, checkpoint: Checkpoint) -> None:
        checkpoint.store(self.runner, self.parts, dict(enumerate(self.patches)), attrgetter("basis"))

    def index(self) -> Arrays:
        """What ``load_h2`` needs beside the bases."""
        return self.layout.arrays() | {"ranks": self.ranks, "pairs": self.pairs}

    @cached_property
    def owned(self) -> list[list[int]]:
        """For each part, the neighbours whose blocks with it are its to multiply."""
        return _second_by_first(self.pairs, len(self.parts))

    @cached_property
    def owners(self) -> list[list[int]]:
        """For each part, its other neighbours."""
        return _second_by_first(self.pairs[:, ::-1], len(self.parts))

    def inherits(self, part: Part) -> bool:
        """Whether the node above a part has a basis. Those near the root are far from nothing, and have none."""
        return part.parent >= 0 and bool(self.ranks[self.parts[part.parent].roots[0]])


def _second_by_first(pairs: Ints, count: int) -> list[list[int]]:
    lists: list[list[int]] = [[] for _ in range(count)]
    for first, second in pairs.tolist():
        lists[first].append(second)
    return lists


def _basis(
    kernel: Formula,
    layout: Layout,
    part: Part,
    blocks: Ints,
    far_above: Ints,
    source: Floats | list[Inputs],
    row_error: float,
) -> Basis:
    if isinstance(source, np.ndarray):
        rows = as_rows(kernel, source)
        source = [Inputs(rows, np.ones(len(rows)))]
    return build_basis(kernel, layout.tree, part, blocks, far_above, source, row_error)


def _ranks(basis: Basis) -> Ints:
    return np.array(basis.ranks)


def _describe(patch: Patch) -> tuple[int, int, int]:
    return patch.stamp, nbytes(patch), int(patch.table[:, ROW_COUNT] @ patch.table[:, COLUMN_COUNT])


def _patch(
    layout: Layout,
    part: Part,
    basis: Basis,
    sources: list[Inputs],
    sent: Parcel,
    received: Parcel,
    owned: tuple[int, ...],
) -> Patch:
    if sources:
        given = np.concatenate([source.coordinates for source in sources])
        if not np.array_equal(given, basis.coordinates[: basis.sites[0, 1]]):
            raise ClusterError(MISMATCH)
    return build_patch(layout, part, basis, sent, received, owned)


def build_h2(
    runner: Runner,
    kernel: Formula,
    layout: Layout,
    points: Floats,
    blocks: Ints,
    row_error: float,
    checkpoint: Checkpoint,
) -> H2Factors:
    """``points`` is in tree order."""
    tree, parts, graph = layout.tree, layout.parts(), Graph()
    checkpoint.recover(runner, parts)
    shared = graph.add("tree", parts[-1].number, identity, layout)
    bases: list[Ref] = []
    for p, part in enumerate(parts):
        above = [far_partners(blocks, node) for node in tree.ancestors(part.roots[0])]
        far_above = np.concatenate([np.empty(0, blocks.dtype), *above])
        source: Floats | list[Ref] = points[part.points]
        if not part.is_chunk:
            has_basis = len(far_above) or len(far_partners(blocks, part.roots[0]))
            source = [graph.add("h2-skeleton", c, root_inputs, parts[c], bases[c]) for c in part.children if has_basis]
        own = blocks_of(blocks, part.nodes)
        stored = checkpoint.add_read(graph, p, Basis)
        bases.append(
            stored or graph.add("h2-basis", p, _basis, kernel, shared, part, own, far_above, source, row_error)
        )
    summaries = [graph.add("h2-ranks", basis.part, _ranks, basis) for basis in bases]
    found, kept = checkpoint.run(
        runner, graph, runner.assign(parts), parts, dict(enumerate(bases)), summaries, "H² bases"
    )

    ranks, homes = np.concatenate(found), runner.homes_of(kept)
    pairs = share_pairs(layout, blocks, ranks, kernel.components, [homes.get(p, p) for p in range(len(parts))])
    return _link(H2Factors(runner, kernel, layout, parts, ranks, pairs), Graph(pinned=True), homes, kept, "H² blocks")


def load_h2(runner: Runner, kernel: Formula, index: Arrays, folder: Folder, entries: list[Entry]) -> H2Factors:
    layout, graph = Layout.from_arrays(index), Graph(pinned=True)
    h2 = H2Factors(runner, kernel, layout, layout.parts(), index["ranks"], index["pairs"])
    bases = [add_read(graph, p, folder, entry, Basis) for p, entry in enumerate(entries)]
    return _link(h2, graph, runner.assign(h2.parts), bases, "Load H²")


def _link(h2: H2Factors, graph: Graph, homes: Homes, bases: Sequence[Ref | Kept], stage: str) -> H2Factors:
    """Give each part the coordinates of its halo, and keep the result on the workers."""
    parts = h2.parts
    layout = graph.add("tree", parts[-1].number, identity, h2.layout)
    sent = [graph.add("h2-border", p, borders, layout, part, bases[p]) for p, part in enumerate(parts)]
    patches = []
    for p, part in enumerate(parts):
        below = [c for c in part.children if h2.inherits(parts[c])]
        sources = [graph.add("h2-skeleton", c, root_inputs, parts[c], bases[c]) for c in below]
        received = {q: sent[q][p] for q in h2.owned[p] + h2.owners[p]}
        owned = tuple(h2.owned[p])
        patches.append(graph.add("h2-patch", p, _patch, layout, part, bases[p], sources, sent[p], received, owned))
    summaries = [graph.add("h2-summary", patch.part, _describe, patch) for patch in patches]
    found, h2.patches = h2.runner.run(graph, homes, summaries, patches, stage)
    stamps, sizes, entries = zip(*found, strict=True)
    h2.stamps, h2.nbytes, h2.entries = list(stamps), sum(sizes), sum(entries)
    return h2
