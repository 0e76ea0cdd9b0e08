"""The file of a map on a grid, of whichever format, and the tiles in which it is written."""

import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hsspipe.io.axes import Axes
from hsspipe.io.drafts import atomically
from hsspipe.io.grid import Grid, Tile
from hsspipe.io.output import appending
from hsspipe.mapping import geotiff, netcdf
from hsspipe.mapping.legend import Legend, Write

TILE_CELLS = 1 << 20

_FORMATS = {".tif": geotiff, ".tiff": geotiff, ".nc": netcdf}
_SIDECARS = ".aux.xml", ".ovr", ".ovr.aux.xml", ".msk"  # where GDAL keeps a rare system, statistics, pyramids and masks
RASTERS = tuple(_FORMATS)


def is_raster(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in _FORMATS


def require_possible(path: Path, axes: Axes) -> None:
    if is_raster(path):
        _FORMATS[path.suffix.lower()].require_possible(axes)


def _sides(counts: list[int], in_row_order: bool) -> list[int]:
    """Compact tiles are the quickest to krige, as neighbouring cells share work."""
    sides = [1] * len(counts)
    room = TILE_CELLS
    order = list(range(len(counts))) if in_row_order else np.argsort(counts, kind="stable").tolist()
    for done, k in enumerate(order):
        side = room if in_row_order else room ** (1 / (len(counts) - done))
        rounded = side if in_row_order else 2 ** round(math.log2(side))  # which makes it of whole blocks
        sides[k] = int(min(counts[k], rounded))
        room = max(room // sides[k], 1)
    return sides


def tiles_for(path: Path | None, grid: Grid, axes: Axes) -> list[Tile]:
    """In the order in which they must be written."""
    counts = list(grid.shape[::-1])
    tiles = list(grid.tiles(_sides(counts, in_row_order=path is not None and not is_raster(path))))
    if path is None or _FORMATS.get(path.suffix.lower()) is not geotiff:
        return tiles

    north = axes.east_and_north[1]
    top = counts[north]
    from_the_top = [slice(top - tile[north].stop, top - tile[north].start) for tile in tiles]
    return [(*tile[:north], rows, *tile[north + 1 :]) for tile, rows in zip(tiles, from_the_top, strict=True)]


@contextmanager
def _with_sidecars(path: Path) -> Iterator[Path]:
    """As ``atomically``. The draft's sidecars become the map's, and those of an earlier map go, as they would
    overrule it."""
    pairs: list[tuple[Path, Path]] = []
    try:
        with atomically(path) as draft:
            pairs = [(Path(f"{draft}{suffix}"), Path(f"{path}{suffix}")) for suffix in _SIDECARS]
            yield draft
        for new, old in pairs:
            old.unlink(missing_ok=True)
            if new.exists():
                shutil.move(new, old)
    finally:
        for new, _ in pairs:
            new.unlink(missing_ok=True)


@contextmanager
def writing_map(path: Path, grid: Grid, legend: Legend) -> Iterator[Write]:
    """Whole or not at all."""
    if is_raster(path):
        writing = _FORMATS[path.suffix.lower()].writing
        with _with_sidecars(path) as draft, writing(draft, grid, legend) as write:
            yield write
        return

    names = [*legend.axes.names, *(layer.name for layer in legend.layers)]
    with appending(path, grid.size, names, {}, legend.axes.time_units) as append:
        yield lambda tile, layers: append(np.hstack([grid.part(tile).coordinates, layers.T]))
