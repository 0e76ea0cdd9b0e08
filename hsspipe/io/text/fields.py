"""Splitting lines into fields, and telling numbers, gaps, text and comments apart."""

import csv
import re
from collections.abc import Iterable, Iterator

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "?", "."})
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)')  # but not a spreadsheet's #DIV/0!
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def has_comment(lines: list[str]) -> bool:
    text = "".join(lines)
    return any(mark in text for mark in ("#", "%", "//")) and any(map(is_comment, lines))


def content_lines(head: list[str]) -> list[tuple[int, str]]:
    """The lines that are neither empty nor comments, stripped, each with its place from 0."""
    return [(k, line.strip()) for k, line in enumerate(head) if line.strip(" \t\r\n,;") and not is_comment(line)]


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The fields of each row. A space stands for any run of blanks."""
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.strip()) is not None


def is_text(field: str) -> bool:
    return not is_number(field) and field.strip().lower() not in MISSING


def fields_of(line: str, delimiter: str) -> list[str]:
    return [field.strip() for field in next(split([line], delimiter), [])]
