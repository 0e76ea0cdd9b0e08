"""The picture of a map."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from hsspipe.arrays import Floats
from hsspipe.cli.krige.layers import Layers
from hsspipe.cli.krige.mapping import Overview
from hsspipe.cli.krige.targets import Targets
from hsspipe.cli.plots import plain_text, save
from hsspipe.io.axes import Axes, labelled
from hsspipe.io.crs import in_turn_of
from hsspipe.io.times import TIME_UNIT, as_iso
from hsspipe.mapping.grids import box_around

_MARKED_POINTS = 5000  # beyond so many, the standard deviation shows where the data is
_COLOURS = "viridis", "magma"
_OF_CHANCES = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1}
_PANEL = 4.4  # inches


def _longitude(degrees: float, _: Any) -> str:
    east = round(180 - (180 - degrees) % 360, 8)
    return f"{abs(east):g}°{'' if east in (0, 180) else 'E' if east > 0 else 'W'}"


def _latitude(degrees: float, _: Any) -> str:
    north = round(degrees, 8)
    return f"{abs(north):g}°{'' if north == 0 else 'N' if north > 0 else 'S'}"


def _date(days: float, unit: str) -> str:
    """To the minute."""
    return as_iso(np.array([days]), unit)[0].rpartition(":")[0]


def _label(axis: Any, axes: Axes, k: int) -> None:
    """Matplotlib counts dates in days since 1970 too."""
    if axes.units[k] == TIME_UNIT:
        axis.set_major_locator(AutoDateLocator(minticks=3, maxticks=7))
        axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
    elif k in axes.times:  # of a calendar that Matplotlib lacks
        axis.set_major_locator(MaxNLocator(4, integer=True))
        axis.set_major_formatter(FuncFormatter(lambda days, _: _date(days, axes.time_units[k]).removesuffix("T00:00")))
    elif axes.in_degrees:
        axis.set_major_formatter(FuncFormatter(_longitude if k == axes.east_and_north[0] else _latitude))
    else:
        axis.get_major_formatter().set_useOffset(False)
        axis.get_major_formatter().set_powerlimits((-5, 8))
    axis.set_label_text(plain_text(axes.names[k] if axes.in_degrees else axes.label(k)))


def _draw_curve(panel: Any, layers: Layers, overview: Overview, data: Floats) -> None:
    survey = layers.survey
    order = np.argsort(overview.coordinates[:, 0])
    x = overview.coordinates[order, 0]
    mean, std, *_ = overview.layers[:, order]
    values = layers.posterior.data.values
    low, high = mean - 1.96 * std, mean + 1.96 * std
    if survey.is_log:
        spread = np.sqrt(np.log1p((std / mean) ** 2))
        low, high = (mean * np.exp(sign * 1.96 * spread - spread**2 / 2) for sign in (-1, 1))
        values = np.exp(values)

    panel.plot(data[:, 0], values, "k.", markersize=2 if len(data) > 200 else 5, label="data", rasterized=True)
    panel.fill_between(x, low, high, alpha=0.3, label=f"95% interval {layers.std_is}")
    panel.plot(x, mean, label="mean")
    panel.set_ylabel(plain_text(labelled(survey.name, survey.unit)))
    panel.legend()


class _Sheet:
    """What the panels of a map share."""

    def __init__(self, targets: Targets, overview: Overview, data: Floats) -> None:
        self.axes = axes = targets.survey.axes
        self.overview = overview
        self.order = axes.east_and_north
        box = box_around(overview.coordinates, axes._replace(on_globe=axes.in_degrees and overview.grid is None))
        self.middle = box[self.order].mean(axis=1)
        self.places = self._on_sheet(overview.coordinates[:, self.order])

        is_raster = overview.grid is not None and min(overview.grid.shape[-2:]) > 1
        self.marks = self._on_sheet(data[:, self.order]) if len(data) <= _MARKED_POINTS else None
        self.grid = overview.grid if is_raster else None
        rings = targets.mask.outline.rings() if targets.mask.outline else []
        self.rings = [self._on_sheet(ring) for ring in rings]

    def _on_sheet(self, places: Floats) -> Floats:
        """With longitudes in the turn of the map's middle."""
        if not self.axes.in_degrees:
            return places
        return np.column_stack([in_turn_of(self.middle[0], places[:, 0]), places[:, 1]])

    @property
    def aspect(self) -> float | None:
        """None if the two axes have different units."""
        if self.axes.in_degrees:
            return 1 / max(math.cos(math.radians(self.middle[1])), 0.05)
        first, second = self.axes.units[:2]
        return 1.0 if first == second and not {0, 1} & set(self.axes.times) else None

    @property
    def tallness(self) -> float:
        width, height = np.ptp(self.places, axis=0)
        return float(np.clip(self.aspect * height / width, 0.15, 1.7)) if self.aspect and width else 0.8

    def _draw_values(self, panel: Any, values: Floats, style: dict[str, Any]) -> Any:
        if self.grid is None:
            order = np.argsort(self.overview.coordinates[:, -1], kind="stable")  # in three dimensions, from above
            size = np.clip(4e4 / len(values), 0.3, 30)
            return panel.scatter(*self.places[order].T, size, values[order], linewidths=0, rasterized=True, **style)

        cells = values.reshape(self.grid.shape[-2:])
        halves = [self.grid.steps[k] / 2 for k in self.order]
        ends = zip(self.places.min(axis=0), self.places.max(axis=0), halves, strict=True)
        extent = [edge for low, high, half in ends for edge in (low - half, high + half)]
        shown = panel.imshow(cells.T if self.axes.north_first else cells, origin="lower", extent=extent, **style)
        panel.set_autoscale_on(False)
        return shown

    def draw(self, panel: Any, values: Floats, style: dict[str, Any], unit: str | None) -> None:
        shown = self._draw_values(panel, values, style)
        for ring in self.rings:
            panel.plot(*ring.T, color="grey", linewidth=0.7)
        if self.marks is not None:
            size = float(np.clip(1500 / len(self.marks), 0.6, 9))
            panel.scatter(*self.marks.T, size, "white", edgecolors="black", linewidths=size / 25, rasterized=True)

        panel.set_aspect(self.aspect or "auto")
        panel.xaxis.set_major_locator(MaxNLocator(3 if self.tallness > 1 else 4))
        panel.yaxis.set_major_locator(MaxNLocator(5 if self.tallness > 0.4 else 2))
        for axis, k in zip((panel.xaxis, panel.yaxis), self.order, strict=True):
            _label(axis, self.axes, k)
        bar = panel.figure.colorbar(shown, ax=panel, label=plain_text(unit or ""))
        if style.get("norm") == "log":
            bar.ax.yaxis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if shown.norm.vmax < 1e4 * shown.norm.vmin else (1,))
            )
            bar.ax.yaxis.set_major_formatter("{x:g}")
            bar.ax.yaxis.set_minor_formatter("")


