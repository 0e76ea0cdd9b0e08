"""Finding the table in a text file: its delimiter, its header and its first row."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hsspipe.errors import InputError
from hsspipe.io.table import positions

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "?", "."})
_DELIMITERS = "\t", ";", "|", ",", " "
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)')  # but not a spreadsheet's #DIV/0!
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)


class Layout(NamedTuple):
    delimiter: str
    names: list[str]
    skip: int  # lines before the first row
    labelled: bool  # the first column is not numbers
    doubts_points: bool = False  # the file looks like one where 1.234 is over a thousand


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def has_comment(lines: list[str]) -> bool:
    text = "".join(lines)
    return any(mark in text for mark in ("#", "%", "//")) and any(map(is_comment, lines))


def is_row(source: str, number: int, line: str, layout: Layout) -> bool:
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


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The fields of each row. A space stands for any run of blanks."""
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.strip()) is not None


def _is_text(field: str) -> bool:
    return not is_number(field) and field.strip().lower() not in MISSING


def fields_of(line: str, delimiter: str) -> list[str]:
    return [field.strip() for field in next(split([line], delimiter), [])]


def _choose_delimiter(lines: list[str]) -> tuple[str, int]:
    """The delimiter that gives most rows the same number of fields, and that number.

    A comma that splits "1,5;2,5" leaves fields that are not numbers, so it loses to the semicolon.
    """

    def judge(delimiter: str) -> tuple[tuple[bool, float], int]:
        rows = [fields_of(line, delimiter) for line in lines]
        rows = [row for row in rows if any(map(is_number, row))]
        if not rows:
            return (False, 0.0), 1
        width, count = Counter(map(len, rows)).most_common(1)[0]
        clean = sum(not any(re.fullmatch(r"[-+\d.eE]+[\s;|]+[-+\d.eE]+", f) for f in row) for row in rows)
        return (width > 1, min(count, clean) / len(lines)), width

    verdicts = {delimiter: judge(delimiter) for delimiter in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda delimiter: verdicts[delimiter][0])
    return best, verdicts[best][1]


def find_layout(source: str, head: list[str], header: bool | None, decimal: str | None) -> Layout:
    """Judge from the first lines. Titles and comments above the header are passed over."""
    content = [k for k, line in enumerate(head) if line.strip(" \t\r\n,;|") and not is_comment(line)]
    if not content:
        raise InputError(f"{source} has no rows.")
    delimiter, width = _choose_delimiter([head[k] for k in content[-100:]])
    if delimiter == "," and width == 2:
        pairs = [re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", head[k].strip()) for k in content]
        if decimal == "," and all(pairs[1:]):
            delimiter, width = ";", 1
        elif decimal is None and all(pairs[1:]) and "," not in head[content[0]]:
            raise InputError(
                f"{source} may be one column with decimal commas, or two columns under a title. "
                "Say which with --decimal , or --decimal ."
            )

    rows = {k: fields_of(head[k], delimiter) for k in content}
    full = [row for row in list(rows.values())[-100:] if len(row) == width and any(map(is_number, row))]
    numeric = [c for c in range(width) if 2 * sum(is_number(row[c]) for row in full) > len(full)]

    def is_data(row: list[str]) -> bool:
        cells = [row[c] for c in numeric if c < len(row)]
        return sum(map(is_number, cells)) > sum(map(_is_text, cells))

    first = next((k for k in content if is_data(rows[k])), None)
    if first is None or not numeric:
        raise InputError(f"{source} has no rows of numbers; it starts with {head[content[0]].strip()[:60]!r}.")
    above = [k for k in content if k < first]
    while above and len(rows[above[-1]]) == width and not any(map(_is_text, rows[above[-1]])):
        first = above.pop()  # a row of missing values is data too
    headers = [k for k in above if len(rows[k]) >= max(numeric) + 1 and sum(map(bool, rows[k])) >= min(2, width)]
    labelled, start = 0 not in numeric, above[-1] + 1 if above else 0
    cells = [cell for row in rows.values() for cell in row if is_number(cell)]
    all_may_group = all(THOUSANDS.fullmatch(cell) for cell in cells if "." in cell)
    doubts = any("," in cell for cell in cells) or (delimiter == ";" and all_may_group)
    if header is False:
        return Layout(delimiter, positions(width), headers[0] if headers else start, labelled, doubts)
    if headers:
        # The first of the fullest lines: what follows it is data, and is refused if it is not numbers.
        line = max(headers, key=lambda k: (len(rows[k]) == width, sum(map(bool, rows[k])), -k if width > 1 else k))
        return Layout(delimiter, rows[line], line + 1, labelled, doubts)
    if header:
        return Layout(delimiter, rows[first], first + 1, labelled, doubts)
    if [field for field in rows[first] if field] == positions(sum(map(bool, rows[first]))):
        raise InputError(
            f"Line {first + 1} of {source} may be data, or a header of column numbers. "
            "Say which with --header or --no-header."
        )
    comments = [line for line in head[:first] if is_comment(line)]
    names = fields_of(comments[-1].strip().lstrip("#%/ "), delimiter) if comments else []
    return Layout(delimiter, names if len(names) == width else positions(width), start, labelled, doubts)
