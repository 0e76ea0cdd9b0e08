"""A *sweep* is a product with one operator, written as a graph of steps on the operator's parts.

Dask never sees that graph. It is cut once into a program for each member of a team, and the members run their programs
in every iteration.
"""

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

from hsspipe.arrays import Floats, Ints
from hsspipe.runtime.exchange import Holdings
from hsspipe.runtime.graph import Graph, Ref
from hsspipe.runtime.runner import Runner

RowSelector = Callable[[Any], Ints]  # It returns some rows of the vector, given a part's factors.


class Given(Enum):
    """Placeholders for the arguments of a step that are known only when it runs."""

    INPUT = "the part's rows of the vector"
    COLUMNS = "the number of columns in the vector"


class Sweep(NamedTuple):
    """The steps of a product, the factors that they use, and the rows that they read and write."""

    runner: Runner
    graph: Graph
    holdings: Holdings  # A part's steps run where its factors are.
    outputs: dict[int, Ref]  # the step that gives each chunk's output
    components: int  # the number of rows for each point
    reads: RowSelector | None = None  # the rows that a chunk takes, if not its own
    writes: RowSelector | None = None  # the rows that its output is added to, if not its own
    renumbering: Ints | None = None  # where the vector has each of the operator's rows, if it is in another order

    def chunks(self) -> dict[int, slice]:
        """Return the rows of each chunk. In this order, they cover the vector."""
        return {part.number: part.rows(self.components) for part in self.holdings.parts if part.is_chunk}


def own_rows(values: Floats, inputs: slice | dict[int, slice]) -> Floats | dict[int, Floats]:
    """Return the result of a part's downward pass: a chunk's rows of ``values``, or the rows of each child part."""
    if isinstance(inputs, slice):
        return values[inputs]
    return {child: values[rows] for child, rows in inputs.items()}
