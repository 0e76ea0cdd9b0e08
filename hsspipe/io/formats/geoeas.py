"""GeoEAS (GSLIB): a title, the number of columns, a line that describes each, and the rows."""

import re
from dataclasses import replace

from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.formats.xyz import is_particle
from hsspipe.io.names import is_unit, without_brackets
from hsspipe.io.table import Aliases, Table
from hsspipe.io.text.columns import text_table
from hsspipe.io.text.fields import MISSING, content_lines, fields_of, is_number, is_text
from hsspipe.io.text.layout import Layout
from hsspipe.io.text.marks import marks_in

_PREAMBLE = 10  # lines that may come before the count
_COUNT = re.compile(r"\s*(\d{1,9})([\s,;]+[-+\d.eE]+)*[\s,;]*")  # a grid's shape may follow the count


def _find_count(lines: list[tuple[int, str]]) -> tuple[int, int] | None:
    """The place among ``lines`` of the number of columns, and that number."""
    for place, (_, line) in enumerate(lines[:_PREAMBLE]):
        match = _COUNT.fullmatch(line)
        if match:
            return place, int(match[1])
    return None


def _first_word(description: str) -> str:
    words = description.split()
    return words[0] if words else ""


def _looks_like_data(description: str) -> bool:
    word = _first_word(description)
    first_field = re.split("[,;]", word)[0]
    return is_number(first_field) or word.lower() in MISSING or is_particle(description)


def _find_delimiter(line: str, count: int) -> str | None:
    for delimiter in " ;,":
        row = fields_of(line, delimiter)
        if len(row) == count and not any(map(is_text, row)):
            return delimiter
    return None


def _names(descriptions: list[str]) -> tuple[list[str], Aliases]:
    """A column's name is its first word, or if others share that, its label: all up to a wide gap."""
    words = [_first_word(text) for text in descriptions]
    labels = [re.split(r"\s\s|\t", text)[0] for text in descriptions]
    names = [word if words.count(word) == 1 else label for word, label in zip(words, labels, strict=True)]
    aliases = {label: [k] for k, label in enumerate(labels) if labels.count(label) == 1}
    return names, aliases


def _units(descriptions: list[str]) -> dict[int, str]:
    """A label's second word, if that is a unit."""
    seconds = [[*text.split(), "", ""][1] for text in descriptions]
    return {k: without_brackets(word) for k, word in enumerate(seconds) if is_unit(word) and word not in ("in", "a")}


def _find_layout(head: list[str]) -> tuple[Layout, Aliases] | None:
    lines = content_lines(head)
    found = _find_count(lines)
    if found is None:
        return None
    place, count = found
    below = lines[place + 1 :]
    if not 0 < count < len(below):
        return None

    descriptions = [text.strip('",; \t') for _, text in below[:count]]
    if any(map(_looks_like_data, descriptions)):
        return None

    _, first_row = below[count]
    delimiter = _find_delimiter(first_row, count)
    if delimiter is None:
        return None

    names, aliases = _names(descriptions)
    last_description, _ = below[count - 1]
    marks = marks_in((fields_of(line, delimiter) for _, line in below[count:]), delimiter)
    return Layout(delimiter, names, last_description + 1, tuple(range(count)), _units(descriptions), marks), aliases


def is_geoeas(file: InputFile) -> bool:
    return _find_layout(file.table_head) is not None


def read_geoeas(file: InputFile) -> Table:
    found = _find_layout(file.table_head)
    assert found is not None
    layout, aliases = found
    table = text_table(file.text, layout, file.options)
    return replace(table, aliases=aliases)
