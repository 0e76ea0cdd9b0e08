"""What each command does. Each returns its summary."""

from argparse import Namespace
from typing import Any

import numpy as np

import hsspipe as hp
from hsspipe.api.explicit import ExplicitMatrix
from hsspipe.api.kernels import kernel_from
from hsspipe.api.matrix import MatrixPlan
from hsspipe.api.methods import Method
from hsspipe.api.sections import read_matrix, read_preconditioner
from hsspipe.api.storage import build_inputs, build_store, open_store, verify
from hsspipe.api.warmup import warm_up
from hsspipe.cli.display import show_progress
from hsspipe.cli.inputs import read_data, read_points, right_hand_sides, shaped_like
from hsspipe.cli.output import check_output, write_columns
from hsspipe.cli.session import Session, on_cluster
from hsspipe.cli.settings import choose_entries, choose_kernel, choose_method, choose_plan, given
from hsspipe.numerics.record import Floats
from hsspipe.pipeline.storage import Checkpoint
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import SECTIONS, Manifest, read_manifest
from hsspipe.store.records import Entry, read_record
from hsspipe.store.writer import writing

Summary = dict[str, Any]
Plan = MatrixPlan | ExplicitMatrix
Operators = tuple[Any, hp.Preconditioner | None]


def _precondition(session: Session, A: Any, method: Method | None) -> Operators:
    with session.timing("preconditioner"):
        return A, method.build(A, columns=session.columns) if method else None


def _build(session: Session, plan: Plan, method: Method | None) -> Operators:
    if isinstance(plan, ExplicitMatrix):
        return _precondition(session, plan, method)
    with session.timing("matrix"):
        A = plan.prepare(method.need if method else None).build(Checkpoint())
    return _precondition(session, A, method)


def _from_store(session: Session, options: Namespace, folder: Folder, plan: Plan) -> Operators:
    """What the options leave as it was stored is loaded, and the rest is built."""
    manifest = open_store(folder)
    matrix, stored = (manifest[name] for name in SECTIONS)
    A: Any = plan
    new_shift = False
    if isinstance(plan, MatrixPlan):
        same = (plan.kernel, plan.tol) == (kernel_from(matrix["kernel"]), matrix["tol"])
        new_shift = same and options.shift not in (None, matrix["shift"])
        with session.timing("matrix"):
            if same and not given(options, "leaf_size", "chunk_size"):
                A = read_matrix(folder, matrix).with_shift(plan.shift)
            else:
                A = plan.prepare().build(Checkpoint())
    method = choose_method(options, stored and stored["settings"])
    if not stored or new_shift or method != choose_method(Namespace(), stored["settings"]):
        return _precondition(session, A, method)
    with session.timing("preconditioner"):
        return A, read_preconditioner(folder, stored)


def _stored_plan(options: Namespace, folder: Folder, points: Floats | None) -> Plan:
    matrix = read_manifest(folder)["matrix"]
    if options.matrix:
        raise hp.InputError("Give --matrix or --store, not both: the store has its matrix.")
    if matrix["kind"] != "h2":
        return choose_entries(options, points, read_matrix(folder, matrix))
    index = read_record(folder, Entry(*matrix["index"]))
    if points is not None and not np.array_equal(points, index["points"]):
        raise hp.InputError(
            f"The points in {options.data} are not those of {folder.url}, in the same order. Build a store for them."
        )
    kernel = choose_kernel(options, matrix["kernel"])
    return choose_plan(options, index["points"], kernel, shift=index["shift"], tol=matrix["tol"])


def _new_plan(options: Namespace, points: Any) -> Plan:
    return choose_entries(options, points) if options.matrix else choose_plan(options, points, choose_kernel(options))


def _solve(session: Session, operators: Operators, b: Floats, **options: Any) -> tuple[hp.Solution, Summary]:
    A, M = operators
    with session.timing("solve"):
        solution = hp.solve(A, b, preconditioner=M, **options)
    problem: Summary = {"rows": A.shape[0]}
    if isinstance(A, hp.H2Matrix):
        shift = A.shift if isinstance(A.shift, float) else "one for each point"
        problem = {"points": len(A.points), "kernel": repr(A.kernel), "shift": shift}
    return solution, problem | {
        "preconditioner": None if M is None else M._settings,
        "workers": session.workers,
        "iterations": solution.iterations,
        "residual": solution.residual,
        "kernel_residual": solution.kernel_residual,
        "seconds": session.seconds,
        "bytes": {"matrix": A.nbytes, "preconditioner": 0 if M is None else M.nbytes},
    }


def solve(options: Namespace) -> Summary:
    folder, method, data = options.store and Folder.at(options.store), choose_method(options), read_data(options)
    points = data.points if data.points.size else None
    plan = _stored_plan(options, folder, points) if folder else _new_plan(options, points)
    b = right_hand_sides(data.values, *(plan.shape if isinstance(plan, MatrixPlan) else (plan.shape[0], 1)))
    if options.output:
        check_output(options.output, [*data.files, *given(options, "matrix").values()])
    with on_cluster(options, options.rtol) as session:
        session.columns = b.shape[1]
        operators = _from_store(session, options, folder, plan) if folder else _build(session, plan, method)
        solution, summary = _solve(session, operators, b, rtol=options.rtol, maxiter=options.maxiter)
    if options.output:
        names = ["x"] if len(data.names) == 1 else [f"x_{name}" for name in data.names]
        write_columns(options.output, shaped_like(data.values, solution.x), names)
    return summary | {"output": options.output and str(options.output)}


def _describe(folder: Folder, manifest: Manifest) -> Summary:
    sections = {name: manifest[name] for name in SECTIONS if manifest[name]}
    return {
        "store": folder.url,
        "format_version": manifest["format_version"],
        "written_by": f"hsspipe {manifest['written_by']}",
        **{name: value for name, value in manifest["matrix"].items() if name not in ("bytes", "index", "parts")},
        "preconditioner": sections.get("preconditioner", {}).get("settings"),
        "parts": {name: len(section["parts"]) for name, section in sections.items()},
        "bytes": {name: section["bytes"] for name, section in sections.items()},
    }


def build(options: Namespace) -> Summary:
    folder, method = Folder.at(options.store), choose_method(options)
    plan = _new_plan(options, None if options.matrix and not options.data else read_points(options))
    with (
        writing(folder, options.overwrite, build_inputs(plan, method)) as writer,
        on_cluster(options) as session,
        session.timing("build"),
    ):
        manifest, resumed = build_store(writer, plan, method)
    run = {"workers": session.workers, "resumed_parts": resumed, "seconds": session.seconds}
    return _describe(folder, manifest) | run


def info(options: Namespace) -> Summary:
    folder = Folder.at(options.store)
    manifest = read_manifest(folder)
    if options.verify:
        with on_cluster(options) if options.scheduler or options.workers else show_progress():
            verify(folder, manifest)
    return _describe(folder, manifest) | {"verified": options.verify}


def demo(options: Namespace) -> Summary:
    """One of the paper's problems, checked with NumPy alone on a fresh sample of rows."""
    n, length_scale, shift, rtol = options.points, 40.0, 1e-2, 1e-4
    rng = np.random.default_rng(1)
    points, b = hp.gallery.ball(n), rng.uniform(-0.5, 0.5, n)
    plan = choose_plan(options, points, hp.Matern32(length_scale), shift=shift)
    with on_cluster(options, rtol) as session:
        solution, summary = _solve(session, _build(session, plan, choose_method(options)), b, rtol=rtol)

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
