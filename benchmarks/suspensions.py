"""RPY in a periodic box beside open space, with equal and unequal radii; and a time step beside a fresh start."""

import argparse

import numpy as np
from common import describe_machine, fastest, right_hand_side, started

import hsspipe as hp
from hsspipe.progress import timed

FRACTION = 0.1  # of the volume
STEP = 1e-3  # in radius² / D0


def suspension(radii: np.ndarray) -> tuple[np.ndarray, float]:
    """At random places in a cube, so that some overlap."""
    edge = float(np.cbrt(4 / 3 * np.pi * np.sum(radii**3) / FRACTION))
    return np.random.default_rng(0).uniform(0, edge, (len(radii), 3)), edge


def solve(name: str, points: np.ndarray, kernel: hp.RPY) -> float:
    b = right_hand_side(points.size)
    A, matrix = timed(hp.h2matrix, points, kernel, tol=1e-8)
    M, preconditioner = timed(hp.landmark_fsai, A)
    s, pcg = timed(hp.solve, A, b, preconditioner=M, rtol=1e-4)
    total = matrix + preconditioner + pcg
    product = fastest(A.dot, b, repeats=2)
    times = f"{matrix:.1f} | {product:.2f} | {preconditioner:.1f} | {pcg:.1f}"
    print(f"| {name} | {len(points):,} | {times} | {s.iterations} | {total:.1f} |", flush=True)
    return total


def steps(count: int) -> None:
    """Each is a matrix, a product and a random kick. Both sides see the same positions."""
    rng = np.random.default_rng(1)
    points, edge = suspension(np.ones(count))
    kernel = hp.RPY(1.0, box=edge)

    def step(previous: hp.H2Matrix | None) -> tuple[hp.H2Matrix, np.ndarray]:
        A = hp.h2matrix(points, kernel, tol=1e-5, previous=previous)
        A @ z
        return A, hp.sqrt_multiply(A, z, rtol=1e-3)

    A, fresh, kept = hp.h2matrix(points, kernel, tol=1e-5), [], []
    for _ in range(8):
        z = rng.standard_normal(points.size)
        fresh.append(timed(step, None)[1])
        (A, kicks), seconds = timed(step, A)
        kept.append(seconds)
        points = points + np.sqrt(2 * STEP) * kicks.reshape(-1, 3)
    print(f"A step of {count:,} beads: {np.mean(kept[1:]):.1f} s with previous=, and {np.mean(fresh[1:]):.1f} s afresh")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=40_000, help="beads (default: 40000)")
    parser.add_argument("--workers", type=int, default=0, help="of a LocalCluster (default: local threads)")
    parser.add_argument("--only", choices=["solves", "steps"])
    parser.add_argument("--equal", action="store_true", help="only beads of one size")
    options = parser.parse_args()
    rng = np.random.default_rng(2)
    sizes = {
        "Equal": np.ones(options.size),
        "From 1 to 20": 20 ** rng.random(options.size),
        "One in 1,000 is 20": np.where(np.arange(options.size) % 1000, 1.0, 20.0),
    }

    describe_machine()
    with started(options.workers):
        few, edge = suspension(np.ones(600))
        hp.solve(hp.h2matrix(few, hp.RPY(1.0, box=edge)), few.ravel())  # loads the loops, and FINUFFT
        if options.only != "steps":
            print("| Radii | Beads | Matrix | Product | M | PCG | Iterations | Total |\n" + 8 * "|---" + "|")
            for name, radii in list(sizes.items())[: 1 if options.equal else None]:
                points, edge = suspension(radii)
                in_open_space = solve(f"{name}, open", points, hp.RPY(radii))
                periodic = solve(f"{name}, periodic", points, hp.RPY(radii, box=edge))
                print(f"| Periodic over open | | | | | | | {periodic / in_open_space:.2f} |")
        if options.only != "solves":
            steps(options.size)


if __name__ == "__main__":
    main()
