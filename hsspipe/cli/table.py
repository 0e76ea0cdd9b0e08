"""What every reader gives: columns of numbers, chosen by name or by position."""

from collections.abc import Callable
from dataclasses import dataclass

from hsspipe.errors import InputError
from hsspipe.numerics.record import Floats, Ints


@dataclass
class Columns:
    values: Floats  # (rows, columns); NaN where a value is missing
    lines: Ints | None = None  # the line of each row in a text file


@dataclass
class Table:
    source: str
    names: list[str]  # "0", "1", ... where the file has none
    read: Callable[[list[int]], Columns]

    def find(self, wanted: str) -> int:
        """A column by its exact name, else by its name in any letter case, else by its position from 0."""
        wanted = wanted.strip()
        for same in str.__eq__, lambda a, b: a.casefold() == b.casefold():
            matches = [k for k, name in enumerate(self.names) if same(name, wanted)]
            if len(matches) > 1:
                raise InputError(
                    f"{self.source} has several columns named {wanted!r}. Choose one by its position: "
                    f"{' or '.join(map(str, matches))}."
                )
            if matches:
                return matches[0]
        if wanted.isdecimal() and int(wanted) < len(self.names):
            return int(wanted)
        raise InputError(f"{self.source} has no column {wanted!r}. Its columns are: {self.listing()}.")

    def listing(self) -> str:
        return ", ".join(self.names[:40]) + (", ..." if len(self.names) > 40 else "")


def positions(count: int) -> list[str]:
    return [str(k) for k in range(count)]
