"""``hsspipe demo``: one of the paper's problems, checked with NumPy alone on a fresh sample of rows."""

from argparse import Namespace

import numpy as np

import hsspipe as hp
from hsspipe.arrays import Floats, Ints
from hsspipe.cli.session import running
from hsspipe.cli.settings import choose_method, choose_plan
from hsspipe.cli.solve import solve_and_report
from hsspipe.cli.summary import Summary
from hsspipe.io.output import check_outputs

_LENGTH_SCALE = 40.0
_SHIFT = 1e-2
_CHECKED_ROWS = 200


def _exact_residual(points: Floats, b: Floats, x: Floats, rows: Ints) -> float:
    misfit = []
    for i in rows:
        squared_distances = ((points - points[i]) ** 2).sum(axis=1)
        scaled = np.sqrt(3 * squared_distances) / _LENGTH_SCALE
        kernel_row = (1 + scaled) * np.exp(-scaled)
        misfit.append((kernel_row * x).sum() + _SHIFT * x[i] - b[i])
    return float(np.linalg.norm(misfit) / np.linalg.norm(b[rows]))


def demo(options: Namespace) -> Summary:
    count = options.points
    rng = np.random.default_rng(1)
    points = hp.gallery.ball(count)
    b = rng.uniform(-0.5, 0.5, count)
    plan = choose_plan(options, points, hp.Matern32(_LENGTH_SCALE), shift=_SHIFT)
    check_outputs([], plot=options.plot)

    with running(options, count, options.rtol) as session:
        operators = session.build(plan, choose_method(options))
        solution, summary = solve_and_report(session, operators, b, options)

    rows = rng.choice(count, min(count, _CHECKED_ROWS), replace=False)
    residual = _exact_residual(points, b, solution.x, rows)
    limit = 10 * options.rtol
    if not residual <= limit:
        raise hp.ConvergenceError(f"The check failed: on exact kernel rows the residual is {residual:.1e}.", solution)
    summary["check"] = f"passed: residual {residual:.1e} on {len(rows)} exact rows, limit {limit:.0e}"
    return summary
