"""The nested interpolative bases U^H² of one part of the tree.

A part numbers its *slots*. First come its inputs, which are the rows of a chunk, or the skeletons of the children of a
node above the chunks. Then there is one range for each of its nodes' skeletons. A leaf that keeps all its rows uses
their slots as its skeleton. A node above the chunks lists its inputs as its points site.

A slot has coordinates, and during a product it has a weight. It also has a *scale*, which is about the norm of its
column in the full basis. An error in that slot is multiplied by its scale on the way down to the points.

A node may also have a *reduction*, which interpolates its skeleton from fewer rows to a looser tolerance. Those rows
are its *reduced skeleton*, and the coarse product gives them further slots.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hsspipe.arrays import Floats, Ints, flatten, ranges, starts_of, usable
from hsspipe.geometry.chunks import Part
from hsspipe.geometry.tree import Tree
from hsspipe.jit import jit
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.matrices.h2 import tuning
from hsspipe.matrices.h2.numerics.blocks import far_partners, points_site, skeleton_site
from hsspipe.matrices.h2.numerics.interpolative import Interpolation
from hsspipe.matrices.h2.numerics.quantised import Quantised, dense_transpose, quantise
from hsspipe.matrices.h2.numerics.skeleton import Compression, skeletonize
from hsspipe.record import Record

_NO_COEFFICIENTS = Quantised(np.empty((0, 0), np.int16), np.empty(0, np.int32), np.empty(0))


@dataclass(eq=False)
class Basis(Record):
    """The bases of one part. For each node, ``K(candidates, far) ≈ interpolation(node) @ K(skeleton, far)``.

    The names of the fields are those of the arrays in a store.
    """

    blocks: Ints  # (blocks, 3) the part's rows of ``find_blocks``
    sites: Ints  # (2 * nodes, 2) first slot and number of slots of each site of the part
    coordinates: Floats  # (slots, 3 + attributes)
    mass: Floats  # (slots,) the scale of each slot, under its name in stores
    coarse_ranks: Ints  # (nodes,) the sizes of the reduced skeletons
    # The other fields hold a list of matrices: the interpolation of each node, and then the reduction of each.
    pivot_starts: Ints  # (2 * nodes + 1,)
    pivots: Ints  # the slots of each matrix's candidates: those kept, then the redundant ones
    term_starts: Ints  # This and the rest hold each one's (redundant, kept) coefficients, as ``Quantised`` does.
    term_columns: Ints
    term_units: Floats
    digit_starts: Ints
    digits: Ints

    @classmethod
    def from_stored(cls, **arrays: Any) -> Self:
        """Return a basis from its stored arrays. Format 1 has coefficients in float64, and no reductions."""
        if "digits" in arrays:
            return cls(**arrays)
        flat, starts = arrays.pop("coefficients"), arrays.pop("coefficient_starts")
        ranks = arrays["sites"][1::2, 1].copy()
        redundant = np.maximum(np.diff(arrays["pivot_starts"]) - ranks, 0)
        nodes = len(ranks)

        dense = [flat[starts[k] : starts[k + 1]].reshape(redundant[k], ranks[k]) for k in range(nodes)]
        matrices = [quantise(usable(matrix)) for matrix in dense]
        arrays["pivot_starts"] = np.pad(arrays["pivot_starts"], (0, nodes), mode="edge")
        return cls(**arrays, coarse_ranks=ranks, **_coefficient_fields(matrices + [_NO_COEFFICIENTS] * nodes))

    def coarsened(self) -> Self:
        """Return the basis with the sites of the coarse product, in which reduced skeletons have new slots."""
        reduced = np.flatnonzero(self.coarse_ranks < self.ranks)
        ranks = self.coarse_ranks[reduced]
        sites = self.sites.copy()
        sites[skeleton_site(reduced)] = np.stack([len(self.coordinates) + starts_of(ranks)[:-1], ranks], axis=1)

        kept = self.pivots[ranges(self.pivot_starts[len(self.ranks) + reduced], ranks)]
        return replace(self, sites=sites, coordinates=np.concatenate([self.coordinates, self.coordinates[kept]]))

    @property
    def ranks(self) -> Ints:
        """The size of each node's skeleton."""
        return self.sites[1::2, 1]

    def slots(self, part: Part, site: int) -> slice:
        """Return the slots of one of the part's sites."""
        start, count = self.sites[site - points_site(part.nodes.start)]
        return slice(start, start + count)

    def root_slots(self, part: Part) -> Ints:
        """Return the slots of the skeletons of the part's roots, which are inputs of the part above."""
        roots = np.array(part.roots) - part.nodes.start
        starts, counts = self.sites[skeleton_site(roots)].T
        return ranges(starts, counts)

    def interpolation(self, part: Part, node: int, candidates: Ints) -> Floats:
        """Return U^H² of a leaf or R^H² of a parent, as a dense matrix with a row for each candidate slot."""
        k = node - part.nodes.start
        return self._matrix(k, self.ranks[k], candidates)

    def reduction(self, part: Part, node: int) -> Floats | None:
        """Return the dense matrix that gives a node's skeleton from its reduced one, or ``None`` if it has none."""
        k = node - part.nodes.start
        if self.coarse_ranks[k] == self.ranks[k]:
            return None
        skeleton = self.slots(part, skeleton_site(node))
        return self._matrix(len(self.ranks) + k, self.coarse_ranks[k], np.arange(skeleton.start, skeleton.stop))

    def _matrix(self, k: int, rank: int, candidates: Ints) -> Floats:
        """Return matrix ``k`` of the list in dense form, with its rows in the order of the ``candidates``."""
        pivots = self.pivots[self.pivot_starts[k] : self.pivot_starts[k + 1]]
        if not len(pivots):
            return np.eye(len(candidates), rank)

        terms = slice(self.term_starts[k], self.term_starts[k + 1])
        flat = self.digits[self.digit_starts[k] : self.digit_starts[k + 1]]
        values = flat.reshape(terms.stop - terms.start, len(pivots) - rank)
        coefficients = dense_transpose(Quantised(values, self.term_columns[terms], self.term_units[terms]), int(rank)).T
        matrix = np.concatenate([np.eye(rank), coefficients])

        by_slot = np.argsort(pivots)
        rows = by_slot[np.searchsorted(pivots, candidates, sorter=by_slot)]
        return matrix[rows]


