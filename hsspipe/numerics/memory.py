"""Estimates of the memory that builds take, from the tree alone."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from hsspipe.arrays import Floats, Ints
from hsspipe.kernels.loops.formula import Formula, as_rows
from hsspipe.numerics.fsai.pattern import GROUPED, PLAIN, Design
from hsspipe.numerics.h2.skeleton import skeletonize
from hsspipe.numerics.hss.targets import UNFINISHED, Goal, Targets, fitted_ranks, next_pass, node_sizes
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
    leaves = np.flatnonzero(tree.leaves)
    by_size = leaves[np.argsort((tree.stop - tree.start)[leaves], kind="stable")]
    found = [0]
    for leaf in np.unique(by_size[np.linspace(len(leaves) // 2, len(leaves) - 1, _PROBES).astype(int)]).tolist():
        partners = np.concatenate([far_partners(blocks, node) for node in (leaf, *tree.ancestors(leaf))])
        if len(partners):
            rows = as_rows(kernel, points[tree.start[leaf] : tree.stop[leaf]])
            found.append(skeletonize(kernel, tree, leaf, partners, rows, np.ones(len(rows)), row_error, len(rows)).rank)
    ranks = fitted_ranks(tree, kernel.components, np.full(len(tree), max(found))) * (tree.depth > 1)
    sizes = node_sizes(tree, kernel.components, ranks).astype(float)
    geometry = H2_BYTES_PER_ROW * (kernel.components * len(points) + ranks.sum()) + _BYTES_PER_BLOCK * len(blocks)
    return Need(8 * float((sizes - ranks) @ ranks) + geometry, 0.0, 48 * float((sizes * ranks).max()))


def _factor_bytes(sizes: Floats, ranks: Ints, single: bool = False) -> Floats:
    return (2 if single else 4) * sizes * (sizes + 1) + 8 * sizes * ranks * (ranks < sizes)


def hss_need(layout: Layout, components: int, targets: Targets, single: bool = False) -> Need:
    """For one pass, whose factors are rounded at once if ``single``."""
    tree = layout.tree
    sizes = node_sizes(tree, components, targets.ranks) * targets.needed.astype(float)
    ranks = np.where(targets.widths > 0, np.minimum(targets.ranks, targets.widths), targets.ranks)
    stored = _factor_bytes(sizes, ranks) * targets.active
    # A task holds its factors twice as it packs them, the pieces of Φ, and its rows of the sketch.
    rows = node_sizes(tree, components, np.zeros_like(ranks))
    working = 2 * stored + 16 * sizes * ranks + 48.0 * rows * targets.reach[-1]
    task = np.add.reduceat(working, layout.bounds[:-1]).max() + 8 * (sizes**2).max()
    # The weights of Ω, and the pieces of Φ at the borders, wait for the neighbours.
    passing = 8.0 * rows.sum() * targets.reach[-1] + 4 * sizes @ ranks
    return Need(float(_factor_bytes(sizes, ranks, single) @ targets.active), float(passing), float(task))


def first_hss_need(layout: Layout, components: int, goal: Goal, single: bool) -> Need:
    """For the first pass, which is the only one unless there is a threshold."""
    unbuilt = np.full(len(layout.tree), UNFINISHED)
    return hss_need(layout, components, next_pass(layout.tree, components, goal, unbuilt, None), single)


def quadratic_need(layout: Layout, components: int, goal: Goal, matrix: Any, rows: Ints) -> Need:
    """With a threshold and no cap the ranks are unknown, and only the leaves are counted."""
    tree = layout.tree
    ranks = fitted_ranks(tree, components, goal.caps(tree, components) * (goal.threshold is None))
    sizes = node_sizes(tree, components, ranks).astype(float)
    leaves = np.flatnonzero(tree.leaves)
    blocks = float(ranks[leaves].sum()) ** 2
    if scipy.sparse.issparse(matrix):
        owner = np.repeat(np.arange(len(leaves)), components * (tree.stop - tree.start)[leaves])[np.argsort(rows)]
        i, j = np.divmod(
            np.unique(np.repeat(owner, np.diff(matrix.indptr)) * len(leaves) + owner[matrix.indices]), len(leaves)
        )
        blocks = float(ranks[leaves[i]] @ ranks[leaves[j]])
    return Need(float(_factor_bytes(sizes, ranks).sum()), 8 * blocks + 16 * float(sizes @ sizes), 16 * (sizes**2).max())


def fsai_need(layout: Layout, components: int, design: Design) -> Need:
    tree, dense = layout.tree, 8.0 * (components * design.landmarks) ** 2
    rows = node_sizes(tree, components, np.zeros(len(tree), np.int64))
    width: float = design.neighbors / (2 if design.ordering == PLAIN else 1)
    if design.ordering == GROUPED:
        width = design.group + 4 * design.neighbors + 2 * design.near_landmarks
    width = min(components * width, float(rows.sum()))
    by_part = (8 if design.ordering == GROUPED else 12) * width * np.add.reduceat(rows, layout.bounds[:-1])
    task = max(3 * float(by_part.max()) + 16 * width**2, 2 * dense)
    return Need(float(by_part.sum()) + dense, 128.0 * tree.stop[-1] + 2 * dense, task)
