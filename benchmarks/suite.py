"""Eight problems from the paper, timed from points in memory to the solution, beside H2Pack's times."""

import argparse
from statistics import geometric_mean
from typing import Any, NamedTuple

from common import describe_machine, fastest, right_hand_side, started, timed

import hsspipe as hp


class Case(NamedTuple):
    name: str  # with the paper's parameter
    kernel: Any
    shape: str
    points: int
    peer: float  # H2Pack's total in seconds with SPDHSS; docs/performance.md says how it was measured


SUITE = [
    Case("Matérn 0.01, ball", hp.Matern32(100.0), "ball", 40_000, 11.6),
    Case("Matérn 0.05, ball", hp.Matern32(20.0), "ball", 40_000, 29.0),
    Case("Matérn 0.25, ball", hp.Matern32(4.0), "ball", 40_000, 83.8),
    Case("Gaussian 0.01, ball", hp.Gaussian(50**0.5), "ball", 40_000, 43.7),
    Case("IMQ 1, ball", hp.InverseMultiquadric(1.0), "ball", 40_000, 75.8),
    Case("Matérn 0.25, sphere", hp.Matern32(4.0), "sphere", 40_000, 38.9),
    Case("RPY 0.29, ball", hp.RPY(0.29), "ball", 40_000, 131.0),
    Case("Matérn 0.025, ball", hp.Matern32(40.0), "ball", 320_000, 305.7),
]


def run(case: Case) -> float:
    points = getattr(hp.gallery, case.shape)(case.points)
    shift = 0.0 if isinstance(case.kernel, hp.RPY) else 1e-2
    A, matrix = timed(hp.h2matrix, points, case.kernel, shift=shift, tol=1e-8)
    b = right_hand_side(A.shape[0])
    M, preconditioner = timed(hp.spdhss, A, rank=100)
    s, pcg = timed(hp.solve, A, b, preconditioner=M, rtol=1e-4)
    total = matrix + preconditioner + pcg
    print(
        f"| {case.name} | {case.points:,} | {matrix:.1f} | {fastest(A.matvec, b):.3f} | {preconditioner:.1f} "
        f"| {fastest(M.matvec, b):.3f} | {s.iterations} | {s.kernel_residual:.1e} | {total:.1f} | {case.peer} |",
        flush=True,
    )
    return case.peer / total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=0, help="of a LocalCluster (default: local threads)")
    parser.add_argument("--cases", type=int, nargs="+", choices=range(len(SUITE)), default=range(len(SUITE)))
    options = parser.parse_args()
    describe_machine()
    print(
        "| Case | Points | H² build | Product | SPDHSS build | Apply | Iterations | Exact residual | Total | H2Pack |"
    )
    print("|---" * 10 + "|")
    with started(options.workers):
        gains = [run(SUITE[number]) for number in options.cases]
    print(f"H2Pack's total over ours, geometric mean: {geometric_mean(gains):.2f}")


if __name__ == "__main__":
    main()
