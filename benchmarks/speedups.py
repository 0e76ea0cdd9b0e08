"""Draw the projected speed-ups that ``replay.py --output`` has written."""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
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
    rows = [json.loads(line) for line in options.results.read_text().splitlines()]
    if len({(row["latency"], row["bandwidth"]) for row in rows}) > 1 or any(row["scale"] != 1 for row in rows):
        raise SystemExit("The results must all be for one network, and for the jobs' usual sizes.")
    for row in rows:
        curves[row["job"], row["threads"]][row["cores"]] = row["speedup"]

    figure = Figure(figsize=(9, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.axline((1, 1), (2, 2), color="0.7", linewidth=1, label="Ideal")
    for (job, threads), speedups in curves.items():
        label = NAMES[job] + (f", {threads} threads a worker" if threads > 1 else "")
        style = "o-" if threads == 1 else "s--"
        axes.plot(*zip(*sorted(speedups.items()), strict=True), style, color=f"C{list(NAMES).index(job)}", label=label)

    cores = sorted({row["cores"] for row in rows})
    powers = np.log2([1.0, *(row["speedup"] for row in rows)])
    ticks = 2 ** np.arange(np.floor(powers.min()), np.ceil(powers.max()) + 1)
    axes.set(xscale="log", yscale="log", xlabel="Cores of all workers", ylabel="Times as fast as one core")
    axes.set(xlim=(0.8 * cores[0], 1.25 * cores[-1]), ylim=(ticks[0], ticks[-1]))
    axes.set_title("A projection from replays, not a measurement")
    axes.set_xticks(cores, [f"{count:,}" for count in cores])
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.grid(color="0.92")
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    figure.savefig(options.output, dpi=100)


if __name__ == "__main__":
    main()
