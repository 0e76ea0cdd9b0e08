"""``evaluate``, ``logdet`` and ``sqrt_multiply`` against dense answers."""

import numpy as np
import pytest
import scipy.sparse.linalg
from reference import dense, kernel_matrix, relative_error, uneven_points

import hsspipe as hp
from hsspipe.krylov import tuning
from hsspipe.matrices import tuning as evaluate_tuning


@pytest.fixture(params=["directly", "by the FMM"])
def route(request, monkeypatch):
    if request.param == "by the FMM":
        monkeypatch.setattr(evaluate_tuning, "FMM_POINT_COST", 0)
        monkeypatch.setattr(evaluate_tuning, "FAST_SUM_OVERHEAD", 0)


@pytest.mark.parametrize(
    "kernel, dimension",
    [
        (hp.Matern32(0.3), 1),
        (hp.Gaussian([0.1, 2.0]) + hp.Exponential(0.5), 2),
        (hp.InverseMultiquadric(0.3), 3),
        (hp.RPY(0.02), 3),
    ],
    ids=repr,
)
def test_evaluate_inside_outside_and_on_the_points(route, kernel, dimension):
    rng, points = np.random.default_rng(0), uneven_points(300 if isinstance(kernel, hp.RPY) else 900, dimension)
    A = hp.h2matrix(points, kernel, shift=5.0, tol=1e-7, leaf_size=40)
    far = np.vstack([rng.random((50, dimension)) * 10.0**k for k in range(1, 7)])
    targets = rng.permutation(
        np.vstack([points[:200], 3 * rng.random((600, dimension)), -far, np.full((60, dimension), 0.4)])
    )
    weights = rng.standard_normal((A.shape[0], 2))
    exact, size = kernel_matrix(kernel, targets, points) @ weights, np.sqrt(np.mean((kernel(points) @ weights) ** 2))
    found = A.evaluate(weights, targets)
    assert np.abs(found - exact).max() < 1e-6 * size and np.sqrt(np.mean((found - exact) ** 2)) < 1e-7 * size
    alone = A.evaluate(weights[:, 0], targets[:1])
    assert alone.shape == (len(exact) // len(targets),) and np.abs(alone - exact[: len(alone), 0]).max() < 1e-6 * size


def test_a_lone_target_is_as_accurate_beside_a_crowd(route):
    rng = np.random.default_rng(0)
    points, weights = rng.random((2000, 2)), rng.standard_normal(2000)
    A, lone = hp.h2matrix(points, hp.InverseMultiquadric(0.1), tol=1e-5, leaf_size=40), rng.random((5, 2))
    found = A.evaluate(weights, np.vstack([lone, 0.05 * rng.random((8000, 2))]))[:5]
    assert np.abs(found - kernel_matrix(A.kernel, lone, points) @ weights).max() < 2e-5 * np.std(A @ weights)


def test_evaluate_on_a_cluster_after_loading_and_in_batches(route, connect, tmp_path, monkeypatch):
    points, targets, weights = uneven_points(500, 2), 2 * uneven_points(1300, 2, seed=1), np.arange(500.0)
    hp.save(tmp_path / "s", hp.h2matrix(points, hp.Matern52(0.4), leaf_size=40, tol=1e-9))
    monkeypatch.setattr(evaluate_tuning, "BATCH_ROWS", 700)
    monkeypatch.setattr("hsspipe.runtime.remote.ClusterRunner.graph_seconds", 0.0)
    with connect():
        found = hp.load(tmp_path / "s")[0].evaluate(weights, targets)
    assert relative_error(found, kernel_matrix(hp.Matern52(0.4), targets, points) @ weights) < 1e-8


def test_evaluate_checks_its_arguments():
    A = hp.h2matrix(np.eye(3), hp.Gaussian(1.0))
    assert A.evaluate(np.ones((3, 2)), np.empty((0, 3))).shape == (0, 2)
    for weights, targets in (np.ones(2), np.eye(3)), (np.ones(3), np.eye(2)), (np.ones(3), [[0, np.nan, 0]]):
        with pytest.raises(hp.InputError):
            A.evaluate(weights, targets)


@pytest.mark.parametrize(
    "points, kernel, shift",
    [
        (hp.gallery.ball(2500), hp.Matern32(4.0), 1e-2),
        (hp.gallery.sphere(2500), hp.Gaussian(2.0), 1e-4),
        (uneven_points(2500, 2), hp.Exponential(1.0), 1e-3),
        (hp.gallery.ball(800), hp.RPY(0.4), 0.0),
    ],
    ids=["matern", "gaussian", "uneven", "rpy"],
)
def test_logdet_by_default(points, kernel, shift):
    A = hp.h2matrix(points, kernel, shift=shift)
    value, standard_error = hp.logdet(A)
    assert abs(value - np.linalg.slogdet(dense(A))[1]) < min(1.0, 4 * standard_error)


def test_the_standard_error_is_honest_and_a_seed_repeats():
    A = hp.h2matrix(uneven_points(300, 2), hp.Matern32(0.3), shift=0.3, leaf_size=30)
    M, exact = hp.fsai(A, neighbors=20), np.linalg.slogdet(dense(A))[1]
    found = [hp.logdet(A, preconditioner=M, seed=seed) for seed in range(20)]
    assert 0.6 < np.sqrt(np.mean([((value - exact) / error) ** 2 for value, error in found])) < 1.5
    assert hp.logdet(A, preconditioner=M, seed=3) == found[3] != found[4]


@pytest.mark.parametrize("kernel", [hp.Matern52(0.4), hp.RPY(0.05)], ids=repr)
def test_every_preconditioner_gives_a_root_and_the_logdet(kernel):
    points = uneven_points(80 if isinstance(kernel, hp.RPY) else 240, 3)
    A, other_tree = (hp.h2matrix(points, kernel, shift=0.2, leaf_size=size) for size in (20, 50))
    exact = dense(A)
    built = hp.spdhss(other_tree, rank=5), hp.landmark_fsai(A, landmarks=9, neighbors=1), hp.fsai(A, neighbors=6)
    for M in (*built, "auto", "block_jacobi", None):
        B = hp.sqrt_multiply(A, np.eye(240), preconditioner=M)
        assert relative_error(B @ B.T, exact) < 1e-5
        value, error = hp.logdet(A, preconditioner=M)
        assert abs(value - np.linalg.slogdet(exact)[1]) < 4 * error
    B = hp.sqrt_multiply(exact, np.eye(240))
    assert relative_error(B @ B.T, exact) < 1e-5


def test_the_root_is_one_linear_map_wherever_it_runs(connect):
    points, z = hp.gallery.sphere(1800), np.random.default_rng(0).standard_normal((1800, 2))
    A = hp.h2matrix(points, hp.Matern32(10.0), shift=1e-2)
    block = hp.sqrt_multiply(A, np.column_stack([z, np.zeros(1800), 1e-200 * z[:, 0]]))
    assert not block[:, 2].any() and relative_error(1e200 * block[:, 3], block[:, 0]) < 1e-9
    assert np.sum(block[:, 0] * np.linalg.solve(dense(A), block[:, 0])) == pytest.approx(z[:, 0] @ z[:, 0], rel=1e-5)
    with connect():
        remote = hp.sqrt_multiply(hp.h2matrix(points, hp.Matern32(10.0), shift=1e-2), z @ [2.0, -3.0])
    assert relative_error(remote, block[:, :2] @ [2.0, -3.0]) < 1e-5


def test_a_basis_that_is_not_kept_gives_the_same_root(monkeypatch):
    A, z = hp.h2matrix(uneven_points(200, 2), hp.Matern32(0.3), shift=0.1), np.eye(200, 3)
    kept = hp.sqrt_multiply(A, z, preconditioner=None)
    monkeypatch.setattr(tuning, "MAX_BASIS_BYTES", 0)
    np.testing.assert_array_equal(hp.sqrt_multiply(A, z, preconditioner=None), kept)


def test_failures_say_what_to_change(monkeypatch):
    A, z = hp.h2matrix(np.linspace(0, 1, 200), hp.Matern32(0.3), shift=1e-3), np.ones(200)
    with pytest.raises(hp.InputError, match="one of hsspipe's"):
        hp.logdet(A, preconditioner=scipy.sparse.linalg.aslinearoperator(np.eye(200)))
    with pytest.raises(hp.NotPositiveDefiniteError, match="Raise the shift"):
        hp.sqrt_multiply(hp.h2matrix(A.points, hp.Gaussian(0.3)), np.cos(np.arange(200)), preconditioner=None)
    monkeypatch.setattr(tuning, "MAX_LANCZOS_STEPS", 3)
    with pytest.raises(hp.ConvergenceError, match="stronger preconditioner"):
        hp.sqrt_multiply(A, z, preconditioner=None)
