"""The graph that measures how much of the field various numbers of landmarks would leave."""

from itertools import islice

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.matrices.exact import ExactMatrix
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.numerics.landmark_set import landmark_numbers
from hsspipe.preconditioners.fsai.numerics.probes import left_by_landmarks, sample_for
from hsspipe.runtime.graph import Graph, Ref
from hsspipe.runtime.runner import Runner


def _choose(sample: Floats, count: int) -> Floats:
    return sample[landmark_numbers(sample, count)]


def _probe(kernel: CompiledKernel, landmarks: Floats, count: int, queries: Floats) -> float:
    return left_by_landmarks(kernel, landmarks[:count], queries)


def probe_landmarks(runner: Runner, A: ExactMatrix, queries: Floats, series: list[Ints]) -> list[Floats]:
    """Return the mean variance that is left at the queries, for each number of landmarks in some rising ``series``."""
    tasks = sum(map(len, series))
    seconds = tuning.PROBE_SECONDS * len(queries) * tasks
    runner = runner.for_work(seconds)
    placement = runner.distribute(seconds, tasks, tasks)
    graph = Graph()
    probes: list[Ref] = []
    for counts in series:
        most = int(counts[-1])
        sample, _ = sample_for(A.points, most)
        landmarks = graph.add("fsai-candidates", len(probes), _choose, sample, most)
        for count in counts.tolist():
            probes.append(graph.add("fsai-probe", len(probes), _probe, A.kernel, landmarks, count, queries))
    found = iter(runner.run(graph, placement, probes)[0])
    return [np.array(list(islice(found, len(counts)))) for counts in series]
