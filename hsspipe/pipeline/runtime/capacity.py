"""Refusing a build that cannot fit, before it starts."""

import dask

from hsspipe.errors import InsufficientMemoryError
from hsspipe.numerics.memory import Need
from hsspipe.pipeline.runtime.runner import Runner


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def require_memory(runner: Runner, need: Need, what: str, tasks: int = 1) -> None:
    """``tasks`` is how many there are to run side by side."""
    if sum(need) < runner.negligible_bytes or not dask.config.get("hsspipe.check-memory", True):
        return
    free = runner.free_memory()
    working = need.passing + need.task * min(tasks, sum(runner.threads().values()))
    if need.kept + working > sum(free):
        problem = (
            f"needs about {_size(need.kept + working)} ({_size(need.kept)} of factors and {_size(working)} while "
            f"it is built), and {_size(sum(free))} is free on {len(free)} worker{'s' * (len(free) > 1)}"
        )
    elif need.task > max(free):
        problem = f"has a task that needs about {_size(need.task)}, and no worker has over {_size(max(free))} free"
    else:
        return
    raise InsufficientMemoryError(
        f"Not enough memory: {what} {problem}. Add workers or memory, or lower the rank, leaf_size or chunk_size. "
        "To try all the same, set DASK_HSSPIPE__CHECK_MEMORY=False (the Dask option hsspipe.check-memory)."
    )
