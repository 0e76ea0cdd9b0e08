"""Esri's ASCII grid."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from hsspipe.errors import InputError
from hsspipe.io.arrays import Floats
from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.table import Columns, Table, require_within_limits
from hsspipe.io.text.fields import MISSING, is_comment
from hsspipe.io.text.file import TextFile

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


def _number(text: str) -> float:
    plain = text.lower().replace(",", ".").replace("−", "-")
    if plain in MISSING or plain in ("*", "-1.#ind", "1.#qnan"):
        return np.nan
    return float(plain.replace("d", "e").replace("_", "?"))


def _entry(source: str, header: _Header, *keys: str) -> float:
    """The number of the first of these keys that the header has."""
    text = next((header.entries[key] for key in keys if key in header.entries), None)
    if text is None:
        raise InputError(f"{source} is an Esri ASCII grid, but its header has no number for {' or '.join(keys)}.")
    try:
        return _number(text)
    except ValueError:
        raise InputError(f"The Esri grid {source} has {text!r} for {keys[0]}, which is not a number.") from None


def _centres(source: str, header: _Header, axis: str, count: int) -> Floats:
    """Along the axis "x" or "y", ascending."""
    step = _entry(source, header, f"d{axis}", "cellsize")
    start = _entry(source, header, f"{axis}llcenter", f"{axis}llcorner")
    if not (0 < step < np.inf and np.isfinite(start)):
        raise InputError(f"The Esri grid {source} needs a finite corner and a positive cell size.")
    shift = 0.0 if f"{axis}llcenter" in header.entries else 0.5
    return start + step * (np.arange(count) + shift)


def _line_of_cells(source: str, number: int, line: str, header: _Header) -> list[float]:
    fields = re.findall(r'[^\s;,"\x1a]+' if header.commas_separate else r'[^\s;"\x1a]+', line)
    cells = []
    for field in fields:
        try:
            cells.append(_number(field.rstrip(",")))
        except ValueError:
            raise InputError(f"Line {number} of the Esri grid {source} has {field!r}, which is not a number.") from None
    return cells


def _cells(file: TextFile, header: _Header, count: int) -> Columns:
    """The values, row by row from the north. Lines may break anywhere."""
    source = str(file.path)
    values = np.empty(count)
    places = np.empty(count, np.int64)
    found = 0
    with file.lines() as lines:
        for number, line in islice(enumerate(lines, 1), header.lines, None):
            cells = [] if is_comment(line) else _line_of_cells(source, number, line, header)
            own = slice(found, found + len(cells))
            if own.stop > count:
                raise InputError(
                    f"The Esri grid {source} has more than the {count:,} cells of its header, from line {number} on."
                )
            values[own] = cells
            places[own] = number
            found = own.stop
    if found < count:
        raise InputError(f"The Esri grid {source} is cut short: it has {found:,} of its {count:,} cells.")

    if "nodata_value" in header.entries:
        code = _entry(source, header, "nodata_value")
        tolerance = 1e-5 if abs(code) > 1e30 else 1e-7  # the header and the cells may round a float32 differently
        values[np.isclose(values, code, rtol=tolerance, atol=0)] = np.nan
    return Columns(values, places)


def is_esri_grid(file: InputFile) -> bool:
    entries = _header(file.source, file.head).entries
    return len(entries) >= 2 and ("ncols" in entries or "nrows" in entries)


def read_esri_grid(file: InputFile) -> Table:
    """A row for each cell, in the file's order: its centre and its value."""
    source = file.source
    header = _header(source, file.head)
    sizes = [_entry(source, header, key) for key in ("ncols", "nrows")]
    if not all(size >= 1 and size % 1 == 0 for size in sizes):
        raise InputError(f"The Esri grid {source} needs positive whole numbers for ncols and nrows.")
    width, height = map(int, sizes)
    require_within_limits(source, rows=width * height)

    x = _centres(source, header, "x", width)
    y = _centres(source, header, "y", height)[::-1]

    def read(wanted: list[int]) -> Columns:
        cells = _cells(file.text, header, width * height)
        columns = np.tile(x, height), np.repeat(y, width), cells.values
        return Columns(np.stack([columns[k] for k in wanted], axis=1), cells.lines)

    def read_text(column: int) -> list[str]:
        return [f"{value:.15g}" for value in read([column]).values[:, 0]]

    return Table(source, ["x", "y", "value"], read, read_text, {"z": [2]}, coordinates=[0, 1], computed=(0, 1))
