"""The share of a job's CPU time in which it holds the GIL, whose inverse bounds the speed-up from threads.

It needs py-spy, which samples this process from outside while the job runs on one thread, in the chunks for many.
"""

import argparse
import os
import signal
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import dask
import jobs
from common import describe_machine

from hsspipe.runtime.process import one_blas_thread
from hsspipe.runtime.runner import Runner

RATE = 200  # samples a second


def seconds_with_gil(job: jobs.Job) -> tuple[float, Counter[str]]:
    """Return the CPU seconds of a job, and its samples with the GIL by the innermost of hsspipe's functions."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "stacks")
        command = f"py-spy record --gil --nonblocking --rate {RATE} --format raw --pid {os.getpid()} --output"
        with subprocess.Popen([*command.split(), output], stdout=subprocess.DEVNULL) as sampler:
            time.sleep(1.0)
            start = time.process_time()
            job()
            seconds = time.process_time() - start
            sampler.send_signal(signal.SIGINT)

        samples: Counter[str] = Counter()
        for line in output.read_text().splitlines():
            stack, _, count = line.rpartition(" ")
            frames = stack.split(";")
            samples[next((frame for frame in reversed(frames) if "hsspipe/" in frame), frames[-1])] += int(count)
    return seconds, samples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=jobs.ALL, default=jobs.SOLVES)
    parser.add_argument("--threads", type=int, default=16, help="that the chunks are chosen for (default: 16)")
    parser.add_argument("--lines", type=int, default=0, help="show so many of the lines that hold it most")
    parser.add_argument("--satellite", type=Path, help="the data of satellite.py")
    options = parser.parse_args()
    describe_machine()
    many = patch.object(Runner, "threads", lambda _: {"local": options.threads})
    with dask.config.set(num_workers=1), many, one_blas_thread:
        for name in options.jobs:
            jobs.prepare(name, options.satellite, scale=0.25)()
            seconds, samples = seconds_with_gil(jobs.prepare(name, options.satellite))
            print(f"{name}: {seconds:.1f} s, of which {samples.total() / RATE / seconds:.1%} with the GIL", flush=True)
            for line, count in samples.most_common(options.lines):
                print(f"  {count / RATE / seconds:.2%} {line}")


if __name__ == "__main__":
    main()
