"""The steps of a product with the H² matrix. Vectors are in tree order."""

from typing import Any

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import ClusterError, InputError
from hsspipe.geometry.chunks import Part, input_slices
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.matrices.h2.factors import MISMATCH, H2Factors
from hsspipe.matrices.h2.numerics import product
from hsspipe.matrices.h2.numerics.coarse import Mode
from hsspipe.matrices.h2.numerics.patch import Patch
from hsspipe.runtime.graph import Graph, Ref
from hsspipe.runtime.sweeps.sweep import Given, Sweep, own_rows


def require_finite(kernel: CompiledKernel, values: Floats) -> None:
    """Raise if a user's own kernel has given a product that is not finite."""
    if kernel.is_user_defined and not np.isfinite(values).all():
        raise InputError("The product is not finite: the kernel's function fails at some distance, or x is too large.")


def require_stamp(patch: Patch, stamp: int) -> None:
    """Raise unless a patch is still the one that its neighbours expect."""
    if patch.stamp != stamp:
        raise ClusterError(MISMATCH)


def _up(part: Part, patch: Patch, stamp: int, inputs: list[Floats], vectors: int, coarse: bool) -> dict[int, Floats]:
    """Do one part's way up, and return its weights by recipient."""
    require_stamp(patch, stamp)
    return product.weights_by_recipient(part, patch, product.up(patch, inputs, vectors, coarse), coarse)


def _down_to_children(
    part: Part, patch: Patch, sums: dict[int, Floats], inherited: Floats | None, coarse: bool, inputs: dict[int, slice]
) -> Any:
    """Do the way down for a part above the chunks, and return the values for each of its children."""
    return own_rows(product.down(part, patch, sums, inherited, coarse), inputs)


def _down_to_rows(
    kernel: CompiledKernel,
    part: Part,
    patch: Patch,
    sums: dict[int, Floats],
    inherited: Floats | None,
    coarse: bool,
    shift: float | Floats,
    x: Floats,
) -> Floats:
    """Do the way down for a chunk, and return its rows of (K + shift) x."""
    y = product.down(part, patch, sums, inherited, coarse)[: len(x)]
    require_finite(kernel, y)
    y += shift * x
    return y


def add_way_up(graph: Graph, h2: H2Factors, coarse: bool) -> list[Ref]:
    """Add the steps that find the weights of every part."""
    ups: list[Ref] = []
    for p, part in enumerate(h2.parts):
        children = part.children if h2.ranks[part.roots[0]] else ()
        inputs = [Given.INPUT] if part.is_chunk else [ups[c][product.ABOVE] for c in children]
        ups.append(graph.add("h2-up", p, _up, part, h2.patches[p], h2.stamps[p], inputs, Given.COLUMNS, coarse))
    return ups


def add_blocks(graph: Graph, kernel: CompiledKernel, h2: H2Factors, ups: list[Ref], mode: Mode) -> list[Ref]:
    """Add the tasks in which each part multiplies by its own blocks, and by those of the pairs that it owns."""
    products = []
    for p, part in enumerate(h2.parts):
        weights = {q: ups[q][p] for q in [p, *h2.owned[p]]}
        products.append(graph.add("h2-blocks", p, product.across, kernel, part, h2.patches[p], weights, mode))
    return products


def add_way_down(graph: Graph, h2: H2Factors, blocks: list[Ref], shift: float | Floats, coarse: bool) -> dict[int, Ref]:
    """Add the tasks that pass the results of ``add_blocks`` down the tree. Return those of the chunks."""
    downs: dict[int, Ref] = {}
    for part in reversed(h2.parts):
        p, patch = part.number, h2.patches[part.number]
        received = {q: blocks[q][p] for q in [p, *h2.owners[p]]}
        inherited = downs[part.parent][p] if h2.inherits(part) else None
        if part.is_chunk:
            own_shift = shift if isinstance(shift, float) else shift[part.rows(h2.kernel.components), None]
            downs[p] = graph.add(
                "h2-down", p, _down_to_rows, h2.kernel, part, patch, received, inherited, coarse, own_shift, Given.INPUT
            )
        else:
            inputs = input_slices(h2.parts, part, h2.ranks)
            downs[p] = graph.add("h2-down", p, _down_to_children, part, patch, received, inherited, coarse, inputs)
    return {p: downs[p] for p in h2.chunk_rows()}


def h2_sweep(h2: H2Factors, shift: float | Floats, mode: Mode = Mode.FULL) -> Sweep:
    """Return the steps that compute (K + shift) x, with one shift for all rows or one for each."""
    graph = Graph()
    ups = add_way_up(graph, h2, mode.is_coarse)
    graph.end_stage()  # The blocks are nearly all the work, so no worker should wait in the middle of them.
    products = add_blocks(graph, h2.kernel, h2, ups, mode)
    graph.end_stage()
    outputs = add_way_down(graph, h2, products, shift, mode.is_coarse)
    return Sweep(h2.runner, graph, h2.holdings(), outputs, h2.kernel.components)
