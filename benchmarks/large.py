"""Millions of points at a fixed density in the plane, on a ``LocalCluster``: the time, and the peak of memory."""

import argparse

import numpy as np
from common import describe_machine, estimates, peaks, right_hand_side, started

import hsspipe as hp
from hsspipe.progress import timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1_000_000)
    parser.add_argument("--workers", type=int, default=2, help="0 for local threads")
    options = parser.parse_args()
    n = options.points
    describe_machine()
    with started(options.workers), peaks() as peak, estimates() as estimated:
        points, b = np.sqrt(n) * np.random.default_rng(0).random((n, 2)), right_hand_side(n)

        def stage(name: str, seconds: float, note: str) -> None:
            print(f"{name}: {seconds:.1f} s, {note}; peak so far {peak['all']:.2f} GB, {peak['client']:.2f} here")

        def memory(estimate: float) -> None:
            growth = peak["workers' growth"]
            if options.workers:
                print(f"  the workers have grown by {growth:.2f} GB at most, and the estimate is {estimate:.2f}")

        A, matrix = timed(hp.h2matrix, points, hp.Matern32(12.0), shift=0.05)
        stage("H²", matrix, f"{A.nbytes / 1e9:.2f} GB")
        memory(estimated[-1])
        M, preconditioner = timed(hp.landmark_fsai, A)
        stage(M.method, preconditioner, f"{M.nbytes / 1e9:.2f} GB")
        s, pcg = timed(hp.solve, A, b, preconditioner=M)
        stage("PCG", pcg, f"{s.iterations} iterations, exact residual {s.kernel_residual:.1e}")
        print(f"{n:,} points: {matrix + preconditioner + pcg:.1f} s")
        memory(A.nbytes / 1e9 + estimated[-1])


if __name__ == "__main__":
    main()
