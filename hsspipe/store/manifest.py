"""The manifest: the root ``zarr.json``, which names every record of a store and carries the format version."""

import re
from collections.abc import Iterator
from typing import Any

from hsspipe.errors import StoreError
from hsspipe.store.folder import DRAFT, LOCK, REMEDY, Folder, MissingFileError
from hsspipe.store.records import METADATA, Entry, attributes, damaged, unsealed

FORMAT = 3  # the newest that is read
USUAL_FORMAT = 2  # the one that is written, unless a section's "format" asks for a later one
SECTIONS = "matrix", "preconditioner"
MODEL = "model"  # the section of a fitted Gaussian process, whose store has neither of those
GENERATION = re.compile(r"gen-[0-9a-f]{16}")
# Relative, with forward slashes, and in characters that every file system takes and tells apart.
_RECORD_PATH = re.compile(rf"{GENERATION.pattern}(/[a-z0-9-]+)?")

Manifest = dict[str, Any]


def is_draft(name: str) -> bool:
    return re.fullmatch(rf"{re.escape(METADATA)}\.[0-9a-f]{{32}}{re.escape(DRAFT)}", name) is not None


def _is_manifest(text: bytes | None) -> bool:
    return "format_version" in (attributes(text or b"") or {})


def is_store(folder: Folder) -> bool:
    """Whether it is a finished one of hsspipe's."""
    return METADATA in folder.names() and _is_manifest(folder.read(METADATA))


def root_text(folder: Folder) -> bytes | None:
    """The manifest's bytes; ``None`` if there is none. Raises for a folder that holds anything but a store."""
    names = [name for name in folder.names() if name != LOCK and not is_draft(name)]
    text = folder.read(METADATA) if METADATA in names else None
    if names and not _is_manifest(text) and not any(map(GENERATION.fullmatch, names)):
        raise StoreError(
            f"{folder.url} is not an hsspipe store: it has no {METADATA} from hsspipe. It was left as it is."
        )
    return text


def parse(folder: Folder, text: bytes) -> Manifest:
    version = (attributes(text) or {}).get("format_version")
    if isinstance(version, int) and version > FORMAT:
        raise StoreError(
            f"{folder.name(METADATA)} says that the store has format {version}, and this hsspipe reads formats "
            f"up to {FORMAT}. Upgrade hsspipe."
        )
    if version is None:
        raise damaged(folder, METADATA)
    manifest = unsealed(folder, METADATA, text)
    for entry in entries(manifest):
        if not _RECORD_PATH.fullmatch(entry.path):
            raise StoreError(f"{folder.name(METADATA)} refers to {entry.path!r}, which is not in the store. {REMEDY}")
    return manifest


def read_manifest(folder: Folder) -> Manifest:
    """Of a finished store. Only a failure needs a list of its files, which a plain HTTP server cannot give."""
    try:
        text = folder.read(METADATA)
    except MissingFileError:
        text = None
    except StoreError:
        root_text(folder)  # which has a better message for what is no store
        raise
    if not _is_manifest(text):
        text = root_text(folder)
    if text is not None:
        return parse(folder, text)
    if not folder.names():
        raise StoreError(f"There is no store at {folder.url}.")
    raise StoreError(
        f"{folder.name(METADATA)} is missing. Either the store is unfinished, because its writer was stopped or is "
        f"still running: the same 'hsspipe build' resumes it. Or the file was lost. {REMEDY}"
    )


def entries(manifest: Manifest) -> Iterator[Entry]:
    """Every record of a store."""
    yield Entry(*manifest["generation"])
    for section in filter(None, map(manifest.get, (*SECTIONS, MODEL))):
        yield from (Entry(*entry) for entry in (section["index"], *section["parts"]))
