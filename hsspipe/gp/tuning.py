"""The tuning of the Gaussian process: thresholds, sample sizes and cost models.

Changing these values affects speed, accuracy or the chance of finding the best maximum, but does not make the code
wrong. Gains, margins and tolerances of a fit are in log-likelihood. Distances between parameters are in their
logarithms, or in radians.
"""

import math

# The covariance and its solves

# Up to this many points, one Cholesky factor in the calling process costs less than an H² matrix and its solves.
DENSE_POINTS = 3000
# Solves aim for this relative residual, which leaves the means exact for any practical purpose.
SOLVE_RTOL = 1e-7
# A solve that stops above this residual has failed. It is the default tolerance of ``solve``.
MAX_RESIDUAL = 1e-5
# A larger residual against the exact kernel gets a warning. It allows a factor of 10 for being an estimate.
MAX_KERNEL_RESIDUAL = 1e-4
# PCG gives up after this many iterations, far more than a working preconditioner needs.
MAX_ITERATIONS = 1000
# The preconditioner is chosen for this many right-hand sides, about what the values, trend and probes add up to.
USUAL_COLUMNS = 12
# Up to this many entries, a kernel sum at targets is faster directly than through a tree.
DIRECT_SUM_ENTRIES = 3e8
# A block of right-hand sides or of fields has about this many entries (128 MB), which bounds the memory.
BLOCK_ENTRIES = 2**24
# Blocks wider than this are no faster for each column.
MAX_BLOCK_COLUMNS = 128
# With ``verbose``, progress is reported this often, which keeps a log readable.
REPORT_SECONDS = 2.0

# The trend

# A direction in which the points extend less than this, relative to their widest, gets no slope.
FLAT_DIRECTION = 1e-7
# A covariate is collinear if the functions before it leave less than this share of its variation.
COLLINEAR = 1e-6
# It is also collinear if they leave less than this share of its magnitude, which is only rounding.
COVARIATE_ROUNDING = 1e-13

# Vecchia's likelihood

# Each group is conditioned on this many neighbours. That locates the maxima, and the exact likelihood checks them.
VECCHIA_NEIGHBOURS = 16
# This many points share one conditioning set, and so one Cholesky factor.
VECCHIA_GROUP = 32
# Up to this many points, a single group costs no more than many, and makes the search exact.
EXACT_SEARCH_POINTS = 300
# Neighbours are chosen again when new length scales elongate their sets by more than this. Frames change by 2.
MAX_DISTORTION = 2.1
# Entries are computed this many rows at a time, which stay in the L1 cache. It is fixed at compile time.
VECCHIA_STRIP_ROWS = 16
# A sample is divided among threads in chunks of about this many groups, which outweigh handing them to a thread.
MIN_CHUNK_GROUPS = 32
# There are at most this many chunks. Their number does not depend on the threads, so sums repeat on any machine.
MAX_SAMPLE_CHUNKS = 16

# Task graphs

# Vecchia's sums are cut into this many tasks where the data allows. That too does not depend on the workers.
VECCHIA_TASKS = 16
# Such a task has at least this many points, so that it outweighs its scheduling.
MIN_TASK_POINTS = 1000
# It has at most this many, so that large data keeps many workers busy.
MAX_TASK_POINTS = 50_000
# These are about the seconds for a point in Vecchia's sums, for finding a target's nearest point, and for a design
# for each cube of its size. They tell how many threads the work repays.
VECCHIA_POINT_SECONDS = 5e-6
LOCATE_SECONDS = 1e-6
DESIGN_SECONDS = 3e-10
# A task of designs has at most this many groups, so that progress is steady.
MAX_TASK_GROUPS = 64
# It also keeps the sum of the cubes of its designs' sizes below this, which takes a few seconds.
TASK_DESIGN_WORK = 1e9

# The trust region

