"""The accelerated SPD HSS construction (``alg:spdhss_h2``) on one part, from its leaves up.

Every node i has Φ_i A_ii Φ_iᵀ = I, with A_ii as approximated so far, and siblings have B_ij = Φ_i A_ij Φ_jᵀ.
``_Construction.leaf`` is the algorithm's leaf level, and ``_Construction.parent`` the body of its loop over levels.
Its first line, the products Y⁽ᵏ⁾, is in ``sketch.py``, and the lines for B_ij are in ``coupling.py``.

The Cholesky factor L_i stands for S_i at a leaf, and for (I + **B**_ii)^(1/2) above. U_i = S_i V_i and R_i = L_i V̄_i
are kept as their two factors. Each node takes its children's *remainders* and leaves one for its parent. They carry
Φ_i U_i^H² and the running products T_i of ``alg:spdhss_matvec``, so Φ_i itself is never formed above the leaves.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from hsspipe.arrays import Floats, Ints
from hsspipe.errors import IndefiniteApproximationError, NotPositiveDefiniteError
from hsspipe.geometry.chunks import Part
from hsspipe.geometry.tree import Tree
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.linalg.cholesky import factorize, solved
from hsspipe.matrices.h2.numerics.basis import candidate_slots
from hsspipe.matrices.h2.numerics.blocks import MEET, OTHER, OWN, points_site, skeleton_site
from hsspipe.matrices.h2.numerics.patch import Connectivity, Patch
from hsspipe.preconditioners.spdhss.numerics.coupling import Projections, projections_for, sibling_couplings
from hsspipe.preconditioners.spdhss.numerics.factor import Factor, PackedNode
from hsspipe.preconditioners.spdhss.numerics.node import NodeFactor, assemble, child_rows, leading_space
from hsspipe.preconditioners.spdhss.numerics.passes import UNFINISHED
from hsspipe.preconditioners.spdhss.numerics.regular import basis_and_change, factor_regular, in_scaled_bases
from hsspipe.preconditioners.spdhss.numerics.sketch import PassSetup, Sketch
from hsspipe.record import Record, SizedDict

# A part's results have the first three keys. What goes upward has the last two.
FACTOR, UPWARD, PROJECTIONS, HANDOVER = "factor", "upward", "projections", "handover"


@dataclass(eq=False)
class Remainder(Record):
    """What a node leaves for its parent."""

    basis: Floats  # (rank, H² rank) Φ_i U_i^H²
    products: dict[int, Floats]  # (rank, width) by depth: T_i, for the subtree's blocks that meet there
    change: Floats  # (rank, rank) the change of basis F_i of regular HSS, and otherwise empty


@dataclass(eq=False)
class Handover(Record):
    """What a part passes to the part above it."""

    remainders: dict[int, Remainder]  # of the roots
    couplings: SizedDict  # B_ij among the roots


class _Unfinished(Exception):
    """The node's sketch is too narrow for the threshold."""


def _leaf_block(kernel: CompiledKernel, patch: Patch, shift: Floats, slots: slice) -> Floats:
    """Return a leaf's diagonal block A_ii, including the shift."""
    points = patch.coordinates[slots][:: kernel.components]
    point_shifts = shift[slots][:: kernel.components]
    return kernel.shifted_block(points, point_shifts)


