"""The pictures of ``--plot``."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hsspipe.arrays import Floats
from hsspipe.cli.inputs import Data
from hsspipe.io.output import atomically
from hsspipe.operators.interface import Inverse, System
from hsspipe.operators.solver import Solution

_MARKED_POINTS = 500  # up to so many, a map shows where the data is


def _save(figure: Figure, path: Path) -> None:
    with atomically(path) as draft:
        figure.savefig(draft, dpi=120)


def plot_solve(path: Path, A: System, M: Inverse | None, solution: Solution, rtol: float) -> None:
    """The residual by iteration, and the ranks by level of each operator that has levels."""
    named = [("H² matrix", A.levels())]
    if M is not None:
        named.append((M.settings["method"], M.levels()))
    operators = [(name, levels) for name, levels in named if levels]
    figure = Figure(figsize=(4.2 + 3.2 * len(operators), 3.6), layout="constrained")
    first, *others = figure.subplots(1, 1 + len(operators), squeeze=False)[0]
    first.semilogy(np.maximum(solution.history, 1e-17), "o-", markersize=3, label="PCG")
    first.plot(solution.iterations, max(solution.kernel_residual, 1e-17), "x", markersize=9, label="exact kernel")
    first.axhline(rtol, color="grey", linestyle="--", label="rtol")
    first.set(xlabel="Iteration", ylabel="Relative residual", title="Convergence")
    first.xaxis.set_major_locator(MaxNLocator(integer=True))
    first.legend()
    for axes, (name, levels) in zip(others, operators, strict=True):
        labels = [level.name for level in levels]
        axes.bar(labels, [level.max_rank for level in levels], color="lightsteelblue", label="largest")
        axes.bar(labels, [level.mean_rank for level in levels], width=0.5, label="mean")
        axes.set(xlabel="Level", ylabel="Rank", title=name)
        axes.margins(y=0.25)
        axes.legend(loc="upper center", ncols=2)
    _save(figure, path)


def _plain(text: str) -> str:
    """Matplotlib would read a column's name as mathematics."""
    return text.replace("$", r"\$")


def _draw_curve(axes: Any, data: Data, x: Floats, mean: Floats, std: Floats) -> None:
    x, mean, std = (array[np.argsort(x)] for array in (x, mean, std))
    axes.plot(data.coordinates[:, 0], data.values[:, 0], "k.", markersize=2, label="data", rasterized=True)
    axes.fill_between(x, mean - 2 * std, mean + 2 * std, alpha=0.3, label="± 2 standard deviations")
    axes.plot(x, mean, label="mean")
    axes.set(xlabel=_plain(data.coordinate_names[0]), ylabel=_plain(data.names[0]))
    axes.legend()


def plot_map(path: Path, data: Data, targets: Floats, grid: tuple[int, ...] | None, mean: Floats, std: Floats) -> None:
    """In three dimensions, the middle layer of a grid, or all the targets from above."""
    figure, names, layer = Figure(figsize=(10, 4.2), layout="constrained"), data.coordinate_names, ""
    if len(names) == 1:
        _draw_curve(figure.subplots(), data, targets[:, 0], mean, std)
        _save(figure, path)
        return
    if len(names) == 3:
        own = targets[:, 2] == np.sort(targets[:, 2])[len(targets) // 2] if grid else np.argsort(targets[:, 2])
        targets, mean, std, grid = targets[own], mean[own], std[own], grid and grid[1:]
        layer = f" at {names[2]} = {targets[0, 2]:g}" if grid else ", from above"
    across, up = (1, 0) if data.latitude_first else (0, 1)
    x, y = targets[:, across], targets[:, up]
    panels = (f"Mean of {data.names[0]}", mean, "viridis"), ("Standard deviation", std, "magma")
    for axes, (title, values, colours) in zip(figure.subplots(1, 2), panels, strict=True):
        if grid and min(grid) > 1:
            shown = axes.pcolormesh(*(a.reshape(grid) for a in (x, y, values)), cmap=colours, rasterized=True)
        else:
            size = np.clip(4e4 / len(x), 0.3, 30)
            shown = axes.scatter(x, y, size, values, cmap=colours, linewidths=0, rasterized=True)
        axes.set(xlabel=_plain(names[across]), ylabel=_plain(names[up]), title=_plain(title + layer))
        axes.xaxis.set_major_locator(MaxNLocator(4))
        if len(data.points) <= _MARKED_POINTS and len(names) == 2:
            axes.scatter(*data.coordinates[:, [across, up]].T, 6, "white", edgecolors="black", linewidths=0.3)
        if 0.2 * np.ptp(x) < np.ptp(y) < 5 * np.ptp(x):
            axes.set_aspect("equal")
        figure.colorbar(shown, ax=axes, shrink=0.85)
    _save(figure, path)
