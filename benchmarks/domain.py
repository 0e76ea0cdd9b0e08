"""Iterations and seconds with the defaults, as the domain grows around points of unit density in the plane."""

import argparse
from typing import NamedTuple

import numpy as np
from common import describe_machine, right_hand_side, started

import hsspipe as hp
from hsspipe.progress import timed

KERNELS = {"matern32": hp.Matern32, "matern52": hp.Matern52, "gaussian": hp.Gaussian}
CASES = [
    "matern32,5,0.01",
    "matern32,12,0.05",
    "matern32,20,0.1",
    "matern52,5,0.1",
    "matern52,20,0.01",
    "gaussian,5,0.01",
    "gaussian,10,0.1",
    "gaussian,20,0.01",
]


class Case(NamedTuple):
    kernel: str
    length_scale: float  # in spacings
    shift: float


def parse_case(text: str) -> Case:
    kernel, length_scale, shift = text.split(",")
    if kernel not in KERNELS:
        raise argparse.ArgumentTypeError(f"the kernel must be one of {', '.join(KERNELS)}")
    return Case(kernel, float(length_scale), float(shift))


def solve(case: Case, points: np.ndarray, b: np.ndarray) -> hp.Solution:
    A = hp.h2matrix(points, KERNELS[case.kernel](case.length_scale), shift=case.shift)
    return hp.solve(A, b)


def run(case: Case, sizes: list[int]) -> None:
    """Print a row for each size, with its ratios to the first."""
    measured = []
    for n in sizes:
        points = np.random.default_rng(0).random((n, 2)) * np.sqrt(n)
        s, seconds = timed(solve, case, points, right_hand_side(n))
        measured.append((s.iterations, seconds))
        first_iterations, first_seconds = measured[0]
        assert s.preconditioner is not None
        print(
            f"| {case.kernel} | {case.length_scale:g} | {case.shift:g} | {n:,} "
            f"| {s.iterations} | {s.iterations / first_iterations:.2f} | {seconds:.1f} | {seconds / first_seconds:.1f} "
            f"| {s.preconditioner.nbytes / n:,.0f} | {s.method} |",
            flush=True,
        )
        del s  # before the next is built


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument(
        "--cases", type=parse_case, nargs="+", default=list(map(parse_case, CASES)), metavar="KERNEL,LENGTH,SHIFT"
    )
    parser.add_argument("--workers", type=int, default=0, help="of a LocalCluster (default: local threads)")
    options = parser.parse_args()
    describe_machine()
    print("| Kernel | ℓ | Shift | Points | Iterations | Ratio | Seconds | Ratio | M, bytes a point | Method |")
    print("|---" * 10 + "|")
    with started(options.workers):
        for case in options.cases:
            run(case, options.sizes)


if __name__ == "__main__":
    main()
