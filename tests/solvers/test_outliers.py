"""A few rows far from all others, such as a failed GPS fix or a code for "no data", change neither answers nor work."""

import json

import numpy as np
import pytest
from reference import PROFILES, relative_error

import hsspipe as hp
from hsspipe.geometry.kdtree import build_kdtree
from hsspipe.geometry.point_set import PointSet
from hsspipe.geometry.tree import build_tree
from hsspipe.kernels.base import compile_untransformed
from hsspipe.kernels.frame import Frame
from hsspipe.matrices.exact import typical_row_norm

NO_DATA = -3.4028235e38
ROTATED = hp.Matern32([300.0, 100.0], angle=30)
OUTLIERS = "zero", "no data", "no easting", "scattered", "mixed"


def survey(count, outliers=None, dimension=2, edge=1000.0):
    rng = np.random.default_rng(0)
    points = edge * rng.random((count, dimension)) + [5e5, 5e6, 3e4][:dimension]
    if outliers == "zero":
        points[0] = 0
    elif outliers == "no data":
        points[[0, 5]] = NO_DATA
    elif outliers == "no easting":  # these stay neighbours of each other
        points[:12, 0] = NO_DATA
    elif outliers == "no easting, and copies":
        points[:12, 0] = points[-300:] = NO_DATA
    elif outliers == "mixed":
        points[[0, 9, 11, 12]] = np.array([NO_DATA, 1e20, 0, -9999])[:, None]
    elif outliers == "scattered":
        points[:25] += edge * rng.standard_normal((25, dimension)) * 10 ** rng.uniform(0, 6, (25, 1))
    return points


def from_differences(kernel, x, y):
    dx, dy = (x[:, None, k] - y[:, k] for k in (0, 1))
    total = 0.0
    for term in kernel.terms:
        c, s = np.cos(np.radians(term.angle)), np.sin(np.radians(term.angle))
        along, across = term.length_scale
        total += PROFILES[type(term)](np.hypot((c * dx + s * dy) / along, (c * dy - s * dx) / across))
    return total


@pytest.mark.parametrize("outliers", [*OUTLIERS, "no easting, and copies"])
def test_a_rotated_kernel_is_right(outliers, rng, tmp_path):
    points, b = survey(1500, outliers), rng.standard_normal(1500)
    K = from_differences(ROTATED, points, points)
    np.testing.assert_allclose(ROTATED(points), K, atol=1e-13)

    built = hp.h2matrix(points, ROTATED, shift=0.01, tol=1e-11)
    hp.save(tmp_path / "s", built)
    for A in built, hp.load(tmp_path / "s")[0]:
        assert relative_error(A @ b, K @ b + 0.01 * b) < 1e-10
        assert relative_error(A.evaluate(b, points[:40]), K[:40] @ b) < 1e-10
        s = hp.solve(A, b)
        assert relative_error(K @ s.x + 0.01 * s.x, b) < 2 * s.kernel_residual < 1e-7

    model = hp.GaussianProcess(ROTATED, noise=0.01, trend=None, optimize=False).fit(points, b)
    assert relative_error(model.predict(points), K @ np.linalg.solve(K + 0.01 * np.eye(1500), b)) < 1e-7


@pytest.mark.parametrize("outliers, version", [(None, 2), ("no data", 3), ("no easting", 3)])
def test_only_a_store_that_needs_format_3_gets_it(outliers, version, tmp_path):
    hp.save(tmp_path / "s", hp.h2matrix(survey(100, outliers), ROTATED))
    assert json.loads((tmp_path / "s/zarr.json").read_text())["attributes"]["hsspipe"]["format_version"] == version


@pytest.mark.parametrize("outliers", ["no data", "no easting"])
def test_a_sum_of_crossing_terms_at_many_targets(outliers, rng):
    kernel = hp.Matern32([400.0, 50.0], angle=30) + hp.Exponential([400.0, 50.0], angle=110)
    points, weights = survey(6000, outliers), rng.standard_normal(6000)
    targets = np.vstack([points[:300], survey(12_000)])
    found = hp.h2matrix(points, kernel).evaluate(weights, targets)
    assert relative_error(found[:300], from_differences(kernel, targets[:300], points) @ weights) < 1e-8


