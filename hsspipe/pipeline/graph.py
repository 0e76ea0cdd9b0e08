"""Task graphs over the parts of the tree.

Every task belongs to a part and runs where that part's factors are. A task that has something for
several others returns it by recipient, and each refers to its own item. If a recipient is on another
worker, a small task cuts out that worker's items first, so that only those cross the network.
"""

import operator
import uuid
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dask.task_spec import DataNode, List, Task, TaskRef

from hsspipe.numerics.record import Parcel
from hsspipe.pipeline.runtime.process import one_blas_thread, reuse_small_buffers

Key = tuple[Any, ...]  # (name, graph, part, ...): the name is what the dashboard shows
Homes = Mapping[int, str]  # a worker for each part


@dataclass(frozen=True)
class Ref:
    """The result of a task, or one item of it."""

    key: Key
    item: Hashable = None

    @property
    def part(self) -> int:
        return self.key[2]

    def __getitem__(self, item: Hashable) -> "Ref":
        return replace(self, item=item)


@dataclass(frozen=True, eq=False)
class Kept:
    """A result that outlives its graph. It is freed with this object."""

    key: Key
    holder: Any  # the value on local threads, a future on a cluster


def _call(_after: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    reuse_small_buffers()
    with one_blas_thread:
        return function(*arguments)


def _select(wanted: list[tuple[Key, set[Hashable]]], *results: Any) -> Parcel:
    return Parcel(
        {(key, item): result[item] for (key, items), result in zip(wanted, results, strict=True) for item in items}
    )


def _keyed(keys: tuple[Hashable, ...], *values: Any) -> dict[Hashable, Any]:
    return dict(zip(keys, values, strict=True))


def _members(argument: Any) -> Iterable[Any]:
    return argument if type(argument) is list else argument.values() if type(argument) is dict else (argument,)


def identity(value: Any) -> Any:
    return value


class Graph:
    """Arguments may be ``Ref`` or ``Kept``, alone or in a list or dict. Others are sent as they are."""

    def __init__(self, *, brief: bool = False, pinned: bool = False, frugal: bool = False) -> None:
        """In a ``brief`` graph tasks cost about as much to schedule as to run, so messages share their tasks.

        Idle workers may take over tasks, which moves factors, unless the graph is brief or ``pinned``.
        In a ``frugal`` graph a task picks out every item, so that a small one never keeps a large result in memory.
        """
        self.brief, self.pinned, self.frugal = brief, pinned or brief, frugal
        self.layers: dict[Key, int] = {}  # the longest chain of tasks below each
        # Explicit keys: hashing arrays is slow, and gives a square array the token of its transpose.
        self.token = uuid.uuid4().hex[:12]
        self.calls: dict[Key, tuple[Callable[..., Any], tuple[Any, ...]]] = {}

    def add(self, name: str, where: int | tuple[int, ...], function: Callable[..., Any], *arguments: Any) -> Ref:
        """Add a task for the part ``where``. In a tuple, further numbers tell a part's tasks apart."""
        key = (name, self.token, *(where if isinstance(where, tuple) else (where,)))
        self.calls[key] = function, arguments
        below = [self.layers[v.key] for a in arguments for v in _members(a) if isinstance(v, Ref)]
        self.layers[key] = 1 + max(below, default=0)
        return Ref(key)

    def lower(self, wanted: Iterable[Ref], homes: Homes) -> tuple[dict[Key, Any], dict[Key, Kept]]:
        """The Dask tasks that ``wanted`` needs, and the kept results that they refer to."""
        arguments: dict[Key, list[Any]] = {}
        links = _Links(homes, self.layers if self.brief else None, self.frugal, [ref.key for ref in wanted])
        while links.pending:
            if (key := links.pending.pop()) not in arguments:
                arguments[key] = [links.convert(a, homes.get(key[2])) for a in self.calls[key][1]]

        # A worker sends one layer's results before it starts on the next. Else others wait for the whole of that.
        tasks = links.picks
        sent: dict[tuple[str | None, int], list[Any]] = {}
        for key, sources in links.shipments.values():
            tasks[key] = Task(key, _select, list(sources.items()), *map(TaskRef, sources))
            if self.brief:
                sent.setdefault((homes.get(key[2]), self.layers[next(iter(sources))] + 1), []).append(TaskRef(key))
        for key, own in arguments.items():
            after = sent.get((homes.get(key[2]), self.layers[key]))
            tasks[key] = Task(key, _call, List(*after) if after else None, self.calls[key][0], *own)
        return tasks, links.kept

    def priority(self, key: Key) -> int:
        """Messages go first, and in a brief graph earlier layers before later ones."""
        return -self.brief * self.layers[key] if key in self.layers else 1


class _Links:
    """Turns arguments into Dask's references, and notes what they refer to."""

    def __init__(self, homes: Homes, layers: dict[Key, int] | None, frugal: bool, pending: list[Key]) -> None:
        self.homes, self.layers, self.frugal, self.pending = homes, layers, frugal, pending
        self.workers = {address: number for number, address in enumerate(sorted(set(homes.values())))}
        self.kept: dict[Key, Kept] = {}
        self.picks: dict[Key, Any] = {}
        self.shipments: dict[Hashable, tuple[Key, dict[Key, set[Hashable]]]] = {}

    def convert(self, value: Any, home: str | None) -> Any:
        if isinstance(value, Kept):
            self.kept[value.key] = value
            return TaskRef(value.key)
        if isinstance(value, Ref):
            self.pending.append(key := value.key)
            if value.item is None:
                return TaskRef(key)
            if home is None or home == (origin := self.homes.get(value.part)):
                label = (f"{key[0]}-pick", *key[1:], value.item) if self.frugal else None
                pick = Task(label, operator.getitem, TaskRef(key), value.item)
                return pick if label is None else TaskRef(self.picks.setdefault(label, pick).key)
            # Results of one layer cannot depend on each other, so they can wait for each other.
            group = (key[0], self.layers[key], origin) if self.layers and origin else key
            label = (f"{key[0]}-send", *key[1:], self.workers[home])
            shipment, sources = self.shipments.setdefault((group, home), (label, {}))
            sources.setdefault(key, set()).add(value.item)
            return Task(None, operator.getitem, TaskRef(shipment), (key, value.item))
        if not any(isinstance(v, Ref | Kept) for v in _members(value)):
            return value
        converted = (self.convert(v, home) for v in _members(value))
        return List(*converted) if type(value) is list else Task(None, _keyed, tuple(value), *converted)


def as_data(kept: Mapping[Key, Kept]) -> dict[Key, Any]:
    """Results kept in this process, as entries of a Dask graph."""
    return {key: DataNode(key, result.holder) for key, result in kept.items()}
