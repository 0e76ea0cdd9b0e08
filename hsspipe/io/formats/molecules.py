"""PDB and mmCIF, through gemmi. A row is an atom of one model, and lengths are in ångströms."""

import re
import warnings
from dataclasses import replace
from typing import Any

from hsspipe.errors import InputError, InputWarning
from hsspipe.io.extras import library
from hsspipe.io.formats.cells import cell_table
from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.formats.lazy_arrays import reading
from hsspipe.io.formats.xyz import choose_frame
from hsspipe.io.table import Cell, Table

_PDB_ATOM = re.compile(r"(ATOM  |HETATM).{24}([ \d-]{4}\.\d{3}){3}")
_PDB_RECORD = re.compile(r"(HEADER|TITLE |COMPND|REMARK|CRYST1|SEQRES|MODEL )")
_NO_CELL = 1.0  # the edge that stands for none
_COLUMNS = {
    "x": lambda site: site.atom.pos.x,
    "y": lambda site: site.atom.pos.y,
    "z": lambda site: site.atom.pos.z,
    "serial": lambda site: site.atom.serial,
    "name": lambda site: site.atom.name,
    "element": lambda site: site.atom.element.name,
    "residue": lambda site: site.residue.name,
    "residue_number": lambda site: site.residue.seqid.num,
    "chain": lambda site: site.chain.name,
    "record": lambda site: "HETATM" if site.residue.het_flag == "H" else "ATOM",
    "occupancy": lambda site: round(site.atom.occ, 4),
    "b_factor": lambda site: round(site.atom.b_iso, 4),
    "vdw_radius": lambda site: round(site.atom.element.vdw_r, 4),
}


def _is_cif(file: InputFile) -> bool:
    return any(line.startswith("data_") for line in file.head) and any(line.startswith("_") for line in file.head)


def is_molecule(file: InputFile) -> bool:
    """Remarks may fill all of the head."""
    has_records = sum(_PDB_RECORD.match(line) is not None for line in file.head) > len(file.head) / 2
    return _is_cif(file) or has_records or any(map(_PDB_ATOM.match, file.head))


def _require_whole_atoms(source: str, lines: list[str]) -> None:
    """gemmi would take as much of a garbled coordinate as looks like a number."""
    for number, line in enumerate(lines, 1):
        if line.startswith(("ATOM", "HETATM")):
            try:
                for start in 30, 38, 46:
                    float(line.ljust(54, "?")[start : start + 8])
            except ValueError:
                raise InputError(
                    f"Line {number} of {source} lacks three coordinates in its columns 31 to 54."
                ) from None


def _structure(file: InputFile) -> Any:
    gemmi = library("gemmi", f"Reading {file.source}")
    with file.text.lines() as text:
        lines = [line for line in text if not line.startswith("```")]
    with reading(file.path, "PDB or mmCIF file"):
        if _is_cif(file):
            return gemmi.make_structure_from_block(gemmi.cif.read_string("".join(lines))[0])
        _require_whole_atoms(file.source, lines)
        return gemmi.read_pdb_string("".join(lines))


def _in_file_order(model: Any) -> list[Any]:
    """gemmi gathers a chain's residues, which their serial numbers undo."""
    sites = list(model.all())
    serials = [site.atom.serial for site in sites]
    return sorted(sites, key=lambda site: site.atom.serial) if len(set(serials)) == len(serials) else sites


def _cell(cell: Any) -> Cell | None:
    if max(cell.a, cell.b, cell.c) <= _NO_CELL:
        return None
    is_square = all(abs(angle - 90) < 1e-3 for angle in (cell.alpha, cell.beta, cell.gamma))
    return Cell((cell.a, cell.b, cell.c), None if is_square else "its angles are not right", is_declared=False)


def read_molecule(file: InputFile) -> Table:
    structure = _structure(file)
    if not len(structure) or not structure[0].count_atom_sites():
        raise InputError(f"{file.source} has no atoms of a molecular structure.")
    model = choose_frame(file.source, list(structure), file.options.frame)
    before = model.count_atom_sites()
    model.remove_alternative_conformations()
    sites = _in_file_order(model)
    if len(sites) < before:
        message = f"Of the alternative conformations in {file.source} only the first is read: {len(sites):,} atoms."
        warnings.warn(message, InputWarning, stacklevel=2)

    columns = [[of(site) for site in sites] for of in _COLUMNS.values()]
    table = cell_table(file.source, list(_COLUMNS), columns.__getitem__, list(range(1, len(sites) + 1)), file.options)
    units = dict.fromkeys(range(3), "Å")
    return replace(table, coordinates=[0, 1, 2], computed=(0, 1, 2), units=units, cell=_cell(structure.cell))
