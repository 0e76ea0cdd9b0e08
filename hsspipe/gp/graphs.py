"""The task graphs of the local designs. Their tasks are independent, and all points have shape (n, 3)."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from hsspipe.arrays import Floats, even_slices
from hsspipe.gp import tuning
from hsspipe.gp.local import designs
from hsspipe.gp.local.cells import Cells, build_cells
from hsspipe.gp.local.targets import Located, TargetGroups, data_tree, locate
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.runtime.current import current_runner
from hsspipe.runtime.graph import Graph, Kept, identity
from hsspipe.runtime.runner import Runner

Estimator = Callable[[Cells, Any], designs.Estimates]  # It takes the cells and one group that shares a design.


def _estimate_batch(estimator: Estimator, cells: Cells, groups: Sequence[Any]) -> list[designs.Estimates]:
    return [estimator(cells, group) for group in groups]


def _estimate_all(
    runner: Runner, estimator: Estimator, cells: Cells | Kept, groups: Sequence[Any], design_size: int, stage: str = ""
) -> list[designs.Estimates]:
    """Return the estimates of each group, from tasks whose length suits designs of the given size.

    The groups are dealt to the tasks in turn, which evens those out if consecutive groups cost about the same.
    """
    in_task = min(int(tuning.TASK_DESIGN_WORK / design_size**3) + 1, tuning.MAX_TASK_GROUPS)
    seconds = tuning.DESIGN_SECONDS * design_size**3 * len(groups)
    placement = runner.distribute(seconds, fewest=math.ceil(len(groups) / in_task), most=len(groups))
    count = len(placement)

    graph = Graph()
    shared = graph.add_broadcast("variance-cells", 0, identity, cells)
    batches = [graph.add("variance", k, _estimate_batch, estimator, shared, tuple(groups[k::count])) for k in placement]
    found, _ = runner.run(graph, placement, batches, stage=stage)
    return [found[k % count][k // count] for k in range(len(groups))]


def _pilots(groups: Sequence[Any]) -> Sequence[Any]:
    """Return a few evenly spaced groups to try first, or none if there are too few groups to repay that."""
    step = len(groups) // tuning.PILOTS
    return groups[step // 2 :: step] if len(groups) >= tuning.MIN_GROUPS_FOR_PILOTS else []


def _sizes(runner: Runner, estimator: Estimator, cells: Cells | Kept, pilots: Sequence[Any]) -> tuple[int, int]:
    """Run the pilots, and return the typical size of a design and the number of points that should share one."""
    if not pilots:
        return tuning.USUAL_DESIGN_CELLS, tuning.MIN_GROUP_POINTS
    found = _estimate_all(runner, estimator, cells, pilots, tuning.USUAL_DESIGN_CELLS)
    size = int(np.median([estimates.cells for estimates in found]))
    usual = min(size // 2, tuning.USUAL_GROUP_POINTS)
    return size, max(size // tuning.DESIGN_CELLS_PER_POINT, usual, tuning.MIN_GROUP_POINTS)


def _locate_all(runner: Runner, points: Floats, noise: Floats, targets: Floats) -> tuple[TargetGroups, Kept]:
    """Find the nearest point to each target. Meanwhile build the cells, which stay on a worker."""
    placement = runner.distribute(tuning.LOCATE_SECONDS * (len(targets) + len(points)))
    graph = Graph()
    kdtree = graph.add_broadcast("variance-tree", 0, data_tree, points)
    cells = graph.add("variance-build", len(placement) - 1, build_cells, points, noise)
    shares = even_slices(len(targets), len(placement))
    located = [graph.add("variance-locate", k, locate, kdtree, targets[share]) for k, share in enumerate(shares)]
    bounds = graph.add("variance-leaves", 0, attrgetter("bounds"), kdtree)

    (leaf_bounds, *found), (kept,) = runner.run(graph, placement, [bounds, *located], [cells])
    return TargetGroups(Located(targets, *map(np.concatenate, zip(*found, strict=True))), leaf_bounds), kept


def variances(kernel: CompiledKernel, points: Floats, noise: Floats, targets: Floats, effort: designs.Effort) -> Floats:
    """Estimate the variance of the field at the targets given the data, as if the trend were known."""
    runner = current_runner()
    grouping, cells = _locate_all(runner, points, noise, targets)

    fewest = tuning.MIN_GROUP_POINTS
    pilots = [grouping.located.take(grouping.divided(own, fewest)[0]) for own in _pilots(grouping.by_cell(fewest))]
    size, group_points = _sizes(runner, partial(designs.variances, kernel, effort, fewest), cells, pilots)

    groups = [group for own in grouping.by_cell(group_points) for group in grouping.divided(own, group_points)]
    groups.sort(key=len, reverse=True)
    estimator = partial(designs.variances, kernel, effort, group_points)
    found = _estimate_all(runner, estimator, cells, [grouping.located.take(own) for own in groups], size, "Variances")
    estimates = np.empty(len(targets))
    estimates[np.concatenate(groups)] = np.concatenate([own.values for own in found])
    return estimates


def precisions(kernel: CompiledKernel, points: Floats, noise: Floats, effort: designs.Effort) -> Floats:
    """Estimate the diagonal of A⁻¹."""
    runner = current_runner()
    estimator, cells = partial(designs.precisions, kernel, effort), build_cells(points, noise)
    size, group_points = _sizes(runner, estimator, cells, _pilots(cells.of_size(tuning.MIN_GROUP_POINTS)))
    found = _estimate_all(runner, estimator, cells, cells.of_size(2 * group_points), size, "Variances")
    estimates = np.empty(len(points))
    estimates[cells.numbers] = np.concatenate([own.values for own in found])
    return estimates
