"""Task graphs over the parts of the tree, as plain data.

Every task belongs to a part, and runs where that part's factors are. Tasks are the scarce resource of a Dask scheduler,
so a part has a fixed number of them however many neighbours and workers there are. It publishes a small *border*, on
which its neighbours depend, because Dask copies the whole of a result to each worker that needs any of it.
"""

import uuid
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

Key = tuple[Any, ...]  # (name, graph, part, ...), of which the dashboard shows the name
Where = int | tuple[int, ...]  # the part of a task, or the part and further numbers
Placement = Mapping[int, str]  # a worker for each part


def part_of(key: Key) -> int:
    return key[2]


@dataclass(slots=True)
class Ref:
    """A reference to the result of a task, or to one item of that result."""

    key: Key
    item: Hashable = None

    @property
    def part(self) -> int:
        return part_of(self.key)

    def __getitem__(self, item: Hashable) -> "Ref":
        return Ref(self.key, item)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ref, (self.key, self.item)  # This is several times as quick as the default.


@dataclass(frozen=True, eq=False)
class Kept:
    """A result that outlives its graph. It is freed with this object."""

    key: Key
    holder: Any  # the value on local threads, a future on a cluster


Results = tuple[list[Any], list[Kept]]  # the fetched values and the kept results of a graph


def elements(argument: Any) -> Iterable[Any]:
    """Return the values in a task's argument that may be a ``Ref`` or a ``Kept``."""
    if type(argument) is list:
        return argument
    if type(argument) is dict:
        return argument.values()
    return (argument,)


def identity(value: Any) -> Any:
    return value


class Graph:
    """Tasks and their arguments.

    An argument may be a ``Ref`` or a ``Kept``, alone or in a list or dict. Other arguments are sent as they are.
    """

    def __init__(self, *, pinned: bool = False, recurring: bool = False) -> None:
        """Start an empty graph.

        Idle workers may take over tasks, which moves factors, unless the graph is ``pinned``. A ``recurring`` graph is
        one of thousands with the same names of tasks, such as a product, and is pinned too.
        """
        self.recurring = recurring
        self.pinned = pinned or recurring
        # Keys are explicit, because hashing arrays is slow and gives a square array the token of its transpose.
        self.token = uuid.uuid4().hex[:12]
        self.calls: dict[Key, tuple[Callable[..., Any], tuple[Any, ...]]] = {}
        self.layers: dict[Key, int] = {}  # the length of the longest chain of tasks that ends in each one
        self.first_layer = 1  # the lowest layer for tasks that are added from now on
        self.urgent: set[Key] = set()
        self.broadcast: set[Key] = set()

    def add(self, name: str, where: Where, function: Callable[..., Any], *arguments: Any) -> Ref:
        """Add a task for the part ``where``. In a tuple, further numbers tell a part's tasks apart."""
        numbers = where if isinstance(where, tuple) else (where,)
        key = (name, self.token, *numbers)
        self.calls[key] = function, arguments
        self.layers[key] = max([self.first_layer, *(self.layers[ref.key] + 1 for ref in self.inputs(key))])
        return Ref(key)

    def add_urgent(self, name: str, where: Where, function: Callable[..., Any], *arguments: Any) -> Ref:
        """Add a task that its worker starts before any others, because it is long or others are waiting for it."""
        ref = self.add(name, where, function, *arguments)
        self.urgent.add(ref.key)
        return ref

    def add_broadcast(self, name: str, where: Where, function: Callable[..., Any], *arguments: Any) -> Ref:
        """Add an urgent task whose result most workers need. They pass it on to each other."""
        ref = self.add_urgent(name, where, function, *arguments)
        self.broadcast.add(ref.key)
        return ref

    def inputs(self, key: Key) -> list[Ref]:
        """Return the references among a task's arguments."""
        _, arguments = self.calls[key]
        return [value for argument in arguments for value in elements(argument) if isinstance(value, Ref)]

    def end_stage(self) -> None:
        """Put all later tasks in layers above those that exist now."""
        self.first_layer = max(self.layers.values(), default=0) + 1

    def priority(self, key: Key) -> int:
        """Return a task's priority. Those that only relay a broadcast result are not in the graph, and are urgent."""
        return int(key in self.urgent or key not in self.calls)