def test_the_check_does_not_share_a_faulty_frame(monkeypatch, rng):
    """The fault affects only a dozen points that lie apart from the rest, which an even sample would miss."""
    points, b = survey(15_000), rng.standard_normal(15_000)
    points[:12, 1] += 1e5
    pack = Frame.pack

    def faulty(frame, own, attributes=None):
        is_spoilt = (own[:, 1:] > 5.05e6) & (frame.stretch.min() < 1)
        return pack(frame, np.where(is_spoilt, np.round(own, -3), own), attributes)

    monkeypatch.setattr(Frame, "pack", faulty)
    with pytest.warns(hp.AccuracyWarning, match="exact kernel rows"):
        assert hp.solve(hp.h2matrix(points, hp.Matern32([300.0, 100.0]), shift=0.1), b).kernel_residual > 0.01


@pytest.mark.parametrize("outliers", OUTLIERS)
def test_the_trees_keep_their_shape(outliers):
    def shapes(points):
        boxes, _ = build_kdtree(np.pad(points, ((0, 0), (0, 1))), 200)
        edges = (boxes.upper - boxes.lower)[len(boxes.lower) // 2 :, :2]
        edges = edges[edges.max(axis=1) < 1000]
        tree, _ = build_tree(points, 100)
        sizes = (tree.stop - tree.start)[tree.leaves]
        return (edges.max(axis=1) / edges.min(axis=1)).mean(), np.average(sizes, weights=sizes), tree.dimension()

    assert shapes(survey(20_000, outliers)) == pytest.approx(shapes(survey(20_000)), rel=0.15)


@pytest.mark.parametrize(
    "method, count, dimension",
    [("auto", 30_000, 2), ("auto", 12_000, 3), ("spdhss", 5000, 2), ("fsai", 5000, 2)]
    + [pytest.param("auto", 205_000, 2, marks=pytest.mark.slow)],
)
def test_the_iterations_hardly_change(method, count, dimension, rng):
    def iterations(outliers):
        kernel = hp.Matern32(500.0 if dimension == 2 else 3000.0)
        A = hp.h2matrix(survey(count, outliers, dimension, 1e4), kernel, shift=1e-3)
        return hp.solve(A, b, preconditioner=method).iterations

    b = rng.standard_normal(count)
    usual = iterations(None)
    assert max(map(iterations, OUTLIERS)) <= 1.3 * usual + 1


def test_a_kernel_that_reaches_the_outliers_keeps_its_iterations(rng):
    b = rng.standard_normal(22_000)
    matrices = [
        hp.h2matrix(survey(len(b), outliers, edge=1e4), hp.InverseMultiquadric(500.0), shift=0.01)
        for outliers in (None, "no data", "mixed")
    ]
    usual, *others = (hp.solve(A, b).iterations for A in matrices)
    assert max(others) <= usual + 2


def test_a_linear_trend_loses_no_slope():
    points = survey(200, "no data")
    with pytest.raises(hp.InputError, match="rows 0, 5.*linear trend"):
        hp.GaussianProcess(ROTATED, noise=0.1, trend="linear", optimize=False).fit(points, np.arange(200.0))


def test_a_fit_finds_the_same_model(rng):
    points = survey(400)
    y = np.linalg.cholesky(hp.Matern32(200.0)(points) + 0.05 * np.eye(400)) @ rng.standard_normal(400)

    def fitted(X, values):
        model = hp.GaussianProcess(hp.Matern32(50.0), noise=0.5).fit(X, values)
        return model.kernel_.length_scale, model.noise_

    assert fitted(np.vstack([[NO_DATA] * 2, points]), np.append(0, y)) == pytest.approx(fitted(points, y), rel=0.15)


def test_a_small_clump_that_a_probe_hits_does_not_loosen_the_tolerance(rng):
    points = np.vstack([np.zeros((100, 2)), 100 * rng.random((5000, 2))])
    point_set = PointSet.build(points, np.empty((5100, 0)), Frame(), 1, lambda own: build_tree(own, 300))
    kernel = hp.Gaussian(0.05)
    true = np.linalg.norm(kernel(points)) / np.sqrt(len(points))
    assert 0.5 * true < typical_row_norm(compile_untransformed(kernel, 2), point_set) < 1.1 * true
