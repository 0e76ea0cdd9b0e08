"""The partition tree, its blocks and its cut into parts, on ordinary and degenerate point sets."""

import numpy as np
import pytest
from reference import uneven_points

import hsspipe as hp
from hsspipe.geometry.chunks import Chunking, cut
from hsspipe.geometry.tree import build_tree
from hsspipe.kernels.base import compile_untransformed
from hsspipe.matrices.h2.numerics.blocks import find_blocks

CLOUDS = {
    "1d": uneven_points(600, 1),
    "2d": uneven_points(600, 2),
    "3d": uneven_points(600, 3),
    "one point many times": np.ones((300, 2)),
    "grid": np.indices((9, 9, 5)).reshape(3, -1).T.astype(float),
    "neighbouring floats": 1 + np.finfo(float).eps * np.random.default_rng(0).integers(0, 3, (300, 2)),
    "outlier": np.vstack([1e-9 * uneven_points(300, 3), [[1e9, 0, 0]]]),
    "single": np.zeros((1, 3)),
}
each_cloud = pytest.mark.parametrize("points", CLOUDS.values(), ids=CLOUDS)


@each_cloud
def test_children_tile_their_parent(points):
    tree, order = build_tree(points, 12)
    assert sorted(order) == list(range(len(points)))
    assert (tree.start[-1], tree.stop[-1], tree.parent[-1]) == (0, len(points), -1)
    for node in range(len(tree)):
        own, children = points[order[tree.start[node] : tree.stop[node]]], tree.children(node)
        np.testing.assert_array_equal(tree.lower[node, : own.shape[1]], own.min(axis=0))
        np.testing.assert_array_equal(tree.upper[node, : own.shape[1]], own.max(axis=0))
        if tree.is_leaf(node):
            assert 1 <= len(own) <= 12
        else:
            assert len(own) > 12 and 2 <= len(children) <= 2 ** points.shape[1]
            assert [tree.start[node], *tree.stop[children]] == [*tree.start[children], tree.stop[node]]
            assert (tree.parent[children] == node).all() and (tree.depth[children] == tree.depth[node] + 1).all()


def blocks_in(tree):
    return find_blocks(tree, compile_untransformed(hp.Matern32(1.0), 3), np.inf)


@each_cloud
def test_blocks_cover_every_entry_once(points):
    tree, _ = build_tree(points, 12)
    count = np.zeros((len(points), len(points)), int)
    leaves = [(2 * k, 2 * k, None) for k in range(len(tree)) if tree.is_leaf(k)]
    for own, other, meet in [*blocks_in(tree), *leaves]:
        i, j = own // 2, other // 2
        count[tree.start[i] : tree.stop[i], tree.start[j] : tree.stop[j]] += 1
        assert own % 2 or tree.is_leaf(i)
        if meet is not None:
            assert meet == len(set(tree.ancestors(i)) & set(tree.ancestors(j))) - 1
    assert (count == 1).all()


def test_the_number_of_blocks_grows_linearly():
    rng = np.random.default_rng(0)
    small, large = (len(blocks_in(build_tree(rng.random((n, 2)), 20)[0])) for n in (12_000, 48_000))
    assert large < 4.6 * small


@each_cloud
@pytest.mark.parametrize(
    ("chunk_size", "portions"), [(1, 1), (50, 1), (10_000, 1), (50, 7), (10_000, 3), (10_000, 900)]
)
def test_parts_tile_the_tree(points, chunk_size, portions):
    tree, _ = build_tree(points, 12)
    parts = cut(tree, Chunking(chunk_size, portions)).parts()
    assert [node for part in parts for node in part.nodes] == list(range(len(tree)))
    assert [i for part in parts for i in range(len(points))[part.points]] == list(range(len(points)))
    for part in parts:
        assert part.points.stop - part.points.start <= max(12, 1.25 * chunk_size)
        if not part.is_chunk:
            assert [root for child in part.children for root in parts[child].roots] == tree.children(part.roots[0])
    assert chunk_size > 1 or len(parts) == len(tree)
