"""The client's side of a team on a cluster. It starts one task on each worker, and starts again after a failure."""

import pickle
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

import dask
from dask.utils import parse_timedelta

from hsspipe.errors import ClusterError
from hsspipe.progress import listener
from hsspipe.runtime import tuning
from hsspipe.runtime.exchange import Holdings, Snapshot, TaskFactory, Team
from hsspipe.runtime.graph import Graph, Kept, Key, Placement, Ref, Results
from hsspipe.runtime.member import Membership, RunAborted, run_member
from hsspipe.runtime.placement import rebalanced

Monitor = Callable[[list[Any]], None]  # It is called with the futures now and then, and may raise.


class Cluster(Protocol):
    """The methods of ``ClusterRunner`` that a team uses."""

    client: Any

    def running_threads(self) -> dict[str, int]: ...

    def holders(self, kept: Sequence[Kept]) -> dict[Key, str]: ...

    def ask_scheduler(self, request: str, **arguments: Any) -> Any: ...

    def run_monitored(self, graph: Graph, placement: Placement, fetch: Sequence[Ref], monitor: Monitor) -> Results: ...


def _workers_for(cluster: Cluster, operators: Sequence[Holdings], kept: Sequence[Kept]) -> dict[Key, str]:
    """Return the worker of each kept result. A member's task brings it the results that it does not have yet.

    Lost results go to the workers with the least, and an operator is shared out afresh if that is much more even. Dask
    then drops the spare copies, from the workers that hold the most.
    """
    threads = cluster.running_threads()
    workers_by_key = cluster.holders(kept)
    load = Counter(workers_by_key.values())
    for result in kept:
        if result.key not in workers_by_key:
            workers_by_key[result.key] = min(threads, key=lambda worker: load[worker] / threads[worker])
            load[workers_by_key[result.key]] += 1

    for parts, by_part in operators:
        placement = {part.number: workers_by_key[by_part[part.number].key] for part in parts}
        workers_by_key |= {by_part[p].key: worker for p, worker in rebalanced(threads, parts, placement).items()}
    return workers_by_key


class _Run:
    """One attempt to finish a team's work on the workers that are there now."""

    def __init__(self, cluster: Cluster, name: str, operators: Sequence[Holdings]) -> None:
        self.cluster, self.name = cluster, name
        self.kept = list({result.key: result for holdings in operators for result in holdings.kept.values()}.values())
        self.id = uuid.uuid4().hex
        workers_by_key = _workers_for(cluster, operators, self.kept)
        self.workers = sorted(set(workers_by_key.values()))
        numbers = {worker: number for number, worker in enumerate(self.workers)}
        self.team = Team(len(self.workers), {key: numbers[worker] for key, worker in workers_by_key.items()})

    def _monitor(self, futures: list[Any]) -> None:
        """Pass the progress on to the listener, and raise if the run has failed."""
        state = self.cluster.ask_scheduler("hsspipe_run_status", run=self.id)
        if state["progress"]:
            listener.get().iteration(*state["progress"])
        if state["failure"]:
            raise RunAborted(state["failure"])
        for future in futures:
            if future.status == "finished" and future.type is RunAborted:
                raise RunAborted("two workers lost their connection")

    def results(self, make_tasks: TaskFactory, snapshot: Snapshot | None) -> list[Any]:
        """Run a task for each member, and return their results."""
        snapshot_interval = parse_timedelta(dask.config.get("hsspipe.save-every", tuning.DEFAULT_SNAPSHOT_INTERVAL))
        held: list[dict[Key, Kept]] = [{} for _ in self.workers]
        for result in self.kept:
            held[self.team.members[result.key]][result.key] = result

        graph = Graph(recurring=True)
        tasks = []
        for member, task in enumerate(make_tasks(self.team, snapshot)):
            membership = Membership(self.id, member, self.team.size, snapshot_interval)
            tasks.append(graph.add(self.name, member, run_member, membership, task, held[member]))

        self.cluster.ask_scheduler("hsspipe_open_run", run=self.id, client=self.cluster.client.id, size=self.team.size)
        results, _ = self.cluster.run_monitored(graph, dict(enumerate(self.workers)), tasks, self._monitor)
        for result in results:
            if isinstance(result, RunAborted):
                raise RunAborted(str(result))  # Raising the result itself would make a reference cycle.
        return results

    def close(self, wants_snapshot: bool = False) -> Snapshot | None:
        """End the run if it is still open. Return its latest complete snapshot, if that is wanted and there is one."""
        shares = self.cluster.ask_scheduler("hsspipe_close_run", run=self.id, wants_snapshot=wants_snapshot)
        if not shares:
            return None
        parts: list[Snapshot] = [pickle.loads(share) for share in shares]
        return Snapshot(parts[0].history, {number: x for part in parts for number, x in part.chunks.items()})


def run_team(
    cluster: Cluster, name: str, operators: Sequence[Holdings], make_tasks: TaskFactory
) -> tuple[list[Any], Team]:
    """Return each member's result and the team that finished. An interrupted run resumes from its last snapshot."""
    snapshot = None
    attempts = 0  # since the last new snapshot
    while True:
        run = _Run(cluster, name, operators)
        try:
            return run.results(make_tasks, snapshot), run.team
        except RunAborted as aborted:
            reason = str(aborted)
            newer = run.close(wants_snapshot=True)
        finally:
            with suppress(ClusterError):
                run.close()

        snapshot = newer or snapshot
        attempts = 0 if newer else attempts + 1
        if attempts == tuning.MAX_ATTEMPTS_WITHOUT_PROGRESS:
            raise ClusterError(
                f"The workers' {name} was interrupted {attempts} times in a row, the last time because {reason}. "
                "Workers that keep dying most often lack memory. Workers must also be able to connect to one another."
            )
