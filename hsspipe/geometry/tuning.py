"""The tuning of trees, chunks and neighbour searches. These values affect speed and memory, but not correctness."""

# The partition tree and its chunks

# The default number of points in a leaf, by dimension. Ranks grow with the dimension, and a leaf must be larger than
# its rank for compression to gain anything.
LEAF_SIZE = {1: 200, 2: 300, 3: 400}

# A chunk may exceed the requested size by this factor, so that subtrees of about that size are not split by chance.
CHUNK_SLACK = 1.25

# A portion of the points may end this fraction of its size too early or too late. A closer fit needs more parts.
PORTION_SLACK = 0.06

# A node counts in the estimate of the points' dimension only if the squares of its children's fractions of its points
# add up to less than this. A node that only splits off a few points says nothing about the dimension.
MAX_SPLIT_CONCENTRATION = 0.9

# ``PointSet.neighbourhood`` searches this many points on either side in tree order, which is several leaves.
NEIGHBOURHOOD_WINDOW = 1000

# The k-d tree

# The most points in a leaf. Smaller leaves prune better, but a search then visits more nodes.
KDTREE_LEAF_SIZE = 24

# A cell's extent without outliers is estimated from this many of its points. They are sorted by insertion, so it must
# be small.
EXTENT_SAMPLE_SIZE = 24

# In the choice of the axis to split, a cell's extent counts as at most this multiple of its extent without outliers.
# Evenly scattered points have a ratio of about 4/3, and so are not affected.
MAX_EXTENT_RATIO = 2.0

# In maximin ordering, a candidate lies in a dense clump, and takes the next step, if its distance from the earlier
# points is this many times that of the furthest point. Each distance is relative to the size of the point's own leaf.
CLUMP_RATIO = 2.0

# The search for the neighbours of a group. Its distances are squared.

# The first reach is this multiple of what the group's first member needs, so that one try serves most members.
GROUP_FIRST_REACH = 2.5

# The reach grows by this factor while some member has too few points within it.
GROUP_REACH_GROWTH = 2.5

# After this many tries, the remaining members are searched one by one.
GROUP_MAX_TRIES = 4

# A group with more points than this within reach lies beside a dense clump. It is searched member by member, since each
# member would otherwise pass over the whole list.
GROUP_MAX_LISTED = 4096

# Distances that agree to this relative tolerance count as tied, which ends the search for a cut-off early on a grid.
GROUP_TIE_TOLERANCE = 1e-3
