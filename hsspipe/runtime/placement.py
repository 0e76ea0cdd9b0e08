"""How many threads a job repays, how its tree is cut for them, and which worker gets each part.

A job takes as long as its busiest thread, plus the time that the client and the scheduler spend on all its parts. The
first falls as threads are added, and the second grows, so beyond some number more threads would only slow the job down.
Both are counted in matrix rows. ``part_cost`` is the number of rows whose work takes as long as scheduling one part.
"""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from hsspipe.arrays import Ints, starts_of
from hsspipe.geometry.chunks import Chunking, Part, cut
from hsspipe.geometry.tree import Tree
from hsspipe.runtime import tuning
from hsspipe.runtime.graph import Placement

Threads = Mapping[str, int]  # the number of threads of each worker, by its address


def _useful_threads(threads: Threads, work: float) -> int:
    """Return the most threads that some work could repay. It is given in units of the cost of using one more."""
    return max(min(sum(threads.values()), math.isqrt(int(work))), 1)


def _runs_within(ends: Ints, limit: int, most: int) -> list[int]:
    """Return the bounds of the longest runs of chunks within ``limit``. There are no more than ``most`` runs."""
    bounds = [0]
    while bounds[-1] < len(ends) - 1 and len(bounds) <= most:
        bounds.append(int(ends.searchsorted(ends[bounds[-1]] + limit, side="right")) - 1)
    return bounds


def even_runs(sizes: Ints, most: int) -> list[int]:
    """Return the bounds of at most ``most`` runs of consecutive chunks, the largest of which is as small as can be."""
    ends = starts_of(sizes)
    low = max(int(sizes.max()), int(ends[-1]) // most)
    high = int(ends[-1]) // most + int(sizes.max())
    while low < high:
        limit = (low + high) // 2
        if _runs_within(ends, limit, most)[-1] == len(sizes):
            high = limit
        else:
            low = limit + 1
    return _runs_within(ends, low, most)


def choose_chunking(threads: Threads, tree: Tree, components: int, part_cost: float) -> Chunking:
    """Return the chunking with which a job should be quickest on these threads, or on as many as it repays."""
    rows = components * int(tree.stop[-1])
    for_later = min(tuning.CHUNKS_FOR_LATER_WORKERS, rows // tuning.MIN_ROWS_FOR_LATER_WORKERS)
    chunk_rows = int(np.clip(rows // max(for_later, tuning.MIN_CHUNKS), tuning.MIN_CHUNK_ROWS, tuning.MAX_CHUNK_ROWS))
    size = max(chunk_rows // components, 1)
    if rows <= chunk_rows:
        return Chunking(size)

    def cost(portions: int) -> float:
        sizes = components * cut(tree, Chunking(size, portions)).point_counts()
        busiest = np.diff(starts_of(sizes)[even_runs(sizes, sum(threads.values()))]).max()
        return float(busiest + part_cost * len(sizes))

    # Boxes are split in halves, so a power of two often needs far fewer parts than the numbers around it.
    most = _useful_threads(threads, rows / part_cost)
    power = 2 ** (most.bit_length() - 1)
    return Chunking(size, min(sorted({most, power, max(power // 2, 1)}), key=cost))


def thread_owners(threads: Threads) -> list[str]:
    """Return the worker of each thread. A job that needs only the first few thus has few workers to talk to."""
    return [worker for worker in sorted(threads) for _ in range(threads[worker])]


def assign(threads: Threads, parts: list[Part]) -> Placement:
    """Give each thread a run of chunks, which keeps neighbours together. Other parts lie with their first child."""
    owners = thread_owners(threads)
    chunks = [part for part in parts if part.is_chunk]
    bounds = even_runs(np.array([part.size for part in chunks]), len(owners))
    runs = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    placement = {part.number: owners[run] for part, run in zip(chunks, runs.tolist(), strict=True)}
    for part in parts:
        if not part.is_chunk:
            placement[part.number] = placement[part.children[0]]
    return placement


def distribute(threads: Threads, work: float, fewest: int, most: int) -> Placement:
    """Return a worker for each of some independent tasks. The ``work`` is given in units of the cost of one task."""
    owners = thread_owners(threads)[: _useful_threads(threads, work / tuning.TASKS_PER_THREAD)]
    count = min(max(tuning.TASKS_PER_THREAD * len(owners), fewest), most)
    return {task: owners[task % len(owners)] for task in range(count)}


def _loads(parts: list[Part], placement: Placement) -> Counter[str]:
    """Return the number of points on each worker."""
    loads: Counter[str] = Counter()
    for part in parts:
        if part.number in placement:
            loads[placement[part.number]] += part.size
    return loads


def least_busy(threads: Threads, parts: list[Part], placement: Placement, count: int) -> list[str]:
    """Return the workers of up to ``count`` threads, starting with those that have the fewest points per thread."""
    loads = _loads(parts, placement)
    return sorted(thread_owners(threads), key=lambda worker: loads[worker] / threads[worker])[:count]


def _longest_wait(threads: Threads, parts: list[Part], placement: Placement) -> float:
    """Return about how many points the busiest thread works on."""
    by_thread = max(load / threads[worker] for worker, load in _loads(parts, placement).items())
    return max(by_thread, *(part.size for part in parts))


def rebalanced(threads: Threads, parts: list[Part], placement: Placement) -> Placement:
    """Return a new placement if that is much more even, as it is when workers have joined, and else the same one.

    Nothing moves while a worker that has parts is paused, since memory is then short, or while Dask is retiring one.
    """
    if not set(placement.values()) <= threads.keys():
        return placement
    even = assign(threads, parts)
    gain = _longest_wait(threads, parts, placement) / _longest_wait(threads, parts, even)
    return even if gain > tuning.MIN_REBALANCING_GAIN else placement
