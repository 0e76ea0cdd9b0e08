"""The rules that choose the sizes of ``landmark_fsai``. Their thresholds and presets are in ``fsai/tuning.py``.

The first rule that applies decides. If the user gives a number of landmarks, only rules 2 and 6 can apply.

1. A small matrix gets one group of all its points, which is an exact factor.
2. A field that is rough at a point gets a few landmarks that average it, unless its points hardly interact.
3. If neighbours screen each point from those behind them, there are no landmarks.
4. If a large curve or surface needs more landmarks than one dense factor can hold, each region gets a factor.
5. If the landmarks of one dense factor would leave much of the field's variance, there are none.
6. Otherwise there is one dense factor, on the fewest landmarks that are enough.

There is one exception:

7. A sum of kernels on very different scales gets landmarks even where the rules above give it none.

The rules use these quantities:

- The *signal fraction* is the field's part of the variance that a point's neighbours leave. The rest is the shift's.
- The *residual* is the variance that the landmarks leave, relative to the shift. It is coherent over the points of one
  landmark, so it is multiplied by their number. Its *decay* is the factor by which it falls when landmarks are doubled.
- The *effort* scales the sizes. It is 1 for one right-hand side, and grows with the cost of an iteration.
"""

import math
from collections.abc import Callable

import numpy as np

from hsspipe.arrays import Flags, Floats, Ints
from hsspipe.matrices.exact import ExactMatrix
from hsspipe.preconditioners import tuning as shared_tuning
from hsspipe.preconditioners.costs import block_cost
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.numerics import probes
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign

# Given some queries and rising series of numbers of landmarks, this returns the mean variance that each number leaves.
LandmarkProbe = Callable[[Floats, list[Ints]], list[Floats]]


def landmark_design(
    A: ExactMatrix, probe: LandmarkProbe, entries: int, columns: int, landmarks: int | None
) -> FsaiDesign:
    """Choose a design for an H² product that evaluates ``entries`` entries, and for ``columns`` right-hand sides."""
    # Rule 1
    if landmarks is None and A.rows <= shared_tuning.DIRECT_ROWS:
        return FsaiDesign(GROUPED, neighbors=1, group=len(A.points))

    design = _probed_design(A, probe, entries, columns, landmarks)

    # Rule 7. A fine term screens a coarse one no better than noise does, which the probes do not see.
    if landmarks is None and not design.landmarks and A.kernel.is_multiscale:
        wanted = min(columns, tuning.MAX_MULTISCALE_COLUMNS) * len(A.points) // tuning.MULTISCALE_POINTS_PER_LANDMARK
        return _probed_design(A, probe, entries, 1, min(wanted + 1, tuning.MAX_MULTISCALE_LANDMARKS))
    return design


def _probed_design(
    A: ExactMatrix, probe: LandmarkProbe, entries: int, columns: int, landmarks: int | None
) -> FsaiDesign:
    """Apply rules 2 to 6."""
    effort = math.cbrt(block_cost(min(columns, tuning.MAX_COLUMNS)))  # A build costs the cube of its sizes.
    is_expensive = entries * effort**3 > tuning.EXPENSIVE_PRODUCT * A.rows
    probed, fractions = probes.signal_fractions(A)
    signal = min(fractions.mean(), 2 * np.quantile(fractions, tuning.HARD_QUANTILE))
    sparse = _sparse_design(A, signal, effort, is_expensive)
    if landmarks == 0:
        return sparse
    counts = _landmark_counts(A, entries, effort, landmarks)

    # Rule 2
    if A.kernel.is_rough:
        return _rough_design(A, int(counts[-1]), effort, landmarks) or sparse

    # Rule 3
    if landmarks is None and signal > tuning.SCREENED:
        return sparse

    # The other rules depend on what landmarks would leave at the points where neighbours do worst.
    hardest = probed[fractions <= max(2 * signal, fractions.min())]
    most = int(counts[-1])
    more = None if landmarks is not None else _regional_counts(A, most)
    left = probe(hardest, [counts] if more is None else [counts, more])
    leaves_much, residuals = _judged(A, hardest, counts, left[0])

    # Rule 4
    needs_more = residuals[-1] > tuning.SMALL_RESIDUAL_IF_STEEP
    if more is not None and needs_more and (regional := _regional_design(A, hardest, more, left[1], most, effort)):
        return regional

    # Rule 5
    if landmarks is None and leaves_much[-1]:
        return sparse

    # Rule 6
    return _dense_design(A, counts, residuals, effort, is_expensive, landmarks)


