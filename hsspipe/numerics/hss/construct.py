"""The accelerated SPD HSS construction (``alg:spdhss_h2``) on one part, from its leaves up.

Each node takes its children's *remainders* and leaves one for its parent. They carry Φ_i U_i^H² and the
running products T_i of ``alg:spdhss_matvec``, so Φ_i itself is never formed above the leaves.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from hsspipe.arrays import Floats, starts_of
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.kernels.loops.entries import shifted
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics.h2.basis import candidate_slots
from hsspipe.numerics.h2.patch import Patch
from hsspipe.numerics.hss.coupling import Projections, sibling_couplings
from hsspipe.numerics.hss.factor import Factor, PackedNode
from hsspipe.numerics.hss.node import NodeFactor, assemble, leading_space
from hsspipe.numerics.hss.regular import IndefiniteApproximationError, basis_and_frame, factor_regular, framed
from hsspipe.numerics.hss.sketch import Job, Sketch
from hsspipe.numerics.hss.targets import UNFINISHED
from hsspipe.numerics.record import Parcel, Record
from hsspipe.numerics.tree.blocks import MEET, OTHER, OWN, points_site, skeleton_site
from hsspipe.numerics.tree.boxes import Tree
from hsspipe.numerics.tree.parts import Part
from hsspipe.numerics.triangle import factorize, solved

# What a part's construction yields, beside the ``Projections`` for each neighbour.
FACTOR, HANDOVER, LIFTS = "factor", "handover", "lifts"


@dataclass(eq=False)
class Remainder(Record):
    basis: Floats  # Φ_i U_i^H²
    products: dict[int, Floats]  # by depth: Φ_i times the product with the subtree's blocks that meet there
    frame: Floats  # for regular HSS; else empty


@dataclass(eq=False)
class Handover(Record):
    """What the part above gets from this one."""

    remainders: dict[int, Remainder]  # of the roots
    couplings: Parcel  # B_ij among the roots


def _leaf_block(kernel: Formula, patch: Patch, shift: Floats, slots: slice) -> Floats:
    return shifted(kernel, patch.coordinates[slots][:: kernel.components], shift[slots][:: kernel.components])


class _Unfinished(Exception):
    """The node's sketch is too narrow for the threshold."""