# No parameter moves further than this in one step, a factor of e, over which a quadratic model is still useful.
RADIUS = 1.0
# The radius is smaller with a stochastic gradient, where a wasted step is expensive.
STOCHASTIC_RADIUS = 0.7
# An optimisation stops after this many steps. One that converges needs far fewer.
MAX_STEPS = 100
# With a stochastic gradient each step builds an H² matrix, so it stops sooner.
MAX_STOCHASTIC_STEPS = 25
# A step that achieves this share of its predicted gain widens the region. This is the textbook value.
GOOD_GAIN = 0.25
# This curvature is added in every direction, so that an information matrix always has an inverse.
MIN_CURVATURE = 1e-9
# A longer step says little about the curvature at its end, and gives no BFGS update.
MAX_SECANT_LENGTH = 0.6
# A BFGS update keeps at least this share of the curvature along its step.
POWELL_DAMPING = 0.3
# A run that gains less than this share of its deficit in a step will not overtake a known maximum.
MIN_CATCH_UP = 0.01
# A run that met singular matrices has not converged if a full step would still gain this much.
EDGE_GAIN = 1.0
# Parameters this close to a known maximum lead to it.
NEAR = 0.4
# So do parameters up to this far away, if the likelihood is flat in that direction.
NEAR_IF_FLAT = 4.0
# The likelihood counts as flat if the information predicts a drop below this, which is no significant difference.
FLAT_DROP = 1.0

# The noise

# A fitted noise stays above this, times n and the kernel's variance. Below it float64 cannot solve the system.
NOISE_FLOOR = 1e-12
# The logarithm of the noise over the data's variance is at least this, so low that the floor applies first.
MIN_LOG_NOISE = -30
# It is at most this, which only prevents overflow.
MAX_LOG_NOISE = 20

# The grids of starting values

# The spacing of the points is measured at about this many of them, which is plenty for a quantile.
SPACING_QUERIES = 2000
# It is this quantile of the nearest-neighbour distances, so that the denser regions decide it.
SPACING_QUANTILE = 0.25
# It is at least this share of the extent, so that near-duplicates do not stretch the grid.
MIN_SPACING = 1e-8
# Length scales start at this many spacings. Anything shorter looks like noise.
SHORTEST_LENGTH = 1 / 2
# One axis alone starts lower, because the points are closer along one axis than they are in space.
SHORTEST_AXIS_LENGTH = 1 / 8
# Length scales end at this many extents. Anything longer looks like a trend.
LONGEST_LENGTH = 2.0
# A grid has at least this many length scales, so that even a narrow range shows its peaks.
MIN_SCAN_LENGTHS = 10
# It has at most this many, which bounds the cost. Between the two limits they are a factor of 2 apart.
MAX_SCAN_LENGTHS = 20
# A fitted noise is tried at these multiples of the kernel's variance, from exact values to mostly noise.
NOISE_RATIOS = [1e-8, 1e-6, 3e-5, 1e-3, 1e-2, 0.1, 1.0, 10.0]
# With a known noise, the kernel is tried at these multiples of the data's variance. Long lengths need the large ones.
KERNEL_SCALES = [1e-3, 1e-2, 0.1, 1.0, 10.0, 300.0, 1e4]
# While one term of a sum is scanned, the first other term has this share of the extent and takes the large scale.
COARSE_LENGTH = 0.3
# Each further term is shorter by this factor, so that the terms do not coincide.
COARSE_LENGTH_RATIO = 5
# The scanned term is tried at these shares of the data's variance, because fine structure is often weak.
FINE_SHARES = [1e-5, 1e-3, 0.03, 1.0]
# The noise is then tried at these multiples of the scanned term.
FINE_NOISE_RATIOS = [1e-3, 0.1, 3.0]
# Around a maximum, a term is tried at these multiples of the noise, to find structure that was taken for noise.
TERM_TO_NOISE_RATIOS = [0.02, 0.3, 10.0]
# It is also tried at these multiples of the data's variance, to let it take the main role.
TERM_TO_DATA_RATIOS = [0.03, 1.0, 30.0]
# A model without noise uses this logarithm of a noise, relative to the data's variance, to size those trials.
ASSUMED_LOG_NOISE = -10

