"""Tables and grids in, tables out. Of these names, ``read_data`` is promised, as ``hsspipe.read_data``.

| Where | What |
|---|---|
| ``formats/`` | A reader for each file format; each gives a ``Table`` |
| ``text/`` | What the text formats share |
| ``reading`` | From a table to ``Data``, with ``selection``, ``missing`` and ``axes`` |
| ``output``, ``drafts`` | Tables of results to files |
"""

from hsspipe.io.data import Data
from hsspipe.io.output import write_results
from hsspipe.io.reading import read_data

__all__ = ["Data", "read_data", "write_results"]
