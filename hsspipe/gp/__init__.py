"""Gaussian-process regression on top of the operators."""
