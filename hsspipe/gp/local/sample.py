"""An estimate of Vecchia's likelihood from a sample of its groups, at a cost that hardly grows with the data.

Each level of the ordering contributes the same number of groups, weighted to stand for the whole level. The groups
keep their conditioning sets, so the sample sees the closest neighbours as well as the full extent of the data.
"""

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.geometry.point_set import evenly_spaced
from hsspipe.gp import tuning
from hsspipe.gp.local.vecchia import Neighbourhoods
from hsspipe.preconditioners.fsai import tuning as fsai_tuning
from hsspipe.preconditioners.fsai.numerics.pattern import Pattern


def _groups_by_level(pattern: Pattern) -> list[Ints]:
    """Return the numbers of the groups, by level.

    Level k has the positions that are multiples of the k-th power of FSAI's ``THINNING``. The top group, which starts
    at 0, is a level of its own.
    """
    leaders = pattern.groups.leaders.astype(np.int64)
    levels, remaining, stride = [np.arange(1)], np.arange(1, len(leaders)), fsai_tuning.THINNING
    while len(remaining):
        is_coarser = leaders[remaining] % stride == 0
        levels.append(remaining[~is_coarser])
        remaining = remaining[is_coarser]
        stride *= fsai_tuning.THINNING
    return [level for level in levels if len(level)]


def sampled_sets(pattern: Pattern, noise: Floats, columns: Floats, sample: int) -> list[Neighbourhoods]:
    """Return the conditioning sets of at most ``sample`` groups from each level, dealt into chunks."""
    sizes = np.diff(pattern.groups.starts)
    groups, weights = [], []
    for level in _groups_by_level(pattern):
        groups.append(level[evenly_spaced(len(level), sample)])
        weights.append(np.full(len(groups[-1]), sizes[level].sum() / sizes[groups[-1]].sum()))

    all_groups, all_weights = np.concatenate(groups), np.concatenate(weights)
    chunks = min(-(-len(all_groups) // tuning.MIN_CHUNK_GROUPS), tuning.MAX_SAMPLE_CHUNKS)
    dealt = [slice(k, None, chunks) for k in range(chunks)]
    return [
        Neighbourhoods.gather(pattern, all_groups[own], noise, columns)._replace(weights=all_weights[own])
        for own in dealt
    ]
