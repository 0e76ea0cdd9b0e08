"""The skeleton of one node: a few of its rows that give all the others in the far field."""

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics.h2.interpolative import Interpolation, interpolate_rows
from hsspipe.numerics.h2.proxy import far_field, sample_far_field
from hsspipe.numerics.h2.scale import RowErrors
from hsspipe.numerics.tree.boxes import Tree

_OVERSAMPLING = 1.3  # columns of the sample for each pivot, at least
_SPARE_COLUMNS = 16
_MOST_PIVOTS = 16  # for each candidate: the sample is not made for more
_CHECK_COLUMNS = 48
_CHECK_MARGIN = 4.0  # a fit is this much worse on fresh columns than on those it was fitted to
_TARGET_MARGIN = 2.0  # about the norm of a row of the basis below
_ROUNDING = 4 * np.finfo(float).eps


def skeletonize(
    kernel: Formula,
    tree: Tree,
    node: int,
    partners: Ints,
    rows: Floats,
    mass: Floats,
    row_errors: RowErrors,
    expected_rank: int,
) -> Interpolation:
    """Interpolate the candidate ``rows`` of a node, for use against the boxes of ``partners``.

    ``mass`` is the norm of each candidate's column in the basis below: an error in it is multiplied by that
    much. Each original row's error over the far field is about ``row_errors.full`` in the 2-norm. The result is
    checked on proxy points that it has not seen, and redone with more of them if it fails. With no more
    columns to add, the node keeps all its rows, which is exact.
    """
    size, components = len(rows), kernel.components
    if size == 0 or (tree.lower[node] == tree.upper[node]).all():
        return _first_point(size, components)

    origin = tree.lower[node] + (tree.upper[node] - tree.lower[node]) / 2
    far = far_field(tree, node, partners, origin)
    rows = rows - origin
    rng = np.random.default_rng(node)

    # From the error of one row to that of all together, in the Frobenius norm.
    if tree.holds_targets(node):  # each must be accurate, so a crowd may not spend its allowance on a lone one
        mass = np.ones(size)
        together = np.sqrt(size) / _TARGET_MARGIN
    else:
        together = np.sqrt(components * (tree.stop[node] - tree.start[node]))
    allowed = row_errors.full * together

    limit = min(size, expected_rank)
    while limit < _MOST_PIVOTS * size:
        # Fit on a sample of the far field.
        columns = int(_OVERSAMPLING * limit) + _SPARE_COLUMNS
        sample = sample_far_field(kernel, rows, mass, far, columns, rng)
        error = max(allowed / _CHECK_MARGIN, _ROUNDING * float(np.linalg.norm(sample)))
        fit = interpolate_rows(sample, mass, error, components, limit, row_errors.coarse * together)
        limit *= 2
        if fit is None:
            continue
        if fit.rank == size:
            return fit

        # Check on a fresh one.
        skeleton, redundant = np.split(fit.order, [fit.rank])
        check = sample_far_field(kernel, rows, np.ones(size), far, _CHECK_COLUMNS, rng)
        missed = check[redundant] - fit.coefficients @ check[skeleton]
        if np.linalg.norm(mass[redundant, None] * missed) <= 2 * _CHECK_MARGIN * error:
            return fit

    return Interpolation(np.arange(size), np.empty((0, size)))


def _first_point(size: int, components: int) -> Interpolation:
    """For rows that are all copies of one point, or for none."""
    rank = min(size, components)
    copies = max(size // components - 1, 0)
    return Interpolation(np.arange(size), np.tile(np.eye(rank), (copies, 1)))
