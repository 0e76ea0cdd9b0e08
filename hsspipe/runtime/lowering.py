"""The translation of a ``Graph`` into Dask's tasks.

A worker would be slow to send a broadcast result to hundreds of others. So the workers form about as many groups as
each group has members, and the first in each group *relays* the result to the rest.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from dask.task_spec import Task, TaskRef

from hsspipe.runtime import tuning
from hsspipe.runtime.graph import Graph, Kept, Key, Placement, Ref, elements, identity, part_of
from hsspipe.runtime.process import one_blas_thread, reuse_small_buffers


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    reuse_small_buffers()
    with one_blas_thread:
        return function(*arguments)


@dataclass(eq=False)
class _Collect:
    """Makes a list or a dict from the results of some tasks. A task for each value would be slow to send."""

    names: tuple[Hashable, ...] | None  # the keys of a dict, or None for a list
    values: list[Any]  # each a ``Ref`` or a value
    keys: list[Key]  # of the tasks

    def __call__(self, *results: Any) -> Any:
        by_key = dict(zip(self.keys, results, strict=True))
        values = []
        for value in self.values:
            if isinstance(value, Ref):
                result = by_key[value.key]
                value = result if value.item is None else result[value.item]
            values.append(value)
        return values if self.names is None else dict(zip(self.names, values, strict=True))


def _relaying_parts(placement: Placement) -> dict[str | None, int]:
    """Return, for each worker outside the first group, a part that lies on the worker which relays to it."""
    first_parts: dict[str, int] = {}
    for part, worker in sorted(placement.items()):
        first_parts.setdefault(worker, part)
    parts = list(first_parts.values())
    size = max(math.isqrt(len(parts)), tuning.MIN_RELAY_GROUP)
    return {worker: parts[k - k % size] for k, worker in enumerate(first_parts) if k >= size}


class _Links:
    """Turns arguments into Dask's references, and records the tasks and kept results that they refer to."""

    def __init__(self, graph: Graph, placement: Placement, wanted: Iterable[Ref]) -> None:
        self.graph = graph
        self.relaying_parts = _relaying_parts(placement)
        self.pending = [ref.key for ref in wanted]
        self.kept: dict[Key, Kept] = {}
        self.relays: dict[Key, Any] = {}

    def convert(self, value: Any, worker: str | None) -> Any:
        """Return Dask's form of an argument, for a task that runs on ``worker``."""
        if isinstance(value, Ref | Kept):
            source = self._source(value, worker)
            result = TaskRef(source.key)
            return result if source.item is None else Task(None, operator.getitem, result, source.item)

        values = [self._source(own, worker) if isinstance(own, Ref | Kept) else own for own in elements(value)]
        keys = list(dict.fromkeys(source.key for source in values if isinstance(source, Ref)))
        if not keys:
            return value
        names = None if type(value) is list else tuple(value)
        return Task(None, _Collect(names, values, keys), *map(TaskRef, keys))

    def _source(self, value: Ref | Kept, worker: str | None) -> Ref:
        """Return where a task on ``worker`` finds a value, and note that the value is needed."""
        if isinstance(value, Kept):
            self.kept[value.key] = value
            return Ref(value.key)
        self.pending.append(value.key)
        if value.key not in self.graph.broadcast or worker not in self.relaying_parts:
            return value
        name, token, *where = value.key
        key: Key = (f"{name}-relay", token, self.relaying_parts[worker], *where)
        if key not in self.relays:
            self.relays[key] = Task(key, identity, TaskRef(value.key))
        return Ref(key, value.item)


def lower(graph: Graph, wanted: Iterable[Ref], placement: Placement) -> tuple[dict[Key, Any], dict[Key, Kept]]:
    """Return the Dask tasks that ``wanted`` needs, and the kept results that they refer to."""
    links = _Links(graph, placement, wanted)
    tasks: dict[Key, Any] = {}
    while links.pending:
        key = links.pending.pop()
        if key not in tasks:
            function, arguments = graph.calls[key]
            worker = placement.get(part_of(key))
            tasks[key] = Task(key, _call, function, *(links.convert(argument, worker) for argument in arguments))
    return tasks | links.relays, links.kept
