"""The graphs that multiply by the kernel between new targets and the points of an H² matrix."""

import numpy as np

from hsspipe.arrays import Floats, row_order, usable
from hsspipe.kernels.loops.formula import Formula, as_rows
from hsspipe.kernels.loops.products import multiply_dense
from hsspipe.numerics.h2.scale import RowErrors, negligible_beyond, row_error_for, typical_row_norm
from hsspipe.numerics.tree.blocks import find_blocks
from hsspipe.numerics.tree.boxes import build_tree
from hsspipe.numerics.tree.joined import join
from hsspipe.numerics.tree.parts import LEAF_SIZE, cut
from hsspipe.pipeline.graph import Graph, identity
from hsspipe.pipeline.graphs.h2_apply import h2_sweep, multiply_exact_rows
from hsspipe.pipeline.graphs.h2_build import build_h2
from hsspipe.pipeline.graphs.h2_factors import H2Factors
from hsspipe.pipeline.graphs.storage import Checkpoint
from hsspipe.pipeline.sweeps.jobs import multiply

_BASIS_COST = 8000  # what a point's share of the bases costs to build, in kernel entries
_BATCH_ROWS = 2_000_000  # of targets at a time, which bounds the memory


def _dense(kernel: Formula, rows: Floats, sources: tuple[Floats, Floats]) -> Floats:
    return multiply_dense(kernel, usable(rows), *map(usable, sources))


def _directly(h2: H2Factors, points: Floats, x: Floats, targets: Floats) -> Floats:
    if len(targets) <= len(points):
        return multiply_exact_rows(h2, as_rows(h2.kernel, targets), x)
    graph = Graph()
    sources = graph.add("evaluate-sources", 0, identity, (as_rows(h2.kernel, points), x))
    size = h2.runner.chunk_size(len(targets), h2.kernel.components)
    shares = []
    for k, start in enumerate(range(0, len(targets), size)):
        rows = as_rows(h2.kernel, targets[start : start + size])
        shares.append(graph.add("evaluate", k, _dense, h2.kernel, rows, sources))
    values, _ = h2.runner.run(graph, {}, shares, stage="Evaluate")
    return np.concatenate(values)


def _target_leaf_size(points: Floats, targets: Floats) -> int:
    """Leaves much smaller than the sources' would save no entries, and each costs a basis."""
    return int(LEAF_SIZE[targets.shape[1]] * np.clip(len(targets) / len(points), 1, 3))


def _through_bases(h2: H2Factors, points: Floats, x: Floats, targets: Floats, tol: float) -> Floats:
    """The bases of ``h2`` serve only where it has points, so the two sides get new ones for each other."""
    kernel, runner = h2.kernel, h2.runner.fork()
    row_error = row_error_for(tol, typical_row_norm(kernel, h2.layout.tree, points))

    # One H² matrix over sources and targets, with only the blocks between the two.
    target_tree, order = build_tree(targets, _target_leaf_size(points, targets))
    tree = join(h2.layout.tree, target_tree)
    both = np.concatenate([points, targets[order]])
    blocks = find_blocks(tree, kernel.kinks, negligible_beyond(kernel, tree, row_error))
    layout = cut(tree, runner.chunk_size(len(both), kernel.components))
    joined = build_h2(runner, kernel, layout, both, blocks, RowErrors(row_error), Checkpoint())

    y = np.zeros((kernel.components * len(targets), x.shape[1]))
    product = multiply(h2_sweep(joined, 0.0), np.concatenate([x, y]))
    y[row_order(order, kernel.components)] = product[len(x) :]
    return y


def evaluate(h2: H2Factors, points: Floats, x: Floats, targets: Floats, tol: float) -> Floats:
    """``K(targets, points) @ x``. ``points`` and ``x`` are in tree order."""
    components = h2.kernel.components
    step = max(_BATCH_ROWS // components, len(points))
    pieces = []
    for start in range(0, len(targets), step):
        batch = targets[start : start + step]
        cost_of_bases = _BASIS_COST * components * (len(batch) + len(points))
        if len(batch) * len(points) <= cost_of_bases:
            pieces.append(_directly(h2, points, x, batch))
        else:
            pieces.append(_through_bases(h2, points, x, batch, tol))
    return np.concatenate(pieces)
