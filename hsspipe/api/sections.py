"""How each operator is laid out in a store: a section of the manifest, an index record, and a record for each part."""

from operator import attrgetter
from typing import Any

import numpy as np

from hsspipe.api.kernels import kernel_from, kernel_settings
from hsspipe.api.matrix import H2Matrix
from hsspipe.api.preconditioners import HSSPreconditioner
from hsspipe.pipeline.h2_build import load_h2
from hsspipe.pipeline.hss_factors import HSSFactors
from hsspipe.pipeline.runner import current_runner
from hsspipe.pipeline.storage import write_parts
from hsspipe.store.folder import Folder
from hsspipe.store.records import Entry, read_record
from hsspipe.store.writer import Generation

Section = dict[str, Any]


def write_matrix(generation: Generation, A: H2Matrix, parts: list[Entry] | None = None) -> Section:
    """``parts`` are the records that a build has written already."""
    h2 = A._factors
    index = h2.index() | {"points": A.points, "order": A._order, "shift": np.asarray(A.shift)}
    return {
        "kind": "h2",
        "points": len(A.points),
        "dimension": A.points.shape[1],
        "kernel": kernel_settings(A.kernel),
        "shift": A.shift if isinstance(A.shift, float) else "one for each point",
        "tol": A.tol,
        "bytes": A.nbytes,
        "index": generation.write("matrix-index", index, {}),
        "parts": parts or write_parts(h2.runner, generation, "matrix", h2.patches, attrgetter("basis")),
    }


def read_matrix(folder: Folder, section: Section) -> H2Matrix:
    index, kernel = read_record(folder, Entry(*section["index"])), kernel_from(section["kernel"])
    factors = load_h2(current_runner(), kernel._formula(), index, folder, section["parts"])
    shift = index["shift"] if index["shift"].ndim else float(index["shift"])
    return H2Matrix(index["points"], kernel, shift, section["tol"], index["order"], factors)


def write_preconditioner(generation: Generation, M: HSSPreconditioner, parts: list[Entry] | None = None) -> Section:
    factors = M._factors
    return {
        "kind": "hss",
        "settings": M._settings,
        "components": factors.components,
        "fingerprint": M._fingerprint,
        "bytes": M.nbytes,
        "index": generation.write("preconditioner-index", factors.index() | {"order": M._order}, {}),
        "parts": parts or write_parts(factors.runner, generation, "preconditioner", factors.factors),
    }


def read_preconditioner(folder: Folder, section: Section) -> HSSPreconditioner:
    index = read_record(folder, Entry(*section["index"]))
    factors = HSSFactors.load(current_runner(), section["components"], index, folder, section["parts"])
    return HSSPreconditioner(index["order"], factors, section["settings"], section["fingerprint"])
