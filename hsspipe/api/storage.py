"""Saving, loading, checking and building stores."""

import json
import os
from collections.abc import Sequence
from typing import Any

from hsspipe.api.explicit import ExplicitMatrix, as_system
from hsspipe.api.methods import Method
from hsspipe.api.plan import MatrixPlan
from hsspipe.api.preconditioners import Preconditioner, require_match
from hsspipe.api.sections import read_matrix, read_preconditioner, write_matrix, write_preconditioner
from hsspipe.errors import InputError, NotPositiveDefiniteError, StoreError
from hsspipe.numerics.memory import Need
from hsspipe.pipeline.capacity import require_memory
from hsspipe.pipeline.runner import current_runner
from hsspipe.pipeline.storage import Checkpoint, find_faults
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import SECTIONS, Manifest, entries, read_manifest
from hsspipe.store.records import read_description
from hsspipe.store.writer import Writer, writing
from hsspipe.version import __version__

_LATER_SOLVES = 8  # the right-hand sides that a stored preconditioner is sized for

Location = str | os.PathLike[str]


def save(
    store: Location,
    A: Any,
    M: Preconditioner | None = None,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a matrix, and its preconditioner if given, as a Zarr store. Workers write their own chunks.

    Args:
        store: a path or an fsspec URL that the workers can reach too.
        A: from ``h2matrix``, or a dense or sparse matrix, which ``load`` returns as an array or a CSR array.
        overwrite: replace a store that is there. If that fails, the old one stays. A folder that is not a store
            is never touched.
        storage_options: for fsspec, such as credentials. They are not stored.
    """
    folder = Folder.at(store, storage_options)
    A = as_system(A)
    if M is not None:
        if not isinstance(M, Preconditioner):
            raise InputError(f"Only hsspipe's own preconditioners can be saved, not a {type(M).__name__}.")
        require_match(A, M)
    with writing(folder, overwrite) as writer:
        generation = writer.begin()
        matrix = write_matrix(generation, A, first := Checkpoint(generation, "matrix"))
        stored = None if M is None else write_preconditioner(generation, M, first.then("preconditioner"))
        writer.commit({"matrix": matrix, "preconditioner": stored})


def require_loadable(folder: Folder, manifest: Manifest, sections: Sequence[str]) -> None:
    read_description(folder, *manifest["generation"])
    size = sum(manifest[name]["bytes"] for name in sections if manifest[name])
    require_memory(current_runner(), Need(size, 0, 0), f"the store {folder.url}")


def load(
    store: Location, *, function: Any = None, storage_options: dict[str, Any] | None = None
) -> tuple[Any, Preconditioner | None]:
    """Read a store onto the current workers, or local threads, checking every byte. Returns ``(A, M)``.

    ``M`` is ``None`` if none was saved. Keep the store in place while they are in use: a worker that is lost
    reads its chunks again. A ``Radial`` kernel needs its ``function``, or a list with one for each such term;
    they are checked against stored values.
    """
    folder = Folder.at(store, storage_options)
    require_loadable(folder, manifest := read_manifest(folder), SECTIONS)
    A = read_matrix(folder, manifest["matrix"], function if isinstance(function, list | tuple) else [function])
    return A, read_preconditioner(folder, manifest["preconditioner"]) if manifest["preconditioner"] else None


def verify(folder: Folder, manifest: Manifest) -> None:
    """Check every byte of a store."""
    found = [fault for faults in find_faults(current_runner(), folder, list(entries(manifest))) for fault in faults]
    if found:
        more = f"\n... and {len(found) - 20} more files." if len(found) > 20 else ""
        raise StoreError("\n".join(found[:20]) + more)


def build_inputs(plan: MatrixPlan | ExplicitMatrix, method: Method | None) -> dict[str, Any]:
    """All that decides a build's result. One is resumed only with the same."""
    inputs = plan.inputs() | {"preconditioner": method and method.settings(), "hsspipe version": __version__}
    return json.loads(json.dumps(inputs))


def build_store(writer: Writer, plan: MatrixPlan | ExplicitMatrix, method: Method | None) -> tuple[Manifest, int]:
    """Build into a store, writing each part when it is finished. Also returns how many were there already."""
    if writer.finished:
        verify(writer.folder, writer.finished)
        return writer.finished, sum(len(writer.finished[name]["parts"]) for name in SECTIONS if writer.finished[name])
    A: Any = plan
    if isinstance(plan, MatrixPlan):
        if writer.generation:
            plan.chunk_size = writer.generation.notes["chunk_size"]
        plan.prepare(method.need if method else None)
        generation = writer.begin(chunk_size=plan.chunk_size)
        A = plan.build(first := Checkpoint(generation, "matrix"))
    else:
        first = Checkpoint(generation := writer.begin(), "matrix")
    second = first.then("preconditioner")
    try:
        M = method.build(A, second, _LATER_SOLVES) if method else None
    except (NotPositiveDefiniteError, InputError) as error:
        if not isinstance(error, MemoryError):
            writer.discard()  # these inputs will never finish, and must not stand in the way of better ones
        raise
    sections = {
        "matrix": write_matrix(generation, A, first),
        "preconditioner": None if M is None else write_preconditioner(generation, M, second),
    }
    return writer.commit(sections), first.resumed + second.resumed
