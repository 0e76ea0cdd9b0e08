"""The FMM is compared with exact entries at a sample of the targets."""

import numpy as np
import pytest
from reference import kernel_matrix, uneven_points

import hsspipe as hp
from hsspipe.geometry.tree import SortedPoints
from hsspipe.kernels.base import compile_untransformed
from hsspipe.matrices import tuning as evaluate_tuning
from hsspipe.matrices.fmm import graph, tuning
from hsspipe.matrices.fmm.numerics.pairs import Far, find_pairs


@pytest.fixture(autouse=True)
def levels(monkeypatch):
    """Make expansions look cheap, so that small sums use them, and return a list of the levels that do."""
    monkeypatch.setattr(tuning, "MULTIPLY_ADDS_PER_ENTRY", 1e4)
    monkeypatch.setattr(tuning, "PAIR_OVERHEAD", 20)
    monkeypatch.setattr(tuning, "LEVEL_OVERHEAD", -np.inf)
    monkeypatch.setattr(tuning, "MAX_CUBES_PER_TASK", 20)
    monkeypatch.setattr(tuning, "MIN_CUBES_PER_TASK", 5)
    monkeypatch.setattr(evaluate_tuning, "FMM_POINT_COST", 0)
    monkeypatch.setattr(evaluate_tuning, "FAST_SUM_OVERHEAD", 0)
    expanded = []

    def recording_find_pairs(*arguments):
        found = list(find_pairs(*arguments))
        expanded.extend(level for level in found if isinstance(level, Far))
        return found

    monkeypatch.setattr(graph, "find_pairs", recording_find_pairs)
    return expanded


def worst_error(kernel, points, targets, tol, columns=2):
    """Return the largest error over the norm of a typical row, which is the expected size of an entry of K x."""
    A = hp.h2matrix(points, kernel, tol=tol)
    rng = np.random.default_rng(0)
    weights = rng.standard_normal((A.shape[0], columns))
    found = A.evaluate(weights, targets).reshape(len(targets), -1)
    sample = np.append(rng.choice(len(targets), 150), np.arange(-10, 0))
    exact = kernel_matrix(kernel, targets[sample], points) @ weights
    row_norm = np.sqrt(np.mean(kernel(points[::20], points) ** 2) * A.shape[0])
    return np.abs(found[sample] - exact.reshape(len(sample), -1)).max() / row_norm


def spherical(r):
    return 1 - 1.5 * r + 0.5 * r**3 if r < 1 else 0.0


@pytest.mark.parametrize(
    "kernel, dimension, tol",
    [
        (hp.Exponential(0.3), 1, 1e-12),
        (hp.Gaussian([0.05, 2.0]) + hp.Matern32(0.5), 2, 1e-10),
        (hp.InverseMultiquadric(0.3), 3, 1e-6),
        (hp.RPY(0.02), 3, 1e-4),
    ],
    ids=repr,
)
def test_targets_inside_outside_and_alone(levels, kernel, dimension, tol):
    rng = np.random.default_rng(1)
    points = uneven_points(700 if isinstance(kernel, hp.RPY) else 2000, dimension)
    lone = rng.random((10, dimension)) * 10.0 ** np.arange(-1, 9)[:, None]
    targets = np.vstack([points[:500], 2 * rng.random((4000, dimension)), 0.01 * rng.random((1000, dimension)), lone])
    assert worst_error(kernel, points, targets, tol) < 5 * tol
    assert len(levels) >= 2


def test_a_compactly_supported_kernel(levels):
    rng = np.random.default_rng(1)
    points, targets = rng.random((2000, 2)), rng.random((5000, 2))
    kernel, weights = hp.Radial(spherical, 0.6), rng.standard_normal(2000)
    r = np.linalg.norm(targets[:300, None] - points, axis=2) / 0.6
    exact = np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0.0) @ weights
    found = hp.h2matrix(points, kernel).evaluate(weights, targets)[:300]
    assert np.abs(found - exact).max() < 5e-8 * np.std(exact) and levels


def test_data_on_the_faces_of_cubes_far_from_the_origin(levels):
    grid = np.stack(np.meshgrid(np.arange(45.0), np.arange(45.0), [0.0]), axis=-1).reshape(-1, 3)
    targets = np.vstack([grid + np.array([0.5, 0.5, 0.0]), grid + np.array([0.0, 0.0, 16.0])])
    assert worst_error(hp.Exponential(20.0), 2.0**40 + grid, 2.0**40 + targets, 1e-6, columns=1) < 5e-6
    assert levels


def test_copies_of_one_point_are_not_summed_one_by_one(levels):
    points = np.vstack([np.full((1500, 2), 0.3), uneven_points(300, 2)])
    assert worst_error(hp.Exponential(1.0), points, np.tile(points, (2, 1)), 1e-8) < 5e-8
    assert any((far.around.offsets == 0).all(axis=1).any() for far in levels)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_pairs_cover_each_target_and_source_once(dimension):
    targets, sources = (
        SortedPoints.of(uneven_points(700, dimension, seed=1)),
        SortedPoints.of(uneven_points(500, dimension)),
    )
    kernel = compile_untransformed(hp.Matern32(1.0), dimension)
    covered = np.zeros((700, 500), int)
    found = list(find_pairs(kernel, targets, sources, 1e-4, np.inf))
    for level in found:
        for i, j in zip(level.pairs.targets, level.pairs.sources, strict=True):
            covered[
                level.targets.starts[i] : level.targets.stops[i], level.sources.starts[j] : level.sources.stops[j]
            ] += 1
    assert (covered == 1).all() and any(isinstance(level, Far) for level in found)


def test_on_a_cluster(levels, connect):
    with connect():
        assert worst_error(hp.Matern52(0.4), uneven_points(1500, 2), 2 * uneven_points(4000, 2, seed=1), 1e-9) < 5e-9
    assert levels


@pytest.mark.parametrize("narrow", [hp.Gaussian(1e-3, 1e-3), hp.Gaussian([1e-4, 5.0], 1e-3)], ids=repr)
def test_a_faint_narrow_peak_is_not_missed_between_the_nodes(narrow):
    points = np.random.default_rng(0).random((1500, 2))
    assert worst_error(hp.Gaussian(3.0) + narrow, points, np.tile(points, (2, 1)), 1e-9) < 5e-9
