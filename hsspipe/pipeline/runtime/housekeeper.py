"""A scheduler plugin that mends three habits of Dask's scheduler. It touches only hsspipe's own tasks.

It relies on internals of the scheduler. Where a version of Dask has changed those, it reports a *fault*, and clients
stop pinning tasks to workers, which needs no housekeeper.
"""

import uuid
from contextlib import suppress
from typing import Any

import distributed
from distributed import SchedulerPlugin
from tornado.ioloop import PeriodicCallback

MARK = "hsspipe"  # an annotation on every task
FAULT_HANDLER = "hsspipe_housekeeper_fault"

_PERIOD = 200  # milliseconds
_OF_SCHEDULER = "unrunnable", "running", "transitions", "erred_tasks"
_OF_TASK = "annotations", "loose_restrictions", "priority", "key", "dependents"


def _missing_internals(scheduler: Any) -> list[str]:
    task_state = getattr(distributed.scheduler, "TaskState", None)
    missing = [f"Scheduler.{name}" for name in _OF_SCHEDULER if not hasattr(scheduler, name)]
    return missing + [f"TaskState.{name}" for name in _OF_TASK if not hasattr(task_state, name)]


class Housekeeper(SchedulerPlugin):
    name = "hsspipe-housekeeper"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.fault: str | None = None
        self.timer = PeriodicCallback(self._look_round, _PERIOD)
        scheduler.handlers[FAULT_HANDLER] = lambda: self.fault
        missing = _missing_internals(scheduler)
        if missing:
            self._give_up(f"it has no {', '.join(missing)}")
        else:
            self.timer.start()

    async def close(self) -> None:
        self.timer.stop()

    def _give_up(self, reason: str) -> None:
        self.fault = f"hsspipe's scheduler plugin does not fit distributed {distributed.__version__}: {reason}."
        self.timer.stop()

    def _look_round(self) -> None:
        try:
            self._wake_stranded()
            self._retry_awaited()
        except Exception as error:  # whatever a later scheduler raises
            self._give_up(repr(error))

    def _wake_stranded(self) -> None:
        """Dask leaves a task that is pinned to a lost worker waiting for ever, and so too one that merely prefers
        it, if for a moment there was no other."""
        scheduler = self.scheduler
        stranded = [task for task in scheduler.unrunnable if MARK in (task.annotations or ())]
        if not stranded or not scheduler.running:
            return
        for task in stranded:
            task.loose_restrictions = True
        stranded.sort(key=lambda task: task.priority, reverse=True)
        scheduler.transitions({task.key: "processing" for task in stranded}, f"hsspipe-{uuid.uuid4().hex}")

    def _retry_awaited(self) -> None:
        """After a worker's death, Dask can leave tasks waiting for ever on one that it has given up."""
        scheduler = self.scheduler
        awaited = {}
        for record in scheduler.erred_tasks:
            task = scheduler.tasks.get(record.key)
            is_given_up = task is not None and task.state == "erred" and MARK in (task.annotations or ())
            if is_given_up and any(dependent.state == "waiting" for dependent in task.dependents):
                awaited[task.key] = "waiting"
        if awaited:
            scheduler.transitions(awaited, f"hsspipe-{uuid.uuid4().hex}")

    def update_graph(self, scheduler: Any, **graph: Any) -> None:
        """A span lists every graph that it ever saw, and each product or solve sends one. One entry says as much."""
        with suppress(AttributeError, KeyError, TypeError):  # spans of another form only take more memory
            if MARK in graph["annotations"]:
                _shorten_spans(scheduler, graph["tasks"])


def _shorten_spans(scheduler: Any, keys: list[Any]) -> None:
    spans = scheduler.extensions["spans"].spans
    span_ids = {scheduler.tasks[key].group.span_id for key in keys}
    for span in filter(None, map(spans.get, span_ids)):
        seen = (span.metadata or {}).get("collections", [])
        while len(seen) > 1 and seen[-1] == seen[-2]:
            seen.pop()
