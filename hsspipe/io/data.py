"""What ``read_data`` gives."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hsspipe.errors import InputError
from hsspipe.io.arrays import Flags, Floats
from hsspipe.io.table import Names, Table, as_names


@dataclass
class Data:
    """The rows of a table that are used."""

    coordinates: Floats  # (rows, 0 to 3), as in the file
    values: Floats  # (rows, columns); from a file of their own, maybe several rows to a point
    shift: Floats | None  # (rows,), if a column was named for it
    covariates: Floats  # (rows, any)
    kept: Flags  # among all the table's rows
    dropped: Flags  # for missing values
    on_globe: bool  # the coordinates are a longitude and a latitude
    latitude_first: bool
    files: list[Path]
    table: Table = field(repr=False)
    coordinate_columns: list[int]  # their places in the table
    covariate_columns: list[int]
    value_table: Table = field(repr=False)
    value_columns: list[int]

    @property
    def coordinate_names(self) -> list[str]:
        return [self.table.names[k] for k in self.coordinate_columns]

    @property
    def covariate_names(self) -> list[str]:
        return [self.table.names[k] for k in self.covariate_columns]

    @property
    def value_names(self) -> list[str]:
        return [self.value_table.names[k] for k in self.value_columns]

    def in_all_rows(self, results: Floats) -> Floats:
        """A 2-D array of results, with NaN in the rows that were left out."""
        by_point = results.reshape(len(self.coordinates), -1)
        full = np.full((len(self.kept), by_point.shape[1]), np.nan)
        full[self.kept] = by_point
        return full.reshape(-1, results.shape[1])

    def text_columns(self, names: Names | None) -> dict[str, list[str]]:
        """Columns to copy into an output, with all the table's rows."""
        wanted = as_names(names)
        places = self.table.find_all(wanted) if wanted else []
        self.table.require_names(places)

        columns = {self.table.names[k]: self.table.read_text(k) for k in places}
        for name, cells in columns.items():
            if len(cells) != len(self.kept):
                raise InputError(f"--keep {name} has {len(cells)} rows, and the points {len(self.kept)}.")
        return columns
