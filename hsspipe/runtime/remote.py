"""Running graphs on a Dask cluster."""

import asyncio
import concurrent.futures
import math
import os
import time
import uuid
import warnings
from collections.abc import Sequence
from itertools import count, islice
from typing import Any, cast

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task
from dask.utils import key_split
from distributed import Client, Future, KilledWorker, Scheduler
from distributed.scheduler import WorkerState

from hsspipe.errors import ClusterError
from hsspipe.progress import listener
from hsspipe.runtime import tuning
from hsspipe.runtime.caller import off_the_pool
from hsspipe.runtime.coordinator import Coordinator
from hsspipe.runtime.exchange import Holdings, TaskFactory, Team
from hsspipe.runtime.graph import Graph, Kept, Key, Placement, Ref, Results, part_of
from hsspipe.runtime.lowering import lower
from hsspipe.runtime.runner import Runner
from hsspipe.runtime.teams import Monitor, run_team
from hsspipe.runtime.workarounds import FAULT_HANDLER, MARK, SchedulerWorkarounds
from hsspipe.runtime.worker_timeout import WorkerTimeout

_RESTART_FRACTION = 0.95  # Dask restarts a worker that uses this fraction of its memory limit.
_UPGRADE = "Upgrade hsspipe, or use an earlier Dask."
_CLOSED = "is closed, or has lost its scheduler"


def _out_of_reach(loss: str) -> ClusterError:
    return ClusterError(f"The Dask client that holds this operator's factors {loss}. Build or load the operator again.")


def _free_bytes(worker: WorkerState) -> float:
    """Return the memory that a worker can still take, from the scheduler's record of it."""
    limit = _RESTART_FRACTION * (worker.memory_limit or math.inf)
    # Beyond its data and its code, what a process holds is mostly memory that it can use again.
    used = min(worker.metrics["memory"], worker.metrics["managed_bytes"] + tuning.WORKER_CODE_BYTES)
    return max(limit - used, 1.0)


def _survey_memory(dask_scheduler: Scheduler) -> tuple[list[float], bool]:
    """Return each worker's free memory, and whether all are on this machine. It runs on the scheduler."""
    workers = dask_scheduler.workers.values()
    return [_free_bytes(worker) for worker in workers], all(worker.host == "127.0.0.1" for worker in workers)


class _KeptOnWorkers(Kept):
    """A kept result that is held through a future."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the value itself, so that the copy needs no cluster."""
        return Kept, (self.key, self.holder.result())


