"""Saving, loading, checking and building stores."""

import json
import os
from typing import Any

import numpy as np

from hsspipe.api.kernels import kernel_settings
from hsspipe.api.matrix import H2Matrix, MatrixPlan, fingerprint
from hsspipe.api.methods import Spdhss
from hsspipe.api.preconditioners import HSSPreconditioner, require_match
from hsspipe.api.sections import read_matrix, read_preconditioner, write_matrix, write_preconditioner
from hsspipe.errors import InputError, NotPositiveDefiniteError, StoreError
from hsspipe.numerics.memory import Need
from hsspipe.pipeline.capacity import require_memory
from hsspipe.pipeline.runner import current_runner
from hsspipe.pipeline.storage import Checkpoint, find_faults
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import SECTIONS, Manifest, entries, read_manifest
from hsspipe.store.records import digest, read_description
from hsspipe.store.writer import Writer, writing
from hsspipe.version import __version__

Location = str | os.PathLike[str]


def save(
    store: Location,
    A: H2Matrix,
    M: HSSPreconditioner | None = None,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a matrix, and its preconditioner if given, as a Zarr store. Workers write their own chunks.

    Args:
        store: a path or an fsspec URL that the workers can reach too.
        overwrite: replace a store that is there. If that fails, the old one stays. A folder that is not a store
            is never touched.
        storage_options: for fsspec, such as credentials. They are not stored.
    """
    folder = Folder.at(store, storage_options)
    if not isinstance(A, H2Matrix):
        raise InputError(f"A must come from h2matrix, not be a {type(A).__name__}.")
    if M is not None:
        if not isinstance(M, HSSPreconditioner):
            raise InputError(f"Only hsspipe's own preconditioners can be saved, not a {type(M).__name__}.")
        require_match(A, M)
    with writing(folder, overwrite) as writer:
        generation = writer.begin()
        matrix = write_matrix(generation, A)
        writer.commit({"matrix": matrix, "preconditioner": None if M is None else write_preconditioner(generation, M)})


def open_store(folder: Folder, sections: tuple[str, ...] = SECTIONS) -> Manifest:
    """The manifest, if these sections of the store can be loaded."""
    manifest = read_manifest(folder)
    read_description(folder, *manifest["generation"])
    size = sum(manifest[name]["bytes"] for name in sections if manifest[name])
    require_memory(current_runner(), Need(size, 0, 0), f"the store {folder.url}")
    return manifest


def load(
    store: Location, *, storage_options: dict[str, Any] | None = None
) -> tuple[H2Matrix, HSSPreconditioner | None]:
    """Read a store onto the current workers, or local threads, checking every byte. Returns ``(A, M)``.

    ``M`` is ``None`` if none was saved. Keep the store in place while they are in use: a worker that is lost
    reads its chunks again.
    """
    folder = Folder.at(store, storage_options)
    manifest = open_store(folder)
    A = read_matrix(folder, manifest["matrix"])
    return A, read_preconditioner(folder, manifest["preconditioner"]) if manifest["preconditioner"] else None


def verify(folder: Folder, manifest: Manifest) -> None:
    """Check every byte of a store."""
    found = [fault for faults in find_faults(current_runner(), folder, list(entries(manifest))) for fault in faults]
    if found:
        more = f"\n... and {len(found) - 20} more files." if len(found) > 20 else ""
        raise StoreError("\n".join(found[:20]) + more)


def build_inputs(plan: MatrixPlan, method: Spdhss) -> dict[str, Any]:
    """All that decides a build's result. One is resumed only with the same."""
    inputs = {
        "points": fingerprint(plan.points),
        "kernel": kernel_settings(plan.kernel),
        "shift": fingerprint(np.asarray(plan.shift)),
        "tol": plan.tol,
        "leaf size": plan.leaf_size,
        "preconditioner": method.settings(),
        "hsspipe version": __version__,
    }
    return json.loads(json.dumps(inputs))


def build_store(writer: Writer, plan: MatrixPlan, method: Spdhss) -> tuple[Manifest, int]:
    """Build into a store, writing each part when it is finished. Also returns how many were there already."""
    if writer.finished:
        verify(writer.folder, writer.finished)
        return writer.finished, sum(len(writer.finished[name]["parts"]) for name in SECTIONS)
    if writer.generation:
        plan.chunk_size = writer.generation.notes["chunk_size"]
    plan.prepare(method.need)
    generation = writer.begin(chunk_size=plan.chunk_size)

    first = Checkpoint(generation, "matrix")
    A = plan.build(first)
    second = Checkpoint(generation, "preconditioner", digest(entry.seal.encode() for entry in first.entries.values()))
    try:
        M = method.build(A, second)
    except NotPositiveDefiniteError:
        writer.discard()  # these inputs will never finish, and must not stand in the way of better ones
        raise
    sections = {
        "matrix": write_matrix(generation, A, list(first.entries.values())),
        "preconditioner": write_preconditioner(generation, M, list(second.entries.values())),
    }
    return writer.commit(sections), first.resumed + second.resumed
