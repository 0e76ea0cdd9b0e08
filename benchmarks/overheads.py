"""What Dask costs for a task, a dependency, a transfer and a message on this machine: the ``Costs`` of the replay."""

from functools import partial
from typing import Any

import numpy as np
from accounts import Account, Cluster, separate_cluster
from common import describe_machine

from hsspipe.geometry.chunks import Part
from hsspipe.runtime.current import current_runner
from hsspipe.runtime.exchange import Exchange, Holdings, WorkerTask
from hsspipe.runtime.graph import Graph

WORKERS, TASKS, INPUTS, GRAPHS, MESSAGES, LARGE = 4, 4000, 40, 100, 4000, 2_000_000


def _run(graph: Graph, fetch: list[Any], keep: list[Any] | None = None) -> list[Any]:
    runner = current_runner()
    workers = sorted(runner.threads())
    return runner.run(graph, {part: workers[part] for part in range(WORKERS)}, fetch, keep or [])[1]


def layers(inputs: int, are_remote: bool = False) -> None:
    """Run layers of trivial tasks, each of which needs ``inputs`` results from the layer before."""
    graph, width = Graph(pinned=True), TASKS // 10 // WORKERS
    results: list[list[Any]] = [[] for _ in range(WORKERS)]
    for layer in range(10):
        earlier, results = results, [[] for _ in range(WORKERS)]
        for part in range(WORKERS):
            sources = 2 * earlier[(part + are_remote) % WORKERS]
            results[part] = [graph.add("task", (part, layer, k), len, sources[k : k + inputs]) for k in range(width)]
    _run(graph, [graph.add("end", part, len, own) for part, own in enumerate(results)])


def _renewed(size: int, _: Any) -> np.ndarray:
    return np.empty(size, np.uint8)


def relay(count: int, size: int, step: int) -> None:
    """Run a chain of tasks. With a ``step`` of 1, each result of this ``size`` goes to another worker."""
    graph, last = Graph(pinned=True), None
    for k in range(count):
        last = graph.add("relay", (k * step % WORKERS, k), _renewed, size, last)
    _run(graph, [graph.add("end", 0, len, last)])


def single_tasks() -> None:
    for _ in range(GRAPHS):
        relay(1, 8, 0)


def _converse(exchange: Exchange, _: Any) -> None:
    others = [member for member in range(exchange.size) if member != exchange.member]
    for _ in range(MESSAGES // len(others)):
        exchange.swap(dict.fromkeys(others, np.zeros(100)), others)


def messages() -> None:
    graph = Graph(pinned=True)
    results = [graph.add("held", part, int) for part in range(WORKERS)]
    kept = _run(graph, [graph.add("end", result.part, str, result) for result in results], results)
    parts = [Part(part, range(0), (), slice(part, part + 1), -1, ()) for part in range(WORKERS)]
    tasks: list[WorkerTask] = [_converse] * WORKERS
    current_runner().run_team("converse", [Holdings(parts, dict(enumerate(kept)))], lambda team, snapshot: tasks)


def _show(name: str, count: float, took: Account, baseline: Account | None = None) -> None:
    seconds = np.array([took.client, took.scheduler, took.workers.sum(), took.wall])
    if baseline is not None:
        seconds -= baseline.client, baseline.scheduler, baseline.workers.sum(), baseline.wall
    print(f"| {name} | " + " | ".join(f"{1e3 * own / count:.3f}" for own in seconds) + " |", flush=True)


def measure(cluster: Cluster) -> None:
    single_tasks()
    _show("A graph of two tasks", GRAPHS, cluster.account(single_tasks))
    plain = cluster.account(partial(layers, 1))
    _show("A task with one input", TASKS, plain)
    _show("A further input", 0.9 * TASKS * (INPUTS - 1), cluster.account(partial(layers, INPUTS)), plain)
    _show("A result that is copied with others", 0.9 * TASKS, cluster.account(partial(layers, 1, True)), plain)
    at_home = cluster.account(partial(relay, 1000, 8, 0))
    _show("A task in a chain", 1000, at_home)
    small = cluster.account(partial(relay, 1000, 8, 1))
    _show("A transfer", 1000, small, at_home)
    _show("A megabyte in a transfer", 1000 * LARGE / 1e6, cluster.account(partial(relay, 1000, LARGE, 1)), small)
    _show("A message in a team", WORKERS * MESSAGES, cluster.account(messages))


def main() -> None:
    describe_machine()
    print("| Milliseconds for | Client | Scheduler | Workers | Elapsed |\n" + 5 * "|---" + "|")
    with separate_cluster(WORKERS) as cluster:
        measure(cluster)


if __name__ == "__main__":
    main()
