"""The tuning of the HSS preconditioners. Changing any of these affects speed or memory, but not correctness."""

# The default ranks

# This is the rank in the paper's experiments. It serves the leaves, and all levels of a dense or sparse matrix.
PAPER_RANK = 100
# Ranks grow toward the root only while Ω, which has a row for each row of the matrix, has at most this many entries.
MAX_SKETCH_ENTRIES = 2e8
# The rank that a level needs is estimated from a sample of this many rows, whose factorization takes milliseconds.
RANK_SAMPLE_ROWS = 600
# A level gets this much more rank than its sample shows, since a sample can miss some directions.
SPARE_RANK = 20
# A node below this fraction of its level's typical size is not sampled: a few outliers say nothing of the others.
MIN_SAMPLED_SIZE = 1 / 8

# The width of the sketch when there is a threshold. Too low a guess costs a pass, and too high a guess wastes work.

# A leaf is expected to need at most this rank.
LEAF_RANK_GUESS = 160
# A parent is expected to need this multiple of the largest rank among its children, plus the margin.
PARENT_RANK_GROWTH = 2.5
PARENT_RANK_MARGIN = 32

# The construction

# SPDHSS is built from the quicker coarse product if the drift of that is below this, which hardly affects iterations.
MAX_COARSE_DRIFT = 0.02
# The quadratic construction reduces a block row by QR when it is this many times as wide as high, to bound its memory.
MAX_ROW_ASPECT = 8

# A part's neighbours are ranked by how much they need of it, and those between two of these ranks share a border. With
# one border for all, the many distant neighbours would each copy far more than they need.
BORDER_RANKS = [2, 6, 14]

# Memory

# A task holds about this many arrays of the size of its rows of Ω.
SKETCH_COPIES = 6
