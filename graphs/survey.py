"""Makes up the soil survey of docs/first-map.md: soil.csv, field.geojson and river.asc, in the current folder."""

import argparse
import json
from pathlib import Path

import numpy as np

import hsspipe as hp

CORNER = np.array([512_000, 5_402_000])  # in UTM zone 32N
FIELD = np.array([(100, 150), (1700, 60), (2350, 700), (2200, 1500), (1100, 1650), (250, 1150), (100, 150)])
CELL = 10  # m, of the raster
DETECTION_LIMIT = 40


def to_river(places: np.ndarray) -> np.ndarray:
    """The root of the distance in km, on which floods leave their metals about linearly."""
    x = np.linspace(-500, 3000, 700)
    river = np.column_stack([x, 250 + 0.45 * x + 220 * np.sin(x / 380)])
    return np.array([np.sqrt(np.linalg.norm(river - place, axis=1).min() / 1000) for place in places])


def inside(places: np.ndarray) -> np.ndarray:
    """The field is convex, and its corners go counter-clockwise."""
    edges, offsets = np.diff(FIELD, axis=0), places[:, None] - FIELD[:-1]
    return (edges[:, 0] * offsets[..., 1] > edges[:, 1] * offsets[..., 0]).all(axis=1)


def write_samples(rng: np.random.Generator) -> None:
    places = rng.uniform(0, [2400, 1700], (360, 2)).round()
    places = places[inside(places)]
    covariance = hp.Matern32(220.0, variance=0.3)(places) + 0.05 * np.eye(len(places))
    zinc = np.exp(6.4 - 2.2 * to_river(places) + np.linalg.cholesky(covariance) @ rng.standard_normal(len(places)))

    cells = [f"<{DETECTION_LIMIT}" if value < DETECTION_LIMIT else f"{value:.0f}" for value in zinc]
    cells[17] = "#N/A"
    rows = [f"S{k + 1},{x:.0f},{y:.0f},{cells[k]}" for k, (x, y) in enumerate(places + CORNER)]
    head = ["Topsoil survey (made up)", "sample,east,north,zinc", ",m,m,mg/kg"]
    Path("soil.csv").write_text("\n".join([*head, *rows, ""]))


def write_field() -> None:
    polygon = {"type": "Polygon", "coordinates": [(FIELD + CORNER).tolist()]}
    crs = {"type": "name", "properties": {"name": "EPSG:32632"}}
    features = [{"type": "Feature", "properties": {}, "geometry": polygon}]
    Path("field.geojson").write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))


def write_river() -> None:
    columns, rows = 2400 // CELL, 1700 // CELL
    centres = CELL * (np.indices((rows, columns))[::-1].reshape(2, -1).T + 0.5)
    header = f"ncols {columns}\nnrows {rows}\nxllcorner {CORNER[0]}\nyllcorner {CORNER[1]}\ncellsize {CELL}"
    np.savetxt("river.asc", to_river(centres).reshape(rows, columns)[::-1], "%.4f", header=header, comments="")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    write_samples(np.random.default_rng(3))
    write_field()
    write_river()


if __name__ == "__main__":
    main()
