"""Finding the table in a text file: its delimiter, its header and its first row."""

import re
from collections import Counter
from typing import NamedTuple

from hsspipe.errors import InputError
from hsspipe.io.table import positions
from hsspipe.io.text.fields import THOUSANDS, fields_of, is_comment, is_number, is_text

_DELIMITERS = "\t", ";", "|", ",", " "
_JUDGED_ROWS = 100  # the last ones of the head, which are the least likely to be titles
_TWO_NUMBERS = re.compile(r"[-+\d.eE]+[\s;|]+[-+\d.eE]+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")

_Rows = dict[int, list[str]]  # the fields of each line that has content, by its place in the file from 0


class Layout(NamedTuple):
    delimiter: str
    names: list[str]
    skip: int  # lines before the first row
    labelled: bool  # the first column is not numbers
    doubts_points: bool = False  # the file looks like one where 1.234 is over a thousand


class _Split(NamedTuple):
    """How well a delimiter splits some lines."""

    delimiter: str
    width: int  # the commonest number of fields
    share: float  # of the lines that it splits cleanly, into so many


def _try_delimiter(lines: list[str], delimiter: str) -> _Split:
    """A comma that splits "1,5;2,5" leaves fields that are not numbers, so it loses to the semicolon."""
    rows = [fields_of(line, delimiter) for line in lines]
    rows = [row for row in rows if any(map(is_number, row))]
    if not rows:
        return _Split(delimiter, 1, 0.0)

    width, count = Counter(map(len, rows)).most_common(1)[0]
    clean = [row for row in rows if not any(map(_TWO_NUMBERS.fullmatch, row))]
    return _Split(delimiter, width, min(count, len(clean)) / len(lines))


def _choose_delimiter(source: str, lines: list[str], decimal: str | None) -> tuple[str, int]:
    """The delimiter that gives most rows the same number of fields, and that number."""
    splits = [_try_delimiter(lines[-_JUDGED_ROWS:], delimiter) for delimiter in _DELIMITERS]
    best = max(splits, key=lambda split: (split.width > 1, split.share))

    has_one_comma = best.delimiter == "," and best.width == 2
    if has_one_comma and all(_DECIMAL_COMMA.fullmatch(line.strip()) for line in lines[1:]):
        if decimal == ",":
            return ";", 1
        if decimal is None and "," not in lines[0]:
            raise InputError(
                f"{source} may be one column with decimal commas, or two columns under a title. "
                "Say which with --decimal , or --decimal ."
            )
    return best.delimiter, best.width


def _numeric_columns(rows: _Rows, width: int) -> list[int]:
    """Those in which most rows have a number."""
    judged = list(rows.values())[-_JUDGED_ROWS:]
    full = [row for row in judged if len(row) == width and any(map(is_number, row))]

    numeric = []
    for column in range(width):
        numbers = [row[column] for row in full if is_number(row[column])]
        if 2 * len(numbers) > len(full):
            numeric.append(column)
    return numeric


def _is_data(row: list[str], numeric: list[int]) -> bool:
    cells = [row[column] for column in numeric if column < len(row)]
    numbers = [cell for cell in cells if is_number(cell)]
    texts = [cell for cell in cells if is_text(cell)]
    return len(numbers) > len(texts)


def _first_row(rows: _Rows, width: int, numeric: list[int]) -> int | None:
    first = next((k for k, row in rows.items() if _is_data(row, numeric)), None)
    if first is None:
        return None

    above = [k for k in rows if k < first]
    for k in reversed(above):
        if len(rows[k]) != width or any(map(is_text, rows[k])):
            break
        first = k  # a row of missing values is data too
    return first


def _filled(row: list[str]) -> list[str]:
    return [field for field in row if field]


def _best_header(rows: _Rows, headers: list[int], width: int) -> int:
    """The first of the fullest lines: what follows it is data, and is refused if it is not numbers."""

    def merit(k: int) -> tuple[bool, int, int]:
        precedence = -k if width > 1 else k  # over a single column, a title is as full as the header
        return len(rows[k]) == width, len(_filled(rows[k])), precedence

    return max(headers, key=merit)


def _doubts_points(rows: _Rows, delimiter: str) -> bool:
    numbers = [cell for row in rows.values() for cell in row if is_number(cell)]
    if any("," in number for number in numbers):
        return True
    return delimiter == ";" and all(THOUSANDS.fullmatch(number) for number in numbers if "." in number)


def _refuse_column_numbers(source: str, number: int, row: list[str]) -> None:
    fields = _filled(row)
    if fields == positions(len(fields)):
        raise InputError(
            f"Line {number} of {source} may be data, or a header of column numbers. "
            "Say which with --header or --no-header."
        )


def _names_in_comment(preamble: list[str], delimiter: str, width: int) -> list[str]:
    """Those of the last comment, if it has one for each column; or else positions."""
    comments = [line for line in preamble if is_comment(line)]
    if not comments:
        return positions(width)
    names = fields_of(comments[-1].strip().lstrip("#%/ "), delimiter)
    return names if len(names) == width else positions(width)


def find_layout(source: str, head: list[str], header: bool | None, decimal: str | None) -> Layout:
    """Judge from the first lines. Titles and comments above the header are passed over."""
    content = {k: line for k, line in enumerate(head) if line.strip(" \t\r\n,;|") and not is_comment(line)}
    if not content:
        raise InputError(f"{source} has no rows.")
    lines = list(content.values())
    delimiter, width = _choose_delimiter(source, lines, decimal)

    rows = {k: fields_of(line, delimiter) for k, line in content.items()}
    numeric = _numeric_columns(rows, width)
    first = _first_row(rows, width, numeric)
    if first is None:
        raise InputError(f"{source} has no rows of numbers; it starts with {lines[0].strip()[:60]!r}.")

    above = [k for k in rows if k < first]
    after_titles = above[-1] + 1 if above else 0
    headers = [k for k in above if len(rows[k]) > max(numeric) and len(_filled(rows[k])) >= min(2, width)]

    if header is False:
        names = positions(width)
        skip = headers[0] if headers else after_titles
    elif headers or header:
        line = _best_header(rows, headers, width) if headers else first
        names = rows[line]
        skip = line + 1
    else:
        _refuse_column_numbers(source, first + 1, rows[first])
        names = _names_in_comment(head[:first], delimiter, width)
        skip = after_titles
    return Layout(delimiter, names, skip, labelled=0 not in numeric, doubts_points=_doubts_points(rows, delimiter))
