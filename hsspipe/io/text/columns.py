"""A ``Table`` from a text file whose layout is known."""

import warnings
from dataclasses import replace
from itertools import islice

from hsspipe.errors import InputError, InputWarning
from hsspipe.io.options import ReadOptions
from hsspipe.io.table import Columns, Table, positions
from hsspipe.io.text.file import TextFile
from hsspipe.io.text.layout import Layout
from hsspipe.io.text.numbers import FieldParser
from hsspipe.io.text.rows import row_batches


def text_table(file: TextFile, layout: Layout, options: ReadOptions, stop: int | None = None) -> Table:
    """Of the lines up to ``stop``."""
    source = str(file.path)
    doubt = file.encoding.doubt
    unreadable = {k: doubt for k, name in enumerate(layout.names) if doubt and not name.isascii()}
    names = [str(k) if k in unreadable else name for k, name in enumerate(layout.names)]
    file.require_sure(names)
    layout = replace(layout, names=names)
    units = {k: unit for k, unit in layout.units.items() if unit.isascii() or not doubt}

    def read(wanted: list[int]) -> Columns:
        parser = FieldParser(source, [names[k] for k in wanted], options, layout.marks)
        with file.lines() as text:
            for lines, rows in row_batches(source, islice(text, stop), layout):
                parser.add([[row[k] for row in rows] for k in wanted], lines)
            columns = parser.finish()
        if layout.count not in (None, len(columns.values)):
            message = f"{source} starts with the count {layout.count:,}, and has {len(columns.values):,} rows."
            if names == positions(len(names)):
                raise InputError(f"{message} Rows may be lost or added. If that line is no count, remove it.")
            warnings.warn(message, InputWarning, stacklevel=2)
        return columns

    def read_text(column: int) -> list[str]:
        with file.lines() as text:
            batches = row_batches(source, islice(text, stop), layout)
            cells = [row[column] for _, rows in batches for row in rows]

        file.require_sure(cells)
        return [cell.strip() for cell in cells]

    return Table(source, names, read, read_text, unreadable=unreadable, units=units)
