"""How coarse the coarse product may be, and whether it serves a system.

An error of η in each row moves the residual by about η |x|, and |x| is up to |b| / λ, with λ a small eigenvalue.
η / λ is the *drift*. ``points`` and ``shifts`` are in tree order.
"""

from hsspipe.arrays import Floats
from hsspipe.kernels.loops.formula import Formula, padded
from hsspipe.numerics.h2.scale import typical_row_norm
from hsspipe.numerics.krylov.mixed import MOST_DRIFT
from hsspipe.numerics.probes import small_eigenvalue
from hsspipe.numerics.tree.boxes import Tree

COARSE_ROWS = 20_000  # a smaller system gains little
_FOLD_DRIFT = 1.5e-3  # with it, one correction on the way is enough for the default rtol
_WORTH_FOLDING = 5  # the coarse error over the full one
_SINGLE_ERROR = 2e-7  # of a product in float32, relative to a row's norm


def fold_error(kernel: Formula, points: Floats, shifts: Floats, row_norm: float, row_error: float) -> float:
    """The row error of the folds; 0 for none. In fewer than three dimensions most entries are near, and cannot fold."""
    count, dimension = points.shape
    if dimension < 3 or kernel.components * count < COARSE_ROWS:
        return 0.0
    eigenvalue = small_eigenvalue(kernel, points, shifts, cautious=False)
    error = max(_FOLD_DRIFT * eigenvalue, _SINGLE_ERROR * row_norm / 2)  # float32 would hide a smaller one
    return error if _WORTH_FOLDING * row_error < error < MOST_DRIFT * eigenvalue else 0.0


def may_be_coarse(kernel: Formula, rows: int, of_folds: float) -> bool:
    """Whether a coarse product would save anything."""
    return bool(of_folds) or (rows >= COARSE_ROWS and not kernel.has_users_code)


def coarse_drift(kernel: Formula, tree: Tree, points: Floats, shifts: Floats, of_folds: float) -> float | None:
    """``None`` if the coarse product cannot serve."""
    error = of_folds
    if not kernel.has_users_code:
        error += _SINGLE_ERROR * typical_row_norm(kernel, tree, points)

    eigenvalue = float(shifts.min())
    if error > 2 * _FOLD_DRIFT * eigenvalue:  # else the probe could change little
        eigenvalue = small_eigenvalue(kernel, padded(points), shifts, cautious=False)
    return error / eigenvalue if error < MOST_DRIFT * eigenvalue else None
