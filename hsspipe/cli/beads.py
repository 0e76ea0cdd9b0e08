"""The radii and the box of a suspension, where the options leave them to the input."""

import os
import warnings
from argparse import Namespace

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.checks import positive_array
from hsspipe.errors import InputError, InputWarning
from hsspipe.io import Data, read_data
from hsspipe.io.table import Table
from hsspipe.kernels.base import Kernel
from hsspipe.kernels.names import parameters_of


def _takes(options: Namespace, parameter: str) -> bool:
    return any(own.name == parameter for name in options.kernel or [] for own in parameters_of(name))


def _radii(data: Data, source: str) -> Floats:
    """From a column, or from a file of their own."""
    table = data.table
    try:
        columns = table.read(table.find(source)).values
    except InputError:
        if not os.path.exists(source):
            raise
        columns = read_data(source, needs_values=True, needs_points=False).values
    if columns.shape == (np.count_nonzero(data.kept), 1):
        columns = data.in_all_rows(columns)
    if columns.shape != (len(data.kept), 1):
        raise InputError(
            f"--radius {source} gives {len(columns):,} rows of {columns.shape[1]} radii, for {len(data.kept):,} beads."
        )
    in_all_rows = np.where(data.kept, columns[:, 0], 1.0)  # so that a message counts all rows
    return positive_array("The radius", in_all_rows)[data.kept]


def _edges(table: Table) -> list[float]:
    if table.cell is None:
        raise InputError(
            f"{table.source} has no periodic box: no cell, or its pbc is false. Give its edges with --box."
        )
    if table.cell.fault:
        raise InputError(f"The box of {table.source} cannot be used, as {table.cell.fault}. Give --box, or --box none.")
    return list(table.cell.edges)


def take_beads(options: Namespace, data: Data, trusts_the_box: bool) -> None:
    """In ``options``, values take the place of the words that name them.

    A box that the file declares periodic is taken if the radii are the file's too, or if the command
    ``trusts_the_box``. Elsewhere one --radius has always meant open space.
    """
    table = data.table
    is_stored = options.command != "build" and options.store is not None  # and so has radii and a box of its own
    if options.radius is None and table.radii is not None and _takes(options, "radius") and not is_stored:
        options.radius = table.names[table.radii]
    if isinstance(options.radius, str):
        options.radius = [_radii(data, options.radius)]
        trusts_the_box = True

    is_declared = table.cell is not None and table.cell.is_declared
    if options.box is None and is_declared and _takes(options, "box") and not is_stored:
        if trusts_the_box:
            options.box = "file"
        else:
            message = f"{table.source} has a periodic box, and the beads are taken to be in open space. "
            warnings.warn(f"{message}Say which with --box file or --box none.", InputWarning, stacklevel=2)

    if isinstance(options.box, str):
        if options.box.lower() not in ("file", "none"):
            raise InputError(f"--box takes an edge or three, file or none, not {options.box!r}.")
        options.box = [_edges(table) if options.box.lower() == "file" else None]


def warn_if_unlike(options: Namespace, data: Data, points: Floats, kernel: Kernel) -> None:
    """A file of particles that only gives the vectors for a store may have beads of its own."""
    table = data.table
    places = table.coordinates or []
    are_vectors = data.value_table is table and set(places) & set(data.value_columns)
    if len(places) != 3 or are_vectors:
        return

    differing = {"positions": not np.array_equal(table.read(places).values[data.kept], points)}
    radius, box = (getattr(kernel, name, None) for name in ("radius", "box"))
    if radius is not None and table.radii is not None and options.radius is None:
        radii = table.read([table.radii]).values[data.kept, 0]
        differing["radii"] = not np.array_equal(radii, np.resize(radius, len(points)))
    if radius is not None and table.cell and table.cell.is_declared and options.box is None:
        differing["box"] = box is None or data.box != tuple(np.resize(box, 3))

    names = [name for name, differs in differing.items() if differs]
    if names:
        message = f"The result is for the {' and '.join(names)} of {options.store}, and not those of {table.source}."
        warnings.warn(f"{message} Leave --store out to take the file's.", InputWarning, stacklevel=2)
