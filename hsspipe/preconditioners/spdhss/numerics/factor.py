"""The factors of one part, and the sweeps that apply them.

Node by node, M⁻¹ = L⁻ᵀ [(I − V Vᵀ) + V M_above⁻¹ Vᵀ] L⁻¹, and M is the same with L for L⁻ᵀ. So the
construction is already the factorization, and no ULV decomposition follows. Going up, y = L⁻¹ b and
t = Vᵀ y goes to the parent. Going down with the parent's answer u, x = L⁻ᵀ (y + V (u − t)).

Leaving out every L⁻¹ gives a square factor F with F Fᵀ = M⁻¹, and leaving out every L⁻ᵀ gives Fᵀ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, ranges, starts_of
from hsspipe.geometry.chunks import Part
from hsspipe.geometry.tree import Tree
from hsspipe.jit import jit
from hsspipe.linalg.blas import gemm
from hsspipe.linalg.cholesky import apply_triangle, pack, unpack
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.spdhss.numerics.node import NodeFactor
from hsspipe.record import Record

SIZE, RANK, INPUT, OUTPUT, TRIANGLE, BASIS = range(6)  # the columns of ``Factor.nodes``


class PackedNode(NamedTuple):
    """A node's factors as flat arrays, in the form in which they are stored."""

    size: int
    rank: int
    triangle: Floats  # L, packed by rows
    basis: Floats  # Vᵀ by rows; empty where the rank is the size

    @classmethod
    def of(cls, node: NodeFactor) -> "PackedNode":
        basis = np.empty(0) if node.basis is None else node.basis.ravel()
        rank = len(node.lower if node.basis is None else node.basis)
        return cls(len(node.lower), rank, pack(node.lower), basis)

    def unpack(self) -> NodeFactor:
        lower = unpack(self.triangle, self.size)
        basis = self.basis.reshape(self.rank, self.size) if self.rank < self.size else None
        return NodeFactor(lower, basis)


def _slots(tree: Tree, part: Part, sizes: Ints, ranks: Ints) -> tuple[Ints, Ints]:
    """Return the first input slot and the first output slot of each of the part's nodes."""
    first = part.nodes.start
    is_inner = np.array([part.is_chunk and not tree.is_leaf(node) for node in part.nodes])
    inner_last = np.argsort(is_inner, kind="stable")
    first_inputs = np.empty(len(sizes), np.int64)
    first_inputs[inner_last] = starts_of(sizes[inner_last])[:-1]

    # The outputs of siblings, side by side, are their parent's input. Those of the roots come last.
    families = [(first_inputs[k], tree.children(first + k)) for k in np.flatnonzero(is_inner).tolist()]
    families.append((sizes.sum(), list(part.roots)))
    first_outputs = np.empty(len(sizes), np.int64)
    for start, family in families:
        members = np.array(family) - first
        first_outputs[members] = start + starts_of(ranks[members])[:-1]
    return first_inputs, first_outputs