def _sparse_design(A: ExactMatrix, signal: float, effort: float, is_expensive: bool) -> FsaiDesign:
    """Return the design without landmarks."""
    is_medium = shared_tuning.SINGLE_ROWS <= A.rows < tuning.MEDIUM_ROWS
    neighbors = tuning.MEDIUM_NEIGHBORS if is_medium else tuning.SPARSE_NEIGHBORS
    if is_expensive and signal < tuning.WELL_SCREENED:
        neighbors = tuning.MAX_NEIGHBORS
    return FsaiDesign(GROUPED, round(neighbors * effort / math.sqrt(A.components)), tuning.SPARSE_GROUP)


def _rough_design(A: ExactMatrix, most: int, effort: float, given: int | None) -> FsaiDesign | None:
    """Return the design of rule 2, or ``None`` if the points are too far apart to act on each other much.

    The field's roughness acts as a shift that the probes do not see, so they are not used.
    """
    is_periodic = A.kernel.frame.period is not None
    min_row_sum = tuning.MIN_ROW_SUM_IF_PERIODIC if is_periodic else tuning.MIN_ROW_SUM
    if given is None and A.largest_row_sum < min_row_sum * A.variance:
        return None
    fewest = tuning.MIN_LANDMARKS_IF_PERIODIC if is_periodic else 1
    wanted = given or max(round(effort * len(A.points) / tuning.ROUGH_POINTS_PER_LANDMARK), fewest)
    return _from_preset(tuning.ROUGH, min(wanted, most), effort, c=1)


def _judged(A: ExactMatrix, queries: Floats, counts: Ints, left: Floats) -> tuple[Flags, Floats]:
    """Tell for some numbers of landmarks whether they have ``left`` much variance, and give the residuals."""
    shift = max(A.median_shift, tuning.MIN_SHIFT * A.largest_variance)
    leaves_much = left > tuning.MAX_VARIANCE_LEFT * A.kernel.diagonal(queries).mean()
    return leaves_much, left * len(A.points) / counts / shift


def _regional_counts(A: ExactMatrix, most: int) -> Ints | None:
    """Return numbers of landmarks to probe for rule 4, in steps of √2 from one factor's ``most`` to the densest."""
    densest = len(A.points) // tuning.MIN_REGIONAL_POINTS_PER_LANDMARK
    if A.rows < tuning.REGIONAL_ROWS or densest <= most:
        return None
    steps = max(math.ceil(2 * math.log2(densest / most)), 2)
    return (densest / np.sqrt(2) ** np.arange(steps, -1, -1)).astype(np.int64)


