"""Eight problems from the paper, timed from points in memory to the solution, beside H2Pack's times."""

import argparse
from statistics import geometric_mean
from typing import Any, NamedTuple

from common import describe_machine, fastest, right_hand_side, started

import hsspipe as hp
from hsspipe.progress import timed


class Case(NamedTuple):
    name: str  # with the paper's parameter
    kernel: Any
    shape: str
    points: int
    # H2Pack's seconds; docs/performance.md says how they were measured
    product: float
    spdhss: float
    best: float

    @property
    def shift(self) -> float:
        return 0.0 if isinstance(self.kernel, hp.RPY) else 1e-2


SUITE = [
    Case("Matérn 0.01, ball", hp.Matern32(100.0), "ball", 40_000, 0.172, 11.6, 3.4),
    Case("Matérn 0.05, ball", hp.Matern32(20.0), "ball", 40_000, 0.292, 29.0, 10.9),
    Case("Matérn 0.25, ball", hp.Matern32(4.0), "ball", 40_000, 0.460, 83.8, 34.3),
    Case("Gaussian 0.01, ball", hp.Gaussian(50**0.5), "ball", 40_000, 0.259, 43.7, 8.3),
    Case("IMQ 1, ball", hp.InverseMultiquadric(1.0), "ball", 40_000, 0.973, 75.8, 32.3),
    Case("Matérn 0.25, sphere", hp.Matern32(4.0), "sphere", 40_000, 0.158, 38.9, 25.4),
    Case("RPY 0.29, ball", hp.RPY(0.29), "ball", 40_000, 0.637, 131.0, 95.4),
    Case("Matérn 0.025, ball", hp.Matern32(40.0), "ball", 320_000, 3.437, 305.7, 110.2),
]


def run(case: Case, rank: int | None) -> tuple[float, float]:
    """H2Pack's total over ours, and the same for a product."""
    points = getattr(hp.gallery, case.shape)(case.points)
    A, matrix = timed(hp.h2matrix, points, case.kernel, shift=case.shift, tol=1e-8)
    b = right_hand_side(A.shape[0])
    M, preconditioner = timed(hp.spdhss, A, rank=rank) if rank else timed(hp.landmark_fsai, A)
    s, pcg = timed(hp.solve, A, b, preconditioner=M, rtol=1e-4)
    total, product, peer = matrix + preconditioner + pcg, fastest(A.matvec, b), case.spdhss if rank else case.best
    print(
        f"| {case.name} | {case.points:,} | {matrix:.1f} | {product:.3f} | {case.product} | {preconditioner:.1f} "
        f"| {M.nbytes / 1e6:,.0f} | {s.iterations} | {s.kernel_residual:.1e} | {total:.1f} | {peer} |",
        flush=True,
    )
    return peer / total, case.product / product


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rank", type=int, help="use SPDHSS of this rank, and not the default preconditioner")
    parser.add_argument("--workers", type=int, default=0, help="of a LocalCluster (default: local threads)")
    parser.add_argument("--cases", type=int, nargs="+", choices=range(len(SUITE)), default=range(len(SUITE)))
    options = parser.parse_args()
    describe_machine()
    print(
        "| Case | Points | H² build | Product | H2Pack's | M build | M, MB | Iterations | Residual | Total | H2Pack's |"
    )
    print("|---" * 11 + "|")
    with started(options.workers):
        totals, products = zip(*(run(SUITE[number], options.rank) for number in options.cases), strict=True)
    print(
        f"H2Pack over ours, geometric mean: total {geometric_mean(totals):.2f}, product {geometric_mean(products):.2f}"
    )


if __name__ == "__main__":
    main()