def _coefficient_fields(matrices: list[Quantised]) -> dict[str, Any]:
    """Return the fields of a ``Basis`` that hold these matrices."""
    return {
        "term_starts": starts_of(len(matrix.units) for matrix in matrices),
        "term_columns": flatten((matrix.columns for matrix in matrices), np.int32),
        "term_units": flatten((matrix.units for matrix in matrices), np.float64),
        "digit_starts": starts_of(matrix.values.size for matrix in matrices),
        "digits": flatten((matrix.values for matrix in matrices), np.int16),
    }


@dataclass(eq=False)
class Inputs(Record):
    """The rows that a part starts from."""

    coordinates: Floats  # (inputs, 3 + attributes)
    scales: Floats  # (inputs,)
    largest_rank: int = 0  # among the nodes that they come from


def root_inputs(part: Part, basis: Basis) -> Inputs:
    """Return the inputs that the part above gets from this one."""
    slots = basis.root_slots(part)
    ranks = basis.ranks[np.array(part.roots) - part.nodes.start]
    return Inputs(basis.coordinates[slots], basis.mass[slots], int(ranks.max()))


def candidate_slots(tree: Tree, part: Part, sites: Ints, node: int) -> Ints:
    """Return the slots from which a node's skeleton is chosen: a leaf's rows, or its children's skeletons."""
    if tree.is_leaf(node) or not part.is_chunk:
        start, count = sites[points_site(node - part.nodes.start)].tolist()
        return np.arange(start, start + count)
    own = [sites[skeleton_site(child - part.nodes.start)].tolist() for child in tree.children(node)]
    return np.concatenate([np.arange(start, start + count) for start, count in own])


@jit
def _fill_skeleton(pivots: Ints, coefficients: Floats, first: int, coordinates: Floats, scales: Floats) -> None:
    """Set the coordinates and the scales of a new skeleton, whose slots start at ``first``."""
    rank = coefficients.shape[1]
    squares = np.zeros(rank)
    for i in range(len(coefficients)):
        row, weight = coefficients[i], scales[pivots[rank + i]] ** 2
        for k in range(rank):
            squares[k] += weight * row[k] * row[k]
    for k in range(rank):
        scales[first + k] = np.sqrt(scales[pivots[k]] ** 2 + squares[k])
        for axis in range(coordinates.shape[1]):
            coordinates[first + k, axis] = coordinates[pivots[k], axis]


