"""The generalized SPD HSS construction (``alg:spdhss``), for a matrix given by its entries.

It goes up the tree by height. The *front* is the nodes that have no finished parent, and the matrix at each level
is their blocks B_ij, kept by rows; blocks of zeros are left out. A step scales the blocks from both sides,
finds each V from the singular vectors of its whole block row, and projects.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from hsspipe.arrays import Floats, Ints, starts_of
from hsspipe.numerics.hss.factor import Factor, PackedNode
from hsspipe.numerics.hss.node import NodeFactor, assemble
from hsspipe.numerics.record import Parcel, Record, nbytes
from hsspipe.numerics.tree.boxes import Tree
from hsspipe.numerics.tree.parts import Part
from hsspipe.numerics.triangle import factorize

FACTORS, MAPS = "factors", "maps"

# For a node of the old front: the node that takes its place, and the matrix applied to its rows on the way.
Maps = dict[int, tuple[int, Floats]]


@dataclass(eq=False)
class Rows(Record):
    """The block rows of some nodes of the front, without their diagonal blocks, which are identities."""

    sizes: dict[int, int]
    blocks: dict[int, dict[int, Floats]]

    def row(self, node: int) -> Iterator[tuple[int, Floats]]:
        return iter(self.blocks[node].items())


class LeafRows(Rows):
    """A chunk's rows of the matrix itself, in tree order. A sparse one is made dense a block at a time."""

    def __init__(self, tree: Tree, part: Part, components: int, panel: Any) -> None:
        self.leaves = np.flatnonzero(tree.leaves)
        self.bounds = components * np.append(tree.start[self.leaves], tree.stop[-1])
        self.panel, self.offset = panel, part.rows(components).start
        super().__init__({i: components * int(tree.stop[i] - tree.start[i]) for i in part.nodes if tree.is_leaf(i)}, {})

    def __sizeof__(self) -> int:
        return nbytes(vars(self.panel) if scipy.sparse.issparse(self.panel) else self.panel)

    def _strip(self, leaf: int) -> tuple[Any, slice]:
        k = np.searchsorted(self.leaves, leaf)
        return self.panel[self.bounds[k] - self.offset : self.bounds[k + 1] - self.offset], slice(
            *self.bounds[k : k + 2]
        )

    def diagonal(self, leaf: int) -> Floats:
        strip, own = self._strip(leaf)
        return _dense(strip[:, own])

    def row(self, node: int) -> Iterator[tuple[int, Floats]]:
        strip, _ = self._strip(node)
        filled = np.arange(len(self.leaves))
        if scipy.sparse.issparse(strip):
            filled = np.unique(np.searchsorted(self.bounds, strip.indices, side="right") - 1)
        for k in filled[self.leaves[filled] != node]:
            yield int(self.leaves[k]), _dense(strip[:, self.bounds[k] : self.bounds[k + 1]])


def _dense(block: Any) -> Floats:
    return block.toarray() if scipy.sparse.issparse(block) else np.array(block, order="C")


def _members(tree: Tree, node: int, sources: list[Rows]) -> dict[int, Rows]:
    """The nodes of the old front that make up ``node``, with where their rows are."""
    members = [node] if any(node in rows.sizes for rows in sources) else tree.children(node)
    return {member: rows for member in members for rows in sources if member in rows.sizes}


def _maps(node: int, members: dict[int, Rows], matrix: Floats) -> Maps:
    columns = np.split(matrix, np.cumsum([rows.sizes[a] for a, rows in members.items()])[:-1], axis=1)
    return {a: (node, np.ascontiguousarray(own)) for a, own in zip(members, columns, strict=True)}


