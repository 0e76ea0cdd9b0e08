"""The partition tree, its cut into parts, and the blocks of the H² matrix."""
