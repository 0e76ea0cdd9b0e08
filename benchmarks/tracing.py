"""Recording a job as it would run on any number of workers.

The recorder claims to have those workers, so hsspipe chooses the chunks and the graphs that it would for them. It then
runs one task, or one member of a team, at a time. It notes the CPU time of each, and the size of all that it hands on.
"""

import gc
import math
import pickle
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast
from unittest.mock import patch

import cloudpickle
from dask.order import order

from hsspipe.runtime import current
from hsspipe.runtime.exchange import Exchange, Holdings, TaskFactory, Team
from hsspipe.runtime.graph import Graph, Kept, Key, Placement, Ref, Results, part_of
from hsspipe.runtime.lowering import lower
from hsspipe.runtime.process import one_blas_thread
from hsspipe.runtime.remote import ClusterRunner
from hsspipe.runtime.runner import Runner
from hsspipe.runtime.sweeps import program


class Work(NamedTuple):
    """The CPU seconds of steps that so many of a member's threads share."""

    seconds: list[float]
    threads: int = 1


class Send(NamedTuple):
    to: int
    tag: Hashable
    size: int


class Receive(NamedTuple):
    sender: int
    tag: Hashable


@dataclass
class Task:
    """One Dask task. Sizes are in bytes, as pickled."""

    worker: int | None  # where it was told to run
    inputs: list[Key]
    payload: int  # of its function and arguments
    rank: tuple[int, int] = (0, 0)  # Of the tasks that are ready, a worker starts with the lowest.
    seconds: float = 0.0
    size: int = 0  # of its result
    pickling: float = 0.0  # the seconds that it takes to pickle that
    events: list[Work | Send | Receive] = field(default_factory=list)  # only for a member of a team


class Submission(NamedTuple):
    """One graph, with the client's CPU seconds since the one before."""

    client: float
    tasks: dict[Key, Task]  # A task comes after its inputs.
    fetched: list[Key]
    is_team: bool
    requests: int = 0  # the client's questions to the scheduler since the graph before


class Trace(NamedTuple):
    workers: int
    threads: int  # of each worker
    submissions: list[Submission]
    client_at_end: float
    prepared: dict[Key, Task]  # the tasks that ran before the job, whose results it may use


def _size(value: Any) -> int:
    buffers: list[pickle.PickleBuffer] = []
    header = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return len(header) + sum(buffer.raw().nbytes for buffer in buffers)


class _Member(Exchange):
    """A member that runs on a thread, and only while it holds the team's ``turn``."""

    def __init__(self, threads: int, member: int, size: int, turn: threading.Lock, team: list["_Member"]) -> None:
        super().__init__(threads, member, size)
        self.turn, self.team = turn, team
        self.arrival = threading.Condition(turn)
        self.inbox: dict[tuple[int, Hashable], bytes] = {}
        self.events: list[Work | Send | Receive] = []
        self.noted_at = 0.0
        self.result: Any = None
        self.error: BaseException | None = None

    def note_work(self) -> None:
        self.events.append(Work([time.thread_time() - self.noted_at]))
        self.noted_at = time.thread_time()

    def send(self, to: int, tag: Hashable, message: Any) -> None:
        content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self.note_work()
        self.events.append(Send(to, tag, len(content)))
        self.team[to].inbox[self.member, tag] = content
        self.team[to].arrival.notify()
        self.noted_at = time.thread_time()

    def receive(self, sender: int, tag: Hashable) -> Any:
        self.note_work()
        self.events.append(Receive(sender, tag))
        while (sender, tag) not in self.inbox:
            if any(member.error for member in self.team):
                raise InterruptedError
            self.arrival.wait()
        self.noted_at = time.thread_time()
        return pickle.loads(self.inbox.pop((sender, tag)))

    def share(self, function: Callable[[Any], Any], items: Sequence[Any], threads: int) -> list[Any]:
        """Stand in for ``thread_map``, and note the time of each item."""
        self.note_work()
        results, seconds = [], []
        for item in items:
            start = time.thread_time()
            results.append(function(item))
            seconds.append(time.thread_time() - start)
        self.events.append(Work(seconds, threads))
        self.noted_at = time.thread_time()
        return results

    def run(self, task: Callable[[Exchange, dict[Key, Any]], Any], held: dict[Key, Any]) -> None:
        _running.member = self
        with self.turn, one_blas_thread:
            self.noted_at = time.thread_time()
            try:
                self.result = task(self, held)
                self.note_work()
            except BaseException as error:
                self.error = error
                for member in self.team:
                    member.arrival.notify()


_running = threading.local()


