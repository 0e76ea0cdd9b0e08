"""Esri's ASCII grid."""

import re
from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import InputError
from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.formats.text_grids import cell_number, read_cells, text_grid_table
from hsspipe.io.grid import Grid
from hsspipe.io.table import Table, require_within_limits

_PREAMBLE = 60  # lines in which a grid must show what it is
_ENTRY = re.compile(r'[\s"]*([a-z_]+)([\s"=:;,]+?)([-+]?(?:\d[^\s";]*?|\.\d+|nan|inf)|\*|na|null)[\s";,]*', re.I)
_SYNONYMS = {"nodata": "nodata_value", "xdim": "dx", "ydim": "dy", "xcellsize": "dx", "ycellsize": "dy"}
_KEYS = {"ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value"}


class _Header(NamedTuple):
    entries: dict[str, str]  # by their keys, in lower case
    lines: int  # before the first cell
    commas_separate: bool  # as after a trip through a spreadsheet; otherwise they are decimal marks


def _header(source: str, head: list[str]) -> _Header:
    entries: dict[str, str] = {}
    lines = 0
    commas_separate = False
    for number, line in enumerate(head[:_PREAMBLE], 1):
        entry = _ENTRY.fullmatch(line[:200].replace("−", "-"))
        if entry is None:
            continue

        key = entry[1].lower().replace("centre", "center")
        key = _SYNONYMS.get(key, key)
        if key not in _KEYS:
            continue
        if key in entries and {"ncols", "nrows"} <= set(entries):
            raise InputError(f"Line {number} of {source} gives {key} a second time. Save one Esri grid to a file.")

        entries[key] = entry[3]
        lines = number
        if "," in entry[2]:
            commas_separate = True
    return _Header(entries, lines, commas_separate)


def _entry(source: str, header: _Header, *keys: str) -> float:
    """The number of the first of these keys that the header has."""
    text = next((header.entries[key] for key in keys if key in header.entries), None)
    if text is None:
        raise InputError(f"{source} is an Esri ASCII grid, but its header has no number for {' or '.join(keys)}.")
    try:
        return cell_number(text)
    except ValueError:
        raise InputError(f"The Esri grid {source} has {text!r} for {keys[0]}, which is not a number.") from None


def _first_centre(source: str, header: _Header, axis: str, step: float) -> float:
    """Along the axis "x" or "y"."""
    start = _entry(source, header, f"{axis}llcenter", f"{axis}llcorner")
    if not (0 < step < np.inf and np.isfinite(start)):
        raise InputError(f"The Esri grid {source} needs a finite corner and a positive cell size.")
    return start if f"{axis}llcenter" in header.entries else start + step / 2


def is_esri_grid(file: InputFile) -> bool:
    entries = _header(file.source, file.head).entries
    return len(entries) >= 2 and ("ncols" in entries or "nrows" in entries)


def read_esri_grid(file: InputFile) -> Table:
    source = file.source
    header = _header(source, file.head)
    sizes = [_entry(source, header, key) for key in ("ncols", "nrows")]
    if not all(size >= 1 and size % 1 == 0 for size in sizes):
        raise InputError(f"The Esri grid {source} needs positive whole numbers for ncols and nrows.")
    width, height = map(int, sizes)
    require_within_limits(source, rows=width * height)

    steps = [_entry(source, header, f"d{axis}", "cellsize") for axis in "xy"]
    firsts = [_first_centre(source, header, axis, step) for axis, step in zip("xy", steps, strict=True)]

    def cells() -> Floats:
        values = read_cells(file.text, "Esri grid", header.lines, header.commas_separate, width * height)
        if "nodata_value" in header.entries:
            code = _entry(source, header, "nodata_value")
            tolerance = 1e-5 if abs(code) > 1e30 else 1e-7  # the header and the cells may round a float32 differently
            values[np.isclose(values, code, rtol=tolerance, atol=0)] = np.nan
        return values.reshape(height, width)[::-1]

    return text_grid_table(file, Grid.starting(firsts, steps, [width, height]), cells)
