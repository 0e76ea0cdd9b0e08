"""A bound on the speed-up from many workers, measured on real worker processes however few cores they share.

It is the job's CPU time on local threads, divided by the client's CPU time plus the larger of the scheduler's and the
busiest worker's. It leaves out all waiting. Workers that share cores slow each other down, which lowers it.
"""

import argparse
import time
from pathlib import Path

import jobs
from accounts import separate_cluster
from common import describe_machine


def _local_seconds(name: str, data: Path | None) -> float:
    jobs.prepare(name, data, scale=0.25)()
    job = jobs.prepare(name, data)
    start = time.process_time()
    job()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=jobs.ALL, default=jobs.SOLVES)
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--satellite", type=Path, help="the data of satellite.py")
    options = parser.parse_args()
    describe_machine()
    local = {name: _local_seconds(name, options.satellite) for name in options.jobs}

    print("| Job | On local threads | Client | Scheduler | Busiest worker | All workers | Tasks | Bound |")
    print(8 * "|---" + "|")
    with separate_cluster(options.workers) as cluster:
        for name in options.jobs:
            jobs.prepare(name, options.satellite)()  # Each worker loads the compiled code.
            took = cluster.account(jobs.prepare(name, options.satellite))
            busiest = took.workers.max()
            bound = local[name] / (took.client + max(took.scheduler, busiest))
            seconds = f"{local[name]:.1f} | {took.client:.2f} | {took.scheduler:.2f} | {busiest:.2f}"
            print(f"| {name} | {seconds} | {took.workers.sum():.1f} | {took.tasks:,} | {bound:.1f} |", flush=True)


if __name__ == "__main__":
    main()
