"""Writing results: whole or not at all, and never over an input."""

import csv
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hsspipe.errors import InputError
from hsspipe.numerics.record import Floats

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def check_output(path: Path, inputs: list[Path]) -> None:
    """Refuse before the work, so that none is lost."""
    if path.suffix.lower() not in (".npy", *_DELIMITERS):
        raise InputError(f"--output must end in .npy, .csv or .tsv, not be {path}.")
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise InputError(f"--output {path} is an input. Choose another name.")
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists and is writeable.")


@contextmanager
def _atomically(path: Path) -> Iterator[Path]:
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix.lower()}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_columns(path: Path, values: Floats, names: list[str]) -> None:
    with _atomically(path) as draft:
        if path.suffix.lower() == ".npy":
            with draft.open("wb") as binary:
                np.save(binary, values[:, 0] if values.shape[1] == 1 else values)
            return
        with draft.open("w", newline="", encoding="utf-8") as text:
            writer = csv.writer(text, delimiter=_DELIMITERS[path.suffix.lower()], lineterminator="\n")
            writer.writerow(names)
            for start in range(0, len(values), 50_000):
                writer.writerows(values[start : start + 50_000].tolist())
