"""The accelerated SPD HSS construction (``alg:spdhss_h2``) on one part, from its leaves up.

Each node takes its children's *remainders* and leaves one for its parent. They carry Φ_i U_i^H² and the
running products T_i of ``alg:spdhss_matvec``, so Φ_i itself is never formed above the leaves.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hsspipe.numerics.h2.basis import candidate_slots
from hsspipe.numerics.h2.patch import Patch
from hsspipe.numerics.hss.coupling import Projections, sibling_couplings
from hsspipe.numerics.hss.factor import Factor, PackedNode
from hsspipe.numerics.hss.node import NodeFactor, compress, scale
from hsspipe.numerics.hss.sketch import Sketch
from hsspipe.numerics.hss.targets import Targets
from hsspipe.numerics.kernels.entries import Formula, dense
from hsspipe.numerics.record import Floats, Ints, Parcel, Record, starts_of
from hsspipe.numerics.tree.blocks import MEET, OTHER, OWN, points_site, skeleton_site
from hsspipe.numerics.tree.boxes import Tree
from hsspipe.numerics.tree.parts import Part

# What a part's construction yields, beside the ``Projections`` for each neighbour.
FACTOR, HANDOVER, LIFTS = "factor", "handover", "lifts"


@dataclass(eq=False)
class Remainder(Record):
    basis: Floats  # Φ_i U_i^H²
    products: dict[int, Floats]  # by depth: Φ_i times the product with the subtree's blocks that meet there


@dataclass(eq=False)
class Handover(Record):
    """What the part above gets from this one."""

    remainders: dict[int, Remainder]  # of the roots
    couplings: Parcel  # B_ij among the roots


def assemble(children: list[int], bounds: Ints, couplings: Iterable[Parcel]) -> Floats:
    """The lower triangle of I + **B**_ii, from shares of the children's B_ij."""
    diagonal = np.eye(bounds[-1])
    rows = {child: slice(a, b) for child, a, b in zip(children, bounds, bounds[1:], strict=False)}
    for shares in couplings:
        for (i, j), share in shares.items():
            diagonal[rows[max(i, j)], rows[min(i, j)]] += share if i > j else share.T
    return diagonal


