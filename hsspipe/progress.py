"""How the library tells a front end what it is doing. Nobody listens by default."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")


class Listener:
    def stage(self, name: str, done: int, total: int) -> None:
        """``done`` of the ``total`` results of a stage exist."""

    def iteration(self, number: int, residual: float) -> None:
        """PCG has finished an iteration."""

    def likelihood(self, stage: str, value: float) -> None:
        """A fit has evaluated its log-likelihood once more."""


listener: ContextVar[Listener] = ContextVar("listener", default=Listener())  # noqa: B039 (it has no state)


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    """The result of a call, and its seconds."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start