def _inner_blocks(tree: Tree, part: Part, connectivity: Connectivity) -> tuple[Ints, Ints]:
    """Return the blocks within a part, each from one side, and the nodes where they meet, sorted by those nodes."""
    is_inner = connectivity.neighbours == part.number
    is_first_side = connectivity.blocks[:, OWN] < connectivity.blocks[:, OTHER]
    blocks = connectivity.blocks[is_inner & is_first_side]

    meeting = tree.ancestors_at(blocks[:, OWN] // 2, blocks[:, MEET])
    order = np.argsort(meeting, kind="stable")
    return blocks[order], meeting[order]


class _Construction:
    """One pass over one part. A node that an earlier pass has finished keeps its factors, and only passes up its Φ."""

    def __init__(self, setup: PassSetup, part: Part, patch: Patch, sketch: Sketch, earlier: Factor | None) -> None:
        self.setup = setup
        self.tree = setup.tree
        self.this_pass = setup.this_pass
        self.is_regular = not setup.this_pass.options.scaled
        self.part = part
        self.patch = patch
        self.sketch = sketch
        self.earlier = earlier
        self.connectivity = patch.connectivity(setup.mode.is_coarse)
        self.blocks, self.meeting = _inner_blocks(setup.tree, part, self.connectivity)

        self.projections = Projections()
        self.remainders: dict[int, Remainder] = {}
        self.factors: dict[int, PackedNode] = {}

    def leaf(self, node: int, shift: Floats) -> None:
        """Carry out the leaf level of ``alg:spdhss_h2`` for one node."""
        slots = self._slots(points_site(node))
        y = self.sketch.total[slots, : self.this_pass.widths[node]]  # (size, width) Y_i⁽¹⁾
        changes = np.eye(len(y)) if self.is_regular else np.empty(0)

        # A_ii = S_i S_iᵀ, and V_i from S_i⁻¹ Y_i⁽¹⁾
        if self.this_pass.active[node]:
            lower = factorize(_leaf_block(self.setup.kernel, self.patch, shift, slots))
            factor = self._compress(node, lower, y, changes)
            self.factors[node] = PackedNode.of(factor)
        else:
            factor = self.packed(node).unpack()

        # Φ_i = V_iᵀ S_i⁻¹
        phi, change = self._projection(factor, changes)
        self.projections.sites[points_site(node)] = phi

        # Φ_i U_i^H²
        keeps_all_rows = self._slots(skeleton_site(node)) == slots
        phi_u = phi if keeps_all_rows else phi @ self._interpolation(node)
        self._pass_up(node, Remainder(phi_u, {}, change))

    def parent(self, node: int, couplings: list[SizedDict]) -> None:
        """Carry out a level k ≥ 2 of ``alg:spdhss_h2`` for one node, given the shares of its children's B_ij."""
        children = self.tree.children(node)
        below = {child: self.remainders.pop(child) for child in children}
        rows = child_rows({child: len(remainder.basis) for child, remainder in below.items()})

        stacked_u = self._stacked_basis(node, below, rows)  # (size, H² rank) diag(Φ_child U_child^H²) R_i^H²
        stacked_t = self._stacked_products(node, below, rows, stacked_u)  # (size, width) diag(Φ_child) Y_i⁽ᵏ⁾

        changes = np.empty(0)
        if self.is_regular:
            child_changes = {child: remainder.change for child, remainder in below.items()}
            couplings = in_scaled_bases(couplings, child_changes)
            changes = scipy.linalg.block_diag(*child_changes.values())

        # I + **B**_ii = L_i L_iᵀ, and V̄_i from L_i⁻¹ diag(Φ_child) Y_i⁽ᵏ⁾
        if self.this_pass.active[node]:
            lower = self._factorize_parent(assemble(rows, couplings))
            factor = self._compress(node, lower, stacked_t, changes)
            self.factors[node] = PackedNode.of(factor)
        else:
            factor = self.packed(node).unpack()

        # Φ_i = V̄_iᵀ L_i⁻¹ diag(Φ_child)
        projection, change = self._projection(factor, changes)
        for child in children:
            self.projections.lifts[child] = np.array(projection[:, rows[child]])

        # Φ_i U_i^H², and the T_i that the ancestors need
        phi_u = projection @ stacked_u
        products = self._lifted_products(node, below)
        self._pass_up(node, Remainder(phi_u, products, change))

    def couplings(self, parent: int) -> SizedDict:
        """Return the shares of B_ij among a node's children that come from blocks within this part."""
        if not self.this_pass.active[parent]:
            return SizedDict()
        start, stop = np.searchsorted(self.meeting, [parent, parent + 1])
        return sibling_couplings(self.setup, self.patch, self.projections, self.blocks[start:stop])

    def packed(self, node: int) -> PackedNode:
        """Return a node's factors as this pass built them, or else as an earlier pass or a store left them."""
        if node in self.factors:
            return self.factors[node]
        if self.earlier is None:
            return PackedNode(0, UNFINISHED, np.empty(0), np.empty(0))
        return self.earlier.node(node - self.part.nodes.start)

    def _slots(self, site: int) -> slice:
        return self.patch.basis.slots(self.part, site)

    def _interpolation(self, node: int) -> Floats:
        """Return U_i^H² for a leaf, or R_i^H² for a parent."""
        basis = self.patch.basis
        candidates = candidate_slots(self.tree, self.part, basis.sites, node)
        return basis.interpolation(self.part, node, candidates)

    def _stacked_basis(self, node: int, below: dict[int, Remainder], rows: dict[int, slice]) -> Floats:
        """Return diag(Φ_child U_child^H²) R_i^H²."""
        skeleton = self._slots(skeleton_site(node))
        size = sum(len(remainder.basis) for remainder in below.values())
        stacked = np.empty((size, skeleton.stop - skeleton.start))
        if not stacked.size:
            return stacked

        transfer = self._interpolation(node)
        h2_rows = child_rows({child: remainder.basis.shape[1] for child, remainder in below.items()})
        for child, remainder in below.items():
            np.matmul(remainder.basis, transfer[h2_rows[child]], out=stacked[rows[child]])
        return stacked

    def _stacked_products(
        self, node: int, below: dict[int, Remainder], rows: dict[int, slice], stacked_u: Floats
    ) -> Floats:
        """Return diag(Φ_child) Y_i⁽ᵏ⁾, which is the children's stacked T in the last line of ``alg:spdhss_matvec``."""
        width = self.this_pass.widths[node]

        # The far field of the node and of its ancestors arrives on its skeleton.
        skeleton = self._slots(skeleton_site(node))
        stacked = stacked_u @ self.sketch.total[skeleton, :width]

        # The blocks that its descendants have outside it have come up with the children.
        for child, remainder in below.items():
            for product in remainder.products.values():
                stacked[rows[child]] += product[:, :width]
        return stacked

    def _lifted_products(self, node: int, below: dict[int, Remainder]) -> dict[int, Floats]:
        """Return T_i = V̄_iᵀ L_i⁻¹ [T_child], as in the loop of ``alg:spdhss_matvec``.

        It covers only the blocks whose other side lies outside the node's parent.
        """
        parent_depth = self.tree.depth[node] - 1
        products: dict[int, Floats] = {}
        for child, remainder in below.items():
            lift = self.projections.lifts[child]
            for meet, product in remainder.products.items():
                if meet < parent_depth:
                    products[meet] = products.get(meet, 0.0) + lift @ product
        return products

    def _factorize_parent(self, diagonal: Floats) -> Floats:
        """Return the Cholesky factor of I + **B**_ii. For regular HSS, a failure is the fault of the approximation."""
        try:
            return factorize(diagonal)
        except NotPositiveDefiniteError:
            if self.is_regular:
                raise IndefiniteApproximationError(
                    "The regular HSS approximation is not positive definite at this rank, so PCG cannot use it. "
                    "Use spdhss, which always is, or raise the rank."
                ) from None
            raise

    def _compress(self, node: int, lower: Floats, y: Floats, changes: Floats) -> NodeFactor:
        """Return L with the basis V that ``alg:matvei_random`` finds from Λ Ω = L⁻¹ y, where y is (size, width)."""
        options = self.this_pass.options
        size = len(lower)
        cap = int(self.this_pass.ranks[node])
        if not y.size:  # The node keeps all of its rows, or none.
            return NodeFactor(lower, None if cap else np.empty((0, size)))
        if self.is_regular:
            return factor_regular(lower, changes, y, cap)

        lambda_omega = solved(lower, y)
        most = y.shape[1] - options.oversampling
        basis = leading_space(lambda_omega, most, options.threshold)
        if len(basis) == most and most < cap:
            raise _Unfinished
        return NodeFactor(lower, basis if len(basis) < size else None)

    def _projection(self, factor: NodeFactor, changes: Floats) -> tuple[Floats, Floats]:
        """Return the last factor of the node's Φ, which is (rank, size), and for regular HSS its change of basis."""
        if self.is_regular:
            return basis_and_change(factor, changes)
        return factor.projection(), np.empty(0)

    def _pass_up(self, node: int, remainder: Remainder) -> None:
        """Add the node's own blocks to T_i, and leave the remainder for its parent.

        For a leaf's points this is T_i = V_iᵀ S_i⁻¹ Y_i⁽ᵏ⁾, the leaf level of ``alg:spdhss_matvec``.
        """
        reduction = self.patch.basis.reduction(self.part, node) if self.setup.mode.is_coarse else None
        phi_u = remainder.basis if reduction is None else remainder.basis @ reduction
        self.projections.sites[skeleton_site(node)] = phi_u

        ancestor_at = list(self.tree.ancestors(node))[::-1]  # by depth
        products = remainder.products
        for site in points_site(node), skeleton_site(node):
            for meet, y in self.sketch.by_meet.get(site, {}).items():
                width = self.this_pass.max_widths[ancestor_at[meet + 1]]
                projected = self.projections.sites[site] @ y[:, :width]
                products[meet] = products.get(meet, 0.0) + projected
        self.remainders[node] = remainder


def _for_other_parts(work: _Construction) -> SizedDict:
    """Return the remainders and B_ij that go up, and the pieces of Φ that the blocks between parts need."""
    part = work.part
    node_above = int(work.tree.parent[part.roots[0]])
    handover = Handover(work.remainders, work.couplings(node_above))
    lifts = Projections(lifts={} if part.is_chunk else work.projections.lifts)  # for the blocks of the parts below
    shared = projections_for(work.setup, work.patch, work.projections, list(work.connectivity.imports))
    return SizedDict({UPWARD: SizedDict({HANDOVER: handover, PROJECTIONS: lifts}), PROJECTIONS: shared})


def construct_part(
    setup: PassSetup,
    part: Part,
    patch: Patch,
    sketch: Sketch,
    shift: Floats,
    earlier: Factor | None,
    below: list[Handover],
    crossings: list[SizedDict],
) -> SizedDict:
    """Factor a part's active nodes, and return its ``Factor`` together with what other parts need.

    ``earlier`` has the nodes that are finished already, ``below`` comes from the child parts, and ``crossings`` has the
    shares of B_ij from the blocks between parts.
    """
    work = _Construction(setup, part, patch, sketch, earlier)
    for handover in below:
        work.remainders.update(handover.remainders)

    # Children are numbered first, so this order serves as the paper's level by level.
    for node in part.nodes:
        if not setup.this_pass.needed[node]:
            continue
        with suppress(_Unfinished):
            if setup.tree.is_leaf(node):
                work.leaf(node, shift)
            elif part.is_chunk:
                work.parent(node, [work.couplings(node)])
            else:
                within_parts = [handover.couplings for handover in below]
                work.parent(node, within_parts + crossings)

    result = _for_other_parts(work)
    nodes = [work.packed(node) for node in part.nodes]

    # Packing and rounding each make a copy, so whatever they do not need is freed first.
    del work
    factor = Factor.pack(setup.tree, part, nodes)
    del nodes
    result[FACTOR] = factor.rounded() if setup.single else factor
    return result


def diagonal_part(kernel: CompiledKernel, tree: Tree, part: Part, patch: Patch, shift: Floats) -> Factor:
    """Return a part's factors for block Jacobi, which are the leaves' Cholesky factors with rank zero everywhere."""
    factors = []
    for node in part.nodes:
        slots = patch.basis.slots(part, points_site(node)) if tree.is_leaf(node) else slice(0)
        lower = factorize(_leaf_block(kernel, patch, shift, slots))
        no_basis = np.empty((0, len(lower)))
        factors.append(PackedNode.of(NodeFactor(lower, no_basis)))
    return Factor.pack(tree, part, factors)
