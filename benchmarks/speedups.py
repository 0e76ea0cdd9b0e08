"""Draw the projected speed-ups that ``replay.py --output`` has written."""

import argparse
import json
from collections import defaultdict
from pathlib import Path

from matplotlib.figure import Figure

NAMES = {
    "plane": "Plane, 1,000,000 points",
    "ball": "Ball, 160,000",
    "spdhss": "Sphere, 160,000, SPDHSS",
    "beads": "Periodic, 20,000 beads",
    "fit": "Satellite data: fit",
    "predict": "Satellite data: prediction",
    "map": "Map of 2,000,000 cells",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--output", type=Path, default=Path("speedup.png"))
    options = parser.parse_args()
    curves: dict[tuple[str, int], dict[int, float]] = defaultdict(dict)
    for row in map(json.loads, options.results.read_text().splitlines()):
        curves[row["job"], row["threads"]][row["cores"]] = row["speedup"]

    figure = Figure(figsize=(9, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.plot([1, 32], [1, 32], color="0.7", linewidth=1, label="Ideal")
    for (job, threads), speedups in curves.items():
        label = NAMES[job] + (f", {threads} threads a worker" if threads > 1 else "")
        style = "o-" if threads == 1 else "s--"
        axes.plot(*zip(*sorted(speedups.items()), strict=True), style, color=f"C{list(NAMES).index(job)}", label=label)

    cores, ticks = sorted({count for speedups in curves.values() for count in speedups}), [1, 2, 4, 8, 16, 32]
    axes.set(xscale="log", yscale="log", xlabel="Cores of all workers", ylabel="Times as fast as one core")
    axes.set(
        xlim=(0.8 * cores[0], 1.25 * cores[-1]), ylim=(1, 32), title="A projection from replays, not a measurement"
    )
    axes.set_xticks(cores, [f"{count:,}" for count in cores])
    axes.set_yticks(ticks, list(map(str, ticks)))
    axes.minorticks_off()
    axes.grid(color="0.92")
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    figure.savefig(options.output, dpi=100)


if __name__ == "__main__":
    main()
