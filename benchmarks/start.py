"""A small ``hsspipe krige`` from start to end, beside the import of the libraries that it cannot do without.

Without arguments it maps 155 made-up points. Any arguments are those of the command.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from hsspipe.progress import timed

REPEATS = 7


def seconds(*arguments: str) -> float:
    return timed(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rng = np.random.default_rng(0)
        places = rng.uniform(0, 3000, (155, 2))
        table = Path(folder, "survey.npy")
        np.save(table, np.column_stack([places, np.sin(places / 500).sum(axis=1) + rng.normal(0, 0.2, 155)]))
        job = ["-m", "hsspipe", "krige", *(sys.argv[1:] or [str(table), "--values", "2"])]

        commands = {
            "the imports": ["-c", "import numba, zarr, sklearn.base"],
            "to CSV": [*job, "--output", f"{folder}/map.csv"],
            "to GeoTIFF": [*job, "--output", f"{folder}/map.tif"],
            "to GeoTIFF and PNG": [*job, "--output", f"{folder}/map.tif", "--plot", f"{folder}/map.png"],
        }
        rounds = [[seconds(*command) for command in commands.values()] for _ in range(REPEATS + 1)][1:]

    times = [median(own) for own in zip(*rounds, strict=True)]
    for name, time in zip(commands, times, strict=True):
        print(f"{name}: {time:.2f} s, {time / times[0]:.2f} times the imports")


if __name__ == "__main__":
    main()