# The search

# The search samples this many groups from each level, so that its cost hardly grows with the data.
SEARCH_GROUPS = 32
# Up to this many points, that sample is all the groups.
UNSAMPLED_POINTS = 1000
# The sample has about this many points. Beyond, each stands for several, and the tolerance grows in proportion.
SEARCH_SAMPLE_POINTS = 2500
# A smaller gain is not worth another step on an approximate likelihood.
SEARCH_TOLERANCE = 0.02
# At most this many peaks of a grid are optimised. Data rarely has more scales.
MAX_PEAKS = 4
# The grids around the best maximum are scanned at most this many times, which bounds the cost.
MAX_SCAN_ROUNDS = 3
# They are scanned again only if the last round gained this many times the tolerance, and so found a new maximum.
NEW_ROUND_GAIN = 25
# A smaller difference between two maxima is no evidence for either.
TIE = 1.0

# The candidates

# At most this many maxima of the search are refined, because each costs passes over all the data.
MAX_CANDIDATES = 4
# The search may rank the truly best maximum this far below its first, so all maxima within that margin are kept.
RANKING_MARGIN = 20.0
# That margin grows by this much for each point, as the errors of the approximation do.
RANKING_MARGIN_PER_POINT = 0.25
# With more points than this, a larger sample saves steps on all the data.
LARGER_SAMPLE_POINTS = 30_000
# That sample has this many groups from each level.
LARGER_SAMPLE_GROUPS = 200
# A sum on so many points is refined only to this tolerance, because exact steps will follow anyway.
LARGE_SUM_TOLERANCE = 1.0
# A valley between two maxima must be this many tolerances deep. Each false maximum would cost exact evaluations.
VALLEY_DEPTH = 10

# The search on the means of bins

# It runs only if the neighbours leave this share of the variance unexplained. With less noise no pattern can hide.
STRONG_NOISE = 0.15
# The smallest bins have this many points, which halves the standard deviation of the noise.
MIN_BIN_POINTS = 4
# There are at most this many bins, which bounds the cost.
MAX_BINS = 2**14
# The number of bins is halved this many times between one search and the next, so that a few searches suffice.
BIN_HALVINGS = 3
# Means that keep less than this share of the variance are constant, apart from rounding.
FLAT_BINS = 1e-20
# A known kernel starts on the bins with its log noise lower by at most this, about what averaging can remove.
BIN_LOG_NOISE_DROP = 5
# Its noise is then fitted to this tolerance, which is well below the advantage that is looked for.
BIN_TOLERANCE = 0.2
# A maximum of the bins is new only if it beats the known kernels there by this much, which is more than chance.
BIN_ADVANTAGE = 2.0
# That threshold grows by this much for each bin.
BIN_ADVANTAGE_PER_BIN = 0.005
# Vecchia's likelihood may miss this much of a wide pattern's value for each point, beyond twice its advantage.
BIN_MARGIN_PER_POINT = 0.03

# The exact likelihood

