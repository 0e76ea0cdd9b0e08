"""The nested interpolative bases U^H² of one part of the tree.

A part numbers its *slots*: first its inputs, which are the rows of a chunk or the skeletons of the
children of a node above, then one range for each of its nodes' skeletons. A slot has coordinates, and in
a product a weight. A leaf that keeps all its rows uses their slots as its skeleton. A node above the chunks
lists its inputs as its points site.
"""

from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, Ints, flatten, ranges, starts_of
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics.h2.skeleton import skeletonize
from hsspipe.numerics.record import Record
from hsspipe.numerics.tree.blocks import far_partners, points_site, skeleton_site
from hsspipe.numerics.tree.boxes import Tree
from hsspipe.numerics.tree.parts import Part

_USUAL_RANK = 150  # a first guess in three dimensions


@dataclass(eq=False)
class Basis(Record):
    """For each node, ``K(candidates, far) ≈ interpolation(node) @ K(skeleton, far)``."""

    blocks: Ints  # (blocks, 3) the part's rows of ``find_blocks``
    sites: Ints  # (2 * nodes, 2) first slot and number of slots of each site of the part
    coordinates: Floats  # (slots, 3)
    mass: Floats  # (slots,) about the norm of each slot's column of the full basis
    pivot_starts: Ints  # (nodes + 1,)
    pivots: Ints  # the slots of each node's candidates: those kept, then the redundant ones
    coefficient_starts: Ints  # (nodes + 1,)
    coefficients: Floats  # a (redundant, kept) matrix for each node

    @property
    def ranks(self) -> Ints:
        return self.sites[1::2, 1]

    def slots(self, part: Part, site: int) -> slice:
        start, count = self.sites[site - points_site(part.nodes.start)]
        return slice(start, start + count)

    def root_slots(self, part: Part) -> Ints:
        """The skeletons of the part's roots, which are inputs of the part above."""
        return ranges(*self.sites[skeleton_site(np.array(part.roots) - part.nodes.start)].T)

    def interpolation(self, part: Part, node: int, candidates: Ints) -> Floats:
        """U^H² of a leaf or R^H² of a parent, as a dense matrix with a row for each candidate slot."""
        k = node - part.nodes.start
        rank = self.ranks[k]
        pivots = self.pivots[self.pivot_starts[k] : self.pivot_starts[k + 1]]
        if not len(pivots):
            return np.eye(len(candidates), rank)
        coefficients = self.coefficients[self.coefficient_starts[k] : self.coefficient_starts[k + 1]]
        matrix = np.concatenate([np.eye(rank), coefficients.reshape(len(pivots) - rank, rank)])
        by_slot = np.argsort(pivots)
        return matrix[by_slot[np.searchsorted(pivots, candidates, sorter=by_slot)]]


@dataclass(eq=False)
class Inputs(Record):
    """The rows that a part starts from."""

    coordinates: Floats  # (inputs, 3)
    mass: Floats
    largest_rank: int = 0  # among the nodes they come from


def root_inputs(part: Part, basis: Basis) -> Inputs:
    """What the part above gets from this one."""
    slots = basis.root_slots(part)
    ranks = basis.ranks[np.array(part.roots) - part.nodes.start]
    return Inputs(basis.coordinates[slots], basis.mass[slots], int(ranks.max()))


def candidate_slots(tree: Tree, part: Part, sites: Ints, node: int) -> Ints:
    """The slots from which a node's skeleton is chosen: a leaf's rows, or its children's skeletons."""
    if tree.is_leaf(node) or not part.is_chunk:
        own = np.array([points_site(node - part.nodes.start)])
    else:
        own = skeleton_site(np.array(tree.children(node)) - part.nodes.start)
    return ranges(*sites[own].T)


def build_basis(
    kernel: Formula, tree: Tree, part: Part, blocks: Ints, far_above: Ints, sources: list[Inputs], row_error: float
) -> Basis:
    """Skeletonize the part's nodes from the leaves up.

    ``far_above`` holds the far partners of the part's ancestors, which nested bases must serve too.
    """
    first, components = part.nodes.start, kernel.components
    partners = {int(tree.parent[part.roots[0]]): far_above}
    for node in reversed(part.nodes):
        partners[node] = np.concatenate([far_partners(blocks, node), partners[int(tree.parent[node])]])

    used = sum(len(source.mass) for source in sources)
    room = used * (2 + int(tree.depth[part.nodes].max() - tree.depth[part.roots[0]]))
    coordinates, mass = np.empty((room, 3)), np.empty(room)
    if sources:
        coordinates[:used] = np.concatenate([source.coordinates for source in sources])
        mass[:used] = np.concatenate([source.mass for source in sources])
    sites = np.zeros((2 * len(part.nodes), 2), np.int64)
    pivots: list[Ints] = [np.empty(0, np.int32)] * len(part.nodes)
    coefficients: list[Floats] = [np.empty(0)] * len(part.nodes)

    for k, node in enumerate(part.nodes):
        if tree.is_leaf(node):
            sites[points_site(k)] = tree.start[node] - part.points.start, tree.stop[node] - tree.start[node]
            sites[points_site(k)] *= components
            below = int(sites[points_site(k), 1])
            if tree.holds_targets(node):  # such leaves are large, and far from full rank
                below = min(below, _USUAL_RANK * components)
        elif part.is_chunk:
            below = int(sites[skeleton_site(np.array(tree.children(node)) - first), 1].max())
        else:
            sites[points_site(k)] = 0, used
            below = max((source.largest_rank for source in sources), default=0)
        if not len(partners[node]):
            continue
        slots = candidate_slots(tree, part, sites, node)
        expected = below if tree.is_leaf(node) else max(8 * below // 5, min(len(slots) // 3, _USUAL_RANK * components))
        fit = skeletonize(kernel, tree, node, partners[node], coordinates[slots], mass[slots], row_error, expected)
        if tree.is_leaf(node) and fit.rank == len(slots):
            sites[skeleton_site(k)] = sites[points_site(k)]
        elif fit.rank:
            pivots[k], coefficients[k] = slots[fit.order], fit.coefficients
            kept, dropped = np.split(pivots[k], [fit.rank])
            sites[skeleton_site(k)] = used, fit.rank
            coordinates[used : used + fit.rank] = coordinates[kept]
            mass[used : used + fit.rank] = np.sqrt(mass[kept] ** 2 + mass[dropped] ** 2 @ fit.coefficients**2)
            used += fit.rank

    return Basis(
        np.array(blocks),
        sites,
        coordinates[:used].copy(),
        mass[:used].copy(),
        starts_of(map(len, pivots)),
        flatten(pivots, np.int32),
        starts_of(c.size for c in coefficients),
        flatten(coefficients, np.float64),
    )
