"""Eight problems from the paper, timed from points in memory to the solution, alone or beside an earlier commit."""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from common import describe_machine, right_hand_side, started

import hsspipe as hp
from hsspipe.progress import timed


class Case(NamedTuple):
    name: str  # with the paper's parameter
    kernel: Any
    shape: str
    points: int

    @property
    def shift(self) -> float:
        return 0.0 if isinstance(self.kernel, hp.RPY) else 1e-2


SUITE = [
    Case("Matérn 0.01, ball", hp.Matern32(100.0), "ball", 40_000),
    Case("Matérn 0.05, ball", hp.Matern32(20.0), "ball", 40_000),
    Case("Matérn 0.25, ball", hp.Matern32(4.0), "ball", 40_000),
    Case("Gaussian 0.01, ball", hp.Gaussian(50**0.5), "ball", 40_000),
    Case("IMQ 1, ball", hp.InverseMultiquadric(1.0), "ball", 40_000),
    Case("Matérn 0.25, sphere", hp.Matern32(4.0), "sphere", 40_000),
    Case("RPY 0.29, ball", hp.RPY(0.29), "ball", 40_000),
    Case("Matérn 0.025, ball", hp.Matern32(40.0), "ball", 320_000),
]
COLUMNS = ["Case", "Points", "H² build", "M build", "PCG", "M, MB", "Iterations", "Residual", "Total"]


def run(case: Case, rank: int | None) -> dict[str, str]:
    points = getattr(hp.gallery, case.shape)(case.points)
    A, matrix = timed(hp.h2matrix, points, case.kernel, shift=case.shift, tol=1e-8)
    b = right_hand_side(A.shape[0])
    M, preconditioner = timed(hp.spdhss, A, rank=rank) if rank else timed(hp.landmark_fsai, A)
    s, pcg = timed(hp.solve, A, b, preconditioner=M, rtol=1e-4)

    stages = [f"{seconds:.1f}" for seconds in (matrix, preconditioner, pcg)]
    outcome = f"{M.nbytes / 1e6:,.0f}", str(s.iterations), f"{s.kernel_residual:.1e}"
    cells = case.name, f"{case.points:,}", *stages, *outcome, f"{matrix + preconditioner + pcg:.2f}"
    return dict(zip(COLUMNS, cells, strict=True))


def run_in(checkout: Path, number: int, options: argparse.Namespace) -> dict[str, str]:
    """The row that another checkout's own script prints."""
    arguments = ["--cases", str(number), "--workers", str(options.workers)]
    if options.rank:
        arguments += ["--rank", str(options.rank)]
    command = [sys.executable, str(checkout / "benchmarks" / "suite.py"), *arguments]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout)}, text=True)
    header, _, row = (line.strip("| ").split(" | ") for line in output.splitlines() if line.startswith("|"))
    return dict(zip(header, row, strict=True))


def print_row(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rank", type=int, help="use SPDHSS of this rank, and not the default preconditioner")
    parser.add_argument("--workers", type=int, default=0, help="of a LocalCluster (default: local threads)")
    parser.add_argument("--cases", type=int, nargs="+", choices=range(len(SUITE)), default=range(len(SUITE)))
    parser.add_argument("--against", type=Path, help="a checkout of another commit, to run each case just before")
    options = parser.parse_args()

    describe_machine()
    header = COLUMNS + (["Its M, MB", "Its iterations", "Its total", "Ratio"] if options.against else [])
    print_row(header)
    print_row(["---"] * len(header))

    ratios = []
    with started(options.workers):
        for number in options.cases:
            other = run_in(options.against.resolve(), number, options) if options.against else None
            own = run(SUITE[number], options.rank)
            cells = list(own.values())
            if other is not None:
                ratios.append(float(other["Total"]) / float(own["Total"]))
                cells += [other["M, MB"], other["Iterations"], other["Total"], f"{ratios[-1]:.2f}"]
            print_row(cells)
    if ratios:
        print(
            f"Its total over ours: {geometric_mean(ratios):.2f} in the geometric mean, and at least {min(ratios):.2f}"
        )


if __name__ == "__main__":
    main()
