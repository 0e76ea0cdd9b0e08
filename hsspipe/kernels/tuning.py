"""The tuning that all kernels share. Radial kernels and RPY each have their own file too."""

# Compiled products. The sizes suit the caches of current x86 and ARM processors.

# A kernel's loop fills this many entries in one call, so that they stay in the L1 cache between its passes over them.
CACHED_ENTRIES = 2048

# One coordinate of a panel's points takes this many bytes, so that a panel and its weights stay in the L1 cache.
# It must be a multiple of 256, because the loops for one vector pad a panel to 32 points.
PANEL_BYTES = 2048

# A tile for BLAS has at most this many rows, so that it fits the L2 cache. It must be a multiple of 12.
TILE_HEIGHT = 192

# Dense entries

# A dense matrix is filled this many entries at a time, which limits the temporary arrays to 128 MiB each. Below this
# size, the free memory is not checked.
DENSE_STRIP_ENTRIES = 2**24

# The diagonal is read from blocks of this many points. A panel is padded to 16 points, so fewer would save nothing.
DIAGONAL_BLOCK_POINTS = 16
# A square block is filled this many points at a time, so that the padded copy stays small.
STRIP_POINTS = 256

# Frames

# Rotating the points may change an entry by at most this much, relative to the diagonal. It is well below the usual
# tolerances of a matrix.
MAX_ROTATION_ERROR = 1e-10
