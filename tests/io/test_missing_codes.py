"""A code for "missing" is found where it does not fit its column, and data is left alone."""

import numpy as np
import pytest

from hsspipe.io.sentinels import find_sentinels


@pytest.mark.parametrize("rows", [4, 12, 3000])
@pytest.mark.parametrize("top, decimals", [(1, 3), (60, 1), (1800, 0), (1e6, 0)])
@pytest.mark.parametrize("codes", [[-9], [-99], [-99.9], [-999], [-88], [-1, -1], [-999, -99, -9], [-9, -8, -7]])
def test_the_only_negative_values(codes, top, decimals, rows):
    column = np.random.default_rng(0).uniform(0.05 * top, top, rows).round(decimals)
    assert find_sentinels(np.append(column, codes)) == sorted(set(codes))


@pytest.mark.parametrize(
    "low, high, codes",
    [
        (0, 500, [999]),
        (100, 6000, [9999]),
        (100, 1800, [999] * 30),
        (0, 30, [99.9, 99.9]),
        (-40, 45, [-99]),
        (-2, 2, [-9.99, -9.99]),
        (-0.5, 900, [-99, -99, 9999]),
    ],
)
def test_codes_that_stand_apart(low, high, codes):
    column = np.random.default_rng(0).uniform(low, high, 200).round(2)
    assert find_sentinels(np.append(column, codes)) == sorted(set(codes))


@pytest.mark.parametrize(
    "column",
    [
        [-1, 0.3, 1.2, 2.5, 4.1, 6],
        [-1, -1, 0, 2, 3, 3, 5, 8],
        [-9, -4, -1, -1, 2, 7, 12],
        [-99, -97.2, -97.1, -97.05, -96.9, -96.8],
        [999, 1011, 1012, 1013, 1014, 1015],
        [99, 99.9, 12, 35, 47, 60, 81],
        [-1, 1, 1, -1, -1, 1],
        [0, 0, 0, -1, -1, 0],
        np.repeat(np.arange(-1, 9), 10),
        np.repeat(np.arange(-99, 1000, 100), 10),
        np.arange(1000),
    ],
)
def test_data_that_is_spelled_like_a_code(column):
    assert find_sentinels(np.array(column, float)) == []


def test_a_repeated_minus_one_beside_zeros():
    assert find_sentinels(np.array([0, 0, 0, 0, 2.4, 11, 0.6, -1, -1])) == [-1]


def test_random_data_is_left_alone():
    rng = np.random.default_rng(0)
    for rows in [30, 300, 3000] * 30:
        for mean, deviation, decimals in (0, 1, 1), (0, 1, 9), (2, 4, 0), (-99, 3, 1), (400, 500, 0):
            assert find_sentinels(rng.normal(mean, deviation, rows).round(decimals)) == []
