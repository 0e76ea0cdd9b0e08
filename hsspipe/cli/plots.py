"""The pictures of ``--plot``."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hsspipe.arrays import Floats
from hsspipe.io import Data
from hsspipe.io.output import atomically
from hsspipe.operators.interface import Inverse, System
from hsspipe.operators.levels import Level
from hsspipe.operators.solver import Solution

_MARKED_POINTS = 500  # up to so many, a map shows where the data is


class Map(NamedTuple):
    targets: Floats  # their coordinates, in the order of the data's
    grid: tuple[int, ...] | None  # their shape, with the first coordinate last
    mean: Floats
    std: Floats


def _save(figure: Figure, path: Path) -> None:
    with atomically(path) as draft:
        figure.savefig(draft, dpi=120)


def _draw_convergence(axes: Any, solution: Solution, rtol: float) -> None:
    axes.semilogy(np.maximum(solution.history, 1e-17), "o-", markersize=3, label="PCG")
    axes.plot(solution.iterations, max(solution.kernel_residual, 1e-17), "x", markersize=9, label="exact kernel")
    axes.axhline(rtol, color="grey", linestyle="--", label="rtol")
    axes.set(xlabel="Iteration", ylabel="Relative residual", title="Convergence")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _draw_ranks(axes: Any, name: str, levels: list[Level]) -> None:
    labels = [level.name for level in levels]
    axes.bar(labels, [level.max_rank for level in levels], color="lightsteelblue", label="largest")
    axes.bar(labels, [level.mean_rank for level in levels], width=0.5, label="mean")
    axes.set(xlabel="Level", ylabel="Rank", title=name)
    axes.margins(y=0.25)
    axes.legend(loc="upper center", ncols=2)


def plot_solve(path: Path, A: System, M: Inverse | None, solution: Solution, rtol: float) -> None:
    """The residual by iteration, and the ranks by level of each operator that has levels."""
    named = [("H² matrix", A.levels())]
    if M is not None:
        named.append((M.settings["method"], M.levels()))
    operators = [(name, levels) for name, levels in named if levels]

    figure = Figure(figsize=(4.2 + 3.2 * len(operators), 3.6), layout="constrained")
    first, *others = figure.subplots(1, 1 + len(operators), squeeze=False)[0]
    _draw_convergence(first, solution, rtol)
    for axes, (name, levels) in zip(others, operators, strict=True):
        _draw_ranks(axes, name, levels)
    _save(figure, path)


def _plain(text: str) -> str:
    """Matplotlib would read a column's name as mathematics."""
    return text.replace("$", r"\$")


def _draw_curve(axes: Any, data: Data, result: Map) -> None:
    order = np.argsort(result.targets[:, 0])
    x = result.targets[order, 0]
    mean = result.mean[order]
    std = result.std[order]

    axes.plot(data.coordinates[:, 0], data.values[:, 0], "k.", markersize=2, label="data", rasterized=True)
    axes.fill_between(x, mean - 2 * std, mean + 2 * std, alpha=0.3, label="± 2 standard deviations")
    axes.plot(x, mean, label="mean")
    axes.set(xlabel=_plain(data.coordinate_names[0]), ylabel=_plain(data.value_names[0]))
    axes.legend()


def _flattened(result: Map, height_name: str) -> tuple[Map, str]:
    """What is shown of a map in three dimensions, and the words for that in a title."""
    heights = result.targets[:, 2]
    if result.grid:
        middle = np.sort(heights)[len(heights) // 2]
        shown = np.flatnonzero(heights == middle)
        grid = result.grid[1:]
        remark = f" at {height_name} = {middle:g}"
    else:
        shown = np.argsort(heights)
        grid = None
        remark = ", from above"
    return Map(result.targets[shown], grid, result.mean[shown], result.std[shown]), remark


def _draw_panel(axes: Any, data: Data, result: Map, values: Floats, title: str, colours: str) -> None:
    across, up = (1, 0) if data.latitude_first else (0, 1)
    x = result.targets[:, across]
    y = result.targets[:, up]

    if result.grid and min(result.grid) > 1:
        meshes = [array.reshape(result.grid) for array in (x, y, values)]
        shown = axes.pcolormesh(*meshes, cmap=colours, rasterized=True)
    else:
        size = np.clip(4e4 / len(x), 0.3, 30)
        shown = axes.scatter(x, y, size, values, cmap=colours, linewidths=0, rasterized=True)

    names = data.coordinate_names
    axes.set(xlabel=_plain(names[across]), ylabel=_plain(names[up]), title=_plain(title))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    if len(data.coordinates) <= _MARKED_POINTS and len(names) == 2:
        axes.scatter(*data.coordinates[:, [across, up]].T, 6, "white", edgecolors="black", linewidths=0.3)
    if 0.2 * np.ptp(x) < np.ptp(y) < 5 * np.ptp(x):
        axes.set_aspect("equal")
    axes.figure.colorbar(shown, ax=axes, shrink=0.85)


def _draw_panels(figure: Figure, data: Data, result: Map) -> None:
    remark = ""
    if len(data.coordinate_names) == 3:
        result, remark = _flattened(result, data.coordinate_names[2])

    left, right = figure.subplots(1, 2)
    _draw_panel(left, data, result, result.mean, f"Mean of {data.value_names[0]}{remark}", "viridis")
    _draw_panel(right, data, result, result.std, f"Standard deviation{remark}", "magma")


def plot_map(path: Path, data: Data, result: Map) -> None:
    """In three dimensions, the middle layer of a grid, or all the targets from above."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    if len(data.coordinate_names) == 1:
        _draw_curve(figure.subplots(), data, result)
    else:
        _draw_panels(figure, data, result)
    _save(figure, path)
