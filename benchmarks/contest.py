"""Jobs on which SPDHSS might beat ``landmark_fsai``: the seconds of each, to build and to solve to 1e-4.

"auto" builds the one and, where its trial says so, the other. A rival is stopped once it has lost by a factor of 1.5.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import describe_machine, seconds_to_solve, started

import hsspipe as hp


class Job(NamedTuple):
    name: str
    points: Callable[[], np.ndarray]
    kernel: Any
    shift: float
    columns: int
    settings: dict[str, Any]  # of SPDHSS


def uniform(count: int, dimension: int) -> Callable[[], np.ndarray]:
    """At unit density."""
    return lambda: count ** (1 / dimension) * np.random.default_rng(0).random((count, dimension))


LINE, PLANE, BALL = uniform(100_000, 1), uniform(20_000, 2), partial(hp.gallery.ball, 20_000)
JOBS = [
    Job("Line, 100,000", LINE, hp.Gaussian(30.0), 1e-8, 8, {"rank": 48}),
    Job("Line, 100,000", LINE, hp.Matern32(100.0), 1e-2, 64, {"rank": 48}),
    Job("Plane, 20,000", PLANE, hp.Gaussian(2.0), 1e-8, 8, {"tol": 3e-8}),
    Job("Plane, 20,000", PLANE, hp.Gaussian(5.0), 1e-6, 1, {"tol": 3e-6}),
    Job("Plane, 20,000", PLANE, hp.InverseMultiquadric(6.0), 1e-7, 32, {"tol": 3e-7}),
    Job("Plane, 20,000", PLANE, hp.Matern32(12.0), 5e-2, 256, {}),
    Job("Plane, 200,000", uniform(200_000, 2), hp.Gaussian(5.0), 1e-2, 1, {}),
    Job("Ball, 20,000", BALL, hp.Matern32(20.0), 1e-2, 128, {}),
    Job("Ball, 20,000", BALL, hp.Gaussian(7.0), 1e-6, 8, {}),
    Job("Ball, 10,000", partial(hp.gallery.ball, 10_000), hp.RPY(0.29), 0.0, 16, {}),
]


def run(job: Job) -> None:
    A = hp.h2matrix(job.points(), job.kernel, shift=job.shift)
    b = np.random.default_rng(1).uniform(-0.5, 0.5, (A.shape[0], job.columns))
    auto, solution = seconds_to_solve(A, b, lambda _: "auto")
    assert solution is not None
    chosen = solution.method.partition("(")[0]

    cells = []
    for name, build in ("landmark_fsai", lambda _: "landmark_fsai"), ("spdhss", partial(hp.spdhss, **job.settings)):
        seconds, found = seconds_to_solve(A, b, build, np.inf if name == chosen else 1.5 * auto)
        cells.append(f"over {1.5 * auto:.1f}" if found is None else f"{seconds:.1f} ({found.iterations})")
    row = job.name, job.kernel, f"{job.shift:g}", job.columns, *cells, f"{auto:.1f}, `{chosen}`"
    print("| " + " | ".join(map(str, row)) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, nargs="+", choices=range(len(JOBS)), default=range(len(JOBS)))
    options = parser.parse_args()
    describe_machine()
    print('| Points | Kernel | Shift | Columns | `landmark_fsai` | `spdhss` | `"auto"` |\n' + "|---" * 7 + "|")
    with started(0):
        for number in options.jobs:
            run(JOBS[number])


if __name__ == "__main__":
    main()
