"""Solving from a store: what the options leave as it was stored is loaded, and the rest is built."""

from argparse import Namespace
from typing import Any

import numpy as np

from hsspipe.api.explicit import ExplicitMatrix
from hsspipe.api.kernel_names import kernel_from
from hsspipe.api.plan import MatrixPlan
from hsspipe.api.sections import read_matrix, read_preconditioner
from hsspipe.api.storage import require_loadable
from hsspipe.cli.inputs import on_globe
from hsspipe.cli.session import Operators, Session
from hsspipe.cli.settings import choose_entries, choose_kernel, choose_method, choose_plan, given
from hsspipe.errors import InputError
from hsspipe.numerics.record import Floats
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import read_manifest
from hsspipe.store.records import Entry, read_record


def _has_swapped_axes(options: Namespace, coordinates: Floats, stored: Floats) -> bool:
    """Whether points that differ from a store's match them in one order of longitude and latitude."""
    if not options.globe or np.abs(coordinates).max() > 90:
        return False
    orders = (on_globe(coordinates, options, latitude_first) for latitude_first in (False, True))
    return any(np.array_equal(points, stored) for points in orders)


class StoredSystem:
    def __init__(self, options: Namespace, points: Floats | None, coordinates: Floats) -> None:
        if options.matrix:
            raise InputError("Give --matrix or --store, not both: the store has its matrix.")
        self.folder = Folder.at(options.store)
        self.manifest = read_manifest(self.folder)
        matrix, stored = self.manifest["matrix"], self.manifest["preconditioner"]
        self.plan: MatrixPlan | ExplicitMatrix
        self.loads_matrix = new_shift = False
        if matrix["kind"] != "h2":
            self.plan = choose_entries(options, points, read_matrix(self.folder, matrix))
        else:
            index = read_record(self.folder, Entry(*matrix["index"]))
            if points is not None and not np.array_equal(points, index["points"]):
                if _has_swapped_axes(options, coordinates, index["points"]):
                    raise InputError(
                        f"{self.folder.url} was built from the points in {options.data} with latitude and longitude "
                        "swapped, so its distances are not theirs. Build it again, with --overwrite."
                    )
                raise InputError(
                    f"The points in {options.data} are not those of {self.folder.url}, in the same order. "
                    "Build a store for them."
                )
            old = kernel_from(matrix["kernel"])  # refuses one that needs a user's function
            kernel = choose_kernel(options, matrix["kernel"])
            tol = matrix["tol"] if kernel == old else None
            self.plan = choose_plan(options, index["points"], kernel, shift=index["shift"], tol=tol)
            same = (kernel, self.plan.asked_tol) == (old, matrix["tol"])
            new_shift = same and bool(np.any(self.plan.shift != index["shift"]))
            self.loads_matrix = same and not given(options, "leaf_size", "chunk_size")
        self.method = choose_method(options, stored and stored["settings"])
        self.loads_method = (
            bool(stored) and not new_shift and self.method == choose_method(Namespace(), stored["settings"])
        )

    def operators(self, session: Session) -> Operators:
        wanted = ["matrix"] * self.loads_matrix + ["preconditioner"] * self.loads_method
        require_loadable(self.folder, self.manifest, wanted)
        A: Any
        if self.loads_matrix and isinstance(self.plan, MatrixPlan):
            with session.timing("matrix"):
                A = read_matrix(self.folder, self.manifest["matrix"]).with_shift(self.plan.shift)
        else:
            A = session.matrix(self.plan, None)
        if not self.loads_method:
            return A, session.preconditioner(A, self.method)
        with session.timing("preconditioner"):
            return A, read_preconditioner(self.folder, self.manifest["preconditioner"])
