"""Comparisons with exact kernel rows: the error of a product, and the demo with its independent check."""

import warnings

import numpy as np

import hsspipe as hp
from hsspipe.arrays import Floats, column_norms
from hsspipe.matrices.interface import System
from hsspipe.problems import tuning
from hsspipe.problems.settings import MatrixSettings, Problem, choose_method


def product_error(A: System, x: Floats, y: Floats) -> float:
    """Return the relative error of y = A x in its worst column, and warn if that is far above A's tolerance."""
    scale = np.maximum(np.abs(y).max(axis=0), np.finfo(float).tiny)
    x, y = x / scale, y / scale
    no_residual = np.zeros((len(A.checked_rows()), y.shape[1]))
    norms = A.exact_residual_norms(y, x, np.zeros(y.shape[1]), no_residual)
    error = float((norms / np.maximum(column_norms(y), 1.0)).max())
    if error > tuning.SUSPECT_ERROR_FACTOR * A.summary().get("tol", 1.0):
        message = f"Against exact kernel rows the product is off by {error:.1e}, as its terms cancel. Lower --tol."
        warnings.warn(message, hp.AccuracyWarning, stacklevel=2)
    return error


class DemoProblem(Problem):
    """One of the paper's problems: a Matérn 3/2 kernel on points in a ball, with a random right-hand side ``b``."""

    length_scale = 40.0
    shift = 1e-2

    def __init__(self, count: int, rtol: float) -> None:
        self.points, self.rtol = hp.gallery.ball(count), rtol
        random = np.random.default_rng(1)
        self.b = random.uniform(-0.5, 0.5, count)
        self.checked_rows = random.choice(count, min(count, tuning.DEMO_CHECKED_ROWS), replace=False)
        plan = MatrixSettings(rtol=rtol).kernel_plan(self.points, hp.Matern32(self.length_scale), self.shift)
        super().__init__(plan, choose_method())

    def check(self, solution: hp.Solution) -> str:
        """Check a solution on some rows with NumPy alone. Return a description of the result, or raise if it fails."""
        x, rows = solution.x, self.checked_rows
        residuals = []
        for i in rows:
            scaled = np.sqrt(3 * ((self.points - self.points[i]) ** 2).sum(axis=1)) / self.length_scale
            kernel_row = (1 + scaled) * np.exp(-scaled)
            residuals.append((kernel_row * x).sum() + self.shift * x[i] - self.b[i])
        residual = np.linalg.norm(residuals) / np.linalg.norm(self.b[rows])
        limit = tuning.DEMO_RESIDUAL_FACTOR * self.rtol
        if not residual <= limit:
            raise hp.ConvergenceError(
                f"The check failed: on exact kernel rows the residual is {residual:.1e}.", solution
            )
        return f"passed: residual {residual:.1e} on {len(rows)} exact rows, limit {limit:.0e}"
