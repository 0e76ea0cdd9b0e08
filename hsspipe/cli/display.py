"""Progress on a terminal, and the summary at the end."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from hsspipe.progress import Listener, listener

Summary = dict[str, Any]


class _Bars(Listener):
    def __init__(self, progress: Progress, rtol: float) -> None:
        self.progress, self.rtol = progress, rtol
        self.bars: dict[str, TaskID] = {}
        self.likelihoods: dict[str, list[float]] = {}

    def _show(self, name: str, done: float, total: float | None, note: str) -> None:
        if name not in self.bars:
            self.bars[name] = self.progress.add_task(name, total=total, note="")
        self.progress.update(self.bars[name], completed=done, total=total, note=note)

    def stage(self, name: str, done: int, total: int) -> None:
        self._show(name, done, total, f"{done}/{total}")

    def iteration(self, number: int, residual: float) -> None:
        digits = -math.log10(min(max(residual, self.rtol), 1.0))
        self._show("PCG", digits, -math.log10(self.rtol), f"iteration {number}, residual {residual:.1e}")

    def likelihood(self, stage: str, value: float) -> None:
        (seen := self.likelihoods.setdefault(stage, [])).append(value)
        self._show(stage, 0, None, f"evaluation {len(seen)}, best log-likelihood {max(seen):,.1f}")


def tell(message: str) -> None:
    """A remark for a person who is watching."""
    if sys.stderr.isatty():
        print(message, file=sys.stderr)


@contextmanager
def show_progress(rtol: float = 0.1) -> Iterator[None]:
    """Bars on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    columns = (
        TextColumn("{task.description:<9}"),
        BarColumn(24),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}"),
    )
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as progress:
        token = listener.set(_Bars(progress, rtol))
        try:
            yield
        finally:
            listener.reset(token)


def _readable(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{name} {_readable(key, item)}" for name, item in value.items() if item is not None and name != "values"
        )
    if isinstance(value, list | tuple) and any(isinstance(item, dict) for item in value):
        return " + ".join(_readable(key, item) for item in value)
    if isinstance(value, list | tuple):
        return ",".join(_readable(key, item) if isinstance(item, float) else str(item) for item in value)
    if key == "bytes":
        return f"{value / 1e6:,.1f} MB"
    if isinstance(value, float):
        return (
            f"{value:.1f}"
            if key in ("seconds", "log_marginal_likelihood")
            else f"{value:.2e}"
            if "residual" in key
            else f"{value:g}"
        )
    return f"{value:,}" if type(value) is int else str(value)


def print_summary(summary: Summary, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary))
        return
    shown = {key: value for key, value in summary.items() if value not in (None, []) and key != "warnings"}
    for key, value in shown.items():
        print(f"{key.replace('_', ' '):<{max(map(len, shown))}}  {_readable(key, value)}")
