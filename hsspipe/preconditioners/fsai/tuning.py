"""The tuning of ``fsai`` and ``landmark_fsai``. Changing any of these affects speed or memory, but not correctness.

Unless a comment gives another reason, a value was fitted to measured times over the paper's range of kernels, and the
total time is flat near it. ``numerics/design.py`` has the numbered rules, and explains the *signal fraction*, the
*residual* and its *decay*, and the *effort*.
"""

from typing import NamedTuple


class Sizes(NamedTuple):
    """A preset for the fields of the same names in ``FsaiDesign``. It counts matrix rows, at an effort of 1."""

    neighbors: float
    group: int
    near_landmarks: int = 0
    region: int = 0
    border: int = 0


# The probes

# There is one probe for this many points, within the two limits. More probes steady the choices for a large problem.
POINTS_PER_PROBE = 1000
MIN_PROBES = 24
MAX_PROBES = 200
# A probe is conditioned on this many matrix rows, which is about as many as the set of a group has.
PROBE_ROWS = 96
# A probe takes about this many seconds, which tells how many threads the probes repay.
PROBE_SECONDS = 2e-4
# The probes, and builds on subdomains, choose landmarks from a sample with this many points for each.
SAMPLE_PER_LANDMARK = 6
# The signal fraction is at most twice this quantile of the probes, because a dense clump slows down the whole solve.
HARD_QUANTILE = 0.2
# Residuals are measured against a shift of at least this fraction of the diagonal, so that they stay finite.
MIN_SHIFT = 1e-13

# What a build may cost

# More right-hand sides than this do not raise the effort.
MAX_COLUMNS = 256
# This is the cost of an iteration apart from its product, in kernel entries for each row.
ROW_COST = 1500
# The coarse product of an iteration is this many times as quick as a full one.
COARSE_SPEEDUP = 2.5
# A product with more entries for each row, as in a volume, is expensive enough to repay a larger preconditioner.
EXPENSIVE_PRODUCT = 3000
# A dense factor costs a few iterations if its size is this multiple of the cube root of an iteration's cost.
AFFORDABLE_SIZE = 2.7
# There are at least this many matrix rows for each landmark row, so that landmarks remain a coarse level.
MIN_ROWS_PER_LANDMARK_ROW = 4
# One dense factor has at most this many rows, at which it takes 800 MB.
MAX_LANDMARK_ROWS = 10_000

# Neighbours alone (rules 3 and 5)

# Above this signal fraction, neighbours alone do well.
SCREENED = 0.45
# Landmarks are of no use if they leave more than this fraction of the field's variance.
MAX_VARIANCE_LEFT = 0.35
# These are the usual sizes without landmarks. The group counts points.
SPARSE_NEIGHBORS = 16
SPARSE_GROUP = 32
# Up to this many rows, the memory that float32 saves is better spent on more neighbours, namely the second number.
MEDIUM_ROWS = 100_000
MEDIUM_NEIGHBORS = 26
# An expensive product gets the most neighbours, unless the signal fraction is so high that more would not help.
MAX_NEIGHBORS = 32
WELL_SCREENED = 0.7

# A field that is rough at a point (rule 2)

# Landmarks help if the largest row sum is at least this multiple of the diagonal.
MIN_ROW_SUM = 30
# In a periodic space they help sooner, since the field has no mean there, which neighbours alone cannot detect.
MIN_ROW_SUM_IF_PERIODIC = 8
# There is one landmark for this many points, and in a periodic space there are at least the second number.
ROUGH_POINTS_PER_LANDMARK = 80
MIN_LANDMARKS_IF_PERIODIC = 50
# These are the sizes for such a field. They count points.
ROUGH = Sizes(neighbors=7, group=32, near_landmarks=12)

# A dense factor for each region (rule 4)

