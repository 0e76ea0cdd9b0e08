"""Solve for the 105,569 training cells of the satellite data of Heaton et al. (2019), on a LocalCluster.

The file is a CSV table, gzipped or not, with the columns lon, lat, temp and split.
"""

import argparse
import sys

import numpy as np
from common import describe_machine, started, timed

import hsspipe as hp

EXACT = 119490.48  # bᵀx from an independent solve with the exact kernel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    table = np.genfromtxt(options.file, delimiter=",", names=True, dtype=None, encoding="utf-8")
    train = table[table["split"] == "train"]
    points, b = np.column_stack([train["lon"], train["lat"]]), train["temp"] - train["temp"].mean()

    describe_machine()
    with started(options.workers):
        A, matrix = timed(hp.h2matrix, points, hp.Exponential(length_scale=0.12, variance=5.57), shift=0.01)
        s, rest = timed(hp.solve, A, b, rtol=1e-8)
    error = abs(b @ s.x / EXACT - 1)
    print(f"{len(b):,} points: H² {matrix:.1f} s, preconditioner and {s.iterations} iterations {rest:.1f} s")
    print(f"residual {s.residual:.1e}, with exact rows {s.kernel_residual:.1e}")
    print(f"bᵀx = {b @ s.x:.2f}, against {EXACT}: relative difference {error:.1e}")
    sys.exit(int(not error <= 1e-4))


if __name__ == "__main__":
    main()
