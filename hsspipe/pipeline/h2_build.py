"""The graphs that build the H² matrix: bases from the leaves to the root, then each part's halo."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsspipe.numerics.h2.basis import Basis, Inputs, build_basis, root_inputs
from hsspipe.numerics.h2.patch import Patch, borders, build_patch
from hsspipe.numerics.kernels.entries import Formula, as_rows
from hsspipe.numerics.record import Floats, Ints, nbytes
from hsspipe.numerics.tree.blocks import blocks_of, far_partners
from hsspipe.numerics.tree.parts import Layout, Part, share_pairs
from hsspipe.pipeline.graph import Graph, Homes, Kept, Ref, identity
from hsspipe.pipeline.runner import Runner


@dataclass(eq=False)
class H2Factors:
    """An H² matrix on the workers, and what the client must know to write graphs for it."""

    runner: Runner
    kernel: Formula
    layout: Layout
    parts: list[Part]
    ranks: Ints  # of each node
    pairs: Ints  # (pairs, 2) parts that share blocks; the first owns them
    shared_layout: Kept
    patches: list[Kept]
    stamps: list[int]
    nbytes: int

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


def _describe(patch: Patch) -> tuple[int, int]:
    return patch.stamp, nbytes(patch)


def build_h2(
    runner: Runner, kernel: Formula, layout: Layout, points: Floats, blocks: Ints, row_error: float
) -> H2Factors:
    """``points`` is in tree order."""
    tree, parts, graph = layout.tree, layout.parts(), Graph()
    homes = runner.assign(parts)
    shared = graph.add("tree", parts[-1].number, identity, layout)
    bases: list[Ref] = []
    for part in parts:
        above = [far_partners(blocks, node) for node in tree.ancestors(part.roots[0])]
        far_above = np.concatenate([np.empty(0, blocks.dtype), *above])
        source: Floats | list[Ref] = points[part.points]
        if not part.is_chunk:
            has_basis = len(far_above) or len(far_partners(blocks, part.roots[0]))
            children = part.children if has_basis else ()
            source = [graph.add("h2-skeleton", c, root_inputs, parts[c], bases[c]) for c in children]
        own = blocks_of(blocks, part.nodes)
        bases.append(
            graph.add("h2-basis", part.number, _basis, kernel, shared, part, own, far_above, source, row_error)
        )
    summaries = [graph.add("h2-ranks", basis.part, _ranks, basis) for basis in bases]
    found, (kept_layout, *kept) = runner.run(graph, homes, summaries, [shared, *bases], "H² bases")

    ranks = np.concatenate(found)
    homes = runner.homes_of(kept)
    pairs = share_pairs(layout, blocks, ranks, kernel.components, [homes.get(p, p) for p in range(len(parts))])
    return link_h2(runner, Graph(), homes, kernel, layout, kept_layout, list(kept), ranks, pairs)


def link_h2(
    runner: Runner,
    graph: Graph,
    homes: Homes,
    kernel: Formula,
    layout: Layout,
    shared: Kept,
    bases: list[Kept],
    ranks: Ints,
    pairs: Ints,
) -> H2Factors:
    """Give each part the coordinates of its halo."""
    h2 = H2Factors(runner, kernel, layout, layout.parts(), ranks, pairs, shared, [], [], 0)
    sent = [graph.add("h2-border", p.number, borders, shared, p, bases[p.number]) for p in h2.parts]
    patches = []
    for p, part in enumerate(h2.parts):
        received = {q: sent[q][p] for q in h2.owned[p] + h2.owners[p]}
        patches.append(
            graph.add("h2-patch", p, build_patch, shared, part, bases[p], sent[p], received, tuple(h2.owned[p]))
        )
    summaries = [graph.add("h2-summary", patch.part, _describe, patch) for patch in patches]
    found, h2.patches = runner.run(graph, homes, summaries, patches, "H² blocks")
    h2.stamps, h2.nbytes = [stamp for stamp, _ in found], sum(size for _, size in found)
    return h2
