"""The skeleton of one node: a few of its rows that give all the others in the far field."""

import itertools
import math

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.blas import gemm
from hsspipe.jit import jit
from hsspipe.kernels.loops.formula import Formula, as_rows
from hsspipe.numerics.h2.interpolative import Interpolation, interpolate_rows
from hsspipe.numerics.h2.projection import squared_norms
from hsspipe.numerics.h2.proxy import FarField, far_field, sample_far_field
from hsspipe.numerics.h2.scale import Compression
from hsspipe.numerics.tree.blocks import far_partners
from hsspipe.numerics.tree.boxes import Tree

_OVERSAMPLING = 1.3  # columns of the sample for each pivot that is expected
_LEAST_OVERSAMPLING = 1.25  # for each that is taken
_SPARE_COLUMNS = 16
_PER_COLUMN = 6  # proxy points, at first; with four, a fifth of the large nodes fail their check
_LEAST_COLUMNS = (
    112  # that proxy points are drawn for: the fewer, the likelier that they miss a corner of the far field
)
_MOST_PROXIES = 128  # for each candidate, about
_REGROWTH = 1.3  # the rank expected after a failed check, over the one that failed
_CHECK_PROXIES = 576
_CHECK_COLUMNS = 48
_CHECK_MARGIN = 4.0  # a fit is this much worse on fresh columns than on those it was fitted to
_PROBES = 3
_USUAL_RANK = 200  # of a leaf in three dimensions, at most
_SEEDS = 64  # for each node
_ROUNDING = 4 * np.finfo(float).eps


def skeletonize(
    kernel: Formula,
    tree: Tree,
    node: int,
    partners: Ints,
    rows: Floats,
    mass: Floats,
    compression: Compression,
    expected_rank: int,
) -> Interpolation:
    """Interpolate the candidate ``rows`` of a node, for use against the boxes of ``partners``.

    ``mass`` is the norm of each candidate's column in the basis below: an error in it is multiplied by that
    much. Each original row's error over the far field is about ``compression.error`` in the 2-norm.
    """
    half_edges = (tree.upper[node] - tree.lower[node]) / 2
    if not len(rows) or not half_edges.any():
        return _first_point(len(rows), kernel.components)

    origin = tree.lower[node] + half_edges
    lower = tree.lower.take(partners, axis=0) - origin
    upper = tree.upper.take(partners, axis=0) - origin
    far = far_field(half_edges, lower, upper, tree.stop[partners] - tree.start[partners])

    # From the error of one row to that of all together, in the Frobenius norm.
    together = math.sqrt(kernel.components * (tree.stop[node] - tree.start[node]))
    errors = compression.error * together, compression.coarse_error * together
    return interpolate_for(kernel, far, rows - origin, mass, errors, expected_rank, seed=node)


@jit
def _missed(order: Ints, coefficients: Floats, mass: Floats, sample: Floats) -> float:
    """The Frobenius norm of what an interpolation leaves of the rows of a sample, each times its mass."""
    rank = coefficients.shape[1]
    ordered = np.empty(sample.shape)
    for i in range(order.size):
        for j in range(sample.shape[1]):
            ordered[i, j] = sample[order[i], j]
    gemm(-1.0, coefficients, False, ordered[:rank], 1.0, ordered[rank:])

    norms = np.empty(order.size)
    squared_norms(ordered, norms)
    total = 0.0
    for i in range(rank, order.size):
        total += mass[order[i]] ** 2 * norms[i]
    return np.sqrt(total)


def interpolate_for(
    kernel: Formula,
    far: FarField,
    rows: Floats,
    mass: Floats,
    errors: tuple[float, float],
    expected_rank: int,
    seed: int,
) -> Interpolation:
    """Interpolate ``rows`` within the first of the ``errors`` over a far field, and fold them within the second.

    The result is checked on proxy points that it has not seen, and redone with more of them if it fails. With no more
    columns to add, all the rows are kept, which is exact.
    """
    size = len(rows)
    allowed, coarse_error = errors
    seeds = itertools.count(_SEEDS * seed)

    limit = min(size, expected_rank)
    per_column = _PER_COLUMN
    while limit * per_column < _MOST_PROXIES * size:
        # Fit on a sample of the far field.
        columns = int(_OVERSAMPLING * limit) + _SPARE_COLUMNS
        proxies = per_column * max(columns // kernel.components, _LEAST_COLUMNS)
        sample, norm = sample_far_field(kernel, rows, mass, far, columns, proxies, next(seeds))
        error = max(allowed / _CHECK_MARGIN, _ROUNDING * norm)
        most = int((sample.shape[1] - _SPARE_COLUMNS // 2) / _LEAST_OVERSAMPLING)
        fit = interpolate_rows(sample, mass, error, kernel.components, max(most, limit), coarse_error)
        if fit is None:
            limit *= 2
            continue
        if fit.rank == size:
            return fit

        # Check on a fresh one.
        check, _ = sample_far_field(kernel, rows, np.ones(size), far, _CHECK_COLUMNS, _CHECK_PROXIES, next(seeds))
        if _missed(fit.order, fit.coefficients, mass, check) <= 2 * _CHECK_MARGIN * error:
            return fit
        limit = max(limit, int(_REGROWTH * fit.rank))
        per_column *= 2

    return Interpolation(np.arange(size), np.empty((0, size)))


def _first_point(size: int, components: int) -> Interpolation:
    """For rows that are all copies of one point, or for none."""
    rank = min(size, components)
    copies = max(size // components - 1, 0)
    return Interpolation(np.arange(size), np.tile(np.eye(rank), (copies, 1)))


def probed_ranks(kernel: Formula, tree: Tree, points: Floats, blocks: Ints, row_error: float) -> list[int]:
    """Those of a few leaves, from the median size up; ``points`` is in tree order."""
    leaves = np.flatnonzero(tree.leaves)
    by_size = leaves[np.argsort((tree.stop - tree.start)[leaves], kind="stable")]
    probed = by_size[np.linspace(len(leaves) // 2, len(leaves) - 1, _PROBES).astype(int)]

    ranks: list[int] = []
    for leaf in np.unique(probed).tolist():
        partners = np.concatenate([far_partners(blocks, node) for node in (leaf, *tree.ancestors(leaf))])
        if len(partners):
            rows = as_rows(kernel, points[tree.start[leaf] : tree.stop[leaf]])
            expected = _USUAL_RANK * kernel.components
            fit = skeletonize(kernel, tree, leaf, partners, rows, np.ones(len(rows)), Compression(row_error), expected)
            ranks.append(fit.rank)
    return ranks or [0]
