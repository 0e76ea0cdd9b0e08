"""The tuning of the fast multipole method."""

# --- The cost model that chooses between expansions and direct sums ---
# Costs are in units of one kernel entry.

# A matrix product does this many multiply-adds in the time of one entry.
MULTIPLY_ADDS_PER_ENTRY = 20

# These are the fixed costs of a pair of cubes that uses expansions, and of a level that has any such pairs.
PAIR_OVERHEAD = 400
LEVEL_OVERHEAD = 2e6

# A series is assumed to have this many terms along each axis, until some level has shown its real orders.
USUAL_ORDER = 10

# Cubes that touch use the expansions too, if that takes at most this many more terms along an axis. A very smooth
# kernel then needs no direct sums.
TOUCHING_EXTRA_ORDERS = 2

# --- The orders of the Chebyshev series ---

# The kernel is probed with series of this order along lines across a cube.
PROBED_ORDER = 32

# An expansion has at most this order. It is below the probed one, so that the probe shows the tail beyond it.
MAX_ORDER = 26

# For each axis there are this many random lines for the closest cubes, where the kernel is least smooth, and at most
# this many for the others.
CLOSEST_LINES = 96
OTHER_LINES = 1024

# The errors from this many cubes of sources may all be near their largest at one target.
WORST_CUBES = 16

# A skeleton is fitted to the mean error over its nodes and over evenly filled cubes. It is this much worse between the
# nodes, for copies of one point in the nearest corner.
WORST_OVER_MEAN_ERROR = 50.0

# --- Sizes of tasks and of temporary arrays ---

# A sum takes about this long for each point and each target, which tells how many threads it repays.
POINT_SECONDS = 2e-6

# The target cubes of a task share the evaluation of the matrix for each offset. A task has at least the first number
# of them, unless its level has fewer, and at most the second.
MIN_CUBES_PER_TASK = 256
MAX_CUBES_PER_TASK = 1024

# A task has at most about this many targets, which bounds its memory.
MAX_TARGETS_PER_TASK = 50_000

# The series that exist at one time have at most this many coefficients together, which is 4 MB.
BATCH_COEFFICIENTS = 2**19

# The polynomials are tabulated for this many points at a time, so that the tables stay in the cache.
BATCH_POINTS = 128
