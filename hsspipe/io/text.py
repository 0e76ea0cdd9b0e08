"""Reading delimited text, as people and spreadsheets save it."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import InputError
from hsspipe.io.dialects import geoeas_layout, is_xyz, xyz_frame
from hsspipe.io.rasters import esri_grid, refuse_other_grids
from hsspipe.io.table import Columns, Table, require_within_limits
from hsspipe.io.text_file import HEAD, TextFile, require_readable_size
from hsspipe.io.text_layout import MISSING, THOUSANDS, Layout, find_layout, has_comment, is_comment, is_row, split

_BATCH = 500  # rows at a time, so few that the garbage collector seldom sees them
_TOTALS = "total", "totals", "grand total", "sum", "mean", "average"


class _Numbers:
    """Turns fields into floats, and makes sure that the whole file uses one decimal mark."""

    def __init__(self, source: str, decimal: str | None, doubts_points: bool) -> None:
        self.source, self.decimal = source, decimal
        self.examples: dict[str, str] = {}  # where each mark was first seen
        self.may_group = {",": True, ".": doubts_points}

    def parse(self, fields: list[str], lines: list[int], name: str) -> Floats:
        joined = "".join(fields)
        for mark in ".,":
            if mark in joined and mark not in self.examples:
                k = next((k for k, f in enumerate(fields) if mark in f and f.strip() != "."), None)
                if k is not None:
                    self.examples[mark] = f"{fields[k].strip()!r} on line {lines[k]}"
            if mark in joined and self.may_group[mark]:
                self.may_group[mark] = all(THOUSANDS.fullmatch(f.strip()) for f in fields if mark in f)
        plain = [field.replace(",", ".") for field in fields] if "," in joined else fields
        try:
            if "_" not in joined:
                return np.array(plain, dtype=np.float64)
        except ValueError:
            pass
        return np.array([self._one(*cell, name) for cell in zip(plain, fields, lines, strict=True)])

    def _one(self, plain: str, field: str, line: int, name: str) -> float:
        plain = plain.strip().lower()
        if plain in MISSING:
            return np.nan
        try:
            return float(plain.replace("−", "-").replace("d", "e").replace("_", "?"))
        except ValueError:
            raise InputError(
                f"Line {line} of {self.source} has {field.strip()!r} in column {name}, which is not a number."
            ) from None

    def check(self) -> None:
        marks = set(self.examples) | ({self.decimal} if self.decimal else set())
        if len(marks) > 1:
            given = [f"--decimal {self.decimal}"] if self.decimal else []
            seen = ", ".join([*self.examples.values(), *given])
            raise InputError(
                f"{self.source} has numbers with both points and commas ({seen}). "
                "Save it with one decimal mark and no thousands separators."
            )
        if marks and not self.decimal and self.may_group[mark := marks.pop()]:
            raise InputError(
                f"In {self.source}, the {mark!r} in {self.examples[mark]} may be a decimal mark or a thousands "
                f"separator. Pass --decimal {mark} for the first, or save the file without separators."
            )


def _rows(source: str, lines: Iterator[str], first: int, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line, for ``lines`` that start at the line ``first``."""
    number, width = 0, len(layout.names)
    labels: list[str] = []  # those of totals in the last row
    earlier: set[str] = set()

    raw: list[str] = []  # the lines of the current row; a quoted field can span several

    def content() -> Iterator[str]:
        nonlocal number
        for number, line in enumerate(lines, first):
            if raw or not is_comment(line) or is_row(source, number, line, layout):
                raw.append(line)
                yield line

    for row in split(content(), layout.delimiter):
        if (
            len(raw) > 1
            and sum(len(f) >= width for f in split((r.replace('"', "") for r in raw), layout.delimiter)) > 1
        ):
            raise InputError(f"A quote on line {number - len(raw) + 1} of {source} runs on over later rows. Remove it.")
        raw.clear()
        if not (row and row[0].strip()) and not "".join(row).strip(" \t\x1a"):
            continue
        if len(row) != width:
            if any(map(str.strip, row[width:])) or any(layout.names[len(row) :]):
                raise InputError(f"Line {number} of {source} has {len(row)} fields, and the table has {width} columns.")
            row += [""] * (width - len(row))
        earlier.update(labels)
        labels = [field for field in row if field.strip(" :").lower() in _TOTALS]
        yield number, row
    if labels := [label for label in labels if label not in earlier]:
        raise InputError(
            f"The last row of {source} is labelled {labels[0].strip()!r}, so it is taken for totals. "
            "Remove it, or if it is a point, move it up."
        )