# The gain that is not worth an exact step, by the largest number of points. The last is one standard error.
EXACT_TOLERANCES = {1000: 1e-4, 3000: 0.01, 20_000: 0.1, math.inf: 0.5}
# A candidate may lie this far below its own exact maximum, so one that is further behind the best cannot win.
EXACT_MARGIN = 15.0
# That margin grows by this much for each point.
EXACT_MARGIN_PER_POINT = 0.03
# The probes of a step have about this many entries in all, because larger data needs fewer for the same gain.
PROBE_ENTRIES = 600_000
# With this many probes, the maximum is found to about a third of a standard error.
MIN_PROBES = 8
# With this many it is found to an eighth, and more would not be noticed.
MAX_PROBES = 64
# A probe may have this error in norm, where each entry of its random vector is ±1. That is far below its randomness.
PROBE_ERROR = 0.1
# Up to this many points, a step can afford a probe for each point, which makes its information exact.
EXACT_INFORMATION_POINTS = 400
# The solves for the information stop at this residual, far below the error of the probes.
INFORMATION_RTOL = 1e-3
# A product with a derivative is as accurate as a matrix that is built for this residual, which suits a gradient.
DERIVATIVE_RTOL = 2e-5
# During a fit the residual is this share of the error of predicting one point, so that it does not bias the gradient.
RESIDUAL_SHARE = 0.1
# It is never looser than this, however noisy the data is.
LOOSEST_RTOL = 1e-4
# A preconditioner is reused while the covariance has changed by less than this share in a typical direction.
REUSE_CHANGE = 0.25
# It is not reused once any parameter has moved this far, where the information no longer measures that change.
REUSE_DISTANCE = 2.5
# A dense derivative is formed this many rows at a time, so that no second full matrix is needed.
TRACE_STRIP_ROWS = 256

# Standard errors, which are computed once and so can afford more probes

# Up to this many points there is a probe for each point, and the errors are exact.
EXACT_ERRORS_POINTS = 1000
# A larger dense covariance uses this many probes.
DENSE_ERRORS_PROBES = 256
# The probes of a hierarchical covariance have about this many entries in all.
ERRORS_PROBE_ENTRIES = 2_000_000
# There are at least this many, which keeps the errors within about 10%.
MIN_ERRORS_PROBES = 16
# A larger standard error is finite only because of ``MIN_CURVATURE``, and is reported as infinite.
UNBOUNDED_ERROR = 100.0

# Data whose likelihood has no maximum

# Values that are all exactly 0 get this variance, because the logarithm needs a positive one.
MIN_FLAT_VARIANCE = 1e-30
# Each term keeps at least this share of that variance, so that it does not underflow.
MIN_FLAT_SHARE = 1e-20
# Their noise is at least this share of the variance, which keeps the system easy to solve.
MIN_FLAT_NOISE = 1e-6
# Values at a single point get at least this share of the kernel's variance as noise, which keeps it definite.
MIN_REPLICATE_NOISE = 1e-9

# Warnings about a fit

# With fewer points than this for each fitted parameter, the fit cannot be trusted.
POINTS_PER_PARAMETER = 3
# A noise below this share of the field's variance has collapsed, which copies of rows can cause.
COLLAPSED_NOISE = 1e-5
# Squared residuals below this share of the data's variance are the smooth error of an interpolant, and are harmless.
NEGLIGIBLE_RESIDUALS = 1e-7
# Residuals are compared with this many neighbours, because a short cycle shows only between the further ones.
RESIDUAL_NEIGHBOURS = 8
# They are compared at about this many points, which is plenty to detect a correlation that matters.
RESIDUAL_QUERIES = 20_000
# A smaller correlation does little harm to predictions.
MIN_CORRELATION = 0.15
# A correlation must also be this many standard errors, so that a sound model is almost never reported.
MIN_CORRELATION_SCORE = 4.5

# Variances from a dense factor

# Up to this many targets, one block of entries gives both the means and the variances, with the least overhead.
FEW_TARGETS = 256
# Up to this many points, exact variances cost less than local designs, however many targets there are.
EXACT_VARIANCE_POINTS = 1500
# With more points they are still exact up to this many operations, which take some seconds.
EXACT_VARIANCE_FLOPS = 5e11
# A block of targets has about this many entries (2 MB), which stay in the cache.
CACHED_ENTRIES = 2**18
# It has at least this many targets, so that the triangular solve runs at full speed.
MIN_VARIANCE_BLOCK = 384
# This many blocks are shared among the threads between two reports of progress.
VARIANCE_BLOCKS_PER_REPORT = 64

# Local designs

