"""The cells of Esri's and Surfer's ASCII grids.

GDAL reads these too, but it takes a garbled cell for a number, and knows neither UTF-16 nor what a spreadsheet does.
"""

import functools
import re
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from itertools import islice

import numpy as np

from hsspipe.errors import InputError
from hsspipe.io.arrays import Floats
from hsspipe.io.formats.grid_tables import grid_table
from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.grid import Grid
from hsspipe.io.table import Table
from hsspipe.io.text.fields import is_comment, is_missing, plain
from hsspipe.io.text.file import TextFile


def cell_number(text: str) -> float:
    number = plain(text).lower().replace(",", ".")
    if is_missing(number) or number in ("*", "-1.#ind", "1.#qnan"):
        return np.nan
    return float(number.replace("d", "e").replace("_", "?"))


def cell_texts(line: str, commas_separate: bool) -> list[str]:
    """Commas that do not separate cells are decimal marks."""
    fields = re.findall(r'[^\s;,"`\x1a]+' if commas_separate else r'[^\s;"`\x1a]+', line)
    return [field.rstrip(",") for field in fields]


def read_cells(file: TextFile, kind: str, skip: int, commas_separate: bool, count: int) -> Floats:
    """In the file's order, from below its header of ``skip`` lines. Lines may break anywhere."""
    source = f"the {kind} {file.path}"
    values = np.empty(count)
    found = 0
    with file.lines() as lines:
        for number, line in islice(enumerate(lines, 1), skip, None):
            texts = [] if is_comment(line) else cell_texts(line, commas_separate)
            if found + len(texts) > count:
                raise InputError(f"From line {number} on, {source} has more than the {count:,} cells of its header.")
            for text in texts:
                try:
                    values[found] = cell_number(text)
                except ValueError:
                    raise InputError(f"Line {number} of {source} has {text!r}, which is not a number.") from None
                found += 1

    if found < count:
        raise InputError(f"The {kind} {file.path} is cut short: it has {found:,} of its {count:,} cells.")
    return values


def _reference_beside(file: InputFile) -> str | None:
    """A plain install has no use for it."""
    sidecars = [file.path.with_suffix(suffix) for suffix in (".prj", ".PRJ")]
    found = next((path for path in sidecars if path.is_file()), None)
    if found is None or find_spec("pyproj") is None:
        return None
    with TextFile(found).lines() as lines:
        text = "".join(lines).strip()
    return text if "[" in text else None  # and not ArcInfo's list of keywords


def text_grid_table(file: InputFile, grid: Grid, cells: Callable[[], Floats]) -> Table:
    """``cells`` reads the values, shaped like the grid."""
    whole = functools.cache(cells)
    table = grid_table(file.path, grid, ["value"], lambda _, tile: whole()[tile[::-1]])
    return replace(table, crs=_reference_beside(file))