def _batches(source: str, text: Iterator[str], layout: Layout) -> Iterator[tuple[list[int], list[list[str]]]]:
    """Lines and their rows. For as long as each line is simply a row, they need no look one by one."""
    lines, first = islice(text, layout.skip, None), layout.skip + 1
    batch = list(islice(lines, _BATCH))
    while len(following := list(islice(lines, _BATCH))) == _BATCH:  # the last rows get a closer look
        rows = list(split([*batch, "\n"], layout.delimiter))[:-1]  # an open quote swallows the extra line
        regular = len(rows) == len(batch) and set(map(len, rows)) == {len(layout.names)}
        if not (
            regular
            and all(map(str.strip, map("".join, rows)))
            and "".join(following).strip()
            and not has_comment(batch)
        ):
            break
        yield list(range(first, first + len(rows))), rows
        first, batch = first + len(rows), following
    rest = _rows(source, chain(batch, following, lines), first, layout)
    while numbered := list(islice(rest, _BATCH)):
        yield [line for line, _ in numbered], [row for _, row in numbered]


def _table(file: TextFile, layout: Layout, decimal: str | None, stop: int | None = None, **extras: Any) -> Table:
    """Of the lines up to ``stop``."""
    source, doubt = str(file.path), file.encoding.doubt
    unreadable = {k: doubt for k, name in enumerate(layout.names) if doubt and not name.isascii()}
    layout = layout._replace(names=[str(k) if k in unreadable else name for k, name in enumerate(layout.names)])
    file.require_sure(layout.names)

    def read(wanted: list[int]) -> Columns:
        numbers = _Numbers(source, decimal, layout.doubts_points)
        blocks, places = [np.empty((0, len(wanted)))], []
        with file.lines() as text:
            for lines, rows in _batches(source, islice(text, stop), layout):
                columns = [numbers.parse([row[c] for row in rows], lines, layout.names[c]) for c in wanted]
                blocks.append(np.stack(columns, axis=1))
                places += lines
        numbers.check()
        return Columns(np.concatenate(blocks), np.array(places))

    def read_text(column: int) -> list[str]:
        with file.lines() as text:
            cells = [row[column] for _, rows in _batches(source, islice(text, stop), layout) for row in rows]
        file.require_sure(cells)
        return [cell.strip() for cell in cells]

    return Table(source, layout.names, read, read_text, unreadable=unreadable, **extras)


def read_text(
    path: Path, header: bool | None, decimal: str | None, frame: int | None = None, encoding: str | None = None
) -> Table:
    """A delimited table, an Esri grid, a GeoEAS file or an XYZ file, told apart by their content."""
    source = str(path)
    require_readable_size(path)
    file = TextFile(path, encoding)
    with file.lines() as lines:
        head = list(islice(lines, HEAD))

    refuse_other_grids(source, head)
    grid = esri_grid(file, head)
    if grid:
        return grid

    require_within_limits(source, columns=max((sum(map(line.count, ",;\t|")) for line in head), default=0))
    geoeas = geoeas_layout(head)
    if geoeas:
        layout, aliases = geoeas
        return _table(file, layout, decimal, aliases=aliases)
    if is_xyz(head):
        with file.lines() as lines:
            layout, stop, aliases = xyz_frame(source, lines, frame)
        return _table(file, layout, decimal, stop, aliases=aliases, coordinates=aliases["pos"])
    with file.messages():
        layout = find_layout(source, head, header, decimal)
    return _table(file, layout, decimal)
