"""From fields to floats."""

from contextlib import suppress

import numpy as np

from hsspipe.errors import InputError
from hsspipe.io.arrays import Floats
from hsspipe.io.text.fields import MISSING, THOUSANDS


class NumberParser:
    """Turns fields into floats, and makes sure that the whole file uses one decimal mark."""

    def __init__(self, source: str, decimal: str | None, doubts_points: bool) -> None:
        self.source = source
        self.decimal = decimal
        self.examples: dict[str, str] = {}  # where each mark was first seen
        self.may_group = {",": True, ".": doubts_points}

    def parse(self, fields: list[str], lines: list[int], name: str) -> Floats:
        joined = "".join(fields)
        for mark in ".,":
            if mark in joined:
                self._note_mark(mark, fields, lines)

        plain = [field.replace(",", ".") for field in fields] if "," in joined else fields
        if "_" not in joined:  # NumPy would read 1_0 as 10
            with suppress(ValueError):
                return np.array(plain, dtype=np.float64)
        return np.array([self._one(*cell, name) for cell in zip(plain, fields, lines, strict=True)])

    def _note_mark(self, mark: str, fields: list[str], lines: list[int]) -> None:
        if mark not in self.examples:
            for field, line in zip(fields, lines, strict=True):
                if mark in field and field.strip() != ".":
                    self.examples[mark] = f"{field.strip()!r} on line {line}"
                    break

        if self.may_group[mark]:
            self.may_group[mark] = all(THOUSANDS.fullmatch(field.strip()) for field in fields if mark in field)

    def _one(self, plain: str, field: str, line: int, name: str) -> float:
        plain = plain.strip().lower()
        if plain in MISSING:
            return np.nan
        try:
            return float(plain.replace("−", "-").replace("d", "e").replace("_", "?"))
        except ValueError:
            raise InputError(
                f"Line {line} of {self.source} has {field.strip()!r} in column {name}, which is not a number."
            ) from None

    def require_one_mark(self) -> None:
        """Call this after the last field."""
        marks = set(self.examples)
        seen = list(self.examples.values())
        if self.decimal:
            marks.add(self.decimal)
            seen.append(f"--decimal {self.decimal}")

        if len(marks) > 1:
            raise InputError(
                f"{self.source} has numbers with both points and commas ({', '.join(seen)}). "
                "Save it with one decimal mark and no thousands separators."
            )
        if self.decimal or not marks:
            return

        mark = marks.pop()
        if self.may_group[mark]:
            raise InputError(
                f"In {self.source}, the {mark!r} in {self.examples[mark]} may be a decimal mark or a thousands "
                f"separator. Pass --decimal {mark} for the first, or save the file without separators."
            )
