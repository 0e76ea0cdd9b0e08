"""Kriging of real terrain: the Jacksboro Fault elevation model that Matplotlib ships, 138,632 cells.

Round gaps and a stripe are hidden. The model is fitted on the rest, and maps them all. With --hidden, so are random
single cells. Each of those is then a speck in the standard deviation, as the cells around it are known exactly.
"""

import time
from pathlib import Path

import numpy as np
from launch import new_parser, started
from matplotlib.cbook import get_sample_data
from matplotlib.figure import Figure

import hsspipe as hp

KILOMETRES_PER_DEGREE = 111.2
GAPS = (0.25, 0.3, 1.6), (0.7, 0.65, 2.2), (0.35, 0.78, 0.9), (0.8, 0.2, 1.2)  # place in the map, radius in km
STRIPE = 19.0, 0.35  # where it starts in the west, and half its width, in km


def elevations(step: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions in km, with shape (rows, columns, 2), and heights in metres; north is the last row."""
    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as model:
        heights = model["elevation"][::-1][::step, ::step].astype(float)
        cell = step * KILOMETRES_PER_DEGREE * np.array([model["dx"] * np.cos(np.radians(model["ymin"])), model["dy"]])
    return np.indices(heights.shape)[::-1].transpose(1, 2, 0) * cell, heights


def draw(path: Path, extent: np.ndarray, panels: list[tuple[str, np.ndarray, dict]]) -> None:
    figure = Figure(figsize=(12, 4), layout="constrained")
    for axes, (title, values, style) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        shown = axes.imshow(
            values, origin="lower", extent=(0, extent[0], 0, extent[1]), interpolation="nearest", **style
        )
        axes.set(title=title, xlabel="km")
        figure.colorbar(shown, ax=axes, shrink=0.8, label="m")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--step", type=int, default=1, help="take every so many rows and columns")
    parser.add_argument("--hidden", type=float, default=0.0, help="the share of the cells outside the gaps")
    parser.add_argument("--output", type=Path, default=Path("terrain.png"))
    with started(parser) as options:
        places, heights = elevations(options.step)
        extent = places[-1, -1]
        in_gap = np.any([np.linalg.norm(places - extent * (x, y), axis=2) < radius for x, y, radius in GAPS], axis=0)
        in_gap |= np.abs(places @ (0.3, 1.0) - STRIPE[0]) < STRIPE[1]
        seen = ~in_gap & (np.random.default_rng(0).random(heights.shape) >= options.hidden)
        start = time.perf_counter()
        model = hp.GaussianProcess(hp.Matern32(1.0), noise=1.0).fit(places[seen], heights[seen])
        mean, std = (values.reshape(heights.shape) for values in model.predict(places.reshape(-1, 2), return_std=True))
    print(
        f"{seen.sum():,} cells seen, {time.perf_counter() - start:.0f} s: {model.kernel_!r}, noise {model.noise_:.3g}"
    )
    covered = np.abs(mean - heights) <= 1.96 * np.sqrt(std**2 + model.noise_)
    for name, cells in ("Scattered hidden cells", ~seen & ~in_gap), ("Gaps", in_gap):
        if not cells.any():
            continue
        error = np.sqrt(np.mean((mean - heights)[cells] ** 2))
        print(f"{name}: RMSE {error:.1f} m, and {covered[cells].mean():.0%} lie in their 95% intervals")
    land = {"cmap": "gist_earth", "vmin": heights.min() - 200, "vmax": heights.max() + 100}
    panels = [("Data", np.where(seen, heights, np.nan), land), ("Kriged mean", mean, land)]
    draw(options.output, extent, [*panels, ("Standard deviation, without the nugget", std, {"cmap": "magma"})])


if __name__ == "__main__":
    main()
