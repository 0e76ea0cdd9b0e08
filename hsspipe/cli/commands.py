"""What each command does. Each returns its summary."""

from argparse import Namespace
from contextlib import nullcontext
from typing import Any

import numpy as np

import hsspipe as hp
from hsspipe.arrays import Floats
from hsspipe.cli.display import Summary, show_progress
from hsspipe.cli.inputs import Data, kept_columns, read_data, right_hand_sides, shaped_like
from hsspipe.cli.session import Operators, Session, on_cluster
from hsspipe.cli.settings import choose_entries, choose_kernel, choose_method, choose_plan
from hsspipe.cli.stored import StoredSystem
from hsspipe.io.output import check_outputs, is_labelled, write_columns
from hsspipe.operators.interface import Plan
from hsspipe.operators.preconditioners import as_preconditioner
from hsspipe.operators.resumable import build_inputs, build_store
from hsspipe.operators.storage import describe, verify
from hsspipe.operators.warmup import warm_up
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import read_manifest
from hsspipe.store.writer import writing


def _new_plan(options: Namespace, points: Any) -> Plan:
    return choose_entries(options, points) if options.matrix else choose_plan(options, points, choose_kernel(options))


def _take(options: Namespace, data: Data) -> Floats | None:
    """The points. A column of shifts takes the place of its name."""
    if options.matrix and not data.kept.all():
        raise hp.InputError("Rows cannot be left out of a --matrix.")
    options.shift = data.shift
    return data.points if data.points.size else None


def _solve(session: Session, operators: Operators, b: Floats, options: Namespace) -> tuple[hp.Solution, Summary]:
    A, M = operators
    solution = None
    try:
        with session.timing("solve"):
            preconditioner = None if M is None else as_preconditioner(M)
            solution = hp.solve(A, b, preconditioner=preconditioner, rtol=options.rtol, maxiter=options.maxiter)
    except hp.ConvergenceError as error:
        solution = error.solution  # its picture is the one most worth seeing
        raise
    finally:
        if options.plot and solution:
            from hsspipe.cli.plots import plot_solve  # slow to import

            plot_solve(options.plot, A, M, solution, options.rtol)
    return solution, A.summary() | {
        "preconditioner": None if M is None else M.settings,
        "workers": session.workers,
        "iterations": solution.iterations,
        "residual": solution.residual,
        "kernel_residual": solution.kernel_residual,
        "seconds": session.seconds,
        "bytes": {"matrix": A.nbytes, "preconditioner": 0 if M is None else M.nbytes},
    }


def solve(options: Namespace) -> Summary:
    method, data = choose_method(options), read_data(options, needs_points=not (options.store or options.matrix))
    points = _take(options, data)
    stored = StoredSystem(options, points, data.coordinates) if options.store else None
    plan = stored.plan if stored else _new_plan(options, points)
    b = right_hand_sides(data.values, plan.count, plan.components)
    check_outputs(options, [*data.files, options.matrix, options.store])
    if is_labelled(options.output) and len(data.names) > 1:
        data.value_table.require_names(data.value_columns)
    copied = kept_columns(data, options.keep)
    with on_cluster(options, options.rtol) as session, data.numbering():
        session.columns = b.shape[1]
        solution, summary = _solve(
            session, stored.operators(session) if stored else session.build(plan, method), b, options
        )
    if options.output:
        names = ["x"] if len(data.names) == 1 else [f"x_{name}" for name in data.names]
        write_columns(options.output, data.in_all_rows(shaped_like(data.values, solution.x)), names, copied)
    return summary | data.summary() | {"output": options.output and str(options.output)}


def build(options: Namespace) -> Summary:
    folder, method = Folder.at(options.store), choose_method(options)
    data = None if options.matrix and not options.data else read_data(options, needs_values=False)
    plan = _new_plan(options, data and _take(options, data))
    with (
        writing(folder, options.overwrite, build_inputs(plan, method)) as writer,
        on_cluster(options) as session,
        session.timing("build"),
        data.numbering() if data else nullcontext(),
    ):
        manifest, resumed = build_store(writer, plan, method)
    run = {"workers": session.workers, "resumed_parts": resumed, "seconds": session.seconds}
    return describe(folder, manifest) | run | (data.summary() if data else {})


def info(options: Namespace) -> Summary:
    folder = Folder.at(options.store)
    manifest = read_manifest(folder)
    if options.verify:
        with on_cluster(options) if options.scheduler or options.workers else show_progress():
            verify(folder, manifest)
    return describe(folder, manifest) | {"verified": options.verify}


def demo(options: Namespace) -> Summary:
    """One of the paper's problems, checked with NumPy alone on a fresh sample of rows."""
    n, length_scale, shift, rtol = options.points, 40.0, 1e-2, options.rtol
    rng = np.random.default_rng(1)
    points, b = hp.gallery.ball(n), rng.uniform(-0.5, 0.5, n)
    plan = choose_plan(options, points, hp.Matern32(length_scale), shift=shift)
    check_outputs(options, [])
    with on_cluster(options, rtol) as session:
        solution, summary = _solve(session, session.build(plan, choose_method(options)), b, options)

    rows, misfit = rng.choice(n, min(n, 200), replace=False), []
    for i in rows:
        s = np.sqrt(3 * ((points - points[i]) ** 2).sum(axis=1)) / length_scale
        misfit.append(((1 + s) * np.exp(-s) * solution.x).sum() + shift * solution.x[i] - b[i])
    checked = float(np.linalg.norm(misfit) / np.linalg.norm(b[rows]))
    if not checked <= 10 * rtol:
        raise hp.ConvergenceError(f"The check failed: on exact kernel rows the residual is {checked:.1e}.", solution)
    return summary | {"check": f"passed: residual {checked:.1e} on {len(rows)} exact rows, limit {10 * rtol:.0e}"}


def compile(_: Namespace) -> Summary:
    warm_up()
    return {}
