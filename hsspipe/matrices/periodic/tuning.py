"""The tuning of the periodic matrix."""

# --- The choice of Ewald's split ---

# The cutoffs that are tried are these multiples of the box's shortest edge, and one to three times the edge of a leaf.
# The cost jumps where a cutoff reaches another layer of images or of leaves, so each is scaled to stop just short.
CUTOFFS_PER_EDGE = [1 / 3, 0.5, 0.75, 1, 1.5, 2.5, 4.5, 8.5, 16.5, 32.5, 64.5, 128.5, 256.5]
CUTOFF_SCALE = 0.99

# These are the nanoseconds that a product spends on a pair of points in a block, on each further image of that pair,
# on a pair that is within the cutoff, and on a wave. A wave counts for more than its own time, because few tasks can
# share the FFTs of one column.
PAIR_COST = 4.0
IMAGE_COST = 2.0
WITHIN_CUTOFF_COST = 12.0
WAVE_COST = 1800.0

# At the usual tolerance, the largest wave number along an edge is this many times the edge over the cutoff.
WAVES_PER_CUTOFF = 7.0

# The edge of a leaf is predicted by halving the box until a cell holds at most this fraction of the leaf size on
# average. It is below 1 because the counts in the cells vary.
LEAF_FILL = 0.9

# --- The coarse product ---

# The coarse product cuts both of Ewald's sums off sooner, but never at a looser tolerance than this.
LOOSEST_COARSE_TOL = 1e-4

# It is used only if its cutoff is at most this fraction of the full one. The cost goes with the cube of the cutoff, so
# it then saves over a fifth.
MAX_COARSE_CUTOFF = 0.92

# --- Checks and preconditioners ---

# A solution is checked with a split whose cutoff and tolerance are these multiples of the matrix's own. Its errors are
# then both different and much smaller.
CHECK_CUTOFF_RATIO = 1.2
CHECK_TOL_RATIO = 1e-2

# This is the tolerance of H² factors of the whole kernel, whose entries come from a table with about five digits. With
# a tighter one, the bases would only follow the table's errors.
TABLE_TOL = 1e-5

# --- Tasks ---

# The waves are shared among at most this many tasks. More would save less time than adding their grids takes.
MAX_WAVE_TASKS = 8

# A task takes at least this many points, since fewer would not repay an FFT of their own.
MIN_WAVE_POINTS = 2000


# Such tasks nearly double the work on the waves, so there is only one for this many threads.
THREADS_PER_POINT_TASK = 4
