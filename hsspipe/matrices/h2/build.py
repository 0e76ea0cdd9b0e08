"""The graphs that build the H² matrix: bases from the leaves to the root, then each part's halo."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.errors import ClusterError
from hsspipe.geometry.chunks import Layout, Part
from hsspipe.geometry.point_set import PointSet
from hsspipe.geometry.tree import with_extents
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.matrices.h2.factors import MISMATCH, H2Factors
from hsspipe.matrices.h2.memory import h2_need
from hsspipe.matrices.h2.numerics.basis import Basis, Inputs, build_basis, root_inputs
from hsspipe.matrices.h2.numerics.blocks import blocks_of, far_partners, share_pairs
from hsspipe.matrices.h2.numerics.partition import blocks_for
from hsspipe.matrices.h2.numerics.patch import Border, Patch, TreeCut, border_of, build_patch
from hsspipe.matrices.h2.numerics.skeleton import Compression, probed_ranks
from hsspipe.record import SizedDict
from hsspipe.runtime.checkpoint import Checkpoint, add_read
from hsspipe.runtime.graph import Graph, Kept, Placement, Ref, identity
from hsspipe.runtime.memory import require_memory
from hsspipe.runtime.process import one_blas_thread
from hsspipe.runtime.runner import Runner
from hsspipe.store.folder import Folder
from hsspipe.store.records import Arrays, Entry

_RANKS, _INPUTS, _BORDERS = "ranks", "inputs", "borders"


def _basis(compression: Compression, part: Part, blocks: Ints, far_above: Ints, source: Floats | list[Any]) -> Basis:
    """Build one part's bases, from a chunk's points or from the ``_outcome`` of each part below."""
    if isinstance(source, np.ndarray):
        rows = compression.kernel.rows(source)
        inputs = [Inputs(rows, np.ones(len(rows)))]
    else:
        inputs = [outcome[_INPUTS] for outcome in source]
    return build_basis(compression, part, blocks, far_above, inputs)


def _outcome(part: Part, basis: Basis) -> SizedDict:
    """Return a part's ranks in both products, which the client needs, and the inputs of the part above."""
    return SizedDict({_RANKS: np.stack([basis.ranks, basis.coarse_ranks]), _INPUTS: root_inputs(part, basis)})


def _versions(basis: Basis, is_reduced: bool) -> list[Basis]:
    """Return the basis for the full product and, if skeletons are reduced, that for the coarse one."""
    return [basis, basis.coarsened()] if is_reduced else [basis]


def _border(tree_cut: TreeCut, part: Part, basis: Basis, is_reduced: bool) -> SizedDict:
    """Return the ``Border`` of each version of a basis, and the inputs of the part above."""
    borders = [border_of(tree_cut, part, version) for version in _versions(basis, is_reduced)]
    return SizedDict({_BORDERS: borders, _INPUTS: root_inputs(part, basis)})


def _patch(
    tree_cut: TreeCut,
    part: Part,
    basis: Basis,
    is_reduced: bool,
    sources: list[Inputs],
    received: dict[int, list[Border]],
    owned: tuple[int, ...],
) -> Patch:
    """Join each version of a part's basis with its halo.

    ``sources`` are the present skeletons of the parts below. If one was lost and rebuilt, they may differ from those
    that this basis was built on, which is an error.
    """
    if sources:
        given = np.concatenate([source.coordinates for source in sources])
        if not np.array_equal(given, basis.coordinates[: basis.sites[0, 1]]):
            raise ClusterError(MISMATCH)

    patches = []
    for k, version in enumerate(_versions(basis, is_reduced)):
        borders = {neighbour: both[k] for neighbour, both in received.items()}
        patches.append(build_patch(tree_cut, part, version, borders, owned))
    return patches[0].with_reduced(patches[1]) if is_reduced else patches[0]


def _add_bases(
    graph: Graph, compression: Compression, points: PointSet, blocks: Ints, checkpoint: Checkpoint
) -> tuple[list[Ref], list[Ref]]:
    """Add a task that builds or reads each part's bases, and one for its ``_outcome``. Return both lists.

    A chunk starts from its points, and a part above the chunks from the skeletons of its children.
    """
    parts = points.layout.parts()
    shared = graph.add_broadcast("h2-compression", parts[-1].number, identity, compression)
    bases: list[Ref] = []
    outcomes: list[Ref] = []
    for p, part in enumerate(parts):
        top = part.roots[0]
        of_ancestors = [far_partners(blocks, node) for node in points.tree.ancestors(top)]
        far_above = np.concatenate([np.empty(0, blocks.dtype), *of_ancestors])

        source: Floats | list[Ref] = []
        if part.is_chunk:
            source = points[part.points]
        elif len(far_above) or len(far_partners(blocks, top)):  # Otherwise it needs no basis.
            source = [outcomes[child] for child in part.children]

        own_blocks = blocks_of(blocks, part.nodes)
        stored = checkpoint.add_read(graph, p, Basis.from_stored)
        bases.append(stored or graph.add("h2-basis", p, _basis, shared, part, own_blocks, far_above, source))
        outcomes.append(graph.add_urgent("h2-skeleton", p, _outcome, part, bases[p]))
    return bases, outcomes


