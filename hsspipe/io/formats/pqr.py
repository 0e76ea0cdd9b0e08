"""PQR: the atoms of PDB, with a charge and a radius after each position, in fields that blanks separate."""

import re
from dataclasses import replace

from hsspipe.errors import InputError
from hsspipe.io.formats.cells import cell_table
from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.formats.xyz import choose_frame
from hsspipe.io.table import Table

_NUMBER = r"(-?\d+\.\d+)"
_ATOM = re.compile(
    r"(ATOM|HETATM)\s*(\d+)\s+(\S{1,4})\s*(\S+)\s+(?:([A-Za-z]|\d(?=\s))\s*)?(-?\d+[A-Z]?)\s+"
    + 5 * rf"\s*{_NUMBER}"
    + r"(?:\s+[A-Za-z]{1,2})?\s*"
)
_NAMES = "record", "serial", "name", "residue", "chain", "residue_number", "x", "y", "z", "charge", "radius"


def is_pqr(file: InputFile) -> bool:
    """Where PQR has a charge, PDB has an occupancy of two decimals."""
    first = next(filter(None, map(_ATOM.fullmatch, file.head)), None)
    return file.path.suffix.lower() == ".pqr" or (first is not None and len(first[10].partition(".")[2]) > 2)


def read_pqr(file: InputFile) -> Table:
    frames: list[dict[int, tuple[str, ...]]] = [{}]  # the fields of each line
    with file.text.lines() as lines:
        for number, line in enumerate(lines, 1):
            atom = _ATOM.fullmatch(line)
            if atom:
                frames[-1][number] = atom.groups("")
            elif line.startswith(("ATOM", "HETATM")):
                raise InputError(f"Line {number} of the PQR file {file.source} must end in x, y, z, charge and radius.")
            elif line.startswith(("MODEL", "END")):
                frames.append({})

    frames = [frame for frame in frames if frame] or frames[:1]
    atoms = choose_frame(file.source, frames, file.options.frame)
    columns = {name: [atom[k] for atom in atoms.values()] for k, name in enumerate(_NAMES)}
    names = [name for name in _NAMES if name != "chain" or any(columns[name])]
    table = cell_table(file.source, names, lambda k: columns[names[k]], list(atoms), file.options)
    places = [names.index(axis) for axis in "xyz"]
    return replace(table, coordinates=places, units=dict.fromkeys(places, "Å"), radii=names.index("radius"))
