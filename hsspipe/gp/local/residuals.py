"""Whether the residuals of neighbouring points move together more than a true model allows."""

import numpy as np
from scipy.spatial import KDTree

from hsspipe.arrays import Floats, Ints

_RANKS = 8  # of neighbours: a cycle of few points shows only between the further ones
_MOST_QUERIES = 20_000
_LEAST_CORRELATION = 0.15
_LEAST_SCORE = 4.5  # in standard errors


def _distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Without a point paired with itself, and with mutual neighbours counted once."""
    pairs = np.sort(np.column_stack([first, second]), axis=1)
    pairs = np.unique(pairs[first != second], axis=0)
    return pairs[:, 0], pairs[:, 1]


def clear_correlation(points: Floats, residuals: Floats) -> float:
    """The largest correlation with the k-th nearest neighbour that is both large and significant, or else 0.

    ``residuals`` are the values less the fitted means, in units of the noise's deviation. Under a true model their
    covariance is I − H, for the smoother H. That makes the nearest neighbours' correlation negative. The further
    ones' can be positive, by a part of the leverage, which is the diagonal of H.
    """
    ranks = min(_RANKS, len(points) - 1)
    if not ranks:
        return 0.0
    asking = np.arange(0, len(points), max(len(points) // _MOST_QUERIES, 1))
    neighbours = KDTree(points).query(points[asking], k=ranks + 1)[1]
    leverage = max(1 - float(np.mean(residuals**2)), 0.0)

    largest = 0.0
    for rank in range(1, ranks + 1):
        first, second = _distinct_pairs(asking, neighbours[:, rank])
        products = residuals[first] * residuals[second]
        if products.sum() <= _LEAST_SCORE * np.linalg.norm(products):
            continue
        correlation = products.sum() / (np.linalg.norm(residuals[first]) * np.linalg.norm(residuals[second]))
        allowance = 0.0 if rank == 1 else leverage
        if correlation > _LEAST_CORRELATION + allowance:
            largest = max(largest, float(correlation))
    return largest
