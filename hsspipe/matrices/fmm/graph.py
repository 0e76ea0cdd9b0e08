"""The graph of the fast multipole method."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, even_slices, row_order
from hsspipe.geometry.point_set import PointSet
from hsspipe.geometry.tree import SortedPoints, Tree
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.frame import padded
from hsspipe.matrices.fmm import tuning
from hsspipe.matrices.fmm.numerics import sums
from hsspipe.matrices.fmm.numerics.chebyshev import Cubes
from hsspipe.matrices.fmm.numerics.expansion import Expansion, build_expansion
from hsspipe.matrices.fmm.numerics.pairs import Far, find_pairs
from hsspipe.matrices.h2.numerics.tolerance import negligible_beyond
from hsspipe.runtime.graph import Graph, Ref, identity
from hsspipe.runtime.process import one_blas_thread
from hsspipe.runtime.runner import Runner


class _FarTasks(NamedTuple):
    """The tasks that compute the far field of one level."""

    expansion: Ref
    bounds: Ints  # of the runs of target cubes
    runs: list[Ref]  # the values on their skeletons

    def runs_with(self, chosen: slice) -> tuple[list[Ref], slice]:
        """Return the runs that have the ``chosen`` target cubes, and where those lie among the cubes of these runs."""
        first = int(np.searchsorted(self.bounds, chosen.start, side="right")) - 1
        stop = int(np.searchsorted(self.bounds, chosen.stop))
        skipped = int(self.bounds[first])
        return self.runs[first:stop], slice(chosen.start - skipped, chosen.stop - skipped)


def _add_far(graph: Graph, kernel: CompiledKernel, level: int, far: Far, sources: Ref, shares: int) -> _FarTasks:
    """Add the tasks that build a level's expansion, and take the sources to the skeletons of its target cubes.

    The levels start on different workers, and each run lies with the one of the ``shares`` that has most of its
    targets.
    """
    home = level % shares, level
    expansion = graph.add_broadcast("evaluate-expansion", home, build_expansion, kernel, far.around, far.orders)
    weights = graph.add_broadcast("evaluate-weights", home, sums.source_weights, expansion, far.sources, sources)

    cubes = len(far.targets.starts)
    count = max(-(-cubes // tuning.MAX_CUBES_PER_TASK), min(cubes // tuning.MIN_CUBES_PER_TASK, shares))
    bounds = np.arange(count + 1) * cubes // count
    runs = []
    for k, (start, stop) in enumerate(pairwise(bounds.tolist())):
        arguments = kernel, expansion, far.around, sums.pairs_of(far.pairs, slice(start, stop)), weights
        where = (2 * k + 1) * shares // (2 * count), level, k
        runs.append(graph.add_urgent("evaluate-far", where, sums.skeleton_values, *arguments))
    return _FarTasks(expansion, bounds, runs)


def _target_values(
    kernel: CompiledKernel,
    targets: Floats,
    sources: sums.Sources,
    near: list[Ints],
    cubes: list[tuple[Cubes, slice]],
    expansions: list[Expansion],
    *runs: list[Floats],
) -> Floats:
    """Return the sum at one share of the targets. Each level has ``runs``, and ``cubes`` with their places."""
    values = [np.concatenate(own)[chosen] for own, (_, chosen) in zip(runs, cubes, strict=True)]
    return sums.target_values(kernel, targets, sources, near, [own for own, _ in cubes], expansions, values)


def _multiply_term(
    runner: Runner, kernel: CompiledKernel, tree: Tree, points: Floats, x: Floats, targets: Floats, row_error: float
) -> Floats:
    """Build and run the graph for one isotropic term. ``tree`` only shows the largest and smallest distances."""
    sorted_targets, sorted_sources = SortedPoints.of(targets), SortedPoints.of(points)
    with one_blas_thread:
        reach = negligible_beyond(kernel, tree, row_error)
        levels = list(find_pairs(kernel, sorted_targets, sorted_sources, row_error, reach))
    nears = [level for level in levels if not isinstance(level, Far)]
    fars = [level for level in levels if isinstance(level, Far)]

    graph = Graph()
    sorted_x = x.take(row_order(sorted_sources.order, kernel.components), axis=0)
    sources = graph.add_broadcast(
        "evaluate-sources", 0, identity, sums.Sources(padded(sorted_sources.columns.T), sorted_x)
    )
    seconds = tuning.POINT_SECONDS * (len(targets) + len(points)) * math.sqrt(x.shape[1])
    placement = runner.distribute(seconds, fewest=len(targets) // tuning.MAX_TARGETS_PER_TASK, most=len(targets))
    far_tasks = [_add_far(graph, kernel, level, far, sources, len(placement)) for level, far in enumerate(fars)]

    refs = []
    for k, share in enumerate(even_slices(len(targets), len(placement))):
        cubes, expansions, runs = [], [], []
        for far, tasks in zip(fars, far_tasks, strict=True):
            chosen, own_cubes = sums.within(far.targets, share)
            if len(own_cubes.starts):
                own_runs, in_runs = tasks.runs_with(chosen)
                cubes.append((own_cubes, in_runs))
                expansions.append(tasks.expansion)
                runs.append(own_runs)

        own = padded(sorted_targets.columns.T[share])
        near = [sums.near_blocks(level, share) for level in nears]
        refs.append(graph.add("evaluate", k, _target_values, kernel, own, sources, near, cubes, expansions, *runs))

    pieces, _ = runner.run(graph, placement, refs, stage="Evaluate")
    y = np.empty((kernel.components * len(targets), x.shape[1]))
    y[row_order(sorted_targets.order, kernel.components)] = np.concatenate(pieces)
    return y


def fmm_multiply(
    runner: Runner, kernel: CompiledKernel, points: PointSet, x: Floats, targets: Floats, row_error: float
) -> Floats:
    """Return ``K(targets, points) @ x``, for ``x`` in tree order. ``supports_fmm(kernel)`` must hold."""
    sources, targets = points[:][:, : points.dimension], targets[:, : points.dimension]
    with one_blas_thread:
        terms = kernel.isotropic_terms(sources, row_error)

    y = np.zeros((kernel.components * len(targets), x.shape[1]))
    term_error = row_error / math.sqrt(len(terms))
    for term, transform in terms:
        y += _multiply_term(runner.fork(), term, points.tree, transform(sources), x, transform(targets), term_error)
    return y


def supports_fmm(kernel: CompiledKernel) -> bool:
    """Tell whether all cubes of one size can share an expansion, which needs entries that depend on offsets alone."""
    return kernel.is_stationary and not kernel.attribute_count and kernel.frame.period is None
