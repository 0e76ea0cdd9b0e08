"""Writing results: whole or not at all, and never over an input."""

import csv
import os
import uuid
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.errors import InputError
from hsspipe.io.text_layout import is_number

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_PICTURES = ".png", ".pdf", ".svg"
_BATCH = 50_000


def is_labelled(path: Path | None) -> bool:
    """Whether an output has the names of its columns."""
    return path is not None and path.suffix.lower() in _DELIMITERS


def check_outputs(options: Namespace, inputs: list[Any]) -> None:
    """Refuse before the work, so that none is lost."""
    if options.keep and not is_labelled(options.output):
        raise InputError("--keep needs an --output that ends in .csv or .tsv.")
    sources = [Path(source) for source in inputs if source and os.path.exists(source)]
    for flag, path, suffixes in (
        ("--output", options.output, (".npy", *_DELIMITERS)),
        ("--plot", options.plot, _PICTURES),
    ):
        if path is None:
            continue
        if any(place.exists() and place.samefile(s) for s in sources for place in (path, *path.resolve().parents)):
            raise InputError(f"{flag} {path} is an input, or inside one. Choose another name.")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{flag} must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}, not be {path}.")
        folder = path.resolve().parent
        if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: it must be a file in a folder that exists and is writeable.")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    suffix, path = path.suffix.lower(), path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}{suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) and not is_number(cell) else cell


def write_columns(path: Path, values: Floats, names: list[str], copied: dict[str, list[str]]) -> None:
    """``copied`` columns of the input come first; each of their cells serves equally many rows."""
    with atomically(path) as draft:
        if path.suffix.lower() == ".npy":
            with draft.open("wb") as binary:
                np.save(binary, values[:, 0] if values.shape[1] == 1 else values)
            return
        texts = [
            [_as_text(cell) for cell in cells for _ in range(len(values) // len(cells))] for cells in copied.values()
        ]
        names = [f"{name}_result" if name in copied else name for name in names]
        with draft.open("w", newline="", encoding="utf-8") as text:
            writer = csv.writer(text, delimiter=_DELIMITERS[path.suffix.lower()], lineterminator="\n")
            writer.writerow(map(_as_text, [*copied, *names]))
            for start in range(0, len(values), _BATCH):
                own = slice(start, start + _BATCH)
                writer.writerows(zip(*(cells[own] for cells in texts), *values[own].T.tolist(), strict=True))