class _GrowingBasis:
    """The arrays of a ``Basis`` while its nodes get their skeletons. ``k`` counts nodes from the part's first."""

    def __init__(self, tree: Tree, part: Part, kernel: CompiledKernel, sources: list[Inputs]) -> None:
        components = kernel.components
        self.used = sum(len(source.scales) for source in sources)  # the number of slots so far
        levels = 1 + int(tree.depth[part.nodes].max() - tree.depth[part.roots[0]])
        room = self.used * (1 + levels)  # No level has more slots than there are inputs.
        self.coordinates = np.empty((room, 3 + kernel.attribute_count))
        self.scales = np.empty(room)
        if sources:
            self.coordinates[: self.used] = np.concatenate([source.coordinates for source in sources])
            self.scales[: self.used] = np.concatenate([source.scales for source in sources])

        self.sites = np.zeros((2 * len(part.nodes), 2), np.int64)
        for k, node in enumerate(part.nodes):
            if tree.is_leaf(node):
                start = tree.start[node] - part.points.start
                count = tree.stop[node] - tree.start[node]
                self.sites[points_site(k)] = components * start, components * count
            elif not part.is_chunk:
                self.sites[points_site(k)] = 0, self.used

        self.nodes = len(part.nodes)
        self.pivots: list[Ints] = [np.empty(0, np.int32)] * (2 * self.nodes)
        self.coefficients = [_NO_COEFFICIENTS] * (2 * self.nodes)
        self.reduced_away = np.zeros(self.nodes, np.int64)  # the rows that each node's reduction saves

    def _add_reduction(self, k: int, skeleton: Ints, fit: Interpolation) -> None:
        """Record the fit's reduction, if it has one. ``skeleton`` lists the slots in the order of the fit."""
        if len(fit.reduction):
            self.pivots[self.nodes + k] = skeleton
            self.coefficients[self.nodes + k] = quantise(fit.reduction)
            self.reduced_away[k] = len(fit.reduction)

    def keep_all_rows(self, k: int, candidates: Ints, fit: Interpolation) -> None:
        """Make all the rows of a leaf its skeleton, which then needs no new slots."""
        self.sites[skeleton_site(k)] = self.sites[points_site(k)]
        self._add_reduction(k, candidates[fit.order], fit)

    def add_skeleton(self, k: int, candidates: Ints, fit: Interpolation) -> None:
        """Give the kept candidates new slots, whose scales include those of the rows that they stand for."""
        self.pivots[k] = candidates[fit.order]
        self.coefficients[k] = quantise(fit.coefficients)
        self.sites[skeleton_site(k)] = self.used, fit.rank

        _fill_skeleton(self.pivots[k], fit.coefficients, self.used, self.coordinates, self.scales)
        self._add_reduction(k, np.arange(self.used, self.used + fit.rank), fit)
        self.used += fit.rank

    def finished(self, blocks: Ints) -> Basis:
        """Return the ``Basis``, without the slots that were not needed."""
        return Basis(
            blocks=np.array(blocks),
            sites=self.sites,
            coordinates=self.coordinates[: self.used].copy(),
            mass=self.scales[: self.used].copy(),
            coarse_ranks=self.sites[1::2, 1] - self.reduced_away,
            pivot_starts=starts_of(map(len, self.pivots)),
            pivots=flatten(self.pivots, np.int32),
            **_coefficient_fields(self.coefficients),
        )


def _far_fields(tree: Tree, part: Part, blocks: Ints, far_above: Ints) -> dict[int, Ints]:
    """Return the far partners of each node, together with those of its ancestors."""
    node_above = int(tree.parent[part.roots[0]])
    partners = {node_above: far_above}
    for node in reversed(part.nodes):
        inherited = partners[int(tree.parent[node])]
        partners[node] = np.concatenate([far_partners(blocks, node), inherited])
    return partners


def _guess_rank(compression: Compression, part: Part, sites: Ints, sources: list[Inputs], node: int, size: int) -> int:
    """Guess the rank of a node with ``size`` candidates, which sets the size of its first sample.

    A parent's rank is guessed from its children's. In a volume a scalar kernel's rank may double from one level to the
    next, and on a line it hardly grows. For a flow, which has several components, the rank is set by the surfaces of
    the nodes and grows less.
    """
    if compression.tree.is_leaf(node):
        return int(tuning.LEAF_RANK_MARGIN * compression.leaf_rank)
    if part.is_chunk:
        children = compression.tree.children(node)
        largest_child = int(max(sites[skeleton_site(child - part.nodes.start), 1] for child in children))
    else:
        largest_child = max((source.largest_rank for source in sources), default=0)
    effective_children = size / max(largest_child, 1)
    return int(largest_child * effective_children ** (1 / (2 + compression.kernel.components)))


def build_basis(compression: Compression, part: Part, blocks: Ints, far_above: Ints, sources: list[Inputs]) -> Basis:
    """Choose the skeletons of a part's nodes, from the leaves up.

    ``far_above`` holds the far partners of the part's ancestors, which nested bases must serve too.
    """
    tree = compression.tree
    partners = _far_fields(tree, part, blocks, far_above)
    basis = _GrowingBasis(tree, part, compression.kernel, sources)

    for k, node in enumerate(part.nodes):
        if not len(partners[node]):
            continue

        candidates = candidate_slots(tree, part, basis.sites, node)
        rows = basis.coordinates.take(candidates, axis=0)
        guess = _guess_rank(compression, part, basis.sites, sources, node, len(rows))
        expected = max(guess, 1)  # A sample that is too small is doubled, which would never end from 0.

        # This is U^H² of a leaf, or R^H² of a parent.
        fit = skeletonize(compression, node, partners[node], rows, basis.scales[candidates], expected)

        if tree.is_leaf(node) and fit.rank == len(candidates):
            basis.keep_all_rows(k, candidates, fit)
        elif fit.rank:
            basis.add_skeleton(k, candidates, fit)

    return basis.finished(blocks)
