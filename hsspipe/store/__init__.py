"""Stores on disk: plain Zarr v3, with a digest for every file. Nothing outside this package imports Zarr."""
