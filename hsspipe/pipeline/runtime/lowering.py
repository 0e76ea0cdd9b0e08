"""From a ``Graph`` to Dask's tasks.

If the recipient of an item is on another worker, a small task cuts out that worker's items first, so that only those
cross the network. Those items are a *shipment*.
"""

import operator
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

from dask.task_spec import List, Task, TaskRef

from hsspipe.numerics.record import Parcel
from hsspipe.pipeline.graph import Graph, Homes, Kept, Key, Ref, members, part_of
from hsspipe.pipeline.runtime.process import one_blas_thread, reuse_small_buffers


def _call(_after: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    reuse_small_buffers()
    with one_blas_thread:
        return function(*arguments)


def _select(wanted: list[tuple[Key, set[Hashable]]], *results: Any) -> Parcel:
    parcel = Parcel()
    for (key, items), result in zip(wanted, results, strict=True):
        for item in items:
            parcel[key, item] = result[item]
    return parcel


def _keyed(keys: tuple[Hashable, ...], *values: Any) -> dict[Hashable, Any]:
    return dict(zip(keys, values, strict=True))


class _Shipment(NamedTuple):
    key: Key  # of its task
    items: dict[Key, set[Hashable]]  # by the task that they come from


class _Links:
    """Turns arguments into Dask's references, and notes what they refer to."""

    def __init__(self, graph: Graph, homes: Homes, wanted: Iterable[Ref]) -> None:
        self.graph, self.homes = graph, homes
        self.worker_numbers = {address: number for number, address in enumerate(sorted(set(homes.values())))}
        self.pending = [ref.key for ref in wanted]
        self.kept: dict[Key, Kept] = {}
        self.picks: dict[Key, Any] = {}
        self.shipments: dict[Hashable, _Shipment] = {}

    def convert(self, value: Any, home: str | None) -> Any:
        """For a task on the worker ``home``."""
        if isinstance(value, Kept):
            self.kept[value.key] = value
            return TaskRef(value.key)
        if isinstance(value, Ref):
            return self._convert_ref(value, home)
        if not any(isinstance(member, Ref | Kept) for member in members(value)):
            return value
        converted = [self.convert(member, home) for member in members(value)]
        return List(*converted) if type(value) is list else Task(None, _keyed, tuple(value), *converted)

    def _convert_ref(self, ref: Ref, home: str | None) -> Any:
        self.pending.append(ref.key)
        if ref.item is None:
            return TaskRef(ref.key)
        if home is None or home == self.homes.get(ref.part):
            return self._pick(ref)
        return self._ship(ref, home)

    def _pick(self, ref: Ref) -> Any:
        if not self.graph.frugal:
            return Task(None, operator.getitem, TaskRef(ref.key), ref.item)
        name, *rest = ref.key
        key: Key = (f"{name}-pick", *rest, ref.item)
        self.picks[key] = Task(key, operator.getitem, TaskRef(ref.key), ref.item)
        return TaskRef(key)

    def _ship(self, ref: Ref, home: str) -> Any:
        name, *rest = ref.key
        origin = self.homes.get(ref.part)
        # Results of one layer cannot depend on each other, so they can wait for each other.
        sender = (name, self.graph.layers[ref.key], origin) if self.graph.brief and origin else ref.key
        key = (f"{name}-send", *rest, self.worker_numbers[home])
        shipment = self.shipments.setdefault((sender, home), _Shipment(key, {}))
        shipment.items.setdefault(ref.key, set()).add(ref.item)
        return Task(None, operator.getitem, TaskRef(shipment.key), (ref.key, ref.item))


def lower(graph: Graph, wanted: Iterable[Ref], homes: Homes) -> tuple[dict[Key, Any], dict[Key, Kept]]:
    """The Dask tasks that ``wanted`` needs, and the kept results that they refer to."""
    links = _Links(graph, homes, wanted)
    arguments: dict[Key, list[Any]] = {}
    while links.pending:
        key = links.pending.pop()
        if key not in arguments:
            home = homes.get(part_of(key))
            arguments[key] = [links.convert(argument, home) for argument in graph.calls[key][1]]

    # A worker sends one layer's results before it starts on the next. Else others wait for the whole of that.
    tasks = links.picks
    sent_before: dict[tuple[str | None, int], list[Any]] = {}
    for key, items in links.shipments.values():
        tasks[key] = Task(key, _select, list(items.items()), *map(TaskRef, items))
        if graph.brief:
            next_layer = graph.layers[next(iter(items))] + 1
            sent_before.setdefault((homes.get(part_of(key)), next_layer), []).append(TaskRef(key))

    for key, own in arguments.items():
        after = sent_before.get((homes.get(part_of(key)), graph.layers[key]))
        tasks[key] = Task(key, _call, List(*after) if after else None, graph.calls[key][0], *own)
    return tasks, links.kept