def _mapped_row(node: int, members: dict[int, Rows], maps: Maps) -> Iterator[tuple[int, Floats]]:
    """The off-diagonal blocks of ``node`` in the new front."""

    def from_left(shares: dict[int, Floats]) -> Floats:
        return np.add.reduce([maps[a][1] @ share if a in maps else share for a, share in shares.items()])

    by_column: dict[int, dict[int, Floats]] = {}
    for a, rows in members.items():
        for b, block in rows.row(a):
            column, right = maps.get(b, (b, None))
            if column == node:
                continue
            product = block if right is None else block @ right.T
            if (a, b) == (node, column):  # complete already, so that a leaf's row is never held whole
                yield column, from_left({a: product})
            else:
                shares = by_column.setdefault(column, {})
                shares[a] = shares.get(a, 0.0) + product
    for column, shares in by_column.items():
        yield column, from_left(shares)


def _joined(pieces: list[Maps]) -> Maps:
    return {node: item for piece in pieces for node, item in piece.items()}


def scale_nodes(tree: Tree, nodes: list[int], sources: list[Rows]) -> Parcel:
    """S_i at a leaf, the factor of I + **B**_ii above, and the maps that scale by their inverses."""
    factors, maps = Parcel(), Parcel()
    for node in nodes:
        members = _members(tree, node, sources)
        if isinstance(own := members.get(node), LeafRows):
            diagonal = own.diagonal(node)
        else:
            inner = Parcel({(a, b): B for a, rows in members.items() for b, B in rows.row(a) if b in members and b < a})
            diagonal = assemble(list(members), starts_of(rows.sizes[a] for a, rows in members.items()), [inner])
        factors[node] = NodeFactor(factorize(diagonal), None)
        if node != tree.root:
            maps.update(_maps(node, members, factors[node].projection()))
    return Parcel({FACTORS: factors, MAPS: maps})


def _principal_space(size: int, row: Iterator[tuple[int, Floats]], most: int, threshold: float) -> Floats:
    """The leading left singular vectors of a block row, as rows. QR folds the blocks in a few at a time."""
    waiting: list[Any] = [np.empty((0, size))]
    for _, block in row:
        waiting.append(block.T)
        if sum(map(len, waiting)) > 8 * size:
            waiting = [np.linalg.qr(np.concatenate(waiting), mode="r")]
    _, values, vectors = np.linalg.svd(np.linalg.qr(np.concatenate(waiting), mode="r"), full_matrices=False)
    return np.array(vectors[: min(most, int(np.count_nonzero(values > threshold * values.max(initial=0.0))))])


def compress_nodes(
    tree: Tree, scaled: Parcel, sources: list[Rows], scalings: list[Maps], caps: Ints, threshold: float | None
) -> Parcel:
    """V_i from C_ii^c at a leaf, V̄_i from E_ii^c above, and the maps that project onto them."""
    factors, maps, scaling = Parcel(), Parcel(), _joined(scalings)
    for (node, factor), cap in zip(scaled.items(), caps.tolist(), strict=True):
        members, size = _members(tree, node, sources), len(factor.lower)
        if size and (threshold is not None or cap < size):
            basis = _principal_space(size, _mapped_row(node, members, scaling), cap, threshold or 0.0)
            factor = NodeFactor(factor.lower, basis if len(basis) < size else None)
        factors[node] = factor
        maps.update(_maps(node, members, factor.projection()))
    return Parcel({FACTORS: factors, MAPS: maps})


def project_rows(tree: Tree, sources: list[Rows], projections: list[Maps]) -> Rows:
    """The B_ij of the new front, for the rows in ``sources``."""
    maps = _joined(projections)
    sizes = {}
    for old, size in (item for rows in sources for item in rows.sizes.items()):
        node, size = (maps[old][0], len(maps[old][1])) if old in maps else (old, size)
        sizes[node] = size
    return Rows(sizes, {node: dict(_mapped_row(node, _members(tree, node, sources), maps)) for node in sizes})


def pack_part(tree: Tree, part: Part, steps: list[Parcel]) -> Factor:
    factors = {node: factor for step in steps for node, factor in step.items()}
    if tree.root in factors:
        lower = factors[tree.root].lower
        factors[tree.root] = NodeFactor(lower, np.empty((0, len(lower))))
    return Factor.pack(tree, part, [PackedNode.of(factors[node]) for node in part.nodes])
