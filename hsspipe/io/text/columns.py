"""A ``Table`` from a text file whose layout is known."""

from itertools import islice

import numpy as np

from hsspipe.io.table import Columns, Table
from hsspipe.io.text.file import TextFile
from hsspipe.io.text.layout import Layout
from hsspipe.io.text.numbers import NumberParser
from hsspipe.io.text.rows import row_batches


def text_table(file: TextFile, layout: Layout, decimal: str | None, stop: int | None = None) -> Table:
    """Of the lines up to ``stop``."""
    source = str(file.path)
    doubt = file.encoding.doubt
    unreadable = {k: doubt for k, name in enumerate(layout.names) if doubt and not name.isascii()}
    names = [str(k) if k in unreadable else name for k, name in enumerate(layout.names)]
    file.require_sure(names)
    layout = layout._replace(names=names)

    def read(wanted: list[int]) -> Columns:
        parser = NumberParser(source, decimal, layout.doubts_points)
        blocks = [np.empty((0, len(wanted)))]
        places: list[int] = []
        with file.lines() as text:
            for lines, rows in row_batches(source, islice(text, stop), layout):
                columns = [parser.parse([row[k] for row in rows], lines, names[k]) for k in wanted]
                blocks.append(np.stack(columns, axis=1))
                places.extend(lines)

        parser.require_one_mark()
        return Columns(np.concatenate(blocks), np.array(places))

    def read_text(column: int) -> list[str]:
        with file.lines() as text:
            batches = row_batches(source, islice(text, stop), layout)
            cells = [row[column] for _, rows in batches for row in rows]

        file.require_sure(cells)
        return [cell.strip() for cell in cells]

    return Table(source, names, read, read_text, unreadable=unreadable)
