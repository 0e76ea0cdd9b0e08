"""The three steps of a product with the H² matrix, on one part: up, across and down.

The same coefficients serve on the way up and, transposed, on the way down, and each block serves both
directions, so the matrix is exactly symmetric.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.blas import gemm
from hsspipe.jit import jit
from hsspipe.kernels.loops.formula import Formula
from hsspipe.kernels.loops.products import multiply_blocks
from hsspipe.numerics.h2.basis import Basis
from hsspipe.numerics.h2.patch import Patch
from hsspipe.numerics.record import Parcel, Record
from hsspipe.numerics.tree.parts import Part


class _Transfers(NamedTuple):
    sites: Ints
    pivot_starts: Ints
    pivots: Ints
    coefficient_starts: Ints
    coefficients: Floats


@jit
def _sweep(basis: _Transfers, values: Floats, upward: bool) -> None:
    """Upward, set each skeleton's values to Uᵀ times its candidates'. Downward, add U times them back."""
    nodes, vectors = basis.pivot_starts.size - 1, values.shape[1]
    for step in range(nodes):
        k = step if upward else nodes - 1 - step
        pivots = basis.pivots[basis.pivot_starts[k] : basis.pivot_starts[k + 1]]
        if not pivots.size:
            continue
        first, rank = basis.sites[2 * k + 1, 0], basis.sites[2 * k + 1, 1]
        flat = basis.coefficients[basis.coefficient_starts[k] : basis.coefficient_starts[k + 1]]
        coefficients, skeleton = flat.reshape(pivots.size - rank, rank), values[first : first + rank]
        redundant = np.empty((pivots.size - rank, vectors))
        if not upward:
            gemm(1.0, coefficients, False, skeleton, 0.0, redundant)
        for i in range(pivots.size):
            packed, candidate = (skeleton[i] if i < rank else redundant[i - rank]), values[pivots[i]]
            for v in range(vectors):
                if upward:
                    packed[v] = candidate[v]
                else:
                    candidate[v] += packed[v]
        if upward:
            gemm(1.0, coefficients, True, redundant, 1.0, skeleton)


def sweep(basis: Basis, values: Floats, *, upward: bool) -> None:
    transfers = _Transfers(*(getattr(basis, name) for name in _Transfers._fields))
    _sweep(transfers, values, upward)


@dataclass(eq=False)
class Weights(Record):
    """The result of the way up. Indexing by a part's number gives the rows that go to it."""

    values: Floats  # (own slots, vectors)
    exports: dict[int, Ints | slice]

    def __getitem__(self, recipient: int) -> Floats:
        return self.values[self.exports[recipient]]


ABOVE = -1  # as a recipient: the parent part


def up(part: Part, patch: Patch, inputs: list[Floats], vectors: int) -> Weights:
    """Weights at every slot, from those at the inputs."""
    values = np.empty((len(patch.basis.coordinates), vectors))
    if inputs:
        np.concatenate(inputs, out=values[: sum(map(len, inputs))])
    sweep(patch.basis, values, upward=True)
    return Weights(values, {**patch.exports, part.number: slice(None), ABOVE: patch.basis.root_slots(part)})


def with_halo(part: Part, patch: Patch, weights: dict[int, Floats]) -> Floats:
    """The part's own weights and those from its neighbours, in the order of the patch's slots."""
    return np.concatenate([weights[part.number], *(weights[q] for q in patch.imports if q in weights)])


def across(kernel: Formula, part: Part, patch: Patch, weights: dict[int, Floats]) -> Parcel:
    """The products with the part's blocks, by the part that each belongs to."""
    x = with_halo(part, patch, weights)
    y = np.zeros_like(x)
    multiply_blocks(kernel, patch.coordinates, patch.table, x, y)
    return Parcel({part.number: y[: len(weights[part.number])], **{q: y[patch.imports[q]] for q in patch.owned}})


def down(part: Part, patch: Patch, products: dict[int, Floats], inherited: Floats | None) -> Floats:
    """Values at every slot; those at the inputs are the product. ``inherited`` is from the part above."""
    values = np.array(products[part.number])
    for q in sorted(products.keys() - {part.number}):
        values[patch.exports[q]] += products[q]
    if inherited is not None:
        values[patch.basis.root_slots(part)] += inherited
    sweep(patch.basis, values, upward=False)
    return values
