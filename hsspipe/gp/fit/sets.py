"""The conditioning sets of Vecchia's likelihood: a sample of them in this process, or all of them on the workers."""

from functools import partial

import numpy as np

from hsspipe.arrays import Floats, even_slices
from hsspipe.gp import tuning
from hsspipe.gp.local.sample import sampled_sets
from hsspipe.gp.local.vecchia import Neighbourhoods, ShiftedKernel, Sums, chunk_sums
from hsspipe.preconditioners.fsai.numerics.pattern import Pattern, build_pattern
from hsspipe.preconditioners.fsai.numerics.sizes import FsaiDesign
from hsspipe.record import nbytes
from hsspipe.runtime.current import current_runner
from hsspipe.runtime.graph import Graph
from hsspipe.runtime.runner import map_on_threads


class SampledSets:
    """At most ``sample`` groups from each level. Summing over them is quicker than a round trip to a cluster."""

    def __init__(self, points: Floats, noise: Floats, columns: Floats, design: FsaiDesign, sample: int) -> None:
        self.chunks = sampled_sets(build_pattern(points, design), noise, columns, sample)

    def sums(self, matrices: list[ShiftedKernel], floor: float) -> Sums:
        """Return the weighted sums over the sampled sets."""
        return Sums.total(map_on_threads(partial(chunk_sums, matrices=matrices, floor=floor), self.chunks))


def _with_pattern(points: Floats, design: FsaiDesign, noise: Floats, columns: Floats) -> tuple[Pattern, Floats, Floats]:
    return build_pattern(points, design), noise, columns


def _gather(data: tuple[Pattern, Floats, Floats], chunk: int, chunks: int) -> Neighbourhoods:
    """Return the sets of one of several equal runs of groups."""
    pattern, noise, columns = data
    groups = np.arange(len(pattern.groups.leaders))
    return Neighbourhoods.gather(pattern, groups[even_slices(len(groups), chunks)[chunk]], noise, columns)


class VecchiaSets:
    """All the conditioning sets of Vecchia's likelihood, with their data, kept in chunks on the workers."""

    def __init__(self, points: Floats, noise: Floats, columns: Floats, design: FsaiDesign) -> None:
        usual = min(len(points) // tuning.MIN_TASK_POINTS, tuning.VECCHIA_TASKS)
        count = max(usual, -(-len(points) // tuning.MAX_TASK_POINTS))
        self.runner = current_runner()
        graph = Graph()
        data = graph.add_broadcast("vecchia-pattern", 0, _with_pattern, points, design, noise, columns)
        chunks = [graph.add("vecchia-sets", p, _gather, data, p, count) for p in range(count)]
        sizes = [graph.add("vecchia-size", chunk.part, nbytes, chunk) for chunk in chunks]
        placement = self.runner.distribute(tuning.VECCHIA_POINT_SECONDS * len(points), count, count)
        self.chunks = self.runner.run(graph, placement, sizes, chunks)[1]

    def sums(self, matrices: list[ShiftedKernel], floor: float) -> Sums:
        """Return the sums over all the sets."""
        graph = Graph(recurring=True)
        sums = [graph.add("vecchia-sums", p, chunk_sums, sets, matrices, floor) for p, sets in enumerate(self.chunks)]
        return Sums.total(self.runner.run(graph, self.runner.placement_of(self.chunks), sums)[0])