def _regional_design(
    A: ExactMatrix, hardest: Floats, counts: Ints, left: Floats, most: int, effort: float
) -> FsaiDesign | None:
    """Return the design of rule 4, or ``None`` if the ``most`` landmarks of one factor will do, or no number would."""
    leaves_much, residuals = _judged(A, hardest, counts, left)
    steepest_decay = (residuals[:-2] / residuals[2:]).max()
    slope, _ = np.polyfit(np.log2(counts[-tuning.FITTED_COUNTS :]), np.log2(residuals[-tuning.FITTED_COUNTS :]), 1)
    is_smooth = 2**-slope > (tuning.SMOOTH_DECAY if A.rows < tuning.HUGE_ROWS else tuning.SMOOTH_DECAY_IF_HUGE)

    # An analytic kernel repays landmarks that leave nothing. For any other kernel they carry only the longest waves.
    is_analytic = steepest_decay > tuning.ANALYTIC_DECAY and residuals[-1] <= tuning.RESOLVED_RESIDUAL
    is_enough = residuals <= (tuning.SMALL_RESIDUAL_IF_STEEP if is_analytic else tuning.TOLERABLE_RESIDUAL)
    choice = _first_or_last(is_enough)
    count = int(counts[choice])
    if count <= most or leaves_much[choice]:
        return None
    if probes.local_dimension(A.points, hardest, count) > tuning.MAX_REGIONAL_DIMENSION:
        return None

    if is_analytic:
        return _from_preset(tuning.REGIONAL_ANALYTIC, count, effort, A.components)
    if steepest_decay > tuning.VERY_SMOOTH_DECAY or not is_enough.any():
        return _from_preset(tuning.REGIONAL_VERY_SMOOTH, count, effort, A.components)
    if is_smooth:
        return _from_preset(tuning.REGIONAL_SMOOTH, count, effort, A.components)
    count = int(np.clip(len(A.points) // tuning.MAX_NARROW_POINTS_PER_LANDMARK, count, 2 * count))
    return _from_preset(tuning.REGIONAL_NARROW, count, effort, A.components)


def _dense_design(
    A: ExactMatrix, counts: Ints, residuals: Floats, effort: float, is_expensive: bool, given: int | None
) -> FsaiDesign:
    """Return the design of rule 6, from the ``residuals`` that these ``counts`` of landmarks leave."""
    is_steep = bool((residuals[:-2] > tuning.STEEP_DECAY * residuals[2:]).any())
    if is_steep:
        is_enough = residuals <= tuning.SMALL_RESIDUAL_IF_STEEP
    else:
        is_enough = (residuals <= tuning.SMALL_RESIDUAL) | (tuning.MIN_POINTS_PER_LANDMARK * counts >= len(A.points))
    choice = _first_or_last(is_enough) if given is None else -1
    count, residual = int(counts[choice]), residuals[choice]

    sizes = tuning.DENSE_STEEP if is_expensive and is_steep else tuning.DENSE
    are_far_apart = len(A.points) > tuning.WIDE_POINTS_PER_LANDMARK * count
    if is_expensive and residual > tuning.SMALL_RESIDUAL and (is_steep or are_far_apart):
        sizes = tuning.DENSE_WIDE

    # More neighbours make up for the residual.
    neighbors = sizes.neighbors + tuning.NEIGHBORS_PER_DECADE * math.log10(max(residual, 1.0))
    return _from_preset(sizes._replace(neighbors=min(neighbors, tuning.MAX_NEIGHBORS)), count, effort, A.components)


def _landmark_counts(A: ExactMatrix, entries: int, effort: float, given: int | None) -> Ints:
    """Return numbers of landmarks to probe, in steps of √2 up to the ``given`` number or the most affordable."""
    iteration_cost = entries / tuning.COARSE_SPEEDUP + tuning.ROW_COST * A.rows
    affordable_rows = int(tuning.AFFORDABLE_SIZE * math.cbrt(iteration_cost) * effort)
    most_rows = min(affordable_rows, A.rows // tuning.MIN_ROWS_PER_LANDMARK_ROW, tuning.MAX_LANDMARK_ROWS)
    most = most_rows // A.components if given is None else min(given, len(A.points))
    return np.maximum(most / np.sqrt([16, 8, 4, 2, 1]), 1).astype(np.int64)


def _first_or_last(is_enough: Flags) -> int:
    """Return the index of the first number of landmarks that is enough, or that of the last if none is."""
    return int(np.argmax(is_enough)) if is_enough.any() else -1


def _from_preset(sizes: tuning.Sizes, landmarks: int, effort: float, c: int) -> FsaiDesign:
    """Return the design for a preset, whose numbers of rows it converts to points of ``c`` rows each."""
    neighbors, group, near = round(sizes.neighbors * effort / c), sizes.group // c, sizes.near_landmarks // c
    return FsaiDesign(GROUPED, neighbors, group, landmarks, near, sizes.region // c, sizes.border // c)
