"""What an iteration on a cluster costs beside its arithmetic: tasks, the client's time, messages and serial work."""

import argparse
import pickle
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import dask
import numpy as np
from common import describe_machine, right_hand_side, started

import hsspipe as hp
from hsspipe.matrices.linear_operator import operator_of
from hsspipe.progress import timed
from hsspipe.runtime.comms import Stream
from hsspipe.runtime.graph import part_of
from hsspipe.runtime.sweeps.run import multiply

METHODS: dict[str, Any] = {
    "default": hp.landmark_fsai,
    "spdhss": lambda A: hp.spdhss(A, rank=100),
    "fsai": hp.fsai,
    "block_jacobi": hp.block_jacobi,
}
FEW, MANY = 2, 12  # iterations; the difference between two such solves leaves out all that is done once


def matrix(shape: str, n: int) -> hp.H2Matrix:
    if shape == "ball":
        return hp.h2matrix(hp.gallery.ball(n), hp.Matern32(40.0), shift=1e-2, tol=1e-8)
    return hp.h2matrix(np.sqrt(n) * np.random.default_rng(0).random((n, 2)), hp.Matern32(12.0), shift=0.05)


def iterate(A: hp.H2Matrix, M: Any, count: int) -> None:
    with suppress(hp.ConvergenceError):
        hp.solve(A, right_hand_side(A.shape[0]), preconditioner=M, rtol=1e-300, maxiter=count)


def count_messages(dask_worker: Any) -> None:
    dask_worker.traffic = Counter()
    send = Stream.send

    def counted(stream: Stream, tag: Any, message: Any) -> None:
        dask_worker.traffic.update(messages=1, bytes=len(pickle.dumps(message, pickle.HIGHEST_PROTOCOL)))
        send(stream, tag, message)

    Stream.send = counted  # type: ignore[method-assign, assignment]


def counters(client: Any) -> np.ndarray:
    """Tasks, CPU seconds of this process with its scheduler, seconds, and each worker's messages and bytes."""
    tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    traffic = client.run(lambda dask_worker: dict(dask_worker.traffic))
    by_worker = [own.get(name, 0) for _, own in sorted(traffic.items()) for name in ("messages", "bytes")]
    return np.array([tasks, time.process_time(), time.perf_counter(), *by_worker])


def on_cluster(options: argparse.Namespace, workers: int) -> None:
    with started(workers) as client:
        client.run(count_messages)
        A = matrix(options.shape, options.points)
        for name in options.methods:
            M = METHODS[name](A)
            iterate(A, M, 1)
            marks = [counters(client)]
            for count in FEW, MANY:
                iterate(A, M, count)
                marks.append(counters(client))
            few, many = np.diff(marks, axis=0)
            tasks, cpu, seconds, *traffic = (many - few) / (MANY - FEW)
            messages, sizes = np.reshape(traffic, (-1, 2)).T
            print(
                f"| {workers} | {name} | {tasks:g} | {seconds:.2f} | {cpu / seconds:.1%} | {many[1] / many[2]:.1%} "
                f"| {messages.mean():.0f}, {messages.max():.0f} | {sizes.sum() / (8 * options.points):.2f} |",
                flush=True,
            )


def step_seconds(operator: Any) -> tuple[float, float]:
    """Of one product on one thread: all its steps, and the slowest one of each stage that are above the chunks."""
    sweep: Any = operator_of(operator).sweep()
    seconds = {}

    def clocked(key: Any, function: Any) -> Any:
        def step(*arguments: Any) -> Any:
            result, seconds[key] = timed(function, *arguments)
            return result

        return step

    calls = sweep.graph.calls
    calls.update({key: (clocked(key, function), arguments) for key, (function, arguments) in calls.items()})
    with dask.config.set(num_workers=1):
        for _ in range(2):
            multiply(sweep, right_hand_side(operator.shape[0])[:, None])

    by_stage: dict[int, float] = {}
    for key, own in seconds.items():
        if part_of(key) not in sweep.chunks:
            stage = sweep.graph.layers[key]
            by_stage[stage] = max(by_stage.get(stage, 0.0), own)
    return sum(seconds.values()), sum(by_stage.values())


def serial_shares(options: argparse.Namespace) -> None:
    with started(0):
        A = matrix(options.shape, options.points)
        for name, operator in [("H²", A), *((name, METHODS[name](A)) for name in options.methods)]:
            total, serial = step_seconds(operator)
            print(f"{name}: {total:.3f} s of steps; the longest path above the chunks takes {1e3 * serial:.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=200_000)
    parser.add_argument("--shape", choices=["ball", "plane"], default="ball")
    parser.add_argument("--workers", type=int, nargs="*", default=[2, 6, 16])
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=["default", "spdhss"])
    parser.add_argument("--serial", action="store_true", help="also time the steps that few workers can share")
    options = parser.parse_args()
    describe_machine()
    print("| Workers | M | Tasks | Seconds | Client's CPU | In a whole solve | Messages: mean, most | Vectors sent |")
    print("|---" * 8 + "|")
    for workers in options.workers:
        on_cluster(options, workers)
    if options.serial:
        serial_shares(options)


if __name__ == "__main__":
    main()
