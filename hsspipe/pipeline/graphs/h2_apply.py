"""The graphs that multiply by the H² matrix, and by a sample of exact kernel rows. Vectors are in tree order."""

from collections.abc import Mapping

import numpy as np

from hsspipe.arrays import Floats, usable
from hsspipe.errors import ClusterError
from hsspipe.kernels.loops.formula import Formula
from hsspipe.kernels.loops.products import multiply_dense
from hsspipe.numerics.h2 import product
from hsspipe.numerics.h2.patch import Patch
from hsspipe.numerics.record import Parcel
from hsspipe.numerics.tree.parts import Part, input_slices
from hsspipe.pipeline.graph import Graph, Ref
from hsspipe.pipeline.graphs.h2_factors import MISMATCH, H2Factors


def _up(part: Part, patch: Patch, stamp: int, inputs: list[Floats], vectors: int) -> product.Weights:
    if patch.stamp != stamp:
        raise ClusterError(MISMATCH)
    return product.up(part, patch, inputs, vectors)


def _down(
    part: Part, patch: Patch, products: dict[int, Floats], inherited: Floats | None, inputs: slice | dict[int, slice]
) -> Floats | Parcel:
    return deliver(product.down(part, patch, products, inherited), inputs)


def deliver(values: Floats, inputs: slice | dict[int, slice]) -> Floats | Parcel:
    """The end of a way down: a chunk's rows of the result, or each child part's share."""
    if isinstance(inputs, slice):
        return values[inputs].copy()
    return Parcel({child: values[rows] for child, rows in inputs.items()})


def add_way_up(graph: Graph, name: str, h2: H2Factors, rows: Mapping[int, Floats | Ref], vectors: int) -> list[Ref]:
    """The weights of every part, from the ``rows`` of each chunk."""
    ups: list[Ref] = []
    for p, part in enumerate(h2.parts):
        children = part.children if h2.ranks[part.roots[0]] else ()
        inputs = [rows[p]] if part.is_chunk else [ups[c][product.ABOVE] for c in children]
        ups.append(graph.add(name, p, _up, part, h2.patches[p], h2.stamps[p], inputs, vectors))
    return ups


def _add_blocks(graph: Graph, h2: H2Factors, ups: list[Ref]) -> list[Ref]:
    """Each part multiplies its own blocks and those of the pairs that it owns, both ways."""
    products = []
    for p, part in enumerate(h2.parts):
        weights = {q: ups[q][p] for q in [p, *h2.owned[p]]}
        products.append(graph.add("h2-blocks", p, product.across, h2.kernel, part, h2.patches[p], weights))
    return products


def _add_way_down(graph: Graph, h2: H2Factors, products: list[Ref]) -> dict[int, Ref]:
    downs: dict[int, Ref] = {}
    for part in reversed(h2.parts):
        p = part.number
        received = {q: products[q][p] for q in [p, *h2.owners[p]]}
        inherited = downs[part.parent][p] if h2.inherits(part) else None
        rows = part.rows(h2.kernel.components)
        inputs = slice(rows.stop - rows.start) if part.is_chunk else input_slices(h2.parts, part, h2.ranks)
        downs[p] = graph.add("h2-down", p, _down, part, h2.patches[p], received, inherited, inputs)
    return downs


def multiply(h2: H2Factors, x: Floats) -> Floats:
    """K @ x, for a 2-D ``x``."""
    graph = Graph(brief=True)
    rows = {part.number: x[part.rows(h2.kernel.components)] for part in h2.parts if part.is_chunk}

    ups = add_way_up(graph, "h2-up", h2, rows, x.shape[1])
    products = _add_blocks(graph, h2, ups)
    downs = _add_way_down(graph, h2, products)

    pieces, _ = h2.runner.run(graph, h2.runner.homes_of(h2.patches), [downs[p] for p in rows])
    return np.concatenate(pieces)


def _exact(kernel: Formula, rows: Floats, patch: Patch, x: Floats) -> Floats:
    return multiply_dense(kernel, rows, patch.coordinates[: len(x)], usable(x))


def multiply_exact_rows(h2: H2Factors, rows: Floats, x: Floats) -> Floats:
    """``K(rows, points) @ x`` from exact entries."""
    graph = Graph(brief=True)
    shares = [
        graph.add("exact-rows", p, _exact, h2.kernel, rows, h2.patches[p], x[part.rows(h2.kernel.components)])
        for p, part in enumerate(h2.parts)
        if part.is_chunk
    ]
    return np.sum(h2.runner.run(graph, h2.runner.homes_of(h2.patches), shares)[0], axis=0)