@dataclass(eq=False)
class _Construction:
    kernel: Formula
    tree: Tree
    part: Part
    patch: Patch
    targets: Targets
    sketch: Sketch
    shift: Floats
    remainders: dict[int, Remainder]
    known: Factor | None  # has the factors of the settled nodes

    def __post_init__(self) -> None:
        self.projections = Projections()
        blocks, tree = self.patch.blocks, self.tree
        blocks = blocks[(self.patch.neighbours == self.part.number) & (blocks[:, OWN] < blocks[:, OTHER])]
        meeting = tree.ancestors_at(blocks[:, OWN] // 2, blocks[:, MEET])
        order = np.argsort(meeting, kind="stable")
        self.blocks, self.meeting = blocks[order], meeting[order]

    def couplings(self, parent: int) -> Parcel:
        """B_ij among the children of a node, as far as they lie in this part."""
        if self.targets.settled[parent]:
            return Parcel()
        blocks = self.blocks[slice(*np.searchsorted(self.meeting, [parent, parent + 1]))]
        return sibling_couplings(self.kernel, self.tree, self.patch, self.projections, blocks)

    def _slots(self, site: int) -> slice:
        return self.patch.basis.slots(self.part, site)

    def _interpolation(self, node: int) -> Floats:
        basis = self.patch.basis
        return basis.interpolation(self.part, node, candidate_slots(self.tree, self.part, basis.sites, node))

    def _factor(self, node: int, diagonal: Floats, sketch: Floats) -> NodeFactor:
        if self.known is not None and self.targets.settled[node]:
            return self.known.unpack(node - self.part.nodes.start)
        lower, rank = scale(diagonal), int(self.targets.ranks[node])
        if rank >= len(lower):
            return NodeFactor(lower, None)
        return NodeFactor(lower, compress(lower, sketch, rank) if rank else np.empty((0, len(lower))))

    def leaf(self, node: int) -> NodeFactor:
        slots = self._slots(points_site(node))
        rows = self.patch.coordinates[slots]
        diagonal = dense(self.kernel, rows, rows)
        diagonal[np.diag_indices(len(rows))] += self.shift[slots]
        factor = self._factor(node, diagonal, self.sketch.total[slots, : self.targets.widths[node]])
        phi = self.projections.sites[points_site(node)] = factor.projection()
        whole = self._slots(skeleton_site(node)) == slots
        self._leave(node, phi if whole else phi @ self._interpolation(node), {})
        return factor

    def parent(self, node: int, couplings: list[Parcel]) -> NodeFactor:
        children = self.tree.children(node)
        below = [self.remainders.pop(child) for child in children]
        bounds = starts_of(len(child.basis) for child in below)
        rows = [slice(a, b) for a, b in zip(bounds, bounds[1:], strict=False)]

        # diag(Φ_child U_child^H²) R^H²
        skeleton = self._slots(skeleton_site(node))
        basis = np.empty((bounds[-1], skeleton.stop - skeleton.start))
        if basis.size:
            transfers = np.split(self._interpolation(node), np.cumsum([c.basis.shape[1] for c in below[:-1]]))
            for child, own, transfer in zip(below, rows, transfers, strict=True):
                np.matmul(child.basis, transfer, out=basis[own])

        # diag(Φ_child) Y_i: the far field of the node and its ancestors, and its descendants' blocks outside it
        width = self.targets.widths[node]
        sketch = basis @ self.sketch.total[skeleton, :width]
        for child, own in zip(below, rows, strict=True):
            for product in child.products.values():
                sketch[own] += product[:, :width]

        factor = self._factor(node, assemble(children, bounds, couplings), sketch)
        projection = factor.projection()
        products: dict[int, Floats] = {}
        for number, child, own in zip(children, below, rows, strict=True):
            lift = self.projections.lifts[number] = np.array(projection[:, own])
            for meet, product in child.products.items():
                if meet < self.tree.depth[node] - 1:
                    products[meet] = products.get(meet, 0.0) + lift @ product
        self._leave(node, projection @ basis, products)
        return factor

    def _leave(self, node: int, basis: Floats, products: dict[int, Floats]) -> None:
        """Add the node's own blocks to the products from below, and leave the remainder."""
        self.projections.sites[skeleton_site(node)] = basis
        ancestors = list(self.tree.ancestors(node))[::-1]
        for site in points_site(node), skeleton_site(node):
            for meet, product in self.sketch.by_meet.get(site, {}).items():
                width = self.targets.reach[ancestors[meet + 1]]
                products[meet] = products.get(meet, 0.0) + self.projections.sites[site] @ product[:, :width]
        self.remainders[node] = Remainder(basis, products)


def construct_part(
    kernel: Formula,
    tree: Tree,
    part: Part,
    patch: Patch,
    targets: Targets,
    sketch: Sketch,
    shift: Floats,
    below: list[Handover],
    crossings: list[Parcel],
    known: Factor | None,
) -> Parcel:
    """Factor the part's nodes. ``crossings`` holds the B_ij from blocks between the parts below."""
    remainders = {node: remainder for handover in below for node, remainder in handover.remainders.items()}
    work = _Construction(kernel, tree, part, patch, targets, sketch, shift, remainders, known)
    factors = []
    for node in part.nodes:
        if tree.is_leaf(node):
            factor = work.leaf(node)
        elif part.is_chunk:
            factor = work.parent(node, [work.couplings(node)])
        else:
            factor = work.parent(node, [handover.couplings for handover in below] + crossings)
        factors.append(PackedNode.of(factor))

    result = Parcel()
    result[FACTOR] = Factor.pack(tree, part, factors)
    result[HANDOVER] = Handover(work.remainders, work.couplings(int(tree.parent[part.roots[0]])))
    result[LIFTS] = Projections(lifts={} if part.is_chunk else work.projections.lifts)
    for neighbour in patch.imports:
        sites = np.unique(patch.blocks[patch.neighbours == neighbour, OWN])
        both = np.union1d(sites, skeleton_site(sites // 2))  # the neighbour may know a whole leaf as either
        result[neighbour] = work.projections.only(tree, both)
    return result
