"""The field's variance at targets, given the data, from a small design that stands for all of it.

The design is a set of cells of a k-d tree that together hold every point. A cell acts as one observation at its
centroid, with the noise of its mean. Cells near the targets are split first. Then each round splits those whose two
halves would tell most about a target, until no split is worth much. So the design is fine along the rim of a gap, and
coarse where it only has to average noise away.
"""

from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, Ints, column_dots, usable
from hsspipe.blas import solve_lower
from hsspipe.kernels.loops.entries import by_component, diagonal_entry, shifted
from hsspipe.kernels.loops.formula import Formula
from hsspipe.numerics.fsai.search import Boxes, build_boxes, nearest, turns_of
from hsspipe.numerics.record import Record
from hsspipe.numerics.triangle import factorize, solved

WHOLE_DESIGN = 1500  # points up to which the design is the data itself
_NEAR_CELL = 48  # targets share a design if their nearest points share a cell of at most so many
_GROUP = 256  # and if they are at most so many
_FIRST_CELLS = 300  # at most, before any is chosen by its worth
_NO_NOISE = 1e-200
_NUGGET = 4e-16  # for each cell, relative to the diagonal: the rounding that its Cholesky factor has anyway


@dataclass(eq=False)
class Cells(Record):
    """Every node of a k-d tree that goes down to single points. Node k has the children 2k and 2k + 1."""

    centres: Floats
    noise: Floats
    radii: Floats  # 0 if there is nothing to split


def build_cells(points: Floats, noise: Floats) -> Cells:
    """A centroid is weighted by precision. Points without noise outweigh all others."""
    boxes, numbers = build_boxes(points, 1)
    filled, last = np.diff(boxes.bounds) > 0, np.minimum(boxes.bounds[:-1], len(points) - 1)
    centres, precisions = [boxes.points[last]], [filled / np.maximum(noise[numbers][last], _NO_NOISE)]
    while len(centres[-1]) > 1:
        precisions.append(total := precisions[-1][::2] + precisions[-1][1::2])
        left, right = centres[-1][::2], centres[-1][1::2]
        centres.append(left + (right - left) * (precisions[-2][1::2] / total)[:, None])
    centre, precision = (np.concatenate([levels[-1], *levels[::-1]]) for levels in (centres, precisions))
    return Cells(centre, 1 / np.maximum(precision, _NO_NOISE), np.linalg.norm(boxes.upper - boxes.lower, axis=1) / 2)


def group_targets(points: Floats, targets: Floats) -> list[Ints]:
    """Groups that can share a design, with neighbouring groups next to each other."""
    if len(points) <= WHOLE_DESIGN:
        return np.array_split(np.arange(len(targets)), -(-len(targets) // (16 * _GROUP)))
    boxes: Boxes = build_boxes(points, _NEAR_CELL)[0]
    order, everywhere = build_boxes(targets)[1], turns_of(boxes, np.zeros(len(points), np.int64))
    places = nearest(boxes, everywhere, targets[order], np.ones(len(targets), np.int64), 1)[:, 0]
    by_cell = np.argsort(cells := np.searchsorted(boxes.bounds, places, side="right"), kind="stable")
    runs = np.split(order[by_cell], np.flatnonzero(np.diff(cells[by_cell])) + 1)
    return [group for run in runs for group in np.array_split(run, -(-len(run) // _GROUP))]


def _entries(kernel: Formula, a: Floats, b: Floats) -> Floats:
    return by_component(kernel, a, b)[:, 0]


def _factor(kernel: Formula, points: Floats, noise: Floats) -> Floats:
    return factorize(shifted(kernel, points, np.maximum(noise, _NUGGET * len(points) * diagonal_entry(kernel))))


def _split(design: Ints, chosen: Ints) -> Ints:
    return np.concatenate([np.delete(design, chosen), 2 * design[chosen], 2 * design[chosen] + 1])


def _first_design(cells: Cells, targets: Floats) -> Ints:
    """No cell is much larger than its distance from the nearest target."""
    design, some = np.array([1]), targets[:: -(-len(targets) // 32)]
    while (room := _FIRST_CELLS - len(design)) > 0:
        distances = np.sqrt(((cells.centres[design, None] - some) ** 2).sum(axis=2).min(axis=1))
        if not len(chosen := np.flatnonzero(2 * cells.radii[design] > distances)):
            break
        design = _split(design, chosen[np.argsort(-cells.radii[design[chosen]], kind="stable")[:room]])
    return design


def _refined(kernel: Formula, cells: Cells, targets: Floats, error: float, most: int) -> Floats:
    prior, design, earlier = diagonal_entry(kernel), _first_design(cells, targets), np.full(len(targets), np.inf)
    while True:
        centres = cells.centres[design]
        lower = _factor(kernel, centres, cells.noise[design])
        seen = solved(lower, _entries(kernel, centres, targets))
        variance = np.maximum(prior - column_dots(seen, seen), 0.0)
        open_ = np.flatnonzero(cells.radii[design] > 0)
        if not len(open_) or len(design) >= most:
            return variance

        # A split adds the difference between the two halves as an observation.
        left, right = 2 * design[open_], 2 * design[open_] + 1
        a, b, both = cells.centres[left], cells.centres[right], np.concatenate([centres, targets])
        differences = _entries(kernel, both, a) - _entries(kernel, both, b)
        known = solved(lower, differences[: len(design)])
        spread = 2 * (prior - _entries(kernel, np.zeros((1, 3)), a - b)[0]) - column_dots(known, known)
        spread, noise = np.maximum(spread, 0.0), cells.noise[left] + cells.noise[right] + _NUGGET * len(design) * prior
        scale = variance + 1e3 * _NUGGET * len(design) * prior
        worth = (differences[len(design) :] - seen.T @ known) ** 2 / (spread + noise)
        # It also averages away some of what is rough within the cell, which the centroid has in full.
        solve_lower(lower, True, seen)
        worth = (worth + seen[open_].T ** 2 * spread / 4) / scale[:, None]
        if worth.sum(axis=1).max() < 2 * error and (np.abs(earlier - variance) < error * scale).all():
            return variance
        design, earlier = (
            _split(design, open_[np.argsort(-worth.max(axis=0), kind="stable")[: len(design) // 3 + 8]]),
            variance,
        )


def variances(kernel: Formula, cells: Cells, groups: list[Floats], error: float, most: int) -> Floats:
    """For each group's targets. ``error`` is the share of a variance that is not worth a split; a design has about
    ``most`` cells at most."""
    return np.concatenate([_refined(kernel, cells, targets, error, most) for targets in groups])


def whole_factor(kernel: Formula, points: Floats, noise: Floats) -> Floats:
    """The Cholesky factor of all the data's covariance."""
    return _factor(kernel, usable(points), noise)


def exact_variances(kernel: Formula, points: Floats, factor: Floats, groups: list[Floats]) -> Floats:
    """``factor`` is from ``whole_factor``."""
    lower, points = usable(factor), usable(points)
    found = []
    for targets in groups:
        seen = solved(lower, _entries(kernel, points, targets))
        found.append(np.maximum(diagonal_entry(kernel) - column_dots(seen, seen), 0.0))
    return np.concatenate(found)
