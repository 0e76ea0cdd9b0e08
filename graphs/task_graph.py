"""Draw the task graph that really runs when SPDHSS is built for points on a line."""

import argparse
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np
from dask.callbacks import Callback
from matplotlib.figure import Figure

import hsspipe as hp

Needs = dict[tuple[Any, ...], set[tuple[Any, ...]]]
_LEFT_OUT = "hss-job", "hss-summary"  # the first feeds every task, the second only reports to the client


def record(size: int) -> Needs:
    """Each task of the build, with those it depends on."""
    A = hp.h2matrix(
        np.linspace(0, 1, size),
        hp.Matern32(0.1),
        shift=0.01,
        leaf_size=max(size // 16, 1),
        chunk_size=max(size // 4, 1),
    )
    needs: Needs = {}

    class Recorder(Callback):
        def _start(self, tasks: dict[Any, Any]) -> None:
            needs.update({key: set(task.dependencies) for key, task in tasks.items()})

    with Recorder():
        hp.spdhss(A, rank=8)
    shown = {key for key in needs if key[0].startswith("hss-") and key[0] not in _LEFT_OUT}
    return {key: needs[key] & shown for key in shown}


def draw(needs: Needs, output: Path) -> None:
    level: dict[Any, int] = {}
    for key in TopologicalSorter(needs).static_order():
        level[key] = 1 + max((level[other] for other in needs[key]), default=-1)
    rows = defaultdict(list)
    for key in sorted(needs, key=lambda key: (np.mean(key[2:]), key[0])):
        rows[level[key]].append(key)
    place = {key: ((k + 0.5) / len(row), y) for y, row in rows.items() for k, key in enumerate(row)}

    figure = Figure(figsize=(11, 0.85 * len(rows)), layout="constrained")
    axes, names = figure.subplots(), sorted({key[0] for key in needs})
    for key, (x, y) in place.items():
        for other in needs[key]:
            axes.plot([place[other][0], x], [place[other][1] + 0.2, y - 0.2], color="0.55", linewidth=0.7)
        box = {"boxstyle": "round", "facecolor": f"C{names.index(key[0])}", "alpha": 0.9, "linewidth": 0}
        label = f"{key[0]}\n{', '.join(map(str, key[2:]))}"
        axes.text(x, y, label, ha="center", va="center", color="white", fontsize=8, weight="bold", bbox=box)
    axes.set(
        xlim=(0, 1), ylim=(-0.5, len(rows) - 0.5), title="Tasks of one SPDHSS build, bottom to top, with their parts"
    )
    axes.set_axis_off()
    figure.savefig(output, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1024, help="number of points")
    parser.add_argument("--output", type=Path, default=Path("task_graph.png"))
    options = parser.parse_args()
    needs = record(options.size)
    draw(needs, options.output)
    print(f"wrote {options.output}: {len(needs)} tasks")


if __name__ == "__main__":
    main()
