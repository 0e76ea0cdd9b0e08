"""Time and peak memory against n, beside dense Cholesky: Matérn 0.1 on the sphere. Each run has its own process."""

import argparse
import json
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.linalg
from common import describe_machine, right_hand_side, started

import hsspipe as hp
from hsspipe.progress import timed

KERNEL, SHIFT = hp.Matern32(10.0), 1e-2
SIZES = {
    "dense": [1000, 2000, 4000, 8000],
    "default": [1000, 2000, 4000, 8000, 16_000, 128_000, 1_280_000],
    "spdhss": [16_000, 128_000, 1_280_000, 2_560_000],
}
LABELS = {
    "dense": "Dense Cholesky, solved",
    "default": "Defaults, solved",
    "spdhss": "H² and SPDHSS of rank 100, built",
}


def dense(points: np.ndarray, b: np.ndarray) -> None:
    matrix = KERNEL(points)
    matrix[np.diag_indices(len(b))] += SHIFT
    scipy.linalg.cho_solve(
        scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False), b, check_finite=False
    )


def default(points: np.ndarray, b: np.ndarray) -> None:
    hp.solve(hp.h2matrix(points, KERNEL, shift=SHIFT, tol=1e-8), b, rtol=1e-4)


def spdhss(points: np.ndarray, _: np.ndarray) -> None:
    hp.spdhss(hp.h2matrix(points, KERNEL, shift=SHIFT, tol=1e-8), rank=100)


def measure(method: str, n: int) -> tuple[float, float]:
    """Seconds and gigabytes."""
    with started(0):
        arguments = globals()[method], hp.gallery.sphere(n), right_hand_side(n)
        seconds = min(timed(*arguments)[1] for _ in range(3 if n <= 4000 else 1))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def draw(results: dict[str, dict[str, list[float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for method, runs in results.items():
        sizes = sorted(runs, key=int)
        axes.loglog([int(n) for n in sizes], [runs[n][0] for n in sizes], "o-", label=LABELS[method])
    axes.set(xlabel="Points", ylabel="Seconds on two cores", title="Matérn 3/2, ℓ = 10, on the sphere")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--sizes", type=int, nargs="+")
    parser.add_argument("--results", type=Path, default=Path("growth.json"), help="runs are added to this file")
    parser.add_argument("--plot", type=Path, default=Path("growth.png"))
    options = parser.parse_args()
    describe_machine()
    results = json.loads(options.results.read_text()) if options.results.exists() else {}
    for method in options.methods:
        for n in options.sizes or SIZES[method]:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, peak = results.setdefault(method, {})[str(n)] = pool.submit(measure, method, n).result()
            print(f"{method:8} {n:>10,} points {seconds:8.2f} s {peak:5.1f} GB", flush=True)
            options.results.write_text(json.dumps(results))
    draw(results, options.plot)


if __name__ == "__main__":
    main()
