"""Readers of input files. Each gives a ``Table``."""
