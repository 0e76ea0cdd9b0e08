"""Krylov methods, on all the columns of a block at once."""
