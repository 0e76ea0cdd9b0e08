"""How the library tells a front end what it is doing. By default the reports are ignored."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")


class Listener:
    """The receiver of progress reports. This base class ignores them all."""

    def stage(self, name: str, done: int, total: int) -> None:
        """Report that ``done`` of the ``total`` results of a stage exist."""

    def iteration(self, number: int, residual: float) -> None:
        """Report that PCG has finished an iteration."""

    def likelihood(self, stage: str, value: float) -> None:
        """Report that a fit has evaluated its log-likelihood."""

    def remark(self, stage: str, text: str) -> None:
        """Report the state of a stage whose length is not known."""


class Lines(Listener):
    """A listener for logs, which prints a line to standard error at most once in ``seconds_apart``."""

    def __init__(self, seconds_apart: float) -> None:
        self.seconds_apart = seconds_apart
        self.start = self.latest = time.monotonic()

    def remark(self, stage: str, text: str) -> None:
        now = time.monotonic()
        if now - self.latest >= self.seconds_apart:
            self.latest = now
            print(f"hsspipe, {now - self.start:.0f} s: {stage}: {text}", file=sys.stderr, flush=True)

    def stage(self, name: str, done: int, total: int) -> None:
        self.remark(name, f"{done:,} of {total:,}")

    def iteration(self, number: int, residual: float) -> None:
        self.remark("PCG", f"iteration {number}, residual {residual:.1e}")

    def likelihood(self, stage: str, value: float) -> None:
        self.remark(stage, f"log-likelihood {value:,.1f}")


_NOBODY = Listener()
listener: ContextVar[Listener] = ContextVar("listener", default=_NOBODY)


def is_heard() -> bool:
    """Tell whether some front end is taking the reports, or has chosen to ignore them."""
    return listener.get() is not _NOBODY


@contextmanager
def listening(receiver: Listener) -> Iterator[None]:
    """Send the progress reports of this context to ``receiver``."""
    token = listener.set(receiver)
    try:
        yield
    finally:
        listener.reset(token)


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    """Call a function, and return its result and the seconds that it took."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def reported_slices(stage: str, count: int, size: int) -> Iterator[slice]:
    """Yield slices of at most ``size`` that cover ``count`` items, and report progress as each is finished."""
    for start in range(0, count, size):
        listener.get().stage(stage, start, count)
        yield slice(start, min(start + size, count))
    listener.get().stage(stage, count, count)
