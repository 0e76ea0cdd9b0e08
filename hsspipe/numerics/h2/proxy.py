"""Proxy points: a small weighted sample that stands for a node's whole far field.

They are drawn inside the bounding boxes of the nodes that the skeleton will meet. That covers the far
volume, as kernels outside potential theory need, and only the part of it that holds data, which keeps
ranks low at the boundary and on lines and surfaces.
"""

from typing import NamedTuple

import numpy as np

from hsspipe.numerics.kernels.entries import Formula, by_component
from hsspipe.numerics.record import Flags, Floats, Ints
from hsspipe.numerics.tree.boxes import Tree

_ON_FACE = 0.5  # the chance that a point lies on a face of its box that looks at the node, where errors peak
_FOLD = 4  # proxy points to a column of the sample, at least
_SLAB = 1 << 17  # entries at a time, which fit the cache
_LEAST = 768  # proxy points in a sample: the fewer, the likelier that it misses a corner of the far field


class FarField(NamedTuple):
    """The boxes of a node's far field, with the node's centre as the origin."""

    lower: Floats  # (boxes, 3)
    upper: Floats
    population: Ints  # points in each box
    distance: Floats  # from the origin
    apart: Flags  # (boxes, 3) the axes along which the box is clear of the node
    share: Floats  # of the proxy points; sums to 1


def far_field(tree: Tree, node: int, partners: Ints, origin: Floats) -> FarField:
    lower, upper = tree.lower[partners] - origin, tree.upper[partners] - origin
    distance = np.linalg.norm(np.maximum(np.maximum(lower, -upper), 0.0), axis=1)
    apart = np.maximum(tree.lower[partners] - tree.upper[node], tree.lower[node] - tree.upper[partners])
    # Boxes that are near and fill much of the view hold most of the rank. But a distant cloud needs its
    # points too when the near boxes are few and tiny, so every octave of distance has a share of its own,
    # and so has every box.
    view = np.clip((upper - lower).max(axis=1) / distance, 0.05, 2.0) ** 2
    near = view * (distance.min() / distance) ** 3
    octave = np.log2(distance / distance.min()).astype(np.int64)
    spread = view / np.bincount(octave, view)[octave]
    share = 0.6 * near / near.sum() + 0.2 * spread / spread.sum() + 0.2 / len(partners)
    population = tree.stop[partners] - tree.start[partners]
    return FarField(lower, upper, population, distance, apart > 0, share)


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
    moved = (rng.random(lower.shape) < _ON_FACE) & far.apart[box]
    points = np.where(moved, np.clip(0.0, lower, upper), points)
    return points, np.sqrt(far.population / per_box)[box]


def sample_far_field(kernel: Formula, rows: Floats, far: FarField, columns: int, rng: np.random.Generator) -> Floats:
    """A matrix S of about ``columns`` columns with ``|vᵀS| ≈ |vᵀK(rows, far field)|`` for every v.

    Entries are cheap and columns are dear, so several proxy points are summed into each column with
    random signs.
    """
    width = -(-columns // kernel.components)
    points, weights = proxy_points(far, max(_FOLD * width, _LEAST, len(far.share)), rng)
    weights *= rng.choice((-1.0, 1.0), len(weights))
    padding = -len(points) % width
    points = np.concatenate([points, np.repeat(points[:1], padding, axis=0)]).reshape(-1, width, 3)
    weights = np.append(weights, np.zeros(padding)).reshape(-1, width)
    sample = np.zeros((len(rows), kernel.components, width))
    step = max(_SLAB // sample.size, 1)
    for k in range(0, len(points), step):
        entries = by_component(kernel, rows, points[k : k + step].reshape(-1, 3))
        sample += np.einsum(
            "rcfw,fw->rcw", entries.reshape(len(rows), kernel.components, -1, width), weights[k : k + step]
        )
    return sample.reshape(len(rows), -1)