def build_h2(
    runner: Runner, compression: Compression, points: PointSet, blocks: Ints, checkpoint: Checkpoint
) -> H2Factors:
    """Build the bases and the halos of all parts, and leave them on the workers."""
    kernel, layout = compression.kernel, points.layout
    parts = layout.parts()
    checkpoint.recover(runner, parts)

    # 1. Build the bases, from the leaves to the root.
    graph = Graph()
    bases, outcomes = _add_bases(graph, compression, points, blocks, checkpoint)
    records = dict(enumerate(bases))
    found, kept = checkpoint.run(runner, graph, runner.assign(parts), parts, records, outcomes, "H² bases")
    ranks, coarse_ranks = np.hstack([outcome[_RANKS] for outcome in found])

    # 2. With the ranks known, choose an owner for the blocks between each two parts. Most products are coarse.
    placement = runner.placement_of(kept)
    workers = [placement.get(p, p) for p in range(len(parts))]
    pairs = share_pairs(layout, blocks, coarse_ranks, kernel.components, workers)

    # 3. Exchange the halos.
    h2 = H2Factors(runner, kernel, layout, parts, ranks, pairs, compression.reduction_error)
    return _link(h2, Graph(pinned=True), placement, kept, "H² blocks")


def build_temporary_h2(runner: Runner, kernel: CompiledKernel, points: PointSet, row_error: float) -> H2Factors:
    """Build an H² matrix that serves a single purpose, and so has no reduced skeletons and is not stored."""
    tree = with_extents(points.tree, kernel.extents(points[:]))  # A tree from a store has none.
    points = replace(points, layout=replace(points.layout, tree=tree))
    with one_blas_thread:
        blocks = blocks_for(kernel, tree, row_error)
        rank = max(probed_ranks(kernel, points, blocks, row_error))

    need = h2_need(kernel.components, points.layout, blocks, rank, is_reduced=False)
    require_memory(runner, need, "a temporary H² matrix", tasks=len(points.layout.bounds) - 1)
    return build_h2(runner.fork(), Compression(kernel, points, row_error, leaf_rank=rank), points, blocks, Checkpoint())


def load_h2(
    runner: Runner, kernel: CompiledKernel, layout: Layout, index: Arrays, folder: Folder, entries: list[Entry]
) -> H2Factors:
    """Have the workers read the bases of all parts, and build their halos."""
    reduction_error = float(index.get("fold_error", 0.0))
    h2 = H2Factors(runner, kernel, layout, layout.parts(), index["ranks"], index["pairs"], reduction_error)
    graph = Graph(pinned=True)
    bases = [add_read(graph, p, folder, entry, Basis.from_stored) for p, entry in enumerate(entries)]
    return _link(h2, graph, runner.assign(h2.parts), bases, "Load H²")


def _link(h2: H2Factors, graph: Graph, placement: Placement, bases: Sequence[Ref | Kept], stage: str) -> H2Factors:
    """Give each part the coordinates of its halo, and keep the result on the workers."""
    parts = h2.parts
    is_reduced = h2.reduction_error > 0
    tree_cut = TreeCut(h2.layout.bounds, h2.layout.tree.leaves)
    sent = [
        graph.add_urgent("h2-border", p, _border, tree_cut, own, bases[p], is_reduced) for p, own in enumerate(parts)
    ]

    patches = []
    for p, part in enumerate(parts):
        sources = [sent[child][_INPUTS] for child in part.children if h2.inherits(parts[child])]
        received = {q: sent[q][_BORDERS] for q in h2.owned[p] + h2.owners[p]}
        owned = tuple(h2.owned[p])
        patches.append(graph.add("h2-patch", p, _patch, tree_cut, part, bases[p], is_reduced, sources, received, owned))

    describe = attrgetter("stamp", "nbytes", "entries", "exports.counts")
    summaries = [graph.add("h2-summary", patch.part, describe, patch) for patch in patches]
    found, h2.patches = h2.runner.run(graph, placement, summaries, patches, stage)
    stamps, sizes, entries, exported = zip(*found, strict=True)
    h2.stamps, h2.exported = list(stamps), list(exported)
    h2.nbytes = sum(sizes)
    h2.entries = sum(entries)
    return h2
