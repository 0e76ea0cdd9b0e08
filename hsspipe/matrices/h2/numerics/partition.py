"""The tree and the blocks that suit a kernel."""

import math

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.geometry.point_set import PointSet
from hsspipe.geometry.tree import Tree, build_tree, with_extents
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.frame import COORDINATES, Frame
from hsspipe.matrices.h2 import tuning
from hsspipe.matrices.h2.numerics.blocks import OTHER, OWN, find_blocks
from hsspipe.matrices.h2.numerics.tolerance import negligible_beyond


def blocks_for(kernel: CompiledKernel, tree: Tree, row_error: float) -> Ints:
    """Return the blocks of a kernel's matrix, without those that are negligible beside ``row_error``."""
    reach = negligible_beyond(kernel, tree, row_error)
    return find_blocks(tree, kernel, reach)


def _entries(kernel: CompiledKernel, tree: Tree) -> float:
    """Estimate the number of kernel entries that a product would evaluate with this tree."""
    blocks = find_blocks(tree, kernel, kernel.cutoff)
    sizes = (tree.stop - tree.start).astype(float)
    by_site = np.stack([sizes, np.minimum(sizes, tuning.USUAL_SKELETON_POINTS)], axis=1).ravel()
    return float(by_site[blocks[:, OWN]] @ by_site[blocks[:, OTHER]] + sizes[tree.leaves] @ sizes[tree.leaves])


def _tree_for(kernel: CompiledKernel, points: Floats, dimension: int, leaf_size: int) -> tuple[Tree, Ints]:
    """Return the tree of some points, and their order in it.

    Points of large extent get subtrees of their own, where that saves work. A point that is wider than a leaf would
    otherwise make its leaf near to many others.
    """
    coordinates, extents = points[:, :dimension], kernel.extents(points)
    tree, order = build_tree(coordinates, leaf_size)
    if extents is None:
        return tree, order
    tree = with_extents(tree, extents[order])

    leaves = np.flatnonzero(tree.leaves)
    edges = (tree.upper - tree.lower)[leaves].max(axis=1)
    edge = float(np.median(np.repeat(edges, (tree.stop - tree.start)[leaves])))
    if not 0 < edge < 2 * extents.max():
        return tree, order
    widths = np.maximum(2 * extents / edge, 1.0)  # in edges of a typical leaf
    classes = np.ceil(np.log(widths) / math.log(tuning.EXTENT_CLASS_RATIO)).astype(np.int64)
    if not np.ptp(classes):
        return tree, order

    by_class, class_order = build_tree(coordinates, leaf_size, classes=classes)
    by_class = with_extents(by_class, extents[class_order])
    saves_work = tuning.MIN_CLASS_SAVING * _entries(kernel, by_class) < _entries(kernel, tree)
    return (by_class, class_order) if saves_work else (tree, order)


def _in_z_order(tree: Tree, points: Floats) -> Ints:
    """Return an order that keeps each point in its leaf, and sorts each leaf along a Z-order curve."""
    leaves = np.flatnonzero(tree.leaves)
    leaf = np.repeat(leaves, (tree.stop - tree.start)[leaves])
    edges = (tree.upper - tree.lower).max(axis=1, initial=np.finfo(float).tiny)
    cells = ((points - tree.lower[leaf]) / edges[leaf, None] * (2**tuning.Z_ORDER_LEVELS - 1e-9)).astype(np.int64)
    for level in reversed(range(tuning.Z_ORDER_LEVELS)):
        leaf = 8 * leaf + ((cells >> level) & 1) @ [1, 2, 4]
    return np.argsort(leaf, kind="stable")


def point_set_for(
    kernel: CompiledKernel, coordinates: Floats, attributes: Floats, frame: Frame, leaf_size: int
) -> PointSet:
    """Sort points into the tree that suits a kernel. ``frame`` takes ``coordinates`` to those of the kernel."""

    def partition(points: Floats) -> tuple[Tree, Ints]:
        tree, order = _tree_for(kernel, points, coordinates.shape[1], leaf_size)
        if math.isfinite(kernel.cutoff):  # The kernel's loops skip runs of points that are all beyond the cutoff.
            order = order[_in_z_order(tree, points[order, COORDINATES])]
        return tree, order

    return PointSet.build(coordinates, attributes, frame, kernel.components, partition)
