"""The choices that users leave to the library, from probes of the problem and from rough costs.

``points`` has shape (n, 3); it and ``shifts`` are in tree order. The constants were fitted to times over the paper's
range of kernels; total time is flat near each of them.
"""

import math

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.kernels.loops.entries import diagonal_entry
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics import probes
from hsspipe.numerics.fsai.pattern import GROUPED, Design
from hsspipe.numerics.tree.boxes import Tree

PAPER_RANK = 100
DEFAULT_RTOL = 1e-5
LOOSEST_TOL, TIGHTEST_TOL = 1e-8, 1e-14  # of those that are chosen; rounding in the product is about 1e-15
_SKETCH_ENTRIES = 2e8  # Ω, with a row for each row of the matrix, is this large at most
_DIRECT_ROWS = 1500  # up to here, one dense Cholesky factor is the quickest preconditioner
_ROW_COST = 1500  # of an iteration beside its product, in kernel entries for each row
_DEAR_PRODUCT = 3000  # entries for each row, as in a volume, from which a larger preconditioner repays its cost
_MOST_LANDMARK_ROWS = 10_000
_SCREENED = 0.45  # a signal share from which neighbours alone do well
SINGLE_ROWS = 100_000  # smaller factors are not worth rounding
_SINGLE_CONDITION = 1e10


def h2_tolerance(kernel: Formula, points: Floats, shifts: Floats, row_norm: float, rtol: float) -> float:
    """One that keeps the residual with the exact kernel near ``rtol``, rounded down to one digit.

    The H² error adds about 0.4 · tol · row_norm · |x| to it, and |x| is up to |b| / λ, with λ a small eigenvalue.
    The error's norm is below tol · row_norm · √rows, which must stay below λ too.
    """
    per_eigenvalue = min(5 * rtol, 0.5 / math.sqrt(kernel.components * len(points))) / row_norm
    if per_eigenvalue * shifts.min() >= LOOSEST_TOL:
        return LOOSEST_TOL
    tol = min(max(per_eigenvalue * probes.small_eigenvalue(kernel, points, shifts), TIGHTEST_TOL), LOOSEST_TOL)
    digits = f"{tol:.6e}"
    return float(digits[0] + digits[8:])


def in_single_precision(kernel: Formula, shifts: Floats) -> bool:
    """Rounding a triangular factor changes the preconditioned matrix by about 6e-8 √cond(A). ``shifts`` is by row."""
    rows = len(shifts)
    largest, smallest = rows * diagonal_entry(kernel) + shifts.max(), shifts.min()
    return bool(rows >= SINGLE_ROWS and 1e-30 < largest < min(_SINGLE_CONDITION * smallest, 1e30))


def graded_ranks(kernel: Formula, tree: Tree, points: Floats, shifts: Floats) -> list[int]:
    """From the leaves up.

    A level's factorizations cost (nodes) · rank³, so ranks that grow as the cube root of a node's points make each
    level as dear as the leaves. A level gets less where its largest node has fewer directions that matter.
    """
    heights, sizes, ranks = tree.heights(), (tree.stop - tree.start).astype(float), []
    most = max(_SKETCH_ENTRIES / (kernel.components * len(points)), PAPER_RANK)
    typical = np.bincount(heights, sizes**2) / np.bincount(heights, sizes)
    for height in range(max(heights[-1], 1)):
        rank = min(PAPER_RANK * np.cbrt(max(typical[height] / typical[0], 1.0)), most)
        node = np.argmax((heights == height) * (1 + np.linalg.norm(tree.upper - tree.lower, axis=1)))
        own = slice(tree.start[node], tree.stop[node])
        needed = probes.directions_above_shift(kernel, points[own], shifts[own])
        ranks.append(int(rank if needed is None else min(rank, needed + 20)))
    return np.maximum.accumulate(ranks).tolist()


def landmark_design(
    kernel: Formula, points: Floats, shifts: Floats, entries: int, columns: int, landmarks: int | None
) -> Design:
    """For an H² product of so many ``entries``, and so many right-hand sides; with these ``landmarks``, if given."""
    n, c = len(points), kernel.components
    if landmarks is None and c * n <= _DIRECT_ROWS:
        return Design(GROUPED, 1, n)
    # Each further column makes a product about an eighth dearer, and a build costs the cube of its sizes.
    effort = math.cbrt(1 + (min(columns, 256) - 1) / 8)
    dear = entries * effort**3 > _DEAR_PRODUCT * c * n
    probed, shares = probes.signal_shares(kernel, points, shifts)
    share = min(shares.mean(), 2 * np.quantile(shares, 0.2))  # a dense clump sets the pace
    sparse = Design(GROUPED, round((32 if dear and share < 0.7 else 16) * effort / math.sqrt(c)), 32)
    if landmarks == 0 or (landmarks is None and share > _SCREENED):
        return sparse

    # At most so many that their dense factor costs a few iterations.
    most = min(int(2.7 * math.cbrt(entries + _ROW_COST * c * n) * effort), c * n // 4, _MOST_LANDMARK_ROWS) // c
    counts = np.maximum((most if landmarks is None else min(landmarks, n)) >> np.array([2, 1, 0]), 1)
    left = probes.left_by_landmarks(kernel, points, probed[shares <= max(2 * share, shares.min())], counts.tolist())
    # What the landmarks miss is coherent over the points between them, so it counts that many times against the shift.
    missed = left * n / counts / max(float(np.median(shifts)), 1e-13 * diagonal_entry(kernel))
    steep = (missed[:-1] > 12 * missed[1:]).any()  # as for analytic kernels, which need wide stencils and repay them
    choice = len(counts) - 1
    if landmarks is None:
        if left[-1] > 0.35 * diagonal_entry(kernel):
            return sparse
        enough = (missed <= (0.002 if steep else 0.05)) | ((40 * counts >= n) & (not steep))
        choice = int(np.argmax(enough)) if enough.any() else choice
    neighbors = np.clip(8 + 6 * math.log10(max(missed[choice], 1.0)), 8, 32) * effort
    wide = dear and missed[choice] > 0.05 and (steep or n > 60 * counts[choice])
    return Design(
        GROUPED, round(neighbors / c), (128 if wide else 64) // c, int(counts[choice]), (96 if wide else 48) // c
    )
