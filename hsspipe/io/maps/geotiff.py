"""Writing GeoTIFF: north up, with a band for each layer."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hsspipe.errors import InputError
from hsspipe.io.arrays import Floats
from hsspipe.io.axes import Axes
from hsspipe.io.extras import library
from hsspipe.io.grid import Grid, Tile
from hsspipe.io.maps.legend import Legend, Write

BLOCK = 256  # cells along a side

_CACHE = 64  # MB


def require_possible(axes: Axes) -> None:
    library("rasterio", "Writing a GeoTIFF")
    if len(axes.names) != 2 or axes.times:
        raise InputError("A GeoTIFF is a map over two coordinates of space. Write this one as .nc, .csv or .npy.")


@contextmanager
def writing(path: Path, grid: Grid, legend: Legend) -> Iterator[Write]:
    """Tiles are written once each if they are made of whole blocks, counted from the north-west."""
    rasterio = library("rasterio", "Writing a GeoTIFF")
    axes = legend.axes
    on_map = grid.swapped() if axes.north_first else grid
    (x, y), (dx, dy) = on_map.centres, on_map.steps
    profile = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": len(legend.layers),
        "dtype": "float64" if legend.is_double else "float32",
        "crs": axes.system,
        "transform": rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2),
        "nodata": np.nan,
    }
    layout = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "interleave": "band", "bigtiff": "if_safer"}
    packing = {"compress": "deflate", "predictor": 3, "zlevel": 1}

    def write(tile: Tile, layers: Floats) -> None:
        bands = layers.reshape(-1, *grid.part(tile).shape)
        if axes.north_first:
            tile, bands = tile[::-1], bands.transpose(0, 2, 1)
        columns, rows = tile
        window = (len(y) - rows.stop, len(y) - rows.start), (columns.start, columns.stop)
        dataset.write(bands[:, ::-1].astype(profile["dtype"]), window=window)

    with rasterio.Env(GDAL_CACHEMAX=_CACHE), rasterio.open(path, "w", **profile, **layout, **packing) as dataset:
        dataset.update_tags(**legend.facts)
        for band, layer in enumerate(legend.layers, 1):
            dataset.set_band_description(band, layer.name)
            dataset.set_band_unit(band, layer.unit or "")
            dataset.update_tags(band, long_name=layer.description)
        yield write
