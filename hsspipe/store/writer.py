"""Writing a store so that a reader always finds either the whole old store or the whole new one.

A writer puts its records in a *generation*, which is a subfolder of the store that belongs to that writer. It commits
by replacing the manifest in one step, and only then removes older generations. The manifest refers to each record by
its digest, so factors from two writers cannot be mixed.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from hsspipe.errors import StoreError
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import GENERATION, USUAL_FORMAT, Manifest, entries, is_draft, parse, root_text
from hsspipe.store.records import METADATA, Arrays, Entry, read_description, sealed, write_record
from hsspipe.version import __version__

Notes = dict[str, Any]

_ADVICE = "Choose another name, or replace it with --overwrite (overwrite=True in Python)."


@dataclass(frozen=True)
class Generation:
    """One writer's subfolder of a store. This object is all that a worker needs to add records to it.

    Attributes
    ----------
    folder
        The store.
    entry
        The generation's own record, which has notes and no arrays.
    notes
        Those notes. A build that can be resumed keeps its "inputs", "chunk_size" and "portions" in them.
    """

    folder: Folder
    entry: Entry
    notes: Notes

    def write(self, name: str, arrays: Arrays, notes: Notes) -> Entry:
        """Write a record and return its entry.

        Its path is ``name`` with a random suffix, so that a task which runs twice never has two writers on one file.
        """
        if not self.folder.exists(f"{self.entry.path}/{METADATA}"):
            raise StoreError(
                f"{self.folder.name(self.entry.path)} has been removed, or a worker cannot see it. "
                "A store must be on a file system or URL that the client and all workers share."
            )
        return write_record(self.folder, f"{self.entry.path}/{name}-{uuid.uuid4().hex[:8]}", arrays, notes)

    def find(self, prefix: str) -> list[tuple[Entry, Notes]]:
        """Return the entry and the notes of each complete record whose name starts with ``prefix``."""
        names = [name for name in self.folder.names(self.entry.path) if name.startswith(prefix)]
        return _finished_records(self.folder, [f"{self.entry.path}/{name}" for name in names])


def _finished_records(folder: Folder, paths: list[str]) -> list[tuple[Entry, Notes]]:
    """Return the entry and the notes of each of these records whose metadata was completely written."""
    found = []
    for path in paths:
        with suppress(StoreError):  # The record's writer was stopped before it finished.
            description = read_description(folder, path, None)
            found.append((Entry(path, description["seal"]), description["notes"]))
    return found


class Writer:
    """One attempt to write a store. Creating it examines the folder, and raises if something is in the way.

    Attributes
    ----------
    inputs
        A description of what is being built, by which an interrupted build is recognised. It is None if the attempt
        cannot be resumed.
    has_lock
        Whether other writers are locked out.
    root
        The bytes of the manifest when this attempt began, or None if there was none.
    live
        The path of the generation that this manifest refers to.
    generation
        The generation to write to. Before ``begin``, it is set only if there is one to resume.
    finished
        The manifest, if the store already held the build of these inputs, or once this attempt commits.
    """

    def __init__(self, folder: Folder, overwrite: bool, inputs: Notes | None, has_lock: bool) -> None:
        self.folder, self.inputs, self.has_lock = folder, inputs, has_lock
        self.root = root_text(folder)
        self.generation: Generation | None = None
        self.finished: Manifest | None = None

        current = self._current_manifest(overwrite)
        self.live = current["generation"][0] if current else None
        names = [name for name in folder.names() if GENERATION.fullmatch(name) and name != self.live]
        unfinished = _finished_records(folder, names)
        resumable = [found for found in unfinished if inputs is not None and found[1].get("inputs") == inputs]
        if resumable:
            self.generation = Generation(folder, *resumable[0])
        if overwrite:
            return

        if current and inputs is not None and current["inputs"] == inputs:
            self.finished = current
        elif current:
            raise StoreError(f"{folder.url} already holds a store. {_ADVICE}")
        elif unfinished and not resumable:
            raise self._not_resumable(unfinished[0][1])

    def _current_manifest(self, overwrite: bool) -> Manifest:
        """Return the existing manifest, or an empty one if there is none or if it is damaged and may be overwritten."""
        if self.root is None:
            return {}
        try:
            return parse(self.folder, self.root)
        except StoreError:
            if overwrite:
                return {}
            raise

    def _not_resumable(self, notes: Notes) -> StoreError:
        """Return the error for an unfinished store with these notes, naming the inputs that have changed."""
        earlier = notes.get("inputs", {})
        changed = [name for name in earlier if self.inputs and earlier[name] != self.inputs.get(name)]
        which = f" with other inputs ({', '.join(changed)}), so it cannot be resumed" if changed else ""
        return StoreError(f"{self.folder.url} holds an unfinished store{which}. {_ADVICE}")

    def _require_unchanged(self) -> None:
        """Raise ``StoreError`` if another writer has replaced the manifest since this attempt began."""
        if root_text(self.folder) != self.root:
            raise StoreError(f"Another writer changed {self.folder.url} in the meantime. Its store was kept.")

    def begin(self, **notes: Any) -> Generation:
        """Return the generation to resume, or else create a new one with these notes."""
        self._require_unchanged()
        if self.generation is None:
            notes |= {} if self.inputs is None else {"inputs": self.inputs}
            path = f"gen-{uuid.uuid4().hex[:16]}"
            self.generation = Generation(self.folder, write_record(self.folder, path, {}, notes), notes)
        return self.generation

    def discard(self) -> None:
        """Remove this attempt's generation, unless the store is finished."""
        if self.generation is not None and self.finished is None:
            self.folder.remove(self.generation.entry.path)

    def commit(self, sections: Manifest) -> Manifest:
        """Make this generation the store by writing a manifest with these sections, and return that manifest.

        Older generations, and records that the manifest does not use, are removed afterwards.
        """
        assert self.generation is not None
        latest = self.generation.entry
        version = max(section.get("format", USUAL_FORMAT) for section in sections.values() if section)
        manifest = {"format_version": version, "written_by": __version__, "inputs": self.inputs, "generation": latest}
        manifest |= sections
        records = list(entries(manifest))
        for entry in records:
            read_description(self.folder, *entry)  # This checks that the workers wrote where this process can see it.
        self._require_unchanged()
        self.finished = manifest  # From here on the generation may be live, so it must not be discarded.
        self.folder.replace(METADATA, sealed(manifest)[0])

        stale = [self.live] if self.live else []
        if self.has_lock:  # Without a lock, the other generations may belong to a writer that is about to commit.
            stale = [name for name in self.folder.names() if GENERATION.fullmatch(name) or is_draft(name)]
            stale += [f"{latest.path}/{name}" for name in self.folder.names(latest.path) if name != METADATA]
        for path in set(stale) - {entry.path for entry in records}:
            self.folder.remove(path)
        return manifest


@contextmanager
def writing(folder: Folder, overwrite: bool, inputs: Notes | None = None) -> Iterator[Writer]:
    """Lock the store and yield a ``Writer`` for it.

    If ``inputs`` is given, the records survive a failure, and a later writer with the same inputs resumes from them.
    Otherwise a failure removes them.
    """
    folder.require_writeable()
    root_text(folder)  # This refuses a folder that is not a store, before anything is created or locked.
    with folder.locked() as has_lock:
        writer = Writer(folder, overwrite, inputs, has_lock)
        try:
            yield writer
        except BaseException:
            if inputs is None:
                writer.discard()
            raise


def require_room(folder: Folder, overwrite: bool) -> None:
    """Raise any error that ``writing`` would raise on entry, so that it comes before the work. Nothing is created."""
    folder.require_writeable()
    Writer(folder, overwrite, None, has_lock=False)
