"""The factors of one part, and the sweeps that apply them.

Node by node, M⁻¹ = L⁻ᵀ [(I − V Vᵀ) + V M_above⁻¹ Vᵀ] L⁻¹, and M is the same with L for L⁻ᵀ. So the
construction is already the factorization, and no ULV decomposition follows. Going up, y = L⁻¹ b and
t = Vᵀ y goes to the parent. Going down with the parent's answer u, x = L⁻ᵀ (y + V (u − t)).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.numerics.blas import gemm, multiply_lower, solve_lower
from hsspipe.numerics.hss.node import NodeFactor
from hsspipe.numerics.jit import jit, jit_sums
from hsspipe.numerics.record import Floats, Ints, Record, ranges, starts_of, usable
from hsspipe.numerics.tree.boxes import Tree
from hsspipe.numerics.tree.parts import Part

SIZE, RANK, SOURCE, TARGET, TRIANGLE, BASIS = range(6)


class PackedNode(NamedTuple):
    size: int
    rank: int
    triangle: Floats
    basis: Floats

    @classmethod
    def of(cls, node: NodeFactor) -> "PackedNode":
        size = len(node.lower)
        triangle = np.empty(size * (size + 1) // 2)
        _copy_triangle(triangle, usable(node.lower), True)
        return cls(size, node.rank, triangle, np.empty(0) if node.basis is None else node.basis.ravel())

    def unpack(self) -> NodeFactor:
        lower = np.zeros((self.size, self.size))
        _copy_triangle(self.triangle, lower, False)
        return NodeFactor(lower, self.basis.reshape(self.rank, self.size) if self.rank < self.size else None)


@dataclass(eq=False)
class Factor(Record):
    """Vectors pass through slots: the part's inputs, those of its inner nodes, then its roots' outputs."""

    nodes: Ints  # (nodes, 6) size, rank, first input slot, first output slot, offsets into the arrays below
    triangles: Floats  # each L, packed by rows
    bases: Floats  # each Vᵀ; nothing where the rank is the size

    @classmethod
    def pack(cls, tree: Tree, part: Part, factors: list[PackedNode]) -> "Factor":
        sizes, given = np.array([(f.size, f.rank) for f in factors], np.int64).T
        ranks = np.maximum(given, 0)  # a threshold may have left nodes unfinished
        first = part.nodes.start
        takes_input = np.array([tree.is_leaf(node) or not part.is_chunk for node in part.nodes])
        order = np.argsort(~takes_input, kind="stable")
        sources, targets = np.empty((2, len(sizes)), np.int64)
        sources[order] = starts_of(sizes[order])[:-1]
        families = [(sources[k], tree.children(first + int(k))) for k in np.flatnonzero(~takes_input)]
        for start, family in [*families, (sizes.sum(), list(part.roots))]:
            members = np.array(family) - first
            targets[members] = start + starts_of(ranks[members])[:-1]
        triangles, bases = [f.triangle for f in factors], [f.basis for f in factors]
        offsets = [starts_of(map(len, arrays))[:-1] for arrays in (triangles, bases)]
        nodes = np.stack([sizes, given, sources, targets, *offsets], axis=1)
        return cls(nodes, np.concatenate(triangles), np.concatenate(bases))

    def node(self, k: int) -> PackedNode:
        """The factors of the part's node number ``k``."""
        size, rank, _, _, triangle, basis = self.nodes[k].tolist()
        entries = rank * size if rank < size else 0
        return PackedNode(size, rank, self.triangles[triangle:][: size * (size + 1) // 2], self.bases[basis:][:entries])

    @property
    def outputs(self) -> slice:
        return slice(self.nodes[:, SIZE].sum(), self.nodes[-1, TARGET] + self.nodes[-1, RANK])

    def logdet(self) -> float:
        """The part's share of log det M."""
        sizes = self.nodes[:, SIZE]
        row = ranges(np.zeros_like(sizes), sizes)
        diagonal = self.triangles[np.repeat(self.nodes[:, TRIANGLE], sizes) + row * (row + 3) // 2]
        return 2.0 * float(np.log(diagonal, dtype=np.float64).sum())


class _Arrays(NamedTuple):
    nodes: Ints
    triangles: Floats
    bases: Floats


@jit
def _copy_triangle(packed: Floats, square: Floats, to_packed: bool) -> None:
    for i in range(square.shape[0]):
        row = packed[i * (i + 1) // 2 :]
        for j in range(i + 1):
            if to_packed:
                row[j] = square[i, j]
            else:
                square[i, j] = row[j]


@jit_sums
def _triangle_vector(packed: Floats, inverse: bool, transpose: bool, x: Floats) -> None:
    """``x`` times L, Lᵀ or the inverse of either, in place, reading each packed row once."""
    for step in range(x.size):
        i = step if inverse != transpose else x.size - 1 - step
        row = packed[i * (i + 1) // 2 :]
        if transpose:
            scale = -x[i] / row[i] if inverse else x[i]
            x[i] = -scale if inverse else scale * row[i]
            for j in range(i):
                x[j] += scale * row[j]
        else:
            total = 0.0
            for j in range(i):
                total += row[j] * x[j]
            x[i] = (x[i] - total) / row[i] if inverse else total + row[i] * x[i]


@jit
def _triangle(packed: Floats, inverse: bool, transpose: bool, x: Floats) -> None:
    if x.shape[1] == 1:
        _triangle_vector(packed, inverse, transpose, x.reshape(-1))
        return
    square = np.empty((x.shape[0], x.shape[0]))
    _copy_triangle(packed, square, False)
    if inverse:
        solve_lower(square, transpose, x)
    else:
        multiply_lower(square, transpose, x)


@jit
def _copy(source: Floats, target: Floats) -> None:
    for i in range(source.shape[0]):
        for v in range(source.shape[1]):
            target[i, v] = source[i, v]


@jit
def _sweep_up(factor: _Arrays, inverse: bool, t: Floats, y: Floats) -> None:
    for node in factor.nodes:
        size, rank = node[SIZE], node[RANK]
        own, out = y[node[SOURCE] : node[SOURCE] + size], t[node[TARGET] : node[TARGET] + rank]
        _copy(t[node[SOURCE] : node[SOURCE] + size], own)
        _triangle(factor.triangles[node[TRIANGLE] :], inverse, not inverse, own)
        if rank < size:
            basis = factor.bases[node[BASIS] : node[BASIS] + rank * size].reshape(rank, size)
            gemm(1.0, basis, False, own, 0.0, out)
        else:
            _copy(own, out)


@jit
def _sweep_down(factor: _Arrays, inverse: bool, t: Floats, y: Floats, x: Floats) -> None:
    for node in factor.nodes[::-1]:
        size, rank = node[SIZE], node[RANK]
        own, u = x[node[SOURCE] : node[SOURCE] + size], x[node[TARGET] : node[TARGET] + rank]
        if rank < size:
            _copy(y[node[SOURCE] : node[SOURCE] + size], own)
            for i in range(rank):
                for v in range(u.shape[1]):
                    u[i, v] -= t[node[TARGET] + i, v]
            basis = factor.bases[node[BASIS] : node[BASIS] + rank * size].reshape(rank, size)
            gemm(1.0, basis, True, u, 1.0, own)
        else:
            _copy(u, own)
        _triangle(factor.triangles[node[TRIANGLE] :], inverse, inverse, own)


@dataclass(eq=False)
class Ascent(Record):
    """What the way up leaves for the way down. Indexing by the parent part gives its input."""

    t: Floats
    y: Floats
    outputs: slice

    def __getitem__(self, _: int) -> Floats:
        return self.t[self.outputs]


def up(factor: Factor, inverse: bool, inputs: list[Floats]) -> Ascent:
    t, y = np.empty((2, factor.outputs.stop, inputs[0].shape[1]))
    np.concatenate(inputs, out=t[: sum(map(len, inputs))])
    _sweep_up(_Arrays(**vars(factor)), inverse, t, y)
    return Ascent(t, y, factor.outputs)


def down(factor: Factor, inverse: bool, ascent: Ascent, answer: Floats | None) -> Floats:
    """Values at every slot; those at the inputs are the result. The root needs no ``answer`` from above."""
    x = np.empty_like(ascent.t)
    if answer is not None:
        x[ascent.outputs] = answer
    _sweep_down(_Arrays(**vars(factor)), inverse, ascent.t, ascent.y, x)
    return x
