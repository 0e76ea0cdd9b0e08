"""Kernel sums from exact entries, in independent tasks. Weights are in user order, since a sum may take any."""

import numpy as np

from hsspipe.arrays import Floats, even_slices
from hsspipe.geometry.point_set import PointSet
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.products import multiply_dense
from hsspipe.matrices import tuning
from hsspipe.runtime.graph import Graph
from hsspipe.runtime.runner import Runner


def _sum(kernel: CompiledKernel, targets: Floats, coordinates: Floats, attributes: Floats, x: Floats) -> Floats:
    return multiply_dense(kernel, targets, kernel.frame.pack(coordinates, attributes), x)


def multiply_directly(runner: Runner, kernel: CompiledKernel, targets: Floats, points: PointSet, x: Floats) -> Floats:
    """Return ``K(targets, points) @ x``, in tasks over the points or over the targets, whichever are more."""
    c, count = kernel.components, max(len(points), len(targets))
    is_by_points = len(points) == count
    seconds = tuning.ENTRY_SECONDS * c * len(targets) * len(x) * np.sqrt(x.shape[1])
    runner = runner.for_work(seconds)
    placement = runner.distribute(seconds, fewest=count // tuning.MAX_DIRECT_POINTS, most=count)

    graph = Graph(recurring=True)
    sums = []
    for k, share in enumerate(even_slices(count, len(placement))):
        own = share if is_by_points else slice(0, len(points))
        sources = points.coordinates[own], points.attributes[own], x[c * own.start : c * own.stop]
        sums.append(graph.add("direct-sum", k, _sum, kernel, targets if is_by_points else targets[share], *sources))
    found, _ = runner.run(graph, placement, sums)
    return np.sum(found, axis=0) if is_by_points else np.concatenate(found)
