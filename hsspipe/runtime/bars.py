"""Progress bars, in a terminal or in a notebook."""

import math
import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from hsspipe.progress import Listener
from hsspipe.runtime import tuning


class Bars(Listener):
    """A bar for each stage, on standard error. That of a solve counts the digits of the residual, down to ``rtol``.

    They appear with the first report after ``delay`` seconds. If they are ``transient``, ``close`` removes them.
    """

    def __init__(self, rtol: float, delay: float = 0.0, transient: bool = False) -> None:
        columns = (
            TextColumn("{task.description:<9}"),
            BarColumn(24),
            TimeElapsedColumn(),
            TextColumn("{task.fields[note]}"),
        )
        self.progress = Progress(
            *columns,
            console=self._console(),
            refresh_per_second=tuning.REFRESHES_PER_SECOND,
            transient=transient,
            redirect_stdout=False,
        )
        self.rtol = rtol
        self.shown_from = time.monotonic() + delay
        self.bars: dict[str, TaskID] = {}
        self.likelihoods: dict[str, list[float]] = {}

    def _console(self) -> Console:
        return Console(stderr=True)

    def _draw(self) -> None:
        self.progress.start()  # From then on it redraws itself.

    def close(self) -> None:
        if self.progress.live.is_started:
            self.progress.stop()

    def _show(self, name: str, done: float, total: float | None, note: str) -> None:
        if name not in self.bars:
            self.bars[name] = self.progress.add_task(name, total=total, note="")
        self.progress.update(self.bars[name], completed=done, total=total, note=note)
        if time.monotonic() >= self.shown_from:
            self._draw()

    def stage(self, name: str, done: int, total: int) -> None:
        self._show(name, done, total, f"{done}/{total}")

    def iteration(self, number: int, residual: float) -> None:
        digits = -math.log10(min(max(residual, self.rtol), 1.0))
        self._show("PCG", digits, -math.log10(self.rtol), f"iteration {number}, residual {residual:.1e}")

    def likelihood(self, stage: str, value: float) -> None:
        seen = self.likelihoods.setdefault(stage, [])
        seen.append(value)
        self._show(stage, 0, None, f"evaluation {len(seen)}, best log-likelihood {max(seen):,.1f}")

    def remark(self, stage: str, text: str) -> None:
        self._show(stage, 0, None, text)


class NotebookBars(Bars):
    """The same bars as an output of a notebook's cell, which needs no widgets. They are removed at the end."""

    def __init__(self, rtol: float, delay: float) -> None:
        super().__init__(rtol, delay)
        self.output: Any = None

    def _console(self) -> Console:
        return Console(force_jupyter=False, force_terminal=True, color_system="256", width=tuning.NOTEBOOK_COLUMNS)

    def _draw(self) -> None:
        from IPython.display import display

        with self.progress.console.capture() as text:
            self.progress.console.print(self.progress.get_renderable())
        content = {"text/plain": text.get().rstrip()}
        if self.output is None:
            self.output = display(content, raw=True, display_id=True)
        else:
            self.output.update(content, raw=True)
        self.shown_from = time.monotonic() + 1 / tuning.REFRESHES_PER_SECOND

    def close(self) -> None:
        if self.output is not None:
            self.output.update({"text/plain": ""}, raw=True)
