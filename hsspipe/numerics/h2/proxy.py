"""Proxy points: a small weighted sample that stands for a node's whole far field.

They are drawn inside the bounding boxes of the nodes that the skeleton will meet. That covers the far
volume, as kernels outside potential theory need, and only the part of it that holds data, which keeps
ranks low at the boundary and on lines and surfaces.
"""

from typing import NamedTuple

import numpy as np

from hsspipe.numerics.kernels.entries import Formula, by_component
from hsspipe.numerics.record import Floats, Ints
from hsspipe.numerics.tree.boxes import Tree

_ON_FACE = 0.5  # share of the points that lie on the nearest face of their box, where errors peak
_FOLD = 4  # proxy points to a column of the sample, at least


class FarField(NamedTuple):
    """The boxes of a node's far field, with the node's centre as the origin."""

    lower: Floats  # (boxes, 3)
    upper: Floats
    population: Ints  # points in each box
    distance: Floats  # from the origin
    face: Ints  # the axis along which the box is furthest from the node
    share: Floats  # of the proxy points; sums to 1


def far_field(tree: Tree, node: int, partners: Ints, origin: Floats) -> FarField:
    lower, upper = tree.lower[partners] - origin, tree.upper[partners] - origin
    distance = np.linalg.norm(np.maximum(np.maximum(lower, -upper), 0.0), axis=1)
    apart = np.maximum(tree.lower[partners] - tree.upper[node], tree.lower[node] - tree.upper[partners])
    # Boxes that are near and fill much of the view hold most of the rank. But a distant cloud needs its
    # points too when the near boxes are few and tiny, so every octave of distance has a share of its own.
    view = np.clip((upper - lower).max(axis=1) / distance, 0.05, 2.0) ** 2
    near = view * (distance.min() / distance) ** 3
    octave = np.log2(distance / distance.min()).astype(np.int64)
    spread = view / np.bincount(octave, view)[octave]
    share = 0.75 * near / near.sum() + 0.25 * spread / spread.sum()
    population = tree.stop[partners] - tree.start[partners]
    return FarField(lower, upper, population, distance, apart.argmax(axis=1), share)


def proxy_points(far: FarField, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """At least ``count`` points, one or more to a box, and the root of how many real points each stands for."""
    per_box = np.ceil(far.share * count).astype(np.int64)
    box = np.repeat(np.arange(len(per_box)), per_box)
    lower, upper, distance = far.lower[box], far.upper[box], far.distance[box, None]
    # Uniform in asinh(x / distance) is uniform in a small box, and graded toward the node in a huge one.
    # The cosine moves points to the edges, as for Chebyshev interpolation.
    low, high = np.arcsinh(lower / distance), np.arcsinh(upper / distance)
    fraction = 0.5 - 0.5 * np.cos(np.pi * rng.random(lower.shape))
    points = np.clip(distance * np.sinh(low + fraction * (high - low)), lower, upper)
    chosen = np.flatnonzero(rng.random(len(box)) < _ON_FACE)
    axis = far.face[box[chosen]]
    points[chosen, axis] = np.clip(0.0, lower[chosen, axis], upper[chosen, axis])
    return points, np.sqrt(far.population / per_box)[box]


def sample_far_field(kernel: Formula, rows: Floats, far: FarField, columns: int, rng: np.random.Generator) -> Floats:
    """A matrix S of about ``columns`` columns with ``|vᵀS| ≈ |vᵀK(rows, far field)|`` for every v.

    Entries are cheap and columns are dear, so several proxy points are summed into each column with
    random signs.
    """
    width = -(-columns // kernel.components)
    points, weights = proxy_points(far, max(_FOLD * width, len(far.share)), rng)
    weights *= rng.choice((-1.0, 1.0), len(weights))
    sample = np.zeros((len(rows), kernel.components, width))
    for start in range(0, len(points), width):
        entries = by_component(kernel, rows, points[start : start + width])
        entries *= weights[start : start + width]
        sample[:, :, : entries.shape[2]] += entries
    return sample.reshape(len(rows), -1)
