"""The runner for Dask's local threads, which is also the base of the runner for a cluster in ``remote``."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from hsspipe.geometry.chunks import Chunking, Part
from hsspipe.geometry.tree import Tree
from hsspipe.progress import listener
from hsspipe.runtime import placement as placements
from hsspipe.runtime import tuning
from hsspipe.runtime.exchange import Exchange, Holdings, TaskFactory, Team
from hsspipe.runtime.graph import Graph, Kept, Key, Placement, Ref, Results
from hsspipe.runtime.lowering import lower
from hsspipe.runtime.process import one_blas_thread, thread_map, thread_pool


def may_have_a_cluster() -> bool:
    """Tell whether a Dask client could exist, without importing ``distributed``, which is slow."""
    return "distributed" in sys.modules


def _local_threads() -> int:
    """Return the number of threads to use in this process. Inside a task it is that of the task's worker."""
    threads = dask.config.get("num_workers", None)
    if not threads and may_have_a_cluster():
        from hsspipe.runtime.caller import worker_threads

        threads = worker_threads()
    return threads or CPU_COUNT


def map_on_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Return ``function`` of each item, computed on this process's threads. It is for work too short for a graph."""
    return thread_map(function, items, _local_threads())


class Runner:
    """Runs graphs on local threads. Each operator has a runner of its own."""

    negligible_bytes = tuning.UNCHECKED_LOCAL_BYTES
    part_cost = tuning.LOCAL_PART_COST
    task_seconds = tuning.LOCAL_TASK_SECONDS
    graph_seconds = 0.0

    def fork(self) -> "Runner":
        """Return a runner for another operator on the same workers."""
        return self

    def is_usable(self) -> bool:
        """Tell whether the results that it keeps can still be reached."""
        return True

    def require_usable(self) -> None:
        """Raise ``ClusterError`` if its results cannot be reached, or cannot be waited for."""

    def shares_workers_with(self, other: "Runner") -> bool:
        """Tell whether one team can use the results of both runners."""
        return type(other) is Runner

    def threads(self) -> dict[str, int]:
        """Return the number of threads of each worker, by its address."""
        return {"local": _local_threads()}

    def chunking(self, tree: Tree, components: int) -> Chunking:
        """Return the default cut of a tree. Each point has ``components`` matrix rows."""
        return placements.choose_chunking(self.threads(), tree, components, self.part_cost)

    def for_work(self, seconds: float) -> "Runner":
        """Return a runner for work whose inputs and results are in this process: local threads, if it is short."""
        self.require_usable()
        return self if seconds >= self.graph_seconds else Runner()

    def distribute(self, seconds: float, fewest: int = 1, most: int = sys.maxsize) -> Placement:
        """Return a worker for each of some independent tasks, which together take about so many ``seconds``.

        The number of tasks suits the threads that the work repays, as far as the two limits allow.
        """
        return placements.distribute(self.threads(), seconds / self.task_seconds, fewest, most)

    def free_memory(self) -> list[float]:
        """Return the bytes that each worker can still take."""
        import psutil
        from distributed.system import MEMORY_LIMIT  # It takes a container's limit into account.

        return [min(psutil.virtual_memory().available, MEMORY_LIMIT - psutil.Process().memory_info().rss)]

    def placement_of(self, kept: Sequence[Kept]) -> Placement:
        """Return the workers that hold these results now, by part."""
        return {}

    def assign(self, parts: list[Part]) -> Placement:
        """Return a worker for each part, so that all threads have about equally many points."""
        return placements.assign(self.threads(), parts)

    def least_busy(self, parts: list[Part], placement: Placement, count: int) -> list[str]:
        """Return a worker for each of up to ``count`` long tasks that belong to none of these parts."""
        return placements.least_busy(self.threads(), parts, placement, count)

    def run(
        self, graph: Graph, placement: Placement, fetch: Sequence[Ref], keep: Sequence[Ref] = (), stage: str = ""
    ) -> Results:
        """Run a graph. Return the values of ``fetch``, and handles to ``keep``, which stay where they were computed.

        Progress is reported under the name ``stage``, if there is one.
        """
        tasks, inputs = lower(graph, [*fetch, *keep], {})
        tasks |= {key: DataNode(key, result.holder) for key, result in inputs.items()}
        report = listener.get()
        waiting = {ref.key for ref in fetch}

        def finished(key: Key, *_: Any) -> None:
            if key in waiting:
                waiting.remove(key)
                report.stage(stage, len(fetch) - len(waiting), len(fetch))

        callbacks = list(Callback.active)
        if stage:
            callbacks.append((None, None, None, finished, None))
        keys = [ref.key for ref in (*fetch, *keep)]
        pool = thread_pool(_local_threads())
        with one_blas_thread:
            values = dask.threaded.get(tasks, keys, pool=pool, callbacks=callbacks)
        kept = [Kept(ref.key, value) for ref, value in zip(keep, values[len(fetch) :], strict=True)]
        return list(values[: len(fetch)]), kept

    def run_team(self, name: str, operators: Sequence[Holdings], make_tasks: TaskFactory) -> tuple[list[Any], Team]:
        """Run a worker task in each process that holds factors of the operators. Return their results and the team."""
        held = {result.key: result.holder for holdings in operators for result in holdings.kept.values()}
        team = Team(1, dict.fromkeys(held, 0))
        (task,) = make_tasks(team, None)
        with one_blas_thread:
            return [task(Exchange(_local_threads()), held)], team
