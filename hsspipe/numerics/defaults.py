"""The choices that users leave to the library, from probes of the problem and from rough costs.

``points`` has shape (n, 3); it and ``shifts`` are in tree order. The constants were fitted to times over the paper's
range of kernels; total time is flat near each of them.
"""

import math

import numpy as np

from hsspipe.numerics import probes
from hsspipe.numerics.fsai.pattern import GROUPED, Design
from hsspipe.numerics.kernels.entries import Formula, diagonal_entry
from hsspipe.numerics.record import Floats
from hsspipe.numerics.tree.boxes import Tree

PAPER_RANK = 100
_SKETCH_ENTRIES = 2e8  # Ω, with a row for each row of the matrix, is this large at most
_DIRECT_ROWS = 1500  # up to here, one dense Cholesky factor is the quickest preconditioner
_SCREENED = 0.45  # a signal share from which neighbours alone do well
SINGLE_ROWS = 100_000  # smaller factors are not worth rounding
_SINGLE_CONDITION = 1e10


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


def _effort(columns: int) -> float:
    """A product with a block costs about an eighth more for each column, and a build the cube of its sizes."""
    return math.cbrt(1 + (min(columns, 256) - 1) / 8)


def most_landmarks(rows: int, components: int, columns: int) -> int:
    """So many that their dense factor costs a few products."""
    return max(min(int(55 * math.cbrt(rows) * _effort(columns)), rows // 4, 10_000) // components, 1)


def landmark_design(kernel: Formula, points: Floats, shifts: Floats, columns: int, landmarks: int | None) -> Design:
    """For a solve with so many ``columns``; with the given number of ``landmarks``, if any."""
    n, c = len(points), kernel.components
    if landmarks is None and c * n <= _DIRECT_ROWS:
        return Design(GROUPED, 1, n)
    share, effort = probes.signal_share(kernel, points, shifts), _effort(columns)
    sparse = Design(GROUPED, round((16 if share > 0.7 else 32) * effort / math.sqrt(c)), 32)
    if landmarks == 0 or (landmarks is None and share > _SCREENED):
        return sparse

    # What the landmarks miss is coherent over the points between them, so it counts that many times against the shift.
    most = most_landmarks(c * n, c, columns) if landmarks is None else min(landmarks, n)
    counts = [max(most >> k, 1) for k in range(4, -1, -1)]
    left = probes.left_by_landmarks(kernel, points, counts)
    missed = left * n / np.array(counts) / max(float(np.median(shifts)), 1e-13 * diagonal_entry(kernel))
    steep = missed[-2] > 12 * missed[-1]  # as for analytic kernels, which need wide stencils and repay them
    choice = len(counts) - 1
    if landmarks is None:
        if left[-1] > 0.35 * diagonal_entry(kernel):
            return sparse
        enough = (missed <= 0.05) | ((40 * np.array(counts) >= n) & (not steep))
        choice = int(np.argmax(enough)) if enough.any() else choice
    neighbors = np.clip(8 + 6 * math.log10(max(missed[choice], 1.0)), 8, 32) * effort
    wide = missed[choice] > 0.05 and (steep or n > 60 * counts[choice])
    return Design(GROUPED, round(neighbors / c), (128 if wide else 64) // c, counts[choice], (96 if wide else 48) // c)