class Recorder(Runner):
    """A runner that claims to have ``workers`` workers, and keeps a ``Submission`` for each graph and each team."""

    part_cost = ClusterRunner.part_cost
    task_seconds = ClusterRunner.task_seconds
    graph_seconds = ClusterRunner.graph_seconds

    def __init__(self, workers: int, threads: int) -> None:
        self.addresses = {f"worker-{number:05}": number for number in range(workers)}
        self.threads_each = threads
        self.homes: dict[Key, str] = {}
        self.submissions: list[Submission] = []
        self.resumed_at = time.process_time()
        self.requests = 0

    def _note(self, client: float, tasks: dict[Key, Task], fetched: list[Key], is_team: bool) -> None:
        self.submissions.append(Submission(client, tasks, fetched, is_team, self.requests))
        self.resumed_at, self.requests = time.process_time(), 0

    def threads(self) -> dict[str, int]:
        self.requests += 1
        return dict.fromkeys(self.addresses, self.threads_each)

    def fork(self) -> "Recorder":
        self.requests += 3  # Each operator's runner registers the plugins.
        return self

    def shares_workers_with(self, other: Runner) -> bool:
        return other is self

    def placement_of(self, kept: Sequence[Kept]) -> Placement:
        self.requests += 1
        return {part_of(result.key): self.homes[result.key] for result in kept}

    def free_memory(self) -> list[float]:
        self.requests += 2
        return [math.inf] * len(self.addresses)

    def client_seconds(self) -> float:
        return time.process_time() - self.resumed_at

    def run(
        self, graph: Graph, placement: Placement, fetch: Sequence[Ref], keep: Sequence[Ref] = (), stage: str = ""
    ) -> Results:
        wanted = [ref.key for ref in (*fetch, *keep)]
        lowered, kept = lower(graph, [*fetch, *keep], placement)
        _size(lowered)  # A client pickles the graph.
        client = self.client_seconds()

        values = {key: result.holder for key, result in kept.items()}
        uses = Counter([*wanted, *(key for task in lowered.values() for key in task.dependencies)])
        tasks = {}
        for key, position in sorted(order(cast(Any, lowered)).items(), key=lambda item: item[1]):
            if key not in lowered:
                continue
            call = lowered[key]
            worker = self.addresses.get(placement.get(part_of(key), ""))
            task = tasks[key] = Task(worker, list(call.dependencies), _size(call), (-graph.priority(key), position))
            start = time.thread_time()
            values[key] = call(values)
            task.seconds = time.thread_time() - start
            task.size = _size(values[key])
            task.pickling = time.thread_time() - start - task.seconds
            uses.subtract(task.inputs)
            for unused in [own for own in task.inputs if not uses[own]]:
                del values[unused]

        self.homes |= {ref.key: placement.get(ref.part, min(self.addresses)) for ref in keep}
        self._note(client, tasks, wanted[: len(fetch)], is_team=False)
        return [values[ref.key] for ref in fetch], [Kept(ref.key, values[ref.key]) for ref in keep]

    def run_team(self, name: str, operators: Sequence[Holdings], make_tasks: TaskFactory) -> tuple[list[Any], Team]:
        kept = [result for holdings in operators for result in holdings.kept.values()]
        workers = sorted({self.homes[result.key] for result in kept})
        numbers = {worker: number for number, worker in enumerate(workers)}
        team = Team(len(workers), {result.key: numbers[self.homes[result.key]] for result in kept})
        held: list[dict[Key, Any]] = [{} for _ in workers]
        for result in kept:
            held[team.members[result.key]][result.key] = result.holder
        calls = make_tasks(team, None)
        payloads = [_size(call) for call in calls]
        client = self.client_seconds()

        turn = threading.Lock()
        members: list[_Member] = []
        members += [_Member(self.threads_each, number, team.size, turn, members) for number in range(team.size)]
        threads = [threading.Thread(target=own.run, args=(calls[own.member], held[own.member])) for own in members]
        with patch.object(program, "thread_map", lambda *arguments: _running.member.share(*arguments)):
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join()

        tasks: dict[Key, Task] = {}
        for member, worker, payload in zip(members, workers, payloads, strict=True):
            if member.error and not isinstance(member.error, InterruptedError):
                raise member.error
            task = Task(self.addresses[worker], list(held[member.member]), payload, events=member.events)
            task.seconds = sum(sum(event.seconds) for event in member.events if isinstance(event, Work))
            task.size = _size(member.result)
            tasks[name, len(self.submissions), member.member] = task
        self.requests += 4  # for the threads and the holders, and to open and close the run
        self._note(client, tasks, list(tasks), is_team=True)
        return [member.result for member in members], team


@contextmanager
def recording(workers: int, threads: int) -> Iterator[Recorder]:
    """Send all new work to a recorder."""
    recorder = Recorder(workers, threads)
    with patch.object(current, "Runner", recorder.fork), one_blas_thread:
        yield recorder


@contextmanager
def without_collections() -> Iterator[None]:
    """Suspend the garbage collector, which would slow a job down as its trace grows."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def record(prepare: Callable[[], Callable[[], Any]], workers: int, threads: int = 1) -> tuple[Trace, Any]:
    """Prepare a job on so many workers, and return its trace and its result."""
    with recording(workers, threads) as recorder:
        job = prepare()
        prepared = {key: task for submission in recorder.submissions for key, task in submission.tasks.items()}
        recorder.submissions.clear()
        recorder.resumed_at, recorder.requests = time.process_time(), 0
        with without_collections():
            result = job()
            client_at_end = recorder.client_seconds()
        return Trace(workers, threads, recorder.submissions, client_at_end, prepared), result
