"""Builds and runs the task graphs. Nothing outside this package imports Dask."""