# A design is refined until a split would change no variance by this share. That gives about 2% in the end.
DESIGN_ERROR = 0.01
# It stops at about this many cells in any case, because its cost is the cube of its size.
DESIGN_CELLS = 2500
# If the exact checks show an error of half the tolerance, the designs are built again to this share.
REFINED_DESIGN_ERROR = 0.002
# Those designs may have this many cells.
REFINED_DESIGN_CELLS = 4500
# At most this many cells are chosen by distance alone, which is cheap, before any is chosen by its gain.
INITIAL_CELLS = 300
# The wider of those first splits look at no more than this many targets, which outline a group well enough.
INITIAL_TARGETS = 32
# A round splits one cell in this many. The sizes then grow geometrically, so the last factor is most of the cost.
CELLS_PER_SPLIT = 3
# It splits this many more, so that a small design grows quickly.
EXTRA_SPLITS = 8
# Errors are not measured relative to a variance below this many times the rounding of the design's factor.
RESOLVED_NUGGETS = 1e3
# A finished design is applied to this many targets at a time, which bounds the memory.
DESIGN_TARGET_BLOCK = 512
# This many groups are tried first, to see how large the designs become.
PILOTS = 4
# With fewer groups than this, the pilots would not repay their cost.
MIN_GROUPS_FOR_PILOTS = 64
# Without pilots, a design is assumed to have this typical size.
USUAL_DESIGN_CELLS = 600
# The targets near a cell of at least this many points share a design. Smaller groups would repeat the same work.
MIN_GROUP_POINTS = 48
# For designs of an ordinary size, a cell of this many points is fastest.
USUAL_GROUP_POINTS = 110
# A large design is shared more widely, with one point for this many of its cells, to repay its cubic cost.
DESIGN_CELLS_PER_POINT = 5
# A group of more targets than this is divided, so that workers can share it.
MAX_GROUP_TARGETS = 4096
# A group may exceed that with up to this many targets for each point, so that large designs are not repeated.
MAX_TARGETS_PER_POINT = 32
# At least this many evenly spaced targets guide the design of a group, so that no part of it is overlooked.
MIN_GUIDES = 96

# Exact checks of the estimates

# A standard deviation that is off by more than this share gets a warning. The documentation promises this accuracy.
STD_TOLERANCE = 0.05
# This many estimates are checked at even steps of their rank. All the checks share one block solve.
CHECKS_BY_RANK = 12
# This many more are checked at even steps of their logarithm.
CHECKS_BY_SIZE = 5
# The checks of one tile of a map speak for another tile's variances up to this factor beyond their own range.
CHECKED_RANGE_MARGIN = 2.0
# A check solves to each of these residuals in turn until it is conclusive, because most need only the first.
CHECK_RTOLS = [1e-5, 1e-8, 1e-11]
# Each of those solves stops after this many iterations, so that a check never dominates a prediction.
CHECK_ITERATIONS = 100
# The estimated error of a solve is multiplied by this, because the preconditioner only approximates A⁻¹.
CHECK_SOLVE_SAFETY = 1e3
# The estimated error of the H² matrix is multiplied by this, because its tolerance is not a strict bound.
CHECK_MATRIX_SAFETY = 10
# A variance below this share of the prior is what rounding leaves at a point without noise.
ZERO_VARIANCE = 1e-11
# A precision below this share of the trend's part is what rounding leaves when the trend takes all of it.
ZERO_PRECISION = 1e-9
# If the trend takes more than this share of a precision, an estimate's error would dominate the rest, so it is solved.
MAX_TREND_SHARE = 0.3

# Joint covariances

# An entry may have this error relative to its two standard deviations, which keeps the whole within about 1e-3.
JOINT_ERROR = 3e-4
# The solves are never tighter than this, which is about the limit of float64.
MIN_JOINT_RTOL = 1e-12
# They are never looser than this, in case the estimated variances are too large.
MAX_JOINT_RTOL = 1e-6
# A block has at least this many targets, because narrower products are inefficient.
MIN_JOINT_COLUMNS = 8
# An error below this many times ``ZERO_VARIANCE`` gets no warning, so that targets on exact data pass.
HARMLESS_JOINT_ERROR = 1e3

