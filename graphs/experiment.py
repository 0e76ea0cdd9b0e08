"""What the paper's experiments share. Each is a table of cells, and a cell is one method on one problem.

Every finished cell is a small file in the results folder. A run that is interrupted, or another experiment
that has the same cell, picks it up from there.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import published
from launch import new_parser

import hsspipe as hp
from hsspipe.progress import timed

Cell = dict[str, Any]

# By the paper's parameter l, or its radius a.
KERNELS: dict[str, tuple[str, Callable[[float], Any]]] = {
    "matern": ("Matérn l", lambda p: hp.Matern32(1 / p)),
    "gaussian": ("Gaussian l", lambda p: hp.Gaussian((2 * p) ** -0.5)),
    "imq": ("IMQ l", lambda p: hp.InverseMultiquadric(p**-0.5)),
    "rpy": ("RPY a", hp.RPY),
}

# A method is written "spdhss:100": one of these, and its number.
METHODS: dict[str, tuple[str, Callable[[hp.H2Matrix, str], Any]]] = {
    "none": ("None", lambda A, _: None),
    "bj": ("BJ", lambda A, _: hp.block_jacobi(A)),
    "fsai": ("FSAI k = {}", lambda A, k: hp.fsai(A, neighbors=int(k), ordering="plain")),
    "maximin": ("Maximin FSAI k = {}", lambda A, k: hp.fsai(A, neighbors=int(k))),
    "spdhss": ("SPDHSS r = {}", lambda A, r: hp.spdhss(A, rank=int(r))),
    "tau": ("SPDHSS τ = {}", lambda A, tau: hp.spdhss(A, tol=float(tau))),
    "hss": ("HSS r = {}", lambda A, r: hp.hss(A, rank=int(r))),
}


class Problem(NamedTuple):
    kernel: str
    parameter: float
    shape: str
    n: int

    @property
    def title(self) -> str:
        return f"{KERNELS[self.kernel][0]} = {self.parameter:g}"


def method_title(method: str) -> str:
    name, _, number = method.partition(":")
    return "H²" if method == "h2" else METHODS[name][0].format(number)


def _measure(A: hp.H2Matrix, b: np.ndarray, method: str, solve: bool) -> Cell:
    name, _, number = method.partition(":")
    try:
        M, seconds = timed(METHODS[name][1], A, number)
    except hp.NotPositiveDefiniteError:
        if name != "hss":
            raise
        return {"iterations": "/"}
    cell: Cell = {} if M is None else {"build": seconds, "apply": timed(M.matvec, b)[1], "bytes": M.nbytes}
    if name in ("spdhss", "tau", "hss"):
        x = np.random.default_rng(1).standard_normal((len(b), 10))
        exact = A @ x
        errors = np.linalg.norm(M.matrix @ x - exact, axis=0) / np.linalg.norm(exact, axis=0)
        cell |= {"error": errors.mean(), "rank": max(M.ranks, default=0)}
    if solve:
        try:
            with warnings.catch_warnings(action="ignore", category=hp.AccuracyWarning):  # the cell has the figure
                s = hp.solve(A, b, preconditioner=M, rtol=1e-4, maxiter=3000)
            cell |= {"iterations": s.iterations, "kernel_residual": s.kernel_residual}
        except hp.ConvergenceError:
            cell["iterations"] = "-"
    return cell


def run(options: argparse.Namespace, problem: Problem, methods: Iterable[str], solve: bool = True) -> dict[str, Cell]:
    """The cells of one problem with the paper's settings, by method. "h2" has the matrix's own costs."""
    options.results.mkdir(parents=True, exist_ok=True)
    paths = {
        m: options.results / ("_".join(map(str, (*problem, m.replace(":", "")))) + ".json") for m in ("h2", *methods)
    }
    cells = {method: json.loads(path.read_text()) for method, path in paths.items() if path.exists()}
    missing = [m for m in paths if m not in cells or (solve and m != "h2" and "iterations" not in cells[m])]
    if not missing or options.finished_only:
        return {method: cells.get(method, {}) for method in paths}

    points = getattr(hp.gallery, problem.shape)(problem.n, seed=0)
    kernel, shift = KERNELS[problem.kernel][1](problem.parameter), 0.0 if problem.kernel == "rpy" else 1e-2
    A, seconds = timed(hp.h2matrix, points, kernel, shift=shift, tol=1e-8, leaf_size=400)
    b = np.random.default_rng(0).uniform(-0.5, 0.5, A.shape[0])
    for method in missing:
        if method == "h2":
            cells[method] = {"build": seconds, "apply": timed(A.matvec, b)[1], "bytes": A.nbytes}
        else:
            cells[method] = _measure(A, b, method, solve)
        draft = paths[method].with_suffix(".draft")
        draft.write_text(json.dumps(cells[method]))
        draft.replace(paths[method])
        print(f"measured {paths[method].stem}: {cells[method].get('iterations', '')}", file=sys.stderr, flush=True)
    return cells


def beside_paper(problem: Problem, method: str, cell: Cell) -> str:
    """Our iterations with the paper's in brackets; in bold if they are over 1.2 or 1.3 times those, plus 2."""
    ours, theirs = str(cell.get("iterations", "not run")), published.iterations(*problem, method)
    if theirs is None:
        return ours
    margin = 1.3 if method.startswith(("tau", "bj", "fsai")) else 1.2
    behind = theirs.isdecimal() and (ours in "-/" or (ours.isdecimal() and int(ours) > margin * int(theirs) + 2))
    return f"**{ours}** ({theirs})" if behind else f"{ours} ({theirs})"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(row) + " |")
    print()


def _method(text: str) -> str:
    name, _, number = text.partition(":")
    if name not in METHODS or ("{}" in METHODS[name][0]) != bool(number):
        raise argparse.ArgumentTypeError(f"write a method like spdhss:100, fsai:200, tau:0.1 or bj, not {text!r}")
    return text


def parser_for(description: str | None, sizes: list[int], methods: list[str]) -> argparse.ArgumentParser:
    parser = new_parser(description)
    parser.add_argument("--size", type=int, nargs="+", default=sizes, help="numbers of points")
    parser.add_argument("--methods", type=_method, nargs="+", default=methods, help=f"from {', '.join(METHODS)}")
    parser.add_argument("--results", type=Path, default=Path("results"), help="the folder of finished cells")
    parser.add_argument("--finished-only", action="store_true", help="show the finished cells and run nothing")
    return parser
