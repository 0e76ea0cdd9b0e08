"""Estimates of the memory that builds take, from the tree alone."""

from typing import NamedTuple

import numpy as np

from hsspipe.numerics.h2.skeleton import skeletonize
from hsspipe.numerics.hss.targets import Targets, fixed_ranks, node_sizes
from hsspipe.numerics.kernels.entries import Formula, as_rows
from hsspipe.numerics.record import Floats, Ints
from hsspipe.numerics.tree.blocks import far_partners
from hsspipe.numerics.tree.parts import Layout

H2_BYTES_PER_ROW = 100  # coordinates and indices: the least that any H² matrix takes
_BYTES_PER_BLOCK = 56
_PROBES = 3


class Need(NamedTuple):
    """In bytes."""

    kept: float  # the factors
    passing: float  # intermediate results that may all exist at once
    task: float  # the working memory of the largest task

    def then(self, other: "Need") -> "Need":
        """For a build that follows this one."""
        return Need(self.kept + other.kept, max(self.passing, other.passing), max(self.task, other.task))


def h2_need(kernel: Formula, layout: Layout, points: Floats, blocks: Ints, row_error: float) -> Need:
    """With the rank of a few large leaves for every node; ``points`` is in tree order."""
    tree = layout.tree
    leaves = np.flatnonzero(tree.first == np.arange(len(tree)))
    by_size = leaves[np.argsort((tree.stop - tree.start)[leaves], kind="stable")]
    found = [0]
    for leaf in np.unique(by_size[np.linspace(len(leaves) // 2, len(leaves) - 1, _PROBES).astype(int)]).tolist():
        partners = np.concatenate([far_partners(blocks, node) for node in (leaf, *tree.ancestors(leaf))])
        if len(partners):
            rows = as_rows(kernel, points[tree.start[leaf] : tree.stop[leaf]])
            found.append(skeletonize(kernel, tree, leaf, partners, rows, np.ones(len(rows)), row_error, len(rows)).rank)
    ranks = fixed_ranks(tree, kernel.components, np.full(len(tree), max(found)), 0, 0).ranks * (tree.depth > 1)
    sizes = node_sizes(tree, kernel.components, ranks).astype(float)
    geometry = H2_BYTES_PER_ROW * (kernel.components * len(points) + ranks.sum()) + _BYTES_PER_BLOCK * len(blocks)
    return Need(8 * float((sizes - ranks) @ ranks) + geometry, 0.0, 48 * float((sizes * ranks).max()))


def hss_need(layout: Layout, components: int, targets: Targets) -> Need:
    tree, ranks = layout.tree, targets.ranks
    sizes = node_sizes(tree, components, ranks).astype(float)
    stored = 8 * (sizes * (sizes + 1) / 2 + sizes * ranks * (ranks < sizes))
    # A task holds its factors twice as it packs them, the pieces of Φ, and its rows of the sketch.
    working = 2 * stored + 16 * sizes * ranks + 24 * sizes * targets.reach
    task = np.add.reduceat(working, layout.bounds[:-1]).max() + 16 * (sizes**2).max()
    # The weights of Ω, and the pieces of Φ at the borders, wait for the neighbours.
    passing = 8 * components * float(tree.stop[-1]) * targets.reach[-1] + 4 * sizes @ ranks
    return Need(float(stored.sum()), float(passing), float(task))
