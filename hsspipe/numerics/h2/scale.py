"""The size of K, which turns a relative tolerance into an absolute one."""

import numpy as np

from hsspipe.numerics.kernels.entries import Formula, as_rows, by_component
from hsspipe.numerics.record import Floats
from hsspipe.numerics.tree.boxes import Tree

_PROBES = 32
_NODES = 2048


def typical_row_norm(kernel: Formula, tree: Tree, points: Floats) -> float:
    """An estimate of ``|K|_F / sqrt(n)``, from a few rows; ``points`` is in tree order.

    A probe row is exact on its own leaf. Elsewhere evenly spaced points stand for their neighbours.
    """
    n = len(points)
    step = -(-n // _NODES)
    spaced = np.arange(step // 2, n, step)
    leaves = np.flatnonzero(tree.leaves)
    total = 0.0
    probes = np.unique(np.linspace(0, n - 1, _PROBES).astype(np.int64))
    for probe in probes:
        leaf = leaves[np.searchsorted(tree.stop[leaves], probe, side="right")]
        own = np.arange(tree.start[leaf], tree.stop[leaf])
        others = spaced[(spaced < own[0]) | (spaced > own[-1])]
        columns = as_rows(kernel, points[np.concatenate([own, others])])[:: kernel.components]
        squares = (by_component(kernel, as_rows(kernel, points[[probe]]), columns) ** 2).sum(axis=(0, 1))
        total += squares[: len(own)].sum() + step * squares[len(own) :].sum()
    return float(np.sqrt(total / (len(probes) * kernel.components)))
