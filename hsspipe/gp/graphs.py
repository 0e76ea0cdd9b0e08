"""The graphs of a Gaussian process's local approximations. Their tasks are independent. Points have shape (n, 3)."""

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.gp.local import variance
from hsspipe.gp.local.vecchia import Covariance, Likelihood, Neighbourhoods, chunk_sums
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics.fsai.pattern import Design, build_pattern
from hsspipe.numerics.record import nbytes
from hsspipe.pipeline.graph import Graph, identity
from hsspipe.pipeline.runtime.runner import Runner

_SHARES = 16  # tasks at least, where the work allows; their number does not depend on the workers, nor then do sums
_SHARE_POINTS = 1000, 50_000
_SHARE_GROUPS = 32


class VecchiaSets:
    """The data by neighbourhood, kept on the workers."""

    def __init__(self, runner: Runner, points: Floats, noise: Floats, columns: Floats, design: Design) -> None:
        graph = Graph()
        share_points = int(np.clip(len(points) // _SHARES + 1, *_SHARE_POINTS))
        size = max(share_points, design.group)
        pattern = graph.add("vecchia-pattern", 0, build_pattern, points, design)
        data = [graph.add("vecchia-data", (0, k), identity, array) for k, array in enumerate((noise, columns))]
        shares = [
            graph.add("vecchia-sets", p, Neighbourhoods.gather, pattern, slice(start, start + size), *data)
            for p, start in enumerate(range(0, len(points), size))
        ]
        sizes = [graph.add("vecchia-size", share.part, nbytes, share) for share in shares]
        workers = list(runner.threads())
        homes = {p: workers[p % len(workers)] for p in range(len(shares))}
        self.runner, self.count = runner, len(points)
        self.sets = runner.run(graph, homes, sizes, shares)[1]

    def likelihood(self, at: Covariance, stepped: list[Covariance], step: float) -> Likelihood:
        graph = Graph(brief=True)
        shares = [graph.add("vecchia-sums", p, chunk_sums, own, at, stepped, step) for p, own in enumerate(self.sets)]
        sums = self.runner.run(graph, self.runner.homes_of(self.sets), shares)[0]
        return Likelihood.of(sums, self.count)


def variances(
    runner: Runner, kernel: Formula, points: Floats, noise: Floats, targets: Floats, error: float, most: int
) -> Floats:
    """Of the field at the targets, given the data and no trend."""
    graph = Graph()
    groups = variance.group_targets(points, targets)
    step = min(-(-len(groups) // _SHARES), _SHARE_GROUPS)
    batches = [[targets[group] for group in groups[start : start + step]] for start in range(0, len(groups), step)]

    if len(points) <= variance.WHOLE_DESIGN:
        factor = graph.add("variance-factor", 0, variance.whole_factor, kernel, points, noise)
        shares = [
            graph.add("variance", p, variance.exact_variances, kernel, points, factor, batch)
            for p, batch in enumerate(batches)
        ]
    else:
        cells = graph.add("variance-cells", 0, variance.build_cells, points, noise)
        shares = [
            graph.add("variance", p, variance.variances, kernel, cells, batch, error, most)
            for p, batch in enumerate(batches)
        ]

    by_batch, _ = runner.run(graph, {}, shares, stage="Variances")
    found = np.empty(len(targets))
    found[np.concatenate(groups)] = np.concatenate(by_batch)
    return found
