"""How each operator is laid out in a store: a section of the manifest, an index record, and a record for each part."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hsspipe.api.explicit import ExplicitMatrix
from hsspipe.api.kernel_names import kernel_from, kernel_settings
from hsspipe.api.matrix import H2Matrix
from hsspipe.api.preconditioners import HSSPreconditioner, Preconditioner
from hsspipe.errors import InputError
from hsspipe.pipeline.fsai import FSAIFactors
from hsspipe.pipeline.h2_build import load_h2
from hsspipe.pipeline.hss_factors import HSSFactors
from hsspipe.pipeline.runner import current_runner
from hsspipe.pipeline.storage import Checkpoint
from hsspipe.store.folder import Folder
from hsspipe.store.records import Entry, read_record
from hsspipe.store.writer import Generation

Section = dict[str, Any]
_KINDS: dict[str, tuple[Any, type[Preconditioner]]] = {
    "hss": (HSSFactors, HSSPreconditioner),
    "fsai": (FSAIFactors, Preconditioner),
}


def write_matrix(generation: Generation, A: H2Matrix | ExplicitMatrix, checkpoint: Checkpoint) -> Section:
    """``checkpoint`` has the parts that a build has written already."""
    if isinstance(A, ExplicitMatrix):
        entry = generation.write("matrix-index", A.arrays(), {})
        return {
            "kind": "sparse" if A.is_sparse else "dense",
            "rows": A.shape[0],
            "bytes": A.nbytes,
            "index": entry,
            "parts": [],
        }
    h2 = A._factors
    h2.store(checkpoint)
    index = h2.index() | {"points": A.points, "order": A._order, "shift": np.asarray(A.shift)}
    return {
        "kind": "h2",
        "points": len(A.points),
        "dimension": A.points.shape[1],
        "kernel": kernel_settings(A.kernel),
        "shift": A._shift_summary,
        "tol": A.tol,
        "bytes": A.nbytes,
        "index": generation.write("matrix-index", index, {}),
        "parts": checkpoint.in_order(),
    }


def read_matrix(folder: Folder, section: Section, functions: Sequence[Any] = ()) -> Any:
    index = read_record(folder, Entry(*section["index"]))
    if section["kind"] != "h2":
        return ExplicitMatrix.from_arrays(index)
    kernel = kernel_from(section["kernel"], unused := iter(functions))
    if next(unused, None) is not None:
        raise InputError(f"The store's kernel, {kernel!r}, does not take so many functions.")
    factors = load_h2(current_runner(), kernel._formula(), index, folder, section["parts"])
    shift = index["shift"] if index["shift"].ndim else float(index["shift"])
    return H2Matrix(index["points"], kernel, shift, section["tol"], index["order"], factors)


def write_preconditioner(generation: Generation, M: Preconditioner, checkpoint: Checkpoint) -> Section:
    factors = M._factors
    factors.store(checkpoint)
    return {
        "kind": "hss" if isinstance(M, HSSPreconditioner) else "fsai",
        "settings": M._settings,
        "components": factors.components,
        "fingerprint": M._fingerprint,
        "bytes": M.nbytes,
        "index": generation.write("preconditioner-index", factors.index() | {"order": M._order}, {}),
        "parts": checkpoint.in_order(),
    }


def read_preconditioner(folder: Folder, section: Section) -> Preconditioner:
    index = read_record(folder, Entry(*section["index"]))
    storage, operator = _KINDS[section["kind"]]
    factors = storage.load(current_runner(), section["components"], index, folder, section["parts"])
    return operator(index["order"], factors, section["settings"], section["fingerprint"])