# Simulation

# Simulations come from the joint covariance only up to this many targets, for which its dense factor is cheap.
MAX_JOINT_TARGETS = 3000
# With iterative solves, a field costs about as much as this many targets of the joint covariance.
JOINT_TARGETS_PER_SAMPLE = 4
# Setting up the prior costs about as much as this many fields.
FIELD_SETUP_SAMPLES = 10
# A block has at least this many fields, because narrower products are inefficient.
MIN_FIELD_COLUMNS = 4
# The fields may lack this share of the smallest posterior variance, which no practical number of them would reveal.
MISSING_VARIANCE = 0.01
# The nugget takes this share of that allowance, and leaves the rest for the gaps in the support.
NUGGET_SHARE = 0.25
# The nugget is at least this share of the prior variance, so that float64 can solve on the support.
MIN_NUGGET = 2e-11
# A nugget above this share of a target's variance is noticeable, and gets a warning.
NOTICEABLE_NUGGET = 0.1
# This many of the smallest rough variances are computed properly, because the smallest decides the nugget.
SMALLEST_VARIANCES = 24
# The smallest support that is tried. Anything smaller would save no time.
MIN_SUPPORT_POINTS = 512
# Each further support is larger by this factor, so that the chosen one is not much larger than it must be.
SUPPORT_GROWTH = 1.5
# A support that is not this many times smaller than all the points does not repay its extra kernel sums.
MIN_SUPPORT_THINNING = 3
# A support is tested in this many of its widest gaps, where it leaves the most variance.
PROBED_GAPS = 16
# Each test conditions on this many nearby points of the support, which is enough even for a smooth kernel.
GAP_NEIGHBOURS = 200
# Lanczos may get one mode's amplitude wrong by this share, even if all its error falls on that mode.
MODE_ERROR = 0.05
# The prior's H² matrix is built for this residual. A random field needs less accuracy than a mean.
PRIOR_RTOL = 1e-4

# Cross-validation

# The solves of a fold stop at this residual, a tenth of what counts as a failure.
VALIDATION_RTOL = 1e-6
# If the other points have less than this share of some function of the trend, they do not determine it.
UNDETERMINED_TREND = 1e-7
# A random fold holds out at most this many points, which give the scores to a few percent.
VALIDATION_SAMPLE = 1000
# It holds out at most this share of the data, so that the rest is hardly thinned.
VALIDATION_SHARE = 0.05
# The default block size gives at least this many blocks, so that each fold has several.
VALIDATION_BLOCKS = 25
# The blocks are counted on about this many points, which is plenty to find the occupied ones.
BLOCK_SIZE_SAMPLE = 5000
# The size shrinks by this factor until there are enough blocks, so that it does not overshoot by much.
BLOCK_SHRINKAGE = 0.85

# Variograms

# The lags reach this many times the longest range, which shows the sill, and at least this many spacings of the points.
LAG_RANGES = 2
LAG_SPACINGS = 6
# The data's extent is at least this multiple of the longest lag, since few pairs are further apart.
EXTENT_PER_LAG = 2.5

# The practical range is where the correlation falls to this, by the convention of geostatistics.
RANGE_CORRELATION = 0.05
# An empirical variogram has this many bins, as is usual.
VARIOGRAM_BINS = 15
# The bins are even in this power of the lag, so they are narrower at the short lags, which matter most.
VARIOGRAM_BIN_POWER = 0.75
# A variogram uses at most about this many pairs, which bounds its time and memory.
VARIOGRAM_PAIRS = 2_000_000
# The share of pairs within reach is estimated from this many points.
VARIOGRAM_PROBES = 1000
# A directional variogram takes the pairs within 22.5° of its direction, which is the usual tolerance.
VARIOGRAM_CONE_COSINE = math.cos(math.radians(22.5))
