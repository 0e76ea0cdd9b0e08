"""The three steps of a product with the H² matrix, on one part: up, across and down.

    K x = (near blocks) x + Σ U_i B_ij U_jᵀ x_j

``up`` forms each U_jᵀ x_j, ``across`` multiplies by the near blocks and the B_ij, and ``down`` applies each U_i. The
same coefficients serve on the way up and, transposed, on the way down, and each block serves both directions, so the
matrix is exactly symmetric.

The *coarse* product is for iterations that can bear an error. It uses reduced skeletons where the matrix has them, and
evaluates the blocks in float32.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.geometry.chunks import Part
from hsspipe.jit import inline, jit
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.products import multiply_blocks
from hsspipe.matrices.h2.numerics.basis import Basis
from hsspipe.matrices.h2.numerics.coarse import Mode
from hsspipe.matrices.h2.numerics.patch import Connectivity, Patch
from hsspipe.matrices.h2.numerics.quantised import Quantised, add_product, add_transposed_product


class _Transfers(NamedTuple):
    """The fields of a ``Basis`` that hold its list of matrices, in a form that compiled loops can take."""

    pivot_starts: Ints
    pivots: Ints
    term_starts: Ints
    term_columns: Ints
    term_units: Floats
    digit_starts: Ints
    digits: Ints


_transfer_fields = attrgetter(*_Transfers._fields)


@inline
def _node(basis: _Transfers, k: int, site: Ints, values: Floats) -> tuple[Ints, Quantised, Floats]:
    """Return the pivots of matrix ``k``, its coefficients, and the (rank, vectors) values at its ``site``."""
    pivots = basis.pivots[basis.pivot_starts[k] : basis.pivot_starts[k + 1]]
    first, rank = site[0], site[1]
    start, stop = basis.term_starts[k], basis.term_starts[k + 1]
    digits = basis.digits[basis.digit_starts[k] : basis.digit_starts[k + 1]].reshape(stop - start, pivots.size - rank)
    coefficients = Quantised(digits, basis.term_columns[start:stop], basis.term_units[start:stop])
    return pivots, coefficients, values[first : first + rank]


@jit
def _gather(values: Floats, slots: Ints, packed: Floats) -> None:
    """Set ``packed`` to ``values[slots]``."""
    for i in range(slots.size):
        source, destination = values[slots[i]], packed[i]
        for v in range(values.shape[1]):
            destination[v] = source[v]


@jit
def _scatter_add(packed: Floats, slots: Ints, values: Floats) -> None:
    """Add ``packed`` to ``values[slots]``."""
    for i in range(slots.size):
        source, destination = packed[i], values[slots[i]]
        for v in range(values.shape[1]):
            destination[v] += source[v]


@jit
def _sweep_up(basis: _Transfers, first: int, sites: Ints, values: Floats) -> None:
    """Set each skeleton's values to Uᵀ times those of its candidates, taking children first.

    The matrices start at number ``first``, which is 0 for the interpolations and the number of nodes for the
    reductions.
    """
    for k in range(first, first + len(sites) // 2):
        if basis.pivot_starts[k] == basis.pivot_starts[k + 1]:
            continue
        pivots, coefficients, skeleton = _node(basis, k, sites[2 * (k - first) + 1], values)
        rank = skeleton.shape[0]
        redundant = np.empty((pivots.size - rank, values.shape[1]))

        _gather(values, pivots[:rank], skeleton)
        _gather(values, pivots[rank:], redundant)
        add_transposed_product(coefficients, redundant, skeleton)


@jit
def _sweep_down(basis: _Transfers, first: int, sites: Ints, values: Floats) -> None:
    """Add U times each skeleton's values to those of its candidates. This is the transpose of ``_sweep_up``."""
    for k in range(first + len(sites) // 2 - 1, first - 1, -1):
        if basis.pivot_starts[k] == basis.pivot_starts[k + 1]:
            continue
        pivots, coefficients, skeleton = _node(basis, k, sites[2 * (k - first) + 1], values)
        rank = skeleton.shape[0]
        redundant = np.zeros((pivots.size - rank, values.shape[1]))

        add_product(coefficients, skeleton, redundant)
        _scatter_add(skeleton, pivots[:rank], values)
        _scatter_add(redundant, pivots[rank:], values)


def _transfers(basis: Basis) -> _Transfers:
    return _Transfers(*_transfer_fields(basis))


ABOVE = -1  # As a recipient, this stands for the parent part.


def up(patch: Patch, inputs: list[Floats], vectors: int, coarse: bool) -> Floats:
    """Return the weights at every slot, given those at the inputs."""
    connectivity = patch.connectivity(coarse)
    values = np.empty((connectivity.own_slots, vectors))
    if inputs:
        np.concatenate(inputs, out=values[: sum(map(len, inputs))])

    transfers = _transfers(patch.basis)
    _sweep_up(transfers, 0, patch.own_sites, values)
    if connectivity is not patch:
        _sweep_up(transfers, len(patch.basis.coarse_ranks), connectivity.own_sites, values)
    return values


def weights_by_recipient(part: Part, patch: Patch, values: Floats, coarse: bool) -> dict[int, Floats]:
    """Return the result of ``up`` as the part itself, the part above and the owners of its pairs each need it."""
    slots, runs, to_owners = patch.connectivity(coarse).exports
    exported = values.take(slots[:to_owners], axis=0)
    weights = {neighbour: exported[run] for neighbour, run in runs.items() if run.stop <= to_owners}
    weights[part.number] = values
    weights[ABOVE] = values.take(patch.root_slots, axis=0)
    return weights


def with_halo(part: Part, connectivity: Connectivity, weights: dict[int, Floats]) -> Floats:
    """Return the part's own weights and those from its neighbours, in the order of the slots."""
    halo = [weights[neighbour] for neighbour in connectivity.imports if neighbour in weights]
    return np.concatenate([weights[part.number], *halo])


def across(
    kernel: CompiledKernel, part: Part, patch: Patch, weights: dict[int, Floats], mode: Mode
) -> dict[int, Floats]:
    """Multiply by the part's blocks, and return the results by the part that each belongs to."""
    connectivity = patch.connectivity(mode.is_coarse)
    x = with_halo(part, connectivity, weights)  # (own and halo slots, vectors)
    y = np.zeros(x.shape)
    singles = 0 if mode is Mode.FULL else connectivity.low_blocks if mode is Mode.MIXED else len(connectivity.table)
    multiply_blocks(kernel, connectivity.coordinates, connectivity.table[:singles], x, y, single=True)
    multiply_blocks(kernel, connectivity.coordinates, connectivity.table[singles:], x, y)

    products = {neighbour: y[connectivity.imports[neighbour]] for neighbour in connectivity.owned}
    products[part.number] = y[: connectivity.own_slots]
    return products


def down(
    part: Part, patch: Patch, products: dict[int, Floats], inherited: Floats | None, coarse: bool = False
) -> Floats:
    """Return the values at every slot, of which those at the inputs are the product.

    ``products`` are the results of ``across`` for this part, and ``inherited`` comes from the part above.
    """
    connectivity = patch.connectivity(coarse)
    values = np.array(products[part.number])
    if len(products) > 1:
        received = np.concatenate(
            [products[neighbour] for neighbour in connectivity.exports.runs if neighbour in products]
        )
        _scatter_add(received, connectivity.exports.slots[: len(received)], values)
    if inherited is not None:
        values[patch.root_slots] += inherited

    transfers = _transfers(patch.basis)
    if connectivity is not patch:
        _sweep_down(transfers, len(patch.basis.coarse_ranks), connectivity.own_sites, values)
    _sweep_down(transfers, 0, patch.own_sites, values)
    return values
