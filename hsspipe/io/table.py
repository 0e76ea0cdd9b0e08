"""What every reader gives: columns of numbers, chosen by name or by position."""

from collections.abc import Callable
from dataclasses import dataclass, field

from hsspipe.arrays import Floats, Ints
from hsspipe.errors import InputError

MOST_ROWS = 30_000_000  # three for each of ten million RPY beads
MOST_COLUMNS = 10_000
MOST_BYTES = 4 << 30  # of text, or of the arrays that are read, after decompression


def require_within_limits(source: str, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for count, most, unit in (rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns"), (size, MOST_BYTES, "bytes"):
        if count > most:
            raise InputError(f"{source} has more than {most:,} {unit}, which is the limit. Split it, or use Python.")


@dataclass
class Columns:
    values: Floats  # (rows, columns); NaN where a value is missing
    lines: Ints | None = None  # the line of each row in a text file


@dataclass
class Table:
    source: str
    names: list[str]  # "0", "1", ... where the file has none
    read: Callable[[list[int]], Columns]
    read_text: Callable[[int], list[str]]
    aliases: dict[str, list[int]] = field(default_factory=dict)  # further names, some of several columns
    coordinates: list[int] | None = None  # where the format says which they are
    computed: tuple[int, ...] = ()  # columns that are not in the file, and so hold no codes for missing values
    unreadable: dict[int, str] = field(default_factory=dict)  # columns whose names may be garbled, and why

    def find(self, wanted: str) -> list[int]:
        """Columns by their exact name, else by their name in any letter case, else by position from 0."""
        wanted = wanted.strip()
        known = [*((name, [k]) for k, name in enumerate(self.names)), *self.aliases.items()]
        for same in str.__eq__, lambda a, b: a.casefold() == b.casefold():
            matches = sorted({tuple(columns) for name, columns in known if same(name, wanted)})
            if len(matches) > 1:
                raise InputError(
                    f"{self.source} has several columns named {wanted!r}. Choose one by its position: "
                    f"{' or '.join(str(match[0]) for match in matches)}."
                )
            if matches:
                return list(matches[0])
        if wanted.isdecimal() and int(wanted) < len(self.names):
            return [int(wanted)]
        raise InputError(f"{self.source} has no column {wanted!r}. Its columns are: {self.listing()}.")

    def require_names(self, columns: list[int]) -> None:
        """Call this before the names of columns go into a result."""
        for k in columns:
            if k in self.unreadable:
                raise InputError(f"The name of column {k} is needed. {self.unreadable[k]}")

    def find_all(self, names: str) -> list[int]:
        """For a list with commas."""
        return [k for name in ([names] if names in self.names else names.split(",")) for k in self.find(name)]

    def listing(self) -> str:
        listed = ", ".join(self.names[:40]) + (", ..." if len(self.names) > 40 else "")
        if not self.unreadable:
            return listed
        reason = next(iter(self.unreadable.values())).removesuffix(".")
        return f"{listed}. Positions stand for names that cannot be read: {reason}"

    @property
    def unnamed(self) -> bool:
        return self.names == positions(len(self.names)) and not self.unreadable


def positions(count: int) -> list[str]:
    return [str(k) for k in range(count)]
