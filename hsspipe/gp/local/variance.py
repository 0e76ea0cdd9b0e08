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
from hsspipe.numerics.fsai.search import build_boxes, nearest, turns_of
from hsspipe.numerics.record import Record
from hsspipe.numerics.triangle import factorize, solved

WHOLE_DESIGN = 1500  # points up to which the design is the data itself
_NEAR_CELL = 48  # targets share a design if their nearest points share a cell of at most so many
_GROUP = 256  # and if they are at most so many
_FIRST_CELLS = 300  # at most, before any is chosen by its worth
_FIRST_TARGETS = 32  # that the first cells are fitted to, at most
_WHOLE_GROUP = 16 * _GROUP  # targets at a time where the design is the data
_NO_NOISE = 1e-200
_NUGGET = 4e-16  # for each cell, relative to the diagonal: the rounding that its Cholesky factor has anyway
_LEAST_VARIANCE = 1e3  # in nuggets: errors are not taken relative to less


@dataclass(eq=False)
class Cells(Record):
    """Every node of a k-d tree that goes down to single points. Node k has the children 2k and 2k + 1."""

    centres: Floats  # (nodes, 3)
    noise: Floats  # (nodes,)
    radii: Floats  # (nodes,) 0 if there is nothing to split


def build_cells(points: Floats, noise: Floats) -> Cells:
    """A centroid is weighted by precision. Points without noise outweigh all others."""
    boxes, numbers = build_boxes(points, 1)
    is_filled = np.diff(boxes.bounds) > 0
    places = np.minimum(boxes.bounds[:-1], len(points) - 1)
    leaf_noise = np.maximum(noise[numbers][places], _NO_NOISE)

    # Level by level, from the leaves up.
    centres = [boxes.points[places]]
    precisions = [np.where(is_filled, 1 / leaf_noise, 0.0)]
    while len(centres[-1]) > 1:
        left, right = centres[-1][::2], centres[-1][1::2]
        total = precisions[-1][::2] + precisions[-1][1::2]
        right_share = precisions[-1][1::2] / total
        centres.append(left + (right - left) * right_share[:, None])
        precisions.append(total)

    cell_noise = 1 / np.maximum(_by_node(precisions), _NO_NOISE)
    radii = np.linalg.norm(boxes.upper - boxes.lower, axis=1) / 2
    return Cells(_by_node(centres), cell_noise, radii)


def _by_node(levels: list[Floats]) -> Floats:
    """From the levels, leaves first. There is no node 0, so the root fills its place too."""
    return np.concatenate([levels[-1], *levels[::-1]])


def _in_groups(members: Ints, most: int) -> list[Ints]:
    return np.array_split(members, -(-len(members) // most))


def group_targets(points: Floats, targets: Floats) -> list[Ints]:
    """Groups that can share a design, with neighbouring groups next to each other."""
    if len(points) <= WHOLE_DESIGN:
        return _in_groups(np.arange(len(targets)), _WHOLE_GROUP)

    # The cell of each target's nearest point.
    boxes, _ = build_boxes(points, _NEAR_CELL)
    _, order = build_boxes(targets)
    everywhere = turns_of(boxes, np.zeros(len(points), np.int64))
    places = nearest(boxes, everywhere, targets[order], np.ones(len(targets), np.int64), 1)[:, 0]
    cells = np.searchsorted(boxes.bounds, places, side="right")

    by_cell = np.argsort(cells, kind="stable")
    changes = np.flatnonzero(np.diff(cells[by_cell])) + 1
    runs = np.split(order[by_cell], changes)
    return [group for run in runs for group in _in_groups(run, _GROUP)]


def _entries(kernel: Formula, a: Floats, b: Floats) -> Floats:
    return by_component(kernel, a, b)[:, 0]


def _factor(kernel: Formula, points: Floats, noise: Floats) -> Floats:
    nugget = _NUGGET * len(points) * diagonal_entry(kernel)
    return factorize(shifted(kernel, points, np.maximum(noise, nugget)))


def _split(design: Ints, chosen: Ints) -> Ints:
    return np.concatenate([np.delete(design, chosen), 2 * design[chosen], 2 * design[chosen] + 1])


def _first_design(cells: Cells, targets: Floats) -> Ints:
    """No cell is much larger than its distance from the nearest target."""
    stride = -(-len(targets) // _FIRST_TARGETS)
    some_targets = targets[::stride]

    design: Ints = np.array([1])
    while len(design) < _FIRST_CELLS:
        offsets = cells.centres[design, None] - some_targets  # (cells, targets, 3)
        distances = np.sqrt((offsets**2).sum(axis=2).min(axis=1))
        too_large = np.flatnonzero(2 * cells.radii[design] > distances)
        if not len(too_large):
            break

        largest_first = np.argsort(-cells.radii[design[too_large]], kind="stable")
        room = _FIRST_CELLS - len(design)
        design = _split(design, too_large[largest_first[:room]])
    return design


def _gains(
    kernel: Formula, cells: Cells, design: Ints, splittable: Ints, targets: Floats, lower: Floats, seen: Floats
) -> Floats:
    """About how much a split of each cell would lower each target's variance: (targets, splittable).

    ``lower`` is the design's Cholesky factor L, and ``seen`` is L⁻¹ K(design, targets), which is overwritten.
    """
    prior = diagonal_entry(kernel)
    left = 2 * design[splittable]
    right = left + 1
    a, b = cells.centres[left], cells.centres[right]

    # A split adds the difference between the two halves as an observation.
    both = np.concatenate([cells.centres[design], targets])
    differences = _entries(kernel, both, a) - _entries(kernel, both, b)
    with_design, with_targets = np.split(differences, [len(design)])
    known = solved(lower, with_design)

    # Given the design: its variance, and its covariance with each target.
    between_halves = _entries(kernel, np.zeros((1, 3)), a - b)[0]
    spread = np.maximum(2 * (prior - between_halves) - column_dots(known, known), 0.0)
    covariance = with_targets - seen.T @ known
    noise = cells.noise[left] + cells.noise[right] + _NUGGET * len(design) * prior
    observed = covariance**2 / (spread + noise)

    # It also averages away some of what is rough within the cell, which the centroid has in full.
    solve_lower(lower, True, seen)
    kriging_weights = seen[splittable].T
    return observed + kriging_weights**2 * spread / 4


def _refined(kernel: Formula, cells: Cells, targets: Floats, error: float, most: int) -> Floats:
    prior = diagonal_entry(kernel)
    design = _first_design(cells, targets)
    earlier = np.full(len(targets), np.inf)
    while True:
        centres = cells.centres[design]
        lower = _factor(kernel, centres, cells.noise[design])
        seen = solved(lower, _entries(kernel, centres, targets))  # (cells, targets)
        variance = np.maximum(prior - column_dots(seen, seen), 0.0)

        splittable = np.flatnonzero(cells.radii[design] > 0)
        if not len(splittable) or len(design) >= most:
            return variance

        scale = variance + _LEAST_VARIANCE * _NUGGET * len(design) * prior
        worth = _gains(kernel, cells, design, splittable, targets, lower, seen) / scale[:, None]
        little_to_gain = worth.sum(axis=1).max() < 2 * error
        has_settled = (np.abs(earlier - variance) < error * scale).all()
        if little_to_gain and has_settled:
            return variance

        best_first = np.argsort(-worth.max(axis=0), kind="stable")
        splits = len(design) // 3 + 8
        design = _split(design, splittable[best_first[:splits]])
        earlier = variance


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
