"""A real cluster whose client, scheduler and workers are separate processes, so that each has its own CPU time."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import dask
import numpy as np
import psutil
from distributed import Client

from hsspipe.runtime.cluster import local_cluster

_IDLE_SECONDS = 2.0
# Many workers on a small machine have little memory each. On a cluster they would not have to spill or pause.
_NO_SPILLING = {f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause", "terminate")}


def _serve(workers: int, pipe: Any) -> None:
    with dask.config.set(_NO_SPILLING), local_cluster(workers) as client:
        pipe.send(client.scheduler.address)
        pipe.recv()


class Account(NamedTuple):
    """What a job took. CPU seconds are without those that each process would have used if it had been idle."""

    wall: float
    client: float
    scheduler: float
    workers: np.ndarray
    tasks: int


class Cluster:
    """The client of such a cluster, and its processes."""

    def __init__(self, client: Client) -> None:
        self.client = client
        numbers = os.getpid(), client.run_on_scheduler(os.getpid), *client.run(os.getpid).values()
        self.processes = [psutil.Process(number) for number in numbers]

    def _cpu_during(self, function: Callable[[], Any]) -> tuple[float, np.ndarray]:
        before = np.array([sum(process.cpu_times()[:2]) for process in self.processes])
        start = time.perf_counter()
        function()
        wall = time.perf_counter() - start
        return wall, np.array([sum(process.cpu_times()[:2]) for process in self.processes]) - before

    def _tasks_so_far(self) -> int:
        return self.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    def account(self, job: Callable[[], Any]) -> Account:
        """Run a job, and return what it took."""
        time.sleep(_IDLE_SECONDS)  # The results of an earlier job are freed meanwhile.
        idle_wall, idle = self._cpu_during(lambda: time.sleep(_IDLE_SECONDS))
        tasks = self._tasks_so_far()
        wall, busy = self._cpu_during(job)
        client, scheduler, *workers = np.maximum(busy - idle * wall / idle_wall, 0.0)
        return Account(wall, client, scheduler, np.array(workers), self._tasks_so_far() - tasks)


@contextmanager
def separate_cluster(workers: int) -> Iterator[Cluster]:
    """Start a cluster of one-thread workers on 127.0.0.1, and connect to it."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(target=_serve, args=(workers, theirs))
    server.start()
    try:
        with Client(ours.recv()) as client:
            yield Cluster(client)
    finally:
        ours.send("stop")
        server.join()
