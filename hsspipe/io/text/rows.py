"""The rows of delimited text, as people and spreadsheets save it."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from hsspipe.errors import InputError
from hsspipe.io.text.fields import fields_of, has_comment, is_comment, is_number, split
from hsspipe.io.text.layout import Layout

Row = list[str]

_BATCH = 500  # rows at a time, so few that the garbage collector seldom sees them
_TOTALS = "total", "totals", "grand total", "sum", "mean", "average"


def _is_row(source: str, number: int, line: str, layout: Layout) -> bool:
    """Whether a line below the header that starts like a comment is a row with a label such as "#5"."""
    fields = fields_of(line, layout.delimiter)
    if len(fields) != len(layout.names) or not any(map(is_number, fields[1:])):
        return False
    if line.lstrip().startswith('"'):
        return True
    if layout.labelled and not re.match(r"\s*[#%/]+\s", line):
        raise InputError(
            f"Line {number} of {source} may be a comment, or a row labelled {fields[0]!r}. "
            "Put a space after the mark for the first, or quotes round the label for the second."
        )
    return False


def _hides_rows(raw: list[str], layout: Layout) -> bool:
    """Whether the lines of one row would be several whole rows without their quotes."""
    unquoted = (line.replace('"', "") for line in raw)
    whole = [row for row in split(unquoted, layout.delimiter) if len(row) >= len(layout.names)]
    return len(whole) > 1


def _split_rows(source: str, lines: Iterator[str], first: int, layout: Layout) -> Iterator[tuple[int, Row]]:
    """All but comments, each with its last line."""
    number = 0
    raw: list[str] = []  # the lines of the current row; a quoted field can span several

    def content() -> Iterator[str]:
        nonlocal number
        for number, line in enumerate(lines, first):
            if raw or not is_comment(line) or _is_row(source, number, line, layout):
                raw.append(line)
                yield line

    for row in split(content(), layout.delimiter):
        if len(raw) > 1 and _hides_rows(raw, layout):
            raise InputError(f"A quote on line {number - len(raw) + 1} of {source} runs on over later rows. Remove it.")
        raw.clear()
        yield number, row


def _is_empty(row: Row) -> bool:
    if row and row[0].strip():
        return False
    return not "".join(row).strip(" \t\x1a")


def _padded(source: str, number: int, row: Row, names: list[str]) -> Row:
    """A row may have further fields if they are empty, and lack those of columns without a name."""
    width = len(names)
    has_extra_fields = any(field.strip() for field in row[width:])
    lacks_fields = any(names[len(row) :])
    if has_extra_fields or lacks_fields:
        raise InputError(f"Line {number} of {source} has {len(row)} fields, and the table has {width} columns.")
    return row + ["" for _ in range(len(row), width)]


def _checked_rows(source: str, lines: Iterator[str], first: int, layout: Layout) -> Iterator[tuple[int, Row]]:
    """Each row with its line, for ``lines`` that start at the line ``first``."""
    width = len(layout.names)
    labels: list[str] = []  # those of totals in the last row
    earlier: set[str] = set()

    for number, row in _split_rows(source, lines, first, layout):
        if _is_empty(row):
            continue
        if len(row) != width:
            row = _padded(source, number, row, layout.names)
        earlier.update(labels)
        labels = [field for field in row if field.strip(" :").lower() in _TOTALS]
        yield number, row

    new_labels = [label for label in labels if label not in earlier]
    if new_labels:
        raise InputError(
            f"The last row of {source} is labelled {new_labels[0].strip()!r}, so it is taken for totals. "
            "Remove it, or if it is a point, move it up."
        )


def _plain_rows(batch: list[str], layout: Layout) -> list[Row] | None:
    """None unless each line is simply a row."""
    rows = list(split([*batch, "\n"], layout.delimiter))[:-1]  # an open quote swallows the extra line
    if len(rows) != len(batch) or set(map(len, rows)) != {len(layout.names)}:
        return None

    contents = map("".join, rows)
    if not all(map(str.strip, contents)) or has_comment(batch):
        return None
    return rows


def row_batches(source: str, text: Iterator[str], layout: Layout) -> Iterator[tuple[list[int], list[Row]]]:
    """Lines and their rows. For as long as each line is simply a row, they need no look one by one."""
    lines = islice(text, layout.skip, None)
    first = layout.skip + 1
    batch = list(islice(lines, _BATCH))
    following = list(islice(lines, _BATCH))

    while len(following) == _BATCH and "".join(following).strip():  # the last rows get a closer look
        rows = _plain_rows(batch, layout)
        if rows is None:
            break
        yield list(range(first, first + len(rows))), rows
        first += len(rows)
        batch = following
        following = list(islice(lines, _BATCH))

    rest = _checked_rows(source, chain(batch, following, lines), first, layout)
    while True:
        numbered = list(islice(rest, _BATCH))
        if not numbered:
            return
        yield [line for line, _ in numbered], [row for _, row in numbered]
