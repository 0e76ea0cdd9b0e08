"""Tables and grids in, maps out. Of these names, ``read_data`` is promised, as ``hsspipe.read_data``.

| Where | What |
|---|---|
| ``formats/`` | A reader for each file format; each gives a ``Table`` |
| ``text/`` | What the text formats share |
| ``reading`` | From a table to ``Data``, with ``selection``, ``missing`` and ``axes`` |
| ``right_hand_sides``, ``targets`` | Values laid out for a solve, and the places of a map |
| ``output`` | Tables of results to files |
| ``maps/`` | Maps to files, tile by tile, with their masks and covariates |
"""

from hsspipe.io.data import Data
from hsspipe.io.output import write_results
from hsspipe.io.reading import read_data
from hsspipe.io.targets import grid_over

__all__ = ["Data", "grid_over", "read_data", "write_results"]
