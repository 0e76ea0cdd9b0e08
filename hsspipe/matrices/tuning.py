"""The tuning of the probes of a kernel matrix, and of the choice of method in ``evaluate``."""

# --- Probes of the exact matrix ---
# They only set defaults, so a rough answer is enough, and the samples are small enough to cost little beside a build.

# The typical variance is the median over this many points. The number is odd, so the median is one of the entries.
DIAGONAL_PROBES = 31

# The typical row norm is estimated from the rows of this many points.
ROW_NORM_PROBES = 32

# In each of those rows, this many evenly spaced points stand for all the points outside the row's own leaf.
ROW_NORM_POINTS = 2048

# A small eigenvalue is estimated from this many evenly spaced neighbourhoods.
SPECTRUM_PROBES = 6

# Each of those neighbourhoods has this many rows. Its cost grows with the cube of the number.
SPECTRUM_ROWS = 192

# Eigenvalues of a neighbourhood are raised to this fraction of its diagonal. Anything smaller is only rounding error.
MIN_EIGENVALUE = 1e-17

# The small eigenvalues of the whole matrix are below those of its neighbourhoods. These are the ratios that are assumed
# when the estimate must err on the low side, and when it should be typical.
CAUTIOUS_EIGENVALUE_RATIO = 0.1
USUAL_EIGENVALUE_RATIO = 0.5

# The largest row sum is sought at this many evenly spaced points, and at one more where the points are densest.
ROW_SUM_PROBES = 24

# At most this many evenly spaced points stand for all the others in a row's sum, which bounds its cost.
ROW_SUM_POINTS = 2**16

# The points are taken to be densest where this many consecutive ones, in tree order, span the shortest distance.
DENSITY_WINDOW = 96

# --- The choice of method in ``evaluate`` ---
# Costs are in units of one kernel entry, so a direct sum costs the number of points times the number of targets.

# An entry takes about this long, which tells how many threads a sum repays.
ENTRY_SECONDS = 1.5e-9

# A task of a direct sum has at most about this many points or targets, which bounds its memory.
MAX_DIRECT_POINTS = 100_000

# This is the fixed cost of either fast method. A sum with fewer entries is always done directly.
FAST_SUM_OVERHEAD = 3e7

# This is the cost of the FMM for each point and each target.
FMM_POINT_COST = 1500

# These are the same for a joint H² matrix of the points and the targets, which costs far more because every node needs
# a basis of its own. A kernel with a cutoff has fewer blocks and bases.
JOINT_POINT_COST = 100_000
JOINT_POINT_COST_WITH_CUTOFF = 15_000

# Targets are taken in batches of this many rows, or of as many targets as there are points. This bounds the memory.
BATCH_ROWS = 2_000_000
