"""The time that a recorded job would take on its workers, by a discrete-event simulation.

The client has one core, the scheduler has one, and each worker has one for each of its threads. What Dask itself does
on a worker takes time from one of those cores, and holds the worker's GIL. So does a share of each task. Tasks run
where they were placed: no idle worker takes any over. Cores do not compete for the bandwidth of their memory.
"""

import heapq
from collections import defaultdict, deque
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

from tracing import Receive, Send, Submission, Task, Trace, Work

from hsspipe.runtime.graph import Key


class Costs(NamedTuple):
    """Seconds, as measured with ``overheads.py`` and ``gil.py``, or else marked as assumed."""

    # The network, which is assumed
    latency: float = 1e-4
    per_byte: float = 1 / 3e9  # on each process's link, as for 25 Gb/s Ethernet
    batching: float = 2e-3  # Dask holds back a message between a worker and the scheduler for about this long.

    # The client
    client_graph: float = 5e-3
    client_task: float = 0.06e-3
    client_input: float = 0.005e-3

    # The scheduler
    scheduler_request: float = 1e-3  # assumed, for a question from the client, with the client's own part in it
    scheduler_listing: float = 0.5e-6  # assumed, for each worker in the answer
    scheduler_graph: float = 4e-3
    scheduler_task: float = 0.4e-3  # half when it takes the graph in, and half when the task ends
    scheduler_input: float = 0.016e-3
    scheduler_copy: float = 0.2e-3  # for each result that another worker copies

    # A worker
    worker_task: float = 0.75e-3
    worker_input: float = 0.04e-3
    worker_copy: float = 1e-3
    worker_transfer: float = 2e-3  # on each side, for all the results that go from one worker to another at once
    worker_connection: float = 1e-3  # assumed, on each side, to open a connection within a team
    worker_message: float = 0.025e-3  # on each side, for a message within a team
    worker_byte: float = 0.1e-9  # assumed, on each side
    worker_pickling: float = 1.0  # on each side, for each second that the recorder took to pickle a result
    gil: float = 0.1  # the share of a task that holds the GIL

    def lean(self) -> "Costs":
        """Return a simpler model's costs: the client's own work, 0.7 ms of scheduler for a task, and the network."""
        free = dict.fromkeys(self._fields, 0.0)
        return Costs(
            **free | {"latency": self.latency, "per_byte": self.per_byte, "scheduler_task": 0.7e-3, "gil": self.gil}
        )


class _Resource:
    """Something that does one thing at a time."""

    def __init__(self) -> None:
        self.free_at = 0.0

    def use(self, now: float, seconds: float) -> float:
        """Return when it will have finished this."""
        self.free_at = max(self.free_at, now) + seconds
        return self.free_at


class _Worker:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.gil, self.link = _Resource(), _Resource()
        self.ready: list[tuple[tuple[int, int], Key]] = []
        self.running: dict[Key, float] = {}  # when each task ends
        self.overhead_ends = 0.0  # of the work of Dask's own that has taken a free core
        self.assigned = 0  # the tasks that it has been sent and has not finished
        self.wanted: dict[int, set[Key]] = defaultdict(set)  # by the worker that has them
        self.fetching_from: set[int] = set()
        self.awaiting: dict[Key, list[Key]] = {}  # the tasks that wait for each copy

    def overhead(self, now: float, seconds: float) -> float:
        """Charge work of Dask's own, which holds up a task if no core is free. Return when it is done."""
        done = self.gil.use(now, seconds)
        if len(self.running) == self.threads:
            self.running[min(self.running, key=self.running.__getitem__)] += seconds
        else:
            self.overhead_ends = done
        return done


