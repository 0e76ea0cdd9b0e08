"""Estimates of the memory that a sparse inverse factor takes, from the tree and its design alone."""

import math

import numpy as np

from hsspipe.geometry.chunks import Layout
from hsspipe.geometry.tree import Tree, leaf_rows
from hsspipe.preconditioners import tuning as shared_tuning
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.numerics.rows import Rounding
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, PLAIN, FsaiDesign
from hsspipe.runtime.memory import Need

_FLOAT = 8  # bytes
_INDEX = 4


def _set_size(tree: Tree, design: FsaiDesign) -> float:
    """Estimate the number of points in a row of the sparse factor. The formula was fitted to measured sizes."""
    if design.ordering == PLAIN:
        return design.neighbors / 2
    if design.ordering != GROUPED:
        return design.neighbors
    count = float(tree.stop[-1])
    group = count / 2 ** max(round(math.log2(count / design.group)), 0)  # a cell of the k-d tree
    return group + (1.4 * tree.dimension() + 0.3) * math.cbrt(group * design.neighbors**2)


def _region_rows(components: int, design: FsaiDesign) -> float:
    """Estimate the rows of a region's factors on a surface.

    The region is taken to be a square. It is widened on all sides by the reach of its sets, and on half of them by its
    border.
    """
    reach = math.sqrt(design.near_landmarks / math.pi)
    border = max(math.sqrt(design.border / math.pi), reach)
    side = math.sqrt(tuning.REGION_FILL * design.region) + 2 * reach + border
    return components * min(side**2, design.landmarks)


def _regional_need(components: int, design: FsaiDesign, chunks: int) -> Need:
    """Estimate the memory of the regions alone. Each has two triangles, and its shares of Hᵀ H are about as large."""
    regions = max(design.landmarks / (tuning.REGION_FILL * design.region), 1.0)
    square = _FLOAT * _region_rows(components, design) ** 2
    dense = regions * square
    return Need(kept=dense, intermediate=dense, task=2 * dense / chunks + 4 * square)


def fsai_need(layout: Layout, components: int, design: FsaiDesign, rounding: Rounding | None = None) -> Need:
    """Estimate the memory of a build. Before the matrix exists, the ``rounding`` is guessed from the number of rows."""
    tree = layout.tree
    rows = leaf_rows(tree, components)
    rounding = rounding or Rounding(single=rows.sum() >= shared_tuning.SINGLE_ROWS)
    g_width = min(components * _set_size(tree, design), float(rows.sum()))
    h_width = components * min(tuning.NEAR_LANDMARK_GROWTH * design.near_landmarks, design.landmarks)
    width = g_width + h_width

    h_entry = _FLOAT // 2 if rounding.single else _FLOAT
    g_entry = _FLOAT // 4 if rounding.step else h_entry
    indices = _INDEX * width / (components * design.group) + _FLOAT  # A group's rows share their indices.
    rows_by_part = np.add.reduceat(rows, layout.bounds[:-1])
    sparse_by_part = (g_entry * g_width + h_entry * h_width + indices) * rows_by_part

    if design.region:
        dense = _regional_need(components, design, int(np.count_nonzero(sparse_by_part)))
    else:
        square = float(_FLOAT) * (components * design.landmarks) ** 2
        dense = Need(kept=square, intermediate=2 * square, task=2 * square)

    count = float(tree.stop[-1])
    ordered_at_once = count / tuning.THINNING**2 if design.is_divided(count) else count
    unrounded = h_entry * g_width if rounding.step else 0.0
    searching = tuning.SEARCH_COPIES * _FLOAT * design.neighbors / components
    sparse_task = max(unrounded, searching) * float(rows_by_part.max()) + 2 * _FLOAT * width**2
    return Need(
        kept=float(sparse_by_part.sum()) + dense.kept,
        intermediate=tuning.PATTERN_BYTES_PER_POINT * count + dense.intermediate,
        task=max(sparse_task, dense.task),
        copied=tuning.PATTERN_BYTES_PER_POINT * ordered_at_once,
    )
