"""What each command does. Each returns its summary."""

import dataclasses
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import hsspipe as hp
from hsspipe.api.checks import as_points, as_shift, fraction, whole_number
from hsspipe.api.kernels import KERNELS, Kernel
from hsspipe.api.warmup import warm_up
from hsspipe.cli.display import show_progress, tell
from hsspipe.cli.inputs import read_data, right_hand_sides, shaped_like
from hsspipe.cli.output import check_output, write_columns
from hsspipe.numerics.record import Floats

Summary = dict[str, Any]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _kernel(options: Namespace) -> Kernel:
    kind: Any = KERNELS[options.kernel]
    accepted = [field.name for field in dataclasses.fields(kind)]
    given = {n: getattr(options, n) for n in ("length_scale", "variance", "radius", "viscosity")}
    given = {name: value for name, value in given.items() if value is not None}
    if foreign := [name for name in given if name not in accepted]:
        raise hp.InputError(
            f"--kernel {options.kernel} takes {' and '.join(map(_flag, accepted))}, not {_flag(foreign[0])}."
        )
    if accepted[0] not in given:
        raise hp.InputError(f"--kernel {options.kernel} needs {_flag(accepted[0])}.")
    return kind(**given)


def _check_numbers(options: Namespace) -> None:
    """Refuse bad options before a cluster starts."""
    for name, value in vars(options).items():
        if value is not None and name in ("tol", "rtol"):
            fraction(_flag(name), value)
        elif value is not None and name in (
            "workers",
            "rank",
            "leaf_size",
            "chunk_size",
            "points",
            "maxiter",
        ):
            whole_number(_flag(name), value, int(name != "maxiter"))
        elif value is not None and name == "shift":
            as_shift(value, 1)


@contextmanager
def _cluster(options: Namespace, rtol: float) -> Iterator[int]:
    """Yields the number of workers."""
    from hsspipe.pipeline.cluster import local_cluster  # slow to import, and --help does not need it

    tell("Starting. The first run compiles, which takes about half a minute.")
    warm_up()
    with local_cluster(options.workers) as client, show_progress(rtol):
        yield len(client.nthreads())


@contextmanager
def _timed(seconds: dict[str, float], name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[name] = time.perf_counter() - start


def _build_and_solve(
    options: Namespace,
    points: Floats,
    kernel: Kernel,
    b: Floats,
    matrix: Summary,
    rank: int | None,
    **pcg: Any,
) -> tuple[hp.Solution, Summary]:
    seconds: dict[str, float] = {}
    with _cluster(options, pcg["rtol"]) as workers:
        with _timed(seconds, "matrix"):
            A = hp.h2matrix(points, kernel, **matrix)
        with _timed(seconds, "preconditioner"):
            M = hp.spdhss(A, rank=rank)
        with _timed(seconds, "solve"):
            solution = hp.solve(A, b, preconditioner=M, **pcg)
    return solution, {
        "points": len(points),
        "kernel": repr(kernel),
        "shift": A.shift,
        "workers": workers,
        "iterations": solution.iterations,
        "residual": solution.residual,
        "kernel_residual": solution.kernel_residual,
        "seconds": seconds,
        "bytes": {"matrix": A.nbytes, "preconditioner": M.nbytes},
    }


def solve(options: Namespace) -> Summary:
    _check_numbers(options)
    kernel, data = _kernel(options), read_data(options)
    points = as_points(data.points)
    kernel._check_dimension(points.shape[1])
    b = right_hand_sides(data.values, len(points), kernel._formula().components)
    if options.output:
        check_output(options.output, data.files)
    matrix = {
        "shift": options.shift or 0.0,
        "tol": options.tol,
        "leaf_size": options.leaf_size,
        "chunk_size": options.chunk_size,
    }
    solution, summary = _build_and_solve(
        options, points, kernel, b, matrix, options.rank, rtol=options.rtol, maxiter=options.maxiter
    )
    if options.output:
        names = ["x"] if len(data.names) == 1 else [f"x_{name}" for name in data.names]
        write_columns(options.output, shaped_like(data.values, solution.x), names)
    return summary | {"output": options.output and str(options.output)}


def demo(options: Namespace) -> Summary:
    """One of the paper's problems, checked with NumPy alone on rows that the solver has not looked at."""
    _check_numbers(options)
    n, length_scale, shift, rtol = options.points, 40.0, 1e-2, 1e-4
    rng = np.random.default_rng(1)
    points, b = hp.gallery.ball(n), rng.uniform(-0.5, 0.5, n)
    solution, summary = _build_and_solve(
        options, points, hp.Matern32(length_scale), b, {"shift": shift}, None, rtol=rtol
    )

    rows, misfit = rng.choice(n, min(n, 200), replace=False), []
    for i in rows:
        s = np.sqrt(3 * ((points - points[i]) ** 2).sum(axis=1)) / length_scale
        misfit.append(((1 + s) * np.exp(-s) * solution.x).sum() + shift * solution.x[i] - b[i])
    checked = float(np.linalg.norm(misfit) / np.linalg.norm(b[rows]))
    if not checked <= 10 * rtol:
        raise hp.ConvergenceError(f"The check failed: on exact kernel rows the residual is {checked:.1e}.", solution)
    return summary | {"check": f"passed: residual {checked:.1e} on {len(rows)} exact rows, limit {10 * rtol:.0e}"}
