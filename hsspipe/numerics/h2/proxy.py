"""Proxy points: a small weighted sample that stands for a node's whole far field.

They are drawn inside the bounding boxes of the nodes that the skeleton will meet. That covers the far
volume, as kernels outside potential theory need, and only the part of it that holds data, which keeps
ranks low at the boundary and on lines and surfaces.
"""

from typing import NamedTuple

import numpy as np

from hsspipe.arrays import Flags, Floats, Ints
from hsspipe.jit import jit
from hsspipe.kernels.loops.entries import fill_tile
from hsspipe.kernels.loops.formula import Formula
from hsspipe.kernels.loops.lanes import LANES, lanes_in, load, store
from hsspipe.numerics.tree.boxes import Tree

_ON_FACE = 0.5  # the chance that a point lies on a face of its box that looks at the node, where errors peak
_FOLD = 4  # proxy points to a column of the sample, at least
_LEAST = 768  # proxy points in a sample: the fewer, the likelier that it misses a corner of the far field
_VIEW = 0.05, 2.0  # the bounds on a box's edge over its distance
_TO_NEAR, _TO_OCTAVES, _TO_ALL = 0.6, 0.2, 0.2  # how the proxy points are shared out
_SMALL_ANGLE = 1e-4  # below it, sinh is its argument
_STRIP = 12  # rows at a time: whole points, and whole groups of four rows
_FACE, _SIGN, _DRAWS = 3, 6, 7  # a point's random numbers: three for its place, three for the faces, one for its sign


class FarField(NamedTuple):
    """The boxes of a node's far field, with the node's centre as the origin."""

    lower: Floats  # (boxes, 3)
    upper: Floats
    population: Ints  # points in each box
    distance: Floats  # from the origin
    apart: Flags  # (boxes, 3) the axes along which the box is clear of the node
    share: Floats  # of the proxy points; sums to 1
    low: Floats  # asinh(lower / distance)
    high: Floats


def _shares(edge: Floats, distance: Floats) -> Floats:
    """Each box's share of the proxy points.

    Boxes that are near and fill much of the view hold most of the rank. But a distant cloud needs its points too
    when the near boxes are few and tiny, so every octave of distance has a share of its own, and so has every box.
    """
    view = np.clip(edge / distance, *_VIEW) ** 2
    near = view * (distance.min() / distance) ** 3
    octave = np.log2(distance / distance.min()).astype(np.int64)
    spread = view / np.bincount(octave, view)[octave]
    return _TO_NEAR * near / near.sum() + _TO_OCTAVES * spread / spread.sum() + _TO_ALL / len(edge)


def far_field(tree: Tree, node: int, partners: Ints, origin: Floats) -> FarField:
    lower = tree.lower[partners] - origin
    upper = tree.upper[partners] - origin
    distance = np.linalg.norm(np.maximum(np.maximum(lower, -upper), 0.0), axis=1)
    gap = np.maximum(tree.lower[partners] - tree.upper[node], tree.lower[node] - tree.upper[partners])
    return FarField(
        lower=lower,
        upper=upper,
        population=tree.weights(node, partners),
        distance=distance,
        apart=gap > 0,
        share=_shares((upper - lower).max(axis=1), distance),
        low=np.arcsinh(lower / distance[:, None]),
        high=np.arcsinh(upper / distance[:, None]),
    )


@jit
def _place_proxies(far: FarField, per_box: Ints, uniform: Floats, panels: Floats, weights: Floats) -> None:
    """Deal the points out to ``panels``. A weight is the root of how many real points one stands for, with a sign.

    Uniform in asinh(x / distance) is uniform in a small box, and graded toward the node in a huge one.
    """
    width = panels.shape[2]
    k = 0
    for box in range(per_box.size):
        weight = np.sqrt(far.population[box] / per_box[box])
        for _ in range(per_box[box]):
            for axis in range(3):
                u = uniform[k, axis]
                x = 0.0  # which is clamped to the face that looks at the node
                if not (far.apart[box, axis] and uniform[k, _FACE + axis] < _ON_FACE):
                    fraction = u * u * (3.0 - 2.0 * u)  # denser at the edges, as for Chebyshev interpolation
                    angle = far.low[box, axis] + fraction * (far.high[box, axis] - far.low[box, axis])
                    growth = np.exp(angle)
                    x = far.distance[box] * (angle if abs(angle) < _SMALL_ANGLE else 0.5 * (growth - 1.0 / growth))
                panels[k // width, axis, k % width] = min(max(x, far.lower[box, axis]), far.upper[box, axis])
            weights[k // width, k % width] = weight if uniform[k, _SIGN] < 0.5 else -weight
            k += 1


@jit
def _fold(kernel: Formula, rows: Floats, mass: Floats, panels: Floats, weights: Floats, sample: Floats) -> None:
    """Add up the weighted entries between ``rows`` and each panel."""
    width, components = panels.shape[2], kernel.components
    tile = np.empty(_STRIP * components * width)
    for start in range(0, rows.shape[0], _STRIP):
        strip = rows[start : start + _STRIP]
        for f in range(panels.shape[0]):
            fill_tile(kernel, strip, panels[f], width, tile)
            for i in range(strip.shape[0] * components):
                scale = mass[start + i // components]
                place = (start * components + i) * width
                for j in range(0, width, lanes_in(tile)):
                    entries = load(tile, i * width + j) * load(weights, f * width + j)
                    store(sample, place + j, load(sample, place + j) + scale * entries)


def sample_far_field(
    kernel: Formula, rows: Floats, mass: Floats, far: FarField, columns: int, rng: np.random.Generator
) -> Floats:
    """A matrix S of at least ``columns`` columns with ``|vᵀS| ≈ |vᵀ diag(mass) K(rows, far field)|`` for every v.

    Entries are cheap and columns are dear, so several proxy points are summed into each column with
    random signs. Every box has at least one.
    """
    width = -(-columns // (kernel.components * LANES)) * LANES
    per_box = np.ceil(far.share * max(_FOLD * width, _LEAST, len(far.share))).astype(np.int64)
    count = int(per_box.sum())

    folds = -(-count // width)
    panels = np.zeros((folds, 3, width))
    weights = np.zeros((folds, width))
    _place_proxies(far, per_box, rng.random((count, _DRAWS)), panels, weights)

    sample = np.zeros((len(rows), kernel.components * width))
    _fold(kernel, rows, mass, panels, weights, sample)
    return sample