# With fewer rows, one dense factor is enough.
REGIONAL_ROWS = 200_000
# In a higher dimension, a region's border would have several times as many landmarks as the region.
MAX_REGIONAL_DIMENSION = 2.5
# There are at least this many points for each landmark, since more landmarks would take most of the memory.
MIN_REGIONAL_POINTS_PER_LANDMARK = 32
# Narrow sets interpolate poorly from landmarks that have more points each than this.
MAX_NARROW_POINTS_PER_LANDMARK = 128
# A sparse factor of the usual size makes up for a residual of up to this.
TOLERABLE_RESIDUAL = 200
# The densest landmarks resolve an analytic kernel if they leave at most this residual.
RESOLVED_RESIDUAL = 2.0
# The mean decay is fitted over this many numbers of landmarks, since a single step is noisy.
FITTED_COUNTS = 6
# A kernel is smooth above this decay. It is between the 4 of Matérn 1 and the 5.7 of Matérn 3/2, clear of both.
SMOOTH_DECAY = 4.8
# From this many rows on, memory is the limit. Wider sets double it, so they need the clearer decay, which lies
# between the 5.7 of Matérn 3/2 and the 11.3 of Matérn 5/2. A probe is off by about a tenth.
HUGE_ROWS = 2_000_000
SMOOTH_DECAY_IF_HUGE = 7.5
# A kernel is very smooth, or analytic, if its steepest decay is above these.
VERY_SMOOTH_DECAY = 9
ANALYTIC_DECAY = 20
# These are the sizes for each of those classes of kernel, and for all the rest.
REGIONAL_ANALYTIC = Sizes(neighbors=6, group=64, near_landmarks=48, region=256, border=200)
REGIONAL_VERY_SMOOTH = Sizes(neighbors=24, group=64, near_landmarks=40, region=128)
REGIONAL_SMOOTH = Sizes(neighbors=20, group=32, near_landmarks=32, region=128, border=64)
REGIONAL_NARROW = Sizes(neighbors=13, group=32, near_landmarks=12, region=64)

# One dense factor (rule 6)

# A decay above this is steep. It marks an analytic kernel, which needs wide sets and repays them.
STEEP_DECAY = 12
# Landmarks are enough once their residual is this small. With a steep decay, it pays to go on to the second number.
SMALL_RESIDUAL = 0.05
SMALL_RESIDUAL_IF_STEEP = 0.002
# Without a steep decay, more landmarks stop helping once each has only this many points.
MIN_POINTS_PER_LANDMARK = 48
# If each landmark has more points than this, an expensive product gets the wide sizes.
WIDE_POINTS_PER_LANDMARK = 60
# These are the usual sizes, those for an expensive product with a steep decay, and the wide ones. The second take the
# benchmark suite's Gaussian kernel from 7 iterations to 5.
DENSE = Sizes(neighbors=8, group=64, near_landmarks=48)
DENSE_STEEP = Sizes(neighbors=8, group=64, near_landmarks=64)
DENSE_WIDE = Sizes(neighbors=8, group=128, near_landmarks=96)
# Each factor of 10 in the residual adds this many neighbours, up to ``MAX_NEIGHBORS``.
NEIGHBORS_PER_DECADE = 6

# Sums of kernels on very different scales (rule 7)

# For one right-hand side they get a landmark for this many points. More landmarks saved no iterations in the plane.
MULTISCALE_POINTS_PER_LANDMARK = 120
# That number of landmarks is multiplied by the number of right-hand sides, up to this many.
MAX_MULTISCALE_COLUMNS = 4
# There are never more landmarks than this, since their factor costs the cube of their number.
MAX_MULTISCALE_LANDMARKS = 3000

# The pattern

# Each coarser level of a grouped order has this many times fewer points.
THINNING = 8
# A coarser level needs this many points for each landmark. Beyond that, the landmarks serve as the coarsest level.
LEVEL_POINTS_PER_LANDMARK = 4
# About this many members of a group search for landmarks. The others lie among them, and would find the same.
SEARCHING_MEMBERS = 8
# A landmark averages a rough field over this fraction of the landmarks' spacing, so that adjacent ones just touch.
LANDMARK_EXTENT = 0.5
# In a periodic space, that extent is at most this fraction of the shortest period, so as not to overlap its images.
MAX_PERIODIC_EXTENT = 0.4
# The spacing is measured at this many landmarks, which is enough for a median.
SPACING_SAMPLES = 100

# Precision

# The landmarks' shift is this fraction of the noise in the mean of one landmark's points, so that it hardly matters.
LANDMARK_SHIFT = 1e-3
# It is at least this fraction of the diagonal for each landmark in one matrix, which is far above the rounding in K⁻¹.
MIN_LANDMARK_SHIFT = 3e-13
# With its border, a region's matrix has up to about this multiple of the region's own landmarks.
BORDER_GROWTH = 8
# G is kept in 16 bits below this condition number, where that changes the preconditioned matrix by at most 3%.
INT16_MAX_CONDITION = 1e5

# Subdomains

# One task orders up to this many points. That takes a tenth of a second, which is no more than exchanging halos would.
MAX_UNDIVIDED_POINTS = 200_000
# A subdomain has up to about this many points. It must be far larger than a group, and smaller than a chunk.
SUBDOMAIN_POINTS = 3300

# Estimates of memory, which were fitted to measured sizes

# The pattern takes this many bytes for each point.
PATTERN_BYTES_PER_POINT = 52.0
# A search holds about this many arrays with all the neighbours of a task's points.
SEARCH_COPIES = 5
# The members of a group together find this multiple of the landmarks that one of them does.
NEAR_LANDMARK_GROWTH = 1.6
# A typical region has this fraction of the most landmarks that it may have.
REGION_FILL = 0.7
