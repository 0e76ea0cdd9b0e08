"""Text formats with a preamble of their own: GeoEAS (GSLIB) and XYZ particle files."""

import re
from collections.abc import Iterator
from itertools import islice

from hsspipe.errors import InputError
from hsspipe.io.text_layout import MISSING, Layout, fields_of, is_comment, is_number

Aliases = dict[str, list[int]]

_PREAMBLE = 10  # lines that may come before a count
_COUNT = re.compile(r"\s*(\d{1,9})([\s,;]+[-+\d.eE]+)*[\s,;]*")  # a grid's shape may follow GeoEAS's count


def _content(head: list[str]) -> list[tuple[int, str]]:
    return [(k, line.strip()) for k, line in enumerate(head) if line.strip(" \t\r\n,;") and not is_comment(line)]


def geoeas_layout(head: list[str]) -> tuple[Layout, Aliases] | None:
    """A title, the number of columns, a line that describes each, and the rows. A column's name is its first word."""
    lines = _content(head)
    for start, (_, line) in enumerate(lines[:_PREAMBLE]):
        if not (match := _COUNT.fullmatch(line)):
            continue
        count = int(match[1])
        if not 0 < count < len(lines) - start - 1:
            return None
        described = [text.strip('",; \t') for _, text in lines[start + 1 : start + 1 + count]]
        words = [(text.split() or [""])[0] for text in described]
        numeric = any(is_number(re.split("[,;]", word)[0]) or word.lower() in MISSING for word in words)
        if numeric or any(map(_is_particle, described)):
            return None
        for delimiter in " ;,":
            row = fields_of(lines[start + 1 + count][1], delimiter)
            if len(row) == count and all(is_number(field) or field.lower() in MISSING for field in row):
                labels = [re.split(r"\s\s|\t", text)[0] for text in described]
                names = [word if words.count(word) == 1 else label for word, label in zip(words, labels, strict=True)]
                aliases = {label: [k] for k, label in enumerate(labels) if labels.count(label) == 1}
                return Layout(delimiter, names, lines[start + count][0] + 1, False), aliases
        return None
    return None


def _is_particle(line: str) -> bool:
    fields = line.split()
    return len(fields) >= 4 and all(map(is_number, fields[1:4]))


def is_xyz(head: list[str]) -> bool:
    """A count of particles, a line of comment, and then an element and a position on each line."""
    for k, line in _content(head)[:_PREAMBLE]:
        if line.isdecimal():
            return any(_is_particle(later) for later in head[k + 2 : k + 3])
        if _is_particle(line):
            break
    return False


def _xyz_names(comment: str, width: int) -> tuple[list[str], Aliases]:
    """Extended XYZ names its columns in the comment, as in Properties=species:S:1:pos:R:3:forces:R:3."""
    names: list[str] = []
    aliases = {"pos": [1, 2, 3]}
    listed = re.search(r'Properties="?([^\s"]+)', comment, re.IGNORECASE)
    for name, size in re.findall(r"(\w+):[SRIL]:(\d{1,3})", listed[1] if listed else ""):
        aliases[name] = list(range(len(names), len(names) + int(size)))
        names += [name] if size == "1" else list("xyz") if name == "pos" else [f"{name}.{k}" for k in range(int(size))]
    if len(names) != width:
        return ["element", "x", "y", "z", *map(str, range(4, width))], {"pos": [1, 2, 3]}
    return names, aliases


def xyz_frame(source: str, text: Iterator[str], frame: int | None) -> tuple[Layout, int, Aliases]:
    """The layout of one frame, its last line, and the names of groups of columns. Every frame is counted through."""
    frames: list[tuple[int, int, str, str]] = []
    lines = enumerate(text, 1)
    for number, line in lines:
        if not line.strip(" \t\r\n\x1a") or is_comment(line) or not (frames or line.strip().isdecimal()):
            continue
        if not line.strip().isdecimal():
            raise InputError(f"Line {number} of {source} should start a frame with its number of particles.")
        count, (_, comment) = int(line), next(lines, (0, ""))
        particles = islice(((k, row) for k, row in lines if row.strip() and not is_comment(row)), count)
        found, last, row = 0, number + 1, ""
        for last, row in particles:  # noqa: B007 (the last one is used below)
            found += 1
        if found < count:
            raise InputError(f"{source} is cut short: frame {len(frames)} has {found} of its {count} particles.")
        frames.append((number + 1, last, comment, row))
    if len(frames) > 1 if frame is None else frame >= len(frames):
        raise InputError(f"{source} has {len(frames)} frames. Choose one with --frame, from 0 to {len(frames) - 1}.")
    skip, stop, comment, row = frames[frame or 0]
    names, aliases = _xyz_names(comment, len(row.split()))
    return Layout(" ", names, skip, True), stop, aliases
