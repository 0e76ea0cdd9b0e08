"""Saving, loading, checking and describing stores."""

import os
from typing import Any

from hsspipe.errors import InputError, StoreError
from hsspipe.matrices.interface import Facts
from hsspipe.matrices.kinds import as_system
from hsspipe.persistence import tuning
from hsspipe.persistence.sections import OpenStore, write_section
from hsspipe.preconditioners.public import Preconditioner, inverse_of, require_match
from hsspipe.preconditioners.registry import as_preconditioner
from hsspipe.runtime.checkpoint import Checkpoint, find_faults
from hsspipe.runtime.current import current_runner
from hsspipe.runtime.display import showing_progress
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import MODEL, SECTIONS, Manifest, entries
from hsspipe.store.writer import writing

_INNER_KEYS = "bytes", "index", "parts", "estimator", "survey", "format"  # A description leaves these out.

Location = str | os.PathLike[str]


def save(
    store: Location,
    A: Any,
    M: Preconditioner | None = None,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a matrix, and optionally its preconditioner, to a Zarr store.

    On a Dask cluster, each worker writes its own chunks.

    Parameters
    ----------
    store : str or path-like
        A path or an fsspec URL, which the workers must be able to reach too.
    A : H2Matrix, array_like or sparse matrix
        The result of ``h2matrix``, or a dense or sparse matrix, which ``load`` returns as an array or a CSR array.
    M : Preconditioner, optional
        One of hsspipe's preconditioners for ``A``.
    overwrite : bool, default False
        Whether to replace an existing store. If writing fails, the old store stays as it was. A folder that is not
        a store is never changed.
    storage_options : dict, optional
        Options for fsspec, such as credentials. They are not stored.

    Raises
    ------
    InputError
        If ``M`` was not built by hsspipe or does not match ``A``, or another argument is invalid.
    StoreError
        If the location cannot be written, holds something other than a store, or holds a store and ``overwrite`` is
        false.

    See Also
    --------
    load : Read a store.

    Examples
    --------
    >>> import os
    >>> import tempfile
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> A = hp.h2matrix(np.random.default_rng(0).random((500, 2)), hp.Matern32(0.3), shift=0.1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hp.save(os.path.join(folder, "system.zarr"), A, hp.spdhss(A, rank=20))
    ...     os.listdir(folder)
    ['system.zarr']
    """
    folder = Folder.at(store, storage_options)
    system = as_system(A)
    if M is not None:
        if not isinstance(M, Preconditioner):
            raise InputError(f"Only hsspipe's own preconditioners can be saved, not a {type(M).__name__}.")
        require_match(system, M)

    with showing_progress(), writing(folder, overwrite) as writer:
        generation = writer.begin()
        checkpoint = Checkpoint(generation, "matrix")
        sections = {"matrix": write_section(generation, system, checkpoint), "preconditioner": None}
        if M is not None:
            section = write_section(generation, inverse_of(M), checkpoint.then("preconditioner"))
            if section["fingerprint"] and system.fingerprint:  # The points may have moved since M was built.
                section["fingerprint"] = system.fingerprint
            sections["preconditioner"] = section
        writer.commit(sections)


def load(
    store: Location, *, function: Any = None, storage_options: dict[str, Any] | None = None
) -> tuple[Any, Preconditioner | None]:
    """Read a matrix and its preconditioner from a store, checking every byte.

    The factors are read by the workers of the current Dask client, or by local threads if there is none.

    Parameters
    ----------
    store : str or path-like
        The path or fsspec URL of a store that ``save`` or the command ``hsspipe build`` wrote.
    function : callable or list of callables, optional
        The function of a ``Radial`` kernel, or a list with one for each such term of a sum. A store holds no code,
        but it holds values of each function, against which these are checked.
    storage_options : dict, optional
        Options for fsspec, such as credentials.

    Returns
    -------
    A : H2Matrix, ndarray or scipy.sparse.csr_array
        The matrix.
    M : Preconditioner or None
        The preconditioner, or ``None`` if none was saved.

    Raises
    ------
    StoreError
        If the store is missing, unfinished or damaged, if it holds a fitted model, or if its kernel needs a
        ``function`` that is missing or does not match.
    InputError
        If an argument is invalid. If the factors cannot fit in memory, the error is also a ``MemoryError``.

    See Also
    --------
    save : Write a store.

    Notes
    -----
    Keep the store in place while ``A`` and ``M`` are in use, because the chunks of a lost worker are read again.

    Examples
    --------
    >>> import os
    >>> import tempfile
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> A = hp.h2matrix(np.random.default_rng(0).random((500, 2)), hp.Matern32(0.3), shift=0.1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     store = os.path.join(folder, "system.zarr")
    ...     hp.save(store, A, hp.spdhss(A, rank=20))
    ...     loaded, M = hp.load(store)
    ...     solution = hp.solve(loaded, np.ones(500), preconditioner=M)
    >>> np.allclose(A @ solution.x, 1, atol=1e-3)
    True
    """
    opened = OpenStore(Folder.at(store, storage_options))
    opened.require_loadable(SECTIONS)
    with showing_progress():
        A = opened.matrix(function if isinstance(function, list | tuple) else [function])
        inverse = opened.preconditioner()
    return A, None if inverse is None else as_preconditioner(inverse)


def verify(folder: Folder, manifest: Manifest) -> None:
    """Check every byte of a store, and raise ``StoreError`` with a list of the faults if there are any."""
    by_record = find_faults(current_runner(), folder, list(entries(manifest)))
    faults = [fault for own in by_record for fault in own]
    if len(faults) > tuning.SHOWN_FAULTS:
        faults[tuning.SHOWN_FAULTS :] = [f"... and {len(faults) - tuning.SHOWN_FAULTS} more files."]
    if faults:
        raise StoreError("\n".join(faults))


def describe(folder: Folder, manifest: Manifest) -> Facts:
    """Return a summary of a store for people to read, from its manifest alone."""
    sections = {name: manifest[name] for name in (*SECTIONS, MODEL) if manifest.get(name)}
    main = manifest["matrix"] or manifest[MODEL]
    matrix = {name: value for name, value in main.items() if name not in _INNER_KEYS}
    return {
        "store": folder.url,
        "format_version": manifest["format_version"],
        "written_by": f"hsspipe {manifest['written_by']}",
        **matrix,
        "preconditioner": sections.get("preconditioner", {}).get("settings"),
        "parts": {name: len(section["parts"]) for name, section in sections.items()},
        "bytes": {name: section["bytes"] for name, section in sections.items()},
    }
