"""Grids saved as text that are not read. They are refused by name, lest they pass for tables."""

import re
from typing import NoReturn

from hsspipe.errors import InputError
from hsspipe.io.formats.input_file import InputFile

_PREAMBLE = 60  # lines in which a grid must show what it is
_OTHER_GRIDS = {
    "a GRASS ASCII grid": r"(?s)\A(?=.*^north\s*:)(?=.*^south\s*:)(?=.*^rows\s*:)(?=.*^cols\s*:)",
    "a ZMAP grid": r"^@.*,\s*GRID\b",
    "an IRAP classic grid": r"\A-996\s+\d+\s+\S+\s+\S+\n(\S+[ \t]+){3}\S+\n.*\n0(\s+0){6}$",
    "a CPS-3 grid": r"^FS(ASCI|NROW)\s",
    "a Geosoft GXF grid": r"(?s)\A(?=.*^#POINTS$)(?=.*^#ROWS$)",
    "an ISG or ICGEM grid": r"(?s)^begin_of_head.*^(nrows|ISG format)\s*=",
    "a VTK file": r"\A# vtk DataFile",
    "an OpenDX grid": r"^object \S+ class gridpositions",
    "a netCDF listing (CDL)": r"\Anetcdf \S+ \{",
    "a Netpbm image": r"\AP[123]\n(#.*\n)*\d+\s+\d+\s",
}


def _grid_name(head: list[str]) -> str | None:
    lines = [line.strip(' \t\r\n",;')[:200] for line in head[:_PREAMBLE]]
    start = "\n".join(lines).lstrip()
    for name, pattern in _OTHER_GRIDS.items():
        if re.search(pattern, start, re.IGNORECASE | re.MULTILINE):
            return name
    return None


def is_other_grid(file: InputFile) -> bool:
    return _grid_name(file.head) is not None


def refuse_other_grid(file: InputFile) -> NoReturn:
    raise InputError(
        f"{file.source} is {_grid_name(file.head)}, which hsspipe does not read. "
        "Save it as a GeoTIFF or an Esri ASCII grid, or as a table of x, y and value."
    )
