"""A scheduler plugin that mends two habits of Dask's scheduler. It touches only hsspipe's own tasks."""

import uuid
from typing import Any

from distributed import SchedulerPlugin
from tornado.ioloop import PeriodicCallback

MARK = "hsspipe"  # an annotation on every task


class Housekeeper(SchedulerPlugin):
    name = "hsspipe-housekeeper"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.timer = PeriodicCallback(self._wake_stranded, 200)
        self.timer.start()

    async def close(self) -> None:
        self.timer.stop()

    def _wake_stranded(self) -> None:
        """Dask leaves a task that is pinned to a lost worker waiting for ever, and so too one that merely prefers
        it, if for a moment there was no other."""
        scheduler = self.scheduler
        stranded = [task for task in scheduler.unrunnable if MARK in (task.annotations or ())]
        if stranded and scheduler.running:
            for task in stranded:
                task.loose_restrictions = True
            stranded.sort(key=lambda task: task.priority, reverse=True)
            scheduler.transitions({task.key: "processing" for task in stranded}, f"hsspipe-{uuid.uuid4().hex}")

    def update_graph(self, scheduler: Any, *, tasks: list[Any], annotations: dict[str, Any], **_: Any) -> None:
        """A span lists every graph that it ever saw, and PCG sends two for each iteration. One entry says as much."""
        if MARK not in annotations or "spans" not in scheduler.extensions:
            return
        spans = scheduler.extensions["spans"].spans
        for span in filter(None, map(spans.get, {scheduler.tasks[key].group.span_id for key in tasks})):
            seen = (span.metadata or {}).get("collections", [])
            while len(seen) > 1 and seen[-1] == seen[-2]:
                seen.pop()