class ClusterRunner(Runner):
    """Runs graphs and teams on the workers of a Dask client."""

    negligible_bytes = tuning.UNCHECKED_CLUSTER_BYTES
    part_cost = tuning.CLUSTER_PART_COST
    task_seconds = tuning.CLUSTER_TASK_SECONDS
    graph_seconds = tuning.CLUSTER_GRAPH_SECONDS

    def __init__(self, client: Client) -> None:
        self.client = client
        self.process = os.getpid()
        self.generation = client.generation  # A restart of the cluster increases it.
        self.has_plugins = False
        self.pins_tasks = True  # Pinning tasks to workers is safe only with the scheduler workarounds.
        # The scheduler keeps a record of every task group that it ever created. One tiny finished task for each
        # name keeps its group alive, so that the graphs of thousands of products and solves share a handful.
        self.anchors: dict[str, Future] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it as a local runner, so that an unpickled operator works on local threads."""
        if self.is_usable() and self.client.asynchronous:
            raise ClusterError("An operator on a cluster cannot be the result of a task. Return arrays, or save it.")
        self.require_usable()
        return Runner, ()

    def fork(self) -> "ClusterRunner":
        self.require_usable()
        return ClusterRunner(self.client)

    def _loss(self) -> str | None:
        """Return what has happened to the client if the kept results are out of reach, and otherwise ``None``."""
        if self.process != os.getpid():
            return "belongs to the process that this one was forked from"
        if self.client.status != "running":
            return _CLOSED
        if self.client.generation != self.generation:
            return "has been restarted, which cleared the workers"
        return None

    def is_usable(self) -> bool:
        return self._loss() is None

    def require_usable(self) -> None:
        if self.process == os.getpid() and self.client.asynchronous:
            raise ClusterError(
                "hsspipe waits for its results, which would block the event loop of an asynchronous Dask client. "
                "Use a Client without asynchronous=True, or call it as in 'await asyncio.to_thread(hp.solve, A, b)'."
            )
        loss = self._loss()
        if loss is not None:
            raise _out_of_reach(loss)

    def _ask(self, request: Any, *arguments: Any, **options: Any) -> Any:
        """Call a method of the client, and explain the failure if its scheduler is gone."""
        self.require_usable()
        try:
            return request(*arguments, **options)
        except OSError:
            raise _out_of_reach(_CLOSED) from None

    def threads(self, needed: int = 1) -> dict[str, int]:
        """Return the number of threads of each worker, once there are at least ``needed`` workers."""
        timeout = WorkerTimeout()
        threads = self._ask(self.client.nthreads)
        if len(threads) >= needed:
            return threads
        # An adaptive cluster starts its first worker only for a task that is waiting.
        request = self._ask(self.client.submit, int, key=f"wait-for-workers-{uuid.uuid4().hex}")
        try:
            while len(threads) < needed:
                timeout.check(len(threads), needed)
                time.sleep(tuning.POLL_SECONDS)
                threads = self._ask(self.client.nthreads)
        finally:
            request.release()
        return threads

    def running_threads(self) -> dict[str, int]:
        """Return the threads of the workers that are neither paused nor retiring, or of all if there are none."""
        return self.ask_scheduler("ncores_running") or self.threads()

    def ask_scheduler(self, request: str, **arguments: Any) -> Any:
        """Return the answer of the scheduler's handler that has the name ``request``."""
        return self._ask(lambda: self.client.sync(getattr(self.client.scheduler, request), **arguments))

    def free_memory(self) -> list[float]:
        self.threads()
        self._register_plugins()
        free, are_here = self._ask(self.client.run_on_scheduler, _survey_memory)
        if are_here:  # Their limits may add up to more than there is.
            (here,) = super().free_memory()
            return [min(own, here / len(free)) for own in free] or [here]
        return free

    def holders(self, kept: Sequence[Kept]) -> dict[Key, str]:
        """Return a worker that holds each result, leaving out those that are lost."""
        found = self._ask(self.client.who_has, [result.holder for result in kept])
        return {result.key: min(found[result.key]) for result in kept if found.get(result.key)}

    def placement_of(self, kept: Sequence[Kept]) -> Placement:
        return {part_of(key): worker for key, worker in self.holders(kept).items()}

    def shares_workers_with(self, other: Runner) -> bool:
        return isinstance(other, ClusterRunner) and other.client is self.client

    def _register_plugins(self) -> None:
        """Register the scheduler plugins once, and stop pinning tasks if the workarounds do not fit the scheduler."""
        if self.has_plugins:
            return
        try:
            self._ask(self.client.register_plugin, Coordinator())
            self._ask(self.client.register_plugin, SchedulerWorkarounds())
        except ImportError as error:
            raise ClusterError(f"The scheduler needs the same hsspipe as this program: {error}.") from None
        self.has_plugins = True
        fault = self.ask_scheduler(FAULT_HANDLER)
        if fault:
            self.pins_tasks = False
            warnings.warn(f"{fault} Tasks now run on any worker, which is slower. {_UPGRADE}", RuntimeWarning, 2)

    def _require_workarounds(self) -> None:
        """Raise if the workarounds have stopped, because a task that is pinned to a lost worker would wait for ever."""
        fault = self.ask_scheduler(FAULT_HANDLER) if self.pins_tasks else None
        if fault:
            self.pins_tasks = False
            raise ClusterError(f"{fault} Run this again: tasks then run on any worker, which is slower. {_UPGRADE}")

    def run(
        self, graph: Graph, placement: Placement, fetch: Sequence[Ref], keep: Sequence[Ref] = (), stage: str = ""
    ) -> Results:
        def report(futures: list[Future]) -> None:
            if stage:
                unfinished = sum(not future.done() for future in futures)
                listener.get().stage(stage, len(fetch) - unfinished, len(fetch))

        results = self.run_monitored(graph, placement, fetch, report, keep)
        report([])
        return results

    def run_team(self, name: str, operators: Sequence[Holdings], make_tasks: TaskFactory) -> tuple[list[Any], Team]:
        self._register_plugins()
        return run_team(self, name, operators, make_tasks)

    def run_monitored(
        self, graph: Graph, placement: Placement, fetch: Sequence[Ref], monitor: Monitor, keep: Sequence[Ref] = ()
    ) -> Results:
        """Do as ``run`` does, and call ``monitor`` with the futures of ``fetch`` at each poll."""
        self._register_plugins()
        tasks, _ = lower(graph, [*fetch, *keep], placement)
        unanchored = {key[0] for key in tasks} - self.anchors.keys() if graph.recurring else ()
        anchors = [(name, uuid.uuid4().hex, "anchor") for name in unanchored]
        tasks |= {key: Task(key, int) for key in anchors}

        futures = iter(self._submit(tasks, placement, graph, [ref.key for ref in (*fetch, *keep)] + anchors))
        fetched = list(islice(futures, len(fetch)))
        kept = list(islice(futures, len(keep)))
        self.anchors |= {future.key[0]: future for future in futures}
        try:
            with off_the_pool():
                values = self._gather(fetched, monitor)
            return values, [_KeptOnWorkers(future.key, future) for future in kept]
        except BaseException:
            for future in kept:
                future.release()
            raise
        finally:
            for future in fetched:
                future.release()

    def _submit(self, tasks: dict[Key, Any], placement: Placement, graph: Graph, keys: list[Key]) -> list[Any]:
        """Send the tasks to the scheduler with their workers and priorities, and return the futures of ``keys``."""
        # If a worker is gone, the scheduler workarounds let its tasks and its lost results be computed elsewhere.
        placement = placement if self.pins_tasks else {}
        workers = {key: [placement[part_of(key)]] if part_of(key) in placement else [] for key in tasks}
        priorities = {key: graph.priority(key) for key in tasks}
        annotations = {"workers": workers.get, "priority": priorities.get, "allow_other_workers": not graph.pinned}
        layer = MaterializedLayer(tasks, annotations=annotations | {MARK: True})
        with warnings.catch_warnings():
            # Points and vectors travel in the graph on purpose: scattered data dies with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            layers = HighLevelGraph({"hsspipe": layer}, {"hsspipe": set()})
            return self._ask(self.client.get, layers, keys, sync=False)

    def _gather(self, futures: list[Future], monitor: Monitor) -> list[Any]:
        """Return the values of the futures. While waiting, check that the cluster can still compute them."""

        async def gather() -> Any:
            return await self.client.gather(futures, asynchronous=True)

        timeout = WorkerTimeout()
        # The coroutine ends by itself once the futures are released. Cancelling it would orphan Dask's task for each
        # future, and asyncio would then report their exceptions as never retrieved.
        result = asyncio.run_coroutine_threadsafe(gather(), cast(Any, self.client.loop).asyncio_loop)
        try:
            for polls in count(1):
                pause = min(tuning.POLL_SECONDS * (1 + polls // tuning.POLLS_PER_BACKOFF), tuning.MAX_POLL_SECONDS)
                if concurrent.futures.wait([result], pause).done:
                    break
                monitor(futures)
                if polls % tuning.POLLS_PER_WORKER_COUNT == 0:
                    timeout.check(len(self.ask_scheduler("ncores_running")))
                    self._require_workarounds()
            return result.result()
        except KilledWorker as error:
            raise ClusterError(
                f"Workers keep dying while they run {key_split(error.task)}, most often for lack of memory. "
                "Give them more, or use a smaller chunk_size, and build or load the operators again."
            ) from error
        except (concurrent.futures.CancelledError, asyncio.CancelledError) as error:
            self.require_usable()
            raise ClusterError(f"The cluster cancelled the work, or its scheduler is gone. {error}") from error