class _Construction:
    def __init__(self, job: Job, part: Part, patch: Patch, sketch: Sketch, known: Factor | None) -> None:
        self.kernel, self.tree, self.targets = job.kernel, job.tree, job.targets
        self.part, self.patch, self.sketch, self.known = part, patch, sketch, known
        self.projections = Projections()
        self.remainders: dict[int, Remainder] = {}
        self.factors: dict[int, PackedNode] = {}
        blocks = patch.blocks[(patch.neighbours == part.number) & (patch.blocks[:, OWN] < patch.blocks[:, OTHER])]
        meeting = self.tree.ancestors_at(blocks[:, OWN] // 2, blocks[:, MEET])
        order = np.argsort(meeting, kind="stable")
        self.blocks, self.meeting = blocks[order], meeting[order]

    def couplings(self, parent: int) -> Parcel:
        """B_ij among the children of a node, as far as they lie in this part."""
        if not self.targets.active[parent]:
            return Parcel()
        blocks = self.blocks[slice(*np.searchsorted(self.meeting, [parent, parent + 1]))]
        return sibling_couplings(self.kernel, self.tree, self.patch, self.projections, blocks)

    def earlier(self, node: int) -> PackedNode:
        """The node as an earlier pass, or a store, left it."""
        if self.known is None:
            return PackedNode(0, UNFINISHED, np.empty(0), np.empty(0))
        return self.known.node(node - self.part.nodes.start)

    def _slots(self, site: int) -> slice:
        return self.patch.basis.slots(self.part, site)

    def _interpolation(self, node: int) -> Floats:
        basis = self.patch.basis
        return basis.interpolation(self.part, node, candidate_slots(self.tree, self.part, basis.sites, node))

    def _compress(self, node: int, lower: Floats, sketch: Floats) -> NodeFactor:
        goal, cap = self.targets.goal, int(self.targets.ranks[node])
        if not sketch.size:
            return NodeFactor(lower, None if cap else np.empty((0, len(lower))))
        most = sketch.shape[1] - goal.oversampling
        basis = leading_space(solved(lower, sketch), most, goal.threshold)
        if len(basis) == most < cap:
            raise _Unfinished
        return NodeFactor(lower, basis if len(basis) < len(lower) else None)

    def _factor(
        self, node: int, diagonal: Callable[[], Floats], sketch: Floats, frames: list[Floats]
    ) -> tuple[Floats, Floats]:
        """Factor the node. Returns the last factor of its Φ, and for regular HSS its frame."""
        is_scaled = self.targets.goal.scaled
        below = np.empty(0) if is_scaled else scipy.linalg.block_diag(*frames or [np.eye(len(sketch))])
        if not self.targets.active[node]:
            factor = self.earlier(node).unpack()
        else:
            try:
                lower = factorize(diagonal())
            except NotPositiveDefiniteError:
                if frames and not is_scaled:
                    raise IndefiniteApproximationError from None
                raise
            if is_scaled or not sketch.size:
                factor = self._compress(node, lower, sketch)
            else:
                factor = factor_regular(lower, below, sketch, int(self.targets.ranks[node]))
            self.factors[node] = PackedNode.of(factor)
        return (factor.projection(), below) if is_scaled else basis_and_frame(factor, below)

    def leaf(self, node: int, shift: Floats) -> None:
        slots = self._slots(points_site(node))
        diagonal = partial(_leaf_block, self.kernel, self.patch, shift, slots)
        phi, frame = self._factor(node, diagonal, self.sketch.total[slots, : self.targets.widths[node]], [])
        self.projections.sites[points_site(node)] = phi
        whole = self._slots(skeleton_site(node)) == slots
        self._leave(node, Remainder(phi if whole else phi @ self._interpolation(node), {}, frame))

    def parent(self, node: int, couplings: list[Parcel]) -> None:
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

        frames = [child.frame for child in below]
        if not self.targets.goal.scaled:
            couplings = framed(couplings, dict(zip(children, frames, strict=True)))
        projection, frame = self._factor(node, partial(assemble, children, bounds, couplings), sketch, frames)
        products: dict[int, Floats] = {}
        for number, child, own in zip(children, below, rows, strict=True):
            lift = self.projections.lifts[number] = np.array(projection[:, own])
            for meet, product in child.products.items():
                if meet < self.tree.depth[node] - 1:
                    products[meet] = products.get(meet, 0.0) + lift @ product
        self._leave(node, Remainder(projection @ basis, products, frame))

    def _leave(self, node: int, remainder: Remainder) -> None:
        """Add the node's own blocks to the products from below, and leave the remainder."""
        self.projections.sites[skeleton_site(node)] = remainder.basis
        ancestors, products = list(self.tree.ancestors(node))[::-1], remainder.products
        for site in points_site(node), skeleton_site(node):
            for meet, product in self.sketch.by_meet.get(site, {}).items():
                width = self.targets.reach[ancestors[meet + 1]]
                products[meet] = products.get(meet, 0.0) + self.projections.sites[site] @ product[:, :width]
        self.remainders[node] = remainder


def construct_part(
    job: Job,
    part: Part,
    patch: Patch,
    sketch: Sketch,
    shift: Floats,
    known: Factor | None,
    below: list[Handover],
    crossings: list[Parcel],
) -> Parcel:
    """Factor the part's active nodes; ``known`` has the others. ``crossings`` is B_ij from blocks between parts."""
    tree, work = job.tree, _Construction(job, part, patch, sketch, known)
    work.remainders = {node: remainder for handover in below for node, remainder in handover.remainders.items()}
    for node in filter(job.targets.needed.__getitem__, part.nodes):
        with suppress(_Unfinished):
            if tree.is_leaf(node):
                work.leaf(node, shift)
            elif part.is_chunk:
                work.parent(node, [work.couplings(node)])
            else:
                work.parent(node, [handover.couplings for handover in below] + crossings)

    result = Parcel()
    nodes = [work.factors.get(node) or work.earlier(node) for node in part.nodes]
    result[FACTOR] = Factor.pack(tree, part, nodes, np.float32 if job.single else np.float64)
    result[HANDOVER] = Handover(work.remainders, work.couplings(int(tree.parent[part.roots[0]])))
    result[LIFTS] = Projections(lifts={} if part.is_chunk else work.projections.lifts)
    for neighbour in patch.imports:
        sites = np.unique(patch.blocks[patch.neighbours == neighbour, OWN])
        both = np.union1d(sites, skeleton_site(sites // 2))  # the neighbour may know a whole leaf as either
        result[neighbour] = work.projections.only(tree, both)
    return result


def diagonal_part(kernel: Formula, tree: Tree, part: Part, patch: Patch, shift: Floats) -> Factor:
    """Block Jacobi: the leaves' Cholesky factors, with rank zero everywhere."""
    factors = []
    for node in part.nodes:
        slots = patch.basis.slots(part, points_site(node)) if tree.is_leaf(node) else slice(0)
        lower = factorize(_leaf_block(kernel, patch, shift, slots))
        factors.append(PackedNode.of(NodeFactor(lower, np.empty((0, len(lower))))))
    return Factor.pack(tree, part, factors)