class Simulation:
    """A cluster, with the results that each worker holds. ``now`` is the time since the job began."""

    def __init__(self, trace: Trace, costs: Costs) -> None:
        self.costs = costs
        self.workers = [_Worker(trace.threads) for _ in range(trace.workers)]
        self.scheduler, self.scheduler_link = _Resource(), _Resource()
        self.homes = {key: task.worker or 0 for key, task in trace.prepared.items()}
        self.copies: set[tuple[Key, int]] = set()
        self.tasks = dict(trace.prepared)
        self.now = 0.0
        self.events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self.sequence = count()

    def at(self, time: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self.events, (time, next(self.sequence), action, arguments))

    def _run_events(self) -> None:
        while self.events:
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)

    def _carry(self, start: float, size: int, source: _Resource, destination: _Resource) -> float:
        """Return when some bytes have crossed from one link to another."""
        seconds = size * self.costs.per_byte
        sent = source.use(start, seconds)
        return destination.use(sent - seconds, seconds) + self.costs.latency

    def submit(self, submission: Submission) -> None:
        """Advance to when the client has the results of a graph."""
        costs, tasks = self.costs, submission.tasks
        self.tasks |= tasks
        inputs = sum(len(task.inputs) for task in tasks.values())
        request = 2 * costs.latency + costs.scheduler_request + costs.scheduler_listing * len(self.workers)
        self.now += submission.client + submission.requests * request
        self.now += costs.client_graph + costs.client_task * len(tasks) + costs.client_input * inputs
        self.now = self._carry(self.now, sum(task.payload for task in tasks.values()), _Resource(), self.scheduler_link)
        taking_in = costs.scheduler_graph + costs.scheduler_task / 2 * len(tasks) + costs.scheduler_input / 2 * inputs
        self.now = self.scheduler.use(self.now, taking_in)

        if submission.is_team:
            self._run_team(list(tasks))
        else:
            self._run_graph(tasks)

        by_worker: dict[int, int] = defaultdict(int)
        for key in submission.fetched:
            by_worker[self.homes[key]] += tasks[key].size
        asked = self.now = self.now + costs.batching + 3 * costs.latency
        for number, size in by_worker.items():
            worker = self.workers[number]
            arrived = self._carry(worker.overhead(asked, costs.worker_transfer), size, worker.link, self.scheduler_link)
            self.now = max(self.now, self.scheduler.use(arrived, costs.scheduler_task))
        self.now = self._carry(self.now, sum(by_worker.values()), self.scheduler_link, _Resource())

    # A graph

    def _run_graph(self, tasks: dict[Key, Task]) -> None:
        self.dependents: dict[Key, list[Key]] = defaultdict(list)
        self.unfinished: dict[Key, int] = dict.fromkeys(tasks, 0)  # the number of each task's inputs
        self.absent: dict[Key, int] = {}  # the number of each task's inputs that are not yet on its worker
        for key, task in tasks.items():
            for source in filter(tasks.__contains__, task.inputs):
                self.dependents[source].append(key)
                self.unfinished[key] += 1
        for key in sorted(tasks, key=lambda key: tasks[key].rank):
            if not self.unfinished[key]:
                self.at(self._dispatch(key), self._receive_task, key)
        self._run_events()

    def _dispatch(self, key: Key) -> float:
        """Send a task to its worker, or else to the one with the fewest tasks. Return when that has taken it in."""
        task, costs = self.tasks[key], self.costs
        number = task.worker
        if number is None:
            number = min(range(len(self.workers)), key=lambda own: self.workers[own].assigned)
        self.homes[key] = number
        worker = self.workers[number]
        worker.assigned += 1
        return self._carry(self.now, task.payload, self.scheduler_link, worker.link) + costs.batching

    def _receive_task(self, key: Key) -> None:
        task, number = self.tasks[key], self.homes[key]
        worker = self.workers[number]
        absent = [own for own in task.inputs if self.homes[own] != number and (own, number) not in self.copies]
        self.absent[key] = len(absent)
        for source in absent:
            if source not in worker.awaiting:
                worker.wanted[self.homes[source]].add(source)
            worker.awaiting.setdefault(source, []).append(key)

        seconds = self.costs.worker_task + self.costs.worker_input * len(task.inputs)
        done = worker.overhead(self.now, seconds + self.costs.worker_byte * task.payload)
        if absent:
            self.at(done, self._fetch, number)
        else:
            self.at(done, self._make_ready, key)

    def _fetch(self, number: int) -> None:
        """Ask each worker that has some wanted results for all of them, unless a transfer from it is under way."""
        worker, costs = self.workers[number], self.costs
        for origin in sorted(worker.wanted.keys() - worker.fetching_from):
            keys, holder = worker.wanted.pop(origin), self.workers[origin]
            worker.fetching_from.add(origin)
            size = sum(self.tasks[key].size for key in keys)
            each_side = costs.worker_transfer + costs.worker_copy / 2 * len(keys) + costs.worker_byte * size
            each_side += costs.worker_pickling * sum(self.tasks[key].pickling for key in keys)
            packed = holder.overhead(self.now + costs.latency, each_side)
            self.at(self._carry(packed, size, holder.link, worker.link), self._unpack, number, origin, keys, each_side)

    def _unpack(self, number: int, origin: int, keys: set[Key], seconds: float) -> None:
        worker = self.workers[number]
        done = worker.overhead(self.now, seconds)
        self.scheduler.use(self.now, self.costs.scheduler_copy * len(keys))
        worker.fetching_from.remove(origin)
        for source in keys:
            self.copies.add((source, number))
            for key in worker.awaiting.pop(source):
                self.absent[key] -= 1
                if not self.absent[key]:
                    self.at(done, self._make_ready, key)
        self.at(done, self._fetch, number)

    def _make_ready(self, key: Key) -> None:
        worker = self.workers[self.homes[key]]
        heapq.heappush(worker.ready, (self.tasks[key].rank, key))
        self._start_tasks(worker)

    def _start_tasks(self, worker: _Worker) -> None:
        while worker.ready and len(worker.running) < worker.threads:
            _, key = heapq.heappop(worker.ready)
            seconds = self.tasks[key].seconds
            start = self.now
            if len(worker.running) + 1 == worker.threads:  # It waits for the last core.
                start, worker.overhead_ends = max(start, worker.overhead_ends), 0.0
            with_gil = worker.gil.use(self.now, self.costs.gil * seconds) if worker.threads > 1 else 0.0
            worker.running[key] = max(start + seconds, with_gil)
            self.at(worker.running[key], self._end_task, key)

    def _end_task(self, key: Key) -> None:
        worker = self.workers[self.homes[key]]
        if worker.running[key] > self.now:  # It has been held up.
            self.at(worker.running[key], self._end_task, key)
            return
        del worker.running[key]
        worker.assigned -= 1
        self._start_tasks(worker)
        self.at(self.now + self.costs.batching + self.costs.latency, self._report, key)

    def _report(self, key: Key) -> None:
        seconds = (self.costs.scheduler_task + self.costs.scheduler_input * len(self.tasks[key].inputs)) / 2
        self.at(self.scheduler.use(self.now, seconds), self._release_dependents, key)

    def _release_dependents(self, key: Key) -> None:
        for dependent in self.dependents[key]:
            self.unfinished[dependent] -= 1
            if not self.unfinished[dependent]:
                self.at(self._dispatch(dependent), self._receive_task, dependent)

    # A team

    def _shared(self, seconds: list[float], threads: int) -> float:
        """Return the time that some threads take for steps, if each takes the next one when it is free."""
        ends = [0.0] * threads
        for step in seconds:
            heapq.heapreplace(ends, ends[0] + step)
        return max(*ends, self.costs.gil * sum(seconds))

    def _run_team(self, keys: list[Key]) -> None:
        """Let the members join at the scheduler, and play their events."""
        costs = self.costs
        joined = self.now
        for key in keys:
            task, arrived = self.tasks[key], self._dispatch(key)
            self.workers[self.homes[key]].assigned -= 1
            started = arrived + costs.worker_task + costs.worker_input * len(task.inputs)
            joined = max(joined, self.scheduler.use(started + costs.latency, costs.scheduler_task) + costs.latency)

        self.members = [self.workers[self.homes[key]] for key in keys]
        self.scripts = [deque(self.tasks[key].events) for key in keys]
        self.delivered: dict[tuple[int, int, Any], int] = {}  # the size of each message
        self.debts = [0.0] * len(keys)  # the work of Dask's own that delays each member's next event
        self.blocked: set[tuple[int, int, Any]] = set()
        self.connections: dict[tuple[int, int], float] = {}  # when each is open
        for member in range(len(keys)):
            self.at(joined, self._play, member)
        self._run_events()
        assert not any(self.scripts)
        self.now = self.scheduler.use(self.now + costs.batching + costs.latency, costs.scheduler_task / 2 * len(keys))

    def _connect(self, sender: int, to: int) -> float:
        """Return when a connection is open. The first message opens it, which takes three round trips."""
        if (sender, to) not in self.connections:
            ends = [self.members[member].gil.use(self.now, self.costs.worker_connection) for member in (sender, to)]
            for member in {sender, to} - {waiting for _, waiting, _ in self.blocked}:
                self.debts[member] += self.costs.worker_connection
            self.connections[sender, to] = max(ends) + 6 * self.costs.latency
        return self.connections[sender, to]

    def _play(self, member: int) -> None:
        """Carry out a member's next event, unless it must wait for a message."""
        script, worker, costs = self.scripts[member], self.members[member], self.costs
        if not script:
            return
        match script[0]:
            case Work(steps, threads):
                seconds = self._shared(steps, threads)
            case Send(to, tag, size):
                seconds = costs.worker_message + costs.worker_byte * size
                opened = self._connect(member, to)
                arrived = self._carry(max(self.now + seconds, opened), size, worker.link, self.members[to].link)
                self.at(arrived, self._deliver, (member, to, tag), size)
            case Receive(sender, tag):
                if (sender, member, tag) not in self.delivered:
                    self.blocked.add((sender, member, tag))
                    return
                seconds = costs.worker_message + costs.worker_byte * self.delivered[sender, member, tag]
        script.popleft()
        self.at(self.now + seconds + self.debts[member], self._play, member)
        self.debts[member] = 0.0

    def _deliver(self, message: tuple[int, int, Any], size: int) -> None:
        self.delivered[message] = size
        if message in self.blocked:
            self.blocked.remove(message)
            self._play(message[1])


def replay(trace: Trace, costs: Costs) -> list[float]:
    """Return the seconds that each submission takes, with the client's time before it, and then the client's last."""
    simulation = Simulation(trace, costs)
    seconds = []
    for submission in trace.submissions:
        before = simulation.now
        simulation.submit(submission)
        seconds.append(simulation.now - before)
    return [*seconds, trace.client_at_end]
