"""Projected speed-ups on many workers, from a recording of each job and a simulation of the cluster.

A speed-up is against the CPU time of the job on one local thread, which is the mean of a run before the recording and
one after it. With --check, the simulated times on one and two workers are compared with real runs.
"""

import argparse
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import dask
import jobs
from accounts import separate_cluster
from common import describe_machine
from simulation import Costs, replay
from tracing import Trace, record, without_collections

from hsspipe.runtime.process import one_blas_thread

_SUMMARY = (
    "on {cores} cores, {threads} to a worker: {speedup:.1f} times as fast as {one_core:.1f} s on one "
    "({lean:.1f} if lean), with {tasks:,} tasks"
)


def one_core(prepare: Callable[[], jobs.Job]) -> float:
    """Return the CPU seconds of a job on one local thread."""
    with dask.config.set(num_workers=1), one_blas_thread:
        job = prepare()
        start = time.process_time()
        with without_collections():
            job()
        return time.process_time() - start


def _profile(trace: Trace, seconds: list[float]) -> None:
    """Print where the time of a replay goes, graph by graph."""
    for submission, elapsed in zip(trace.submissions, seconds, strict=False):
        by_name: Counter[str] = Counter()
        longest: Counter[str] = Counter()
        by_worker: Counter[int | None] = Counter()
        for (name, *_), task in submission.tasks.items():
            by_name[name] += task.seconds  # type: ignore[assignment]
            longest[name] = max(longest[name], task.seconds)  # type: ignore[assignment]
            by_worker[task.worker] += task.seconds  # type: ignore[assignment]
        inputs = sum(len(task.inputs) for task in submission.tasks.values())
        work = ", ".join(f"{name} {total:.2f} ({longest[name]:.3f})" for name, total in by_name.most_common(5))
        print(
            f"    {elapsed:6.3f} s: client {submission.client:.3f}, {len(submission.tasks):,} tasks with {inputs:,} "
            f"inputs on {len(by_worker)} workers, busiest {max(by_worker.values()):.3f}; {work}"
        )
    print(f"    {trace.client_at_end:6.3f} s: client")


def project(
    prepare: Callable[[], jobs.Job], layouts: list[tuple[int, int]], costs: Costs, profile: bool
) -> Iterator[dict[str, float]]:
    """Yield the figures of a job for some numbers of workers and of threads on each."""
    after = one_core(prepare)
    for workers, threads in layouts:
        before = after
        trace, _ = record(prepare, workers, threads)
        after = one_core(prepare)
        baseline, seconds = (before + after) / 2, replay(trace, costs)
        if profile:
            _profile(trace, seconds)
        yield {
            "cores": workers * threads,
            "threads": threads,
            "one_core": baseline,
            "speedup": baseline / sum(seconds),
            "lean": baseline / sum(replay(trace, costs.lean())),
            "tasks": sum(len(submission.tasks) for submission in trace.submissions),
        }


def check(names: list[str], data: Path | None, scale: float, costs: Costs) -> None:
    print("| Job | Workers | Replay | Real |\n" + 4 * "|---" + "|")
    for workers in 1, 2:
        projected = [sum(replay(record(partial(jobs.prepare, own, data, scale), workers)[0], costs)) for own in names]
        with separate_cluster(workers) as cluster:
            for name, seconds in zip(names, projected, strict=True):
                jobs.prepare(name, data, scale=0.25)()
                real = cluster.account(jobs.prepare(name, data, scale)).wall
                print(f"| {name} | {workers} | {seconds:.1f} | {real:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=jobs.ALL, default=jobs.SOLVES)
    parser.add_argument("--cores", nargs="+", type=int, default=[4, 16, 32, 128, 1024])
    parser.add_argument("--threads", nargs="+", type=int, default=[1], help="of each worker (default: 1)")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the size of each job (default: 1)")
    parser.add_argument("--satellite", type=Path, help="the data of satellite.py")
    parser.add_argument("--latency", type=float, default=Costs().latency, help="seconds (default: %(default)s)")
    parser.add_argument("--bandwidth", type=float, default=1 / Costs().per_byte, help="bytes a second (default: 3e9)")
    parser.add_argument("--check", action="store_true", help="compare with real runs on one and two workers")
    parser.add_argument("--profile", action="store_true", help="show each graph, with its longest tasks in brackets")
    parser.add_argument("--output", type=Path, help="a file of JSON lines to add the results to, for speedups.py")
    options = parser.parse_args()
    costs = Costs(latency=options.latency, per_byte=1 / options.bandwidth)
    describe_machine()
    for name in options.jobs:
        jobs.prepare(name, options.satellite, scale=0.25)()  # This loads the compiled code.
    if options.check:
        check(options.jobs, options.satellite, options.scale, costs)
        return

    settings = {name: getattr(options, name) for name in ("scale", "latency", "bandwidth")}
    layouts = [(cores // threads, threads) for threads in options.threads for cores in options.cores]
    for name in options.jobs:
        prepare = partial(jobs.prepare, name, options.satellite, options.scale)
        for row in project(prepare, [own for own in layouts if own[0]], costs, options.profile):
            print(name, _SUMMARY.format(**row), flush=True)
            if options.output:
                with options.output.open("a") as stream:
                    print(json.dumps({"job": name, **settings, **row}), file=stream)


if __name__ == "__main__":
    main()
