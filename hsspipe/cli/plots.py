"""The pictures of ``--plot``."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hsspipe.api.solver import Solution
from hsspipe.cli.output import atomically


def _save(figure: Figure, path: Path) -> None:
    with atomically(path) as draft:
        figure.savefig(draft, dpi=120)


def plot_solve(path: Path, A: Any, solution: Solution, rtol: float) -> None:
    """The residual by iteration, and the ranks by level of each operator that has levels."""
    named: Any = ("H² matrix", A), (solution.method.partition("(")[0], solution.preconditioner)
    operators = [(name, operator._levels()) for name, operator in named if hasattr(operator, "_levels")]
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