@dataclass(eq=False)
class Factor(Record):
    """The factors of all the nodes of one part.

    A product keeps its vectors in numbered *slots*. The part's inputs come first, then the inputs of its inner nodes,
    and then the outputs of its roots.
    """

    nodes: Ints  # (nodes, 6) size, rank, first input slot, first output slot, offsets into the arrays below
    triangles: Floats  # each L, packed by rows; float32 once ``rounded``
    bases: Floats  # each Vᵀ; nothing where the rank is the size

    @classmethod
    def pack(cls, tree: Tree, part: Part, factors: list[PackedNode]) -> "Factor":
        """Join the factors of a part's nodes, which are given in the order of the nodes."""
        sizes = np.array([factor.size for factor in factors], np.int64)
        ranks = np.array([factor.rank for factor in factors], np.int64)
        outputs = np.maximum(ranks, 0)  # A threshold may have left nodes unfinished.
        first_inputs, first_outputs = _slots(tree, part, sizes, outputs)

        triangles = [factor.triangle for factor in factors]
        bases = [factor.basis for factor in factors]
        triangle_starts = starts_of(map(len, triangles))[:-1]
        basis_starts = starts_of(map(len, bases))[:-1]

        nodes = np.stack([sizes, ranks, first_inputs, first_outputs, triangle_starts, basis_starts], axis=1)
        return cls(nodes, np.concatenate(triangles, dtype=np.float64), np.concatenate(bases))

    def node(self, k: int) -> PackedNode:
        """Return the factors of the part's node number ``k``."""
        size, rank, _, _, triangle_start, basis_start = self.nodes[k].tolist()
        triangle_entries = size * (size + 1) // 2
        basis_entries = rank * size if rank < size else 0
        triangle = self.triangles[triangle_start:][:triangle_entries]
        basis = self.bases[basis_start:][:basis_entries]
        return PackedNode(size, rank, triangle, basis)

    def rounded(self) -> "Factor":
        """Return the factors with each L in float32.

        Any L gives an SPD matrix, but V must be orthonormal, so it stays as it is. Nothing can be built on rounded
        factors, as they no longer scale their blocks to the identity.
        """
        return Factor(self.nodes, self.triangles.astype(np.float32), self.bases)

    @property
    def outputs(self) -> slice:
        """The slots of the outputs of the part's roots."""
        return slice(self.nodes[:, SIZE].sum(), self.nodes[-1, OUTPUT] + self.nodes[-1, RANK])

    def outline(self) -> Ints:
        """Return the rank of each node."""
        return np.array(self.nodes[:, RANK])

    def logdet(self) -> float:
        """Return the part's share of log det M."""
        sizes = self.nodes[:, SIZE]
        row = ranges(np.zeros_like(sizes), sizes)
        triangle_starts = np.repeat(self.nodes[:, TRIANGLE], sizes)
        diagonal = self.triangles[triangle_starts + row * (row + 3) // 2]
        return 2.0 * float(np.log(diagonal, dtype=np.float64).sum())


@jit
def _copy(source: Floats, destination: Floats) -> None:
    for i in range(source.shape[0]):
        for v in range(source.shape[1]):
            destination[i, v] = source[i, v]


@jit
def _sweep_up(nodes: Ints, triangles: Floats, bases: Floats, scale: bool, inverse: bool, t: Floats, y: Floats) -> None:
    """Fill in ``y`` and ``t`` from the leaves up. Each L is applied only with ``scale``, as L⁻¹ or else as Lᵀ."""
    for node in nodes:
        size, rank = node[SIZE], node[RANK]
        own = y[node[INPUT] : node[INPUT] + size]
        out = t[node[OUTPUT] : node[OUTPUT] + rank]

        # y = L⁻¹ b
        _copy(t[node[INPUT] : node[INPUT] + size], own)
        if scale:
            apply_triangle(triangles[node[TRIANGLE] :], inverse, not inverse, own)

        # t = Vᵀ y
        if rank < size:
            basis = bases[node[BASIS] : node[BASIS] + rank * size].reshape(rank, size)
            gemm(1.0, basis, False, own, 0.0, out)
        else:
            _copy(own, out)


@jit
def _sweep_down(
    nodes: Ints, triangles: Floats, bases: Floats, scale: bool, inverse: bool, t: Floats, y: Floats, x: Floats
) -> None:
    """Fill in ``x`` from the roots down. Each L is applied only with ``scale``, as L⁻ᵀ or else as L."""
    for node in nodes[::-1]:
        size, rank = node[SIZE], node[RANK]
        own = x[node[INPUT] : node[INPUT] + size]
        u = x[node[OUTPUT] : node[OUTPUT] + rank]

        # z = y + V (u − t)
        if rank < size:
            _copy(y[node[INPUT] : node[INPUT] + size], own)
            for i in range(rank):
                for v in range(u.shape[1]):
                    u[i, v] -= t[node[OUTPUT] + i, v]
            basis = bases[node[BASIS] : node[BASIS] + rank * size].reshape(rank, size)
            gemm(1.0, basis, True, u, 1.0, own)
        else:
            _copy(u, own)

        # x = L⁻ᵀ z
        if scale:
            apply_triangle(triangles[node[TRIANGLE] :], inverse, inverse, own)


@dataclass(eq=False)
class Ascent(Record):
    """What the way up leaves for the way down. Indexing by the parent part gives its input."""

    t: Floats  # (slots, vectors) what each node was given, then the roots' outputs
    y: Floats  # (slots, vectors) the same after the node's L⁻¹
    outputs: slice

    def __getitem__(self, _: int) -> Floats:
        return self.t[self.outputs]


def up(factor: Factor, form: Form, inputs: list[Floats]) -> Ascent:
    """Take a part's step up. ``inputs`` has a chunk's rows of the vectors, or the outputs of the child parts."""
    outputs = factor.outputs
    t, y = np.empty((2, outputs.stop, inputs[0].shape[1]))
    np.concatenate(inputs, out=t[: sum(map(len, inputs))])

    scale = form is not Form.FACTOR
    inverse = form is not Form.MATRIX
    _sweep_up(factor.nodes, factor.triangles, factor.bases, scale, inverse, t, y)
    return Ascent(t, y, outputs)


def down(factor: Factor, form: Form, ascent: Ascent, answer: Floats | None) -> Floats:
    """Take a part's step down, and return the values at all slots. Those at the inputs are the result.

    ``answer`` comes from the parent part, so the root has none.
    """
    x = np.empty_like(ascent.t)
    if answer is not None:
        x[ascent.outputs] = answer

    scale = form is not Form.FACTOR_TRANSPOSE
    inverse = form is not Form.MATRIX
    _sweep_down(factor.nodes, factor.triangles, factor.bases, scale, inverse, ascent.t, ascent.y, x)
    return x
