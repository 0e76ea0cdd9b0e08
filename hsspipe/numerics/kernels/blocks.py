"""Small dense blocks of K + shift."""

import numpy as np

from hsspipe.numerics.kernels.entries import Formula, as_rows, dense
from hsspipe.numerics.record import Floats


def shifted(kernel: Formula, points: Floats, shifts: Floats) -> Floats:
    """With a shift for each point."""
    rows = as_rows(kernel, points)
    matrix = dense(kernel, rows, rows)
    matrix.flat[:: len(rows) + 1] += np.repeat(shifts, kernel.components)
    return matrix
