"""A matrix in 16-bit digits, with only as many for each column as its values have.

A *term* is one digit of one column: 16-bit integers, times a power of two. A column is the sum of its terms, so one of
zeros takes no memory. The arithmetic is in float64.
"""

import math
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.blas import gemm
from hsspipe.jit import jit, jit_sums

GRIDS = 2.0**-12, 2.0**-27, 2.0**-42  # multiples of these that are below 8 take one, two and three digits
_MOST_TERMS = 4  # they hold a column to 2⁻⁵⁹ of its largest entry
_LARGEST_DIGIT = 32767


class Digits(NamedTuple):
    values: Ints  # (terms, rows)
    columns: Ints  # (terms,)
    units: Floats  # (terms,)


@jit
def _split(transposed: Floats, digits: Digits) -> int:
    """Returns the number of terms. What they leave stays in ``transposed``."""
    terms = 0
    for column in range(transposed.shape[0]):
        rest = transposed[column]
        for _ in range(_MOST_TERMS):
            largest = 0.0
            for i in range(rest.size):
                largest = max(largest, abs(rest[i]))
            if largest < 1e-290:
                break

            unit = math.ldexp(1.0, math.frexp(largest / _LARGEST_DIGIT)[1])
            per_unit = 1.0 / unit
            for i in range(rest.size):
                digit = np.rint(rest[i] * per_unit)
                digits.values[terms, i] = np.int32(digit)
                rest[i] -= digit * unit
            digits.columns[terms] = column
            digits.units[terms] = unit
            terms += 1
    return terms


def to_digits(matrix: Floats) -> Digits:
    rows, columns = matrix.shape
    most = _MOST_TERMS * columns
    room = Digits(np.empty((most, rows), np.int16), np.empty(most, np.int32), np.empty(most))
    terms = _split(np.array(matrix.T, order="C"), room)
    return Digits(room.values[:terms].copy(), room.columns[:terms].copy(), room.units[:terms].copy())


@jit
def dense_transpose(digits: Digits, columns: int) -> Floats:
    """The transpose of the matrix, which has so many ``columns``."""
    transposed = np.zeros((columns, digits.values.shape[1]))
    for term in range(digits.units.size):
        source, target, unit = digits.values[term], transposed[digits.columns[term]], digits.units[term]
        for i in range(source.size):
            target[i] += unit * source[i]
    return transposed


@jit_sums
def add_transposed_product(digits: Digits, x: Floats, y: Floats) -> None:
    """``y += matrix.T @ x``."""
    if x.shape[1] > 1:
        gemm(1.0, dense_transpose(digits, y.shape[0]), False, x, 1.0, y)
        return
    vector = x.reshape(-1)
    for term in range(digits.units.size):
        values = digits.values[term]
        total = 0.0
        for i in range(vector.size):
            total += values[i] * vector[i]
        y[digits.columns[term], 0] += digits.units[term] * total


@jit
def add_product(digits: Digits, x: Floats, y: Floats) -> None:
    """``y += matrix @ x``."""
    if x.shape[1] > 1:
        gemm(1.0, dense_transpose(digits, x.shape[0]), True, x, 1.0, y)
        return
    vector = y.reshape(-1)
    for term in range(digits.units.size):
        values = digits.values[term]
        weight = digits.units[term] * x[digits.columns[term], 0]
        for i in range(vector.size):
            vector[i] += weight * values[i]
