"""What a map's file says about itself."""

from collections.abc import Callable
from typing import NamedTuple

from hsspipe.arrays import Floats
from hsspipe.io.axes import Axes
from hsspipe.io.grid import Tile

Write = Callable[[Tile, Floats], object]  # takes (layers, cells of the tile), with NaN where the map has none


class Layer(NamedTuple):
    name: str
    description: str
    unit: str | None
    realization: int | None = None  # of a simulation, from 1


class Legend(NamedTuple):
    axes: Axes
    layers: list[Layer]
    facts: dict[str, str]  # about the whole map
    is_double: bool  # float32 would round its values noticeably
