"""The local approximations that a Gaussian process needs beside its solves."""
