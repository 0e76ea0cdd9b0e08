"""Refusing a build that cannot fit, before it starts."""

import dask

from hsspipe.errors import InsufficientMemoryError
from hsspipe.numerics.memory import Need
from hsspipe.pipeline.runtime.runner import Runner


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def total_bytes(need: Need, workers: int, threads: int, tasks: int) -> float:
    return need.kept + need.passing + need.copied * min(tasks, workers) + need.task * min(tasks, threads)


def require_memory(runner: Runner, need: Need, what: str, tasks: int = 1) -> None:
    """``tasks`` is how many there are to run side by side."""
    if not dask.config.get("hsspipe.check-memory", True) or total_bytes(need, 1, 1, 1) < runner.negligible_bytes:
        return
    free = runner.free_memory()
    working = total_bytes(need, len(free), sum(runner.threads().values()), tasks) - need.kept
    if need.kept + working > sum(free):
        problem = (
            f"needs about {_size(need.kept + working)} ({_size(need.kept)} of factors and {_size(working)} while "
            f"it is built), and {_size(sum(free))} is free on {len(free)} worker{'s' * (len(free) > 1)}"
        )
    elif need.task + need.copied > max(free):
        problem = f"has a task that needs about {_size(need.task + need.copied)}, and no worker has over "
        problem += f"{_size(max(free))} free"
    else:
        return
    raise InsufficientMemoryError(
        f"Not enough memory: {what} {problem}. Add workers or memory, or lower the rank, leaf_size or chunk_size. "
        "To try all the same, set DASK_HSSPIPE__CHECK_MEMORY=False (the Dask option hsspipe.check-memory)."
    )