def _level(axes: Axes, overview: Overview) -> str:
    """What is shown of three dimensions."""
    if len(axes.names) < 3:
        return ""
    if overview.grid is None:
        return ", from above"
    height = overview.coordinates[:1, 2]
    text = _date(height[0], axes.time_units[2]) if 2 in axes.times else f"{height[0]:g}"
    return f" at {axes.names[2]} = {text}"


def _scale(values: Floats, is_log: bool) -> str:
    known = values[~np.isnan(values)]
    return "log" if is_log and len(known) and 0 < 10 * known.min() < known.max() else "linear"


def _panels(targets: Targets, layers: Layers, overview: Overview, data: Floats) -> Figure:
    sheet = _Sheet(targets, overview, data)
    count = len(overview.layers)
    across = 1 if sheet.tallness < 0.4 else min(count, 3)
    down = -(-count // across)
    width = 2 * _PANEL if across == 1 else _PANEL / max(sheet.tallness, 1) ** 0.6
    figure = Figure(figsize=(across * (width + 1.7), down * (width * sheet.tallness + 1.1)), layout="compressed")

    for k, (layer, values) in enumerate(zip(layers.listed(), overview.layers, strict=False)):
        panel = figure.add_subplot(down, across, k + 1)
        is_chance = k >= len(_COLOURS)
        style = _OF_CHANCES if is_chance else {"cmap": _COLOURS[k], "norm": _scale(values, layers.survey.is_log)}
        sheet.draw(panel, values, style, None if is_chance else layer.unit)
        title = layer.description.replace(" of the field", "\nof the field").replace(" of a new", "\nof a new")
        panel.set_title(plain_text(title + _level(sheet.axes, overview)), fontsize=11)
    return figure


def _curves(layers: Layers, overview: Overview, data: Floats) -> Figure:
    figure = Figure(figsize=(10, 4.2 + 1.5 * bool(layers.thresholds)), layout="constrained")
    heights = [3, 1] if layers.thresholds else [1]
    first, *others = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    _draw_curve(first, layers, overview, data)

    order = np.argsort(overview.coordinates[:, 0])
    for layer, chances in zip(layers.listed()[2:], overview.layers[2:], strict=False):
        others[0].plot(overview.coordinates[order, 0], chances[order], label=plain_text(layer.description))
        others[0].legend()
    _label(figure.axes[-1].xaxis, layers.survey.axes, 0)
    return figure


def plot_map(path: Path, targets: Targets, layers: Layers, overview: Overview, data: Floats) -> None:
    """``data`` are the coordinates of the data."""
    is_curve = data.shape[1] == 1
    save(_curves(layers, overview, data) if is_curve else _panels(targets, layers, overview, data), path)
