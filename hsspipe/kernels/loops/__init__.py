"""Kernels as compiled code sees them, and the loops that evaluate them."""
