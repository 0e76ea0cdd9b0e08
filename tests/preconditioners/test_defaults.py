"""What the library chooses by itself: the preconditioner, its sizes and its precision."""

import dask
import numpy as np
import pytest
import threadpoolctl
from reference import as_dense, dense, kernel_matrix, relative_error, uneven_points

import hsspipe as hp
from hsspipe.matrices.h2.plan import H2Plan
from hsspipe.matrices.linear_operator import operator_of
from hsspipe.persistence.resumable import build_inputs, build_store
from hsspipe.preconditioners import tuning as shared_tuning
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.fsai.numerics.landmark_set import choose_landmarks
from hsspipe.preconditioners.fsai.numerics.landmarks import landmark_shift
from hsspipe.preconditioners.fsai.numerics.pattern import build_pattern
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign
from hsspipe.preconditioners.interface import FormOf
from hsspipe.preconditioners.spdhss.methods import Spdhss
from hsspipe.runtime.graph import Graph
from hsspipe.runtime.runner import Runner
from hsspipe.store.folder import Folder
from hsspipe.store.writer import Writer, writing


def test_landmark_fsai_is_the_schur_complement_of_its_joint_factor():
    A = hp.h2matrix(
        np.random.default_rng(0).random((700, 3)), hp.Matern32(0.7), shift=0.05, chunk_size=200, leaf_size=50
    )
    M, points = hp.landmark_fsai(A, landmarks=15, neighbors=2), A.points[operator_of(A).order.of_points]
    pattern = build_pattern(
        points, FsaiDesign(GROUPED, 2, operator_of(M).settings["group"], 15, operator_of(M).settings["near_landmarks"])
    )
    landmarks = choose_landmarks(points, 1, pattern.design, 0.0, None)
    joint = kernel_matrix(A.kernel, np.vstack([points, landmarks.points]))
    joint += np.diag([0.05] * 700 + [landmark_shift(operator_of(A).exact, 15)] * 15)
    sets, precision = pattern.sets(np.arange(len(pattern.groups.leaders)), landmarks), np.zeros((715, 715))
    precision[700:, 700:] = np.linalg.inv(joint[700:, 700:])
    for members, own in zip(np.split(sets.members, sets.starts[1:-1]), sets.own, strict=True):
        rows = np.linalg.inv(np.linalg.cholesky(joint[np.ix_(members, members)]))[-own:]
        precision[np.ix_(members, members)] += rows.T @ rows
    assert len(sets.own) > 4 and np.diff(sets.starts).max() < 400
    expected = np.linalg.inv(np.linalg.inv(precision)[:700, :700])
    assert (
        relative_error(as_dense(M)[np.ix_(operator_of(A).order.of_rows, operator_of(A).order.of_rows)], expected) < 1e-9
    )


@pytest.mark.parametrize("kernel", [hp.Gaussian(0.5), hp.RPY(0.02)], ids=repr)
def test_every_preconditioner_has_a_square_factor(kernel):
    A = hp.h2matrix(uneven_points(200, 3), kernel, shift=0.1, leaf_size=20, chunk_size=60)
    for M in hp.spdhss(A, rank=6), hp.fsai(A, neighbors=9), hp.landmark_fsai(A, landmarks=12, neighbors=2):
        F, transpose, inverse = (
            FormOf(operator_of(M), form).apply(np.eye(A.shape[0]))
            for form in (Form.FACTOR, Form.FACTOR_TRANSPOSE, Form.INVERSE)
        )
        assert relative_error(transpose, F.T) < 1e-10 and relative_error(F @ F.T, inverse) < 1e-10


@pytest.mark.parametrize(
    ("kernel", "has_landmarks"),
    [(hp.Gaussian(12.0), True), (hp.Matern32(30.0), True), (hp.Matern32(1.0), False), (hp.Exponential(5.0), False)],
    ids=repr,
)
def test_auto_follows_the_kernel_repeats_and_says_what_it_picked(kernel, has_landmarks):
    points, b = hp.gallery.ball(4000), np.random.default_rng(0).standard_normal(4000)
    s, again = (hp.solve(hp.h2matrix(points, kernel, shift=1e-2, chunk_size=size), b) for size in (1000, 3000))
    assert s.iterations <= 12 and s.kernel_residual < 2e-5
    assert ("landmarks=0," not in s.method) == has_landmarks and s.method in repr(s)
    assert again.method == s.method and relative_error(again.x, s.x) < 1e-6


def test_auto_builds_more_for_many_right_hand_sides():
    A, b = (
        hp.h2matrix(hp.gallery.sphere(2000), hp.Matern32(2.0), shift=1e-2),
        np.random.default_rng(0).random((2000, 40)),
    )
    assert hp.solve(A, b).preconditioner.nbytes > 1.1 * hp.solve(A, b[:, 0]).preconditioner.nbytes


def test_default_ranks_grow_toward_the_root_only_as_the_kernel_needs():
    points, b = hp.gallery.sphere(6000), np.random.default_rng(0).standard_normal(6000)
    A = hp.h2matrix(points, hp.Matern32(4.0), shift=1e-2)
    M, fixed = hp.spdhss(A), hp.spdhss(A, rank=100)
    assert M.ranks[-1] > 1.3 * M.ranks[0] and set(fixed.ranks) == {100}
    assert hp.solve(A, b, preconditioner=M).iterations < 0.6 * hp.solve(A, b, preconditioner=fixed).iterations
    flat = hp.h2matrix(points, hp.Gaussian(200.0), shift=1e-2)
    assert max((M := hp.spdhss(flat)).ranks) < 60 and hp.solve(flat, b, preconditioner=M).iterations <= 3


@pytest.fixture
def small_is_large(monkeypatch):
    return lambda: monkeypatch.setattr(shared_tuning, "SINGLE_ROWS", 1)


@pytest.mark.parametrize(
    "build",
    [
        lambda A: hp.spdhss(A, rank=8),
        lambda A: hp.spdhss(A, tol=0.1),
        lambda A: hp.landmark_fsai(A, landmarks=9),
        hp.fsai,
    ],
)
def test_rounded_factors_are_smaller_as_good_and_still_exact(build, small_is_large, tmp_path):
    A, b = hp.h2matrix(uneven_points(500, 2), hp.Matern32(0.5), shift=1e-3, leaf_size=60, chunk_size=150), np.ones(500)
    double = build(A)
    small_is_large()
    single = build(A)
    assert single.nbytes < 0.85 * double.nbytes and 0 < relative_error(single @ b, double @ b) < 1e-2
    assert hp.solve(A, b, preconditioner=single).iterations <= hp.solve(A, b, preconditioner=double).iterations + 2
    assert single.logdet() == pytest.approx(-np.log(np.linalg.eigvalsh(as_dense(single))).sum(), rel=1e-9)
    if isinstance(single, hp.HSSPreconditioner):
        assert relative_error(single.matrix @ (single @ b), b) < 1e-9
    hp.save(tmp_path / "s", A, single)
    np.testing.assert_array_equal(hp.load(tmp_path / "s")[1] @ b, single @ b)


def test_ill_conditioned_factors_are_not_rounded(small_is_large):
    A = hp.h2matrix(np.linspace(0, 1, 300), hp.Matern32(0.1), shift=1e-9, tol=1e-14, leaf_size=60)
    before = hp.spdhss(A, rank=8).nbytes
    small_is_large()
    assert hp.spdhss(A, rank=8).nbytes == before


def test_a_rounded_build_resumes_from_exact_parts(small_is_large, monkeypatch, tmp_path):
    small_is_large()
    plan, method = H2Plan(uneven_points(500, 2), hp.Matern32(0.5), 1e-3, None, 60, 150), Spdhss(8)

    def build():
        with writing(Folder.at(tmp_path / "s"), False, build_inputs(plan, method)) as writer:
            return build_store(writer, plan, method)

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Writer, "commit", lambda *_: 1 / 0)
        build()
    manifest, resumed = build()
    A, M = hp.load(tmp_path / "s")
    assert resumed == 2 * len(manifest["matrix"]["parts"])
    np.testing.assert_array_equal(M @ np.ones(500), hp.spdhss(A, rank=8) @ np.ones(500))


def test_negligible_blocks_are_dropped_within_the_tolerance():
    A = hp.h2matrix(hp.gallery.sphere(2000), hp.Gaussian(0.5), tol=1e-8, leaf_size=30)
    evaluated = operator_of(A).h2.entries
    assert evaluated < 0.06 * 2000**2 and relative_error(as_dense(A), dense(A)) < 1e-8


def test_blas_has_one_thread_in_every_task_and_its_own_afterwards():
    def threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2), dask.config.set(num_workers=3):
        before = threads()
        for _ in range(4):
            graph = Graph()
            assert Runner().run(graph, {}, [graph.add("look", p, threads) for p in range(4)])[0] == [{1}] * 4
            assert threads() == before


@pytest.mark.parametrize(("shift", "kind"), [(0.05, np.int16), (1e-5, np.float32)])
def test_a_sparse_factor_has_16_bits_only_where_that_costs_no_iterations(shift, kind, small_is_large):
    rng = np.random.default_rng(0)
    A = hp.h2matrix(rng.random((3000, 2)) * 55, hp.Matern32(12.0), shift=shift * rng.uniform(1, 3, 3000))
    b = rng.standard_normal(3000)
    double = hp.landmark_fsai(A, landmarks=30)
    small_is_large()
    rounded = hp.landmark_fsai(A, landmarks=30)
    assert operator_of(rounded).kept[0].holder.values.dtype == kind
    assert rounded.logdet() == pytest.approx(double.logdet(), rel=1e-4)
    assert hp.solve(A, b, preconditioner=rounded).iterations <= hp.solve(A, b, preconditioner=double).iterations + 1


def test_rpy_gets_landmarks_that_cut_the_iterations_unless_it_is_dilute():
    points = hp.gallery.ball(5000)
    A, b = hp.h2matrix(points, hp.RPY(0.29), tol=1e-6), np.random.default_rng(0).standard_normal(15_000)
    without = hp.solve(A, b, preconditioner=hp.landmark_fsai(A, landmarks=0))
    assert hp.solve(A, b).iterations < 0.7 * without.iterations
    assert "landmarks=0" in hp.landmark_fsai(hp.h2matrix(points[:700], hp.RPY(0.01), tol=1e-6)).method


@pytest.mark.parametrize(
    "count, dimension, kernel, shift, method",
    [
        (2500, 2, hp.Gaussian(2.0), 1e-7, "spdhss"),
        (2500, 2, hp.Gaussian(2.0), 1e-2, "landmark_fsai"),
        (2500, 2, hp.Exponential(5.0), 1e-7, "landmark_fsai"),
        (15_000, 1, hp.Gaussian(5.0), 1e-8, "spdhss"),
    ],
    ids=repr,
)
def test_auto_takes_spdhss_where_the_sparse_factor_is_slow(count, dimension, kernel, shift, method):
    rng = np.random.default_rng(0)
    A = hp.h2matrix(count ** (1 / dimension) * rng.random((count, dimension)), kernel, shift=shift)
    b = rng.standard_normal((count, 8))
    s = hp.solve(A, b, rtol=1e-4)
    assert s.method.startswith(method) and s.kernel_residual < 1e-3
    if method == "spdhss":
        assert 3 * s.iterations < hp.solve(A, b, preconditioner="landmark_fsai", rtol=1e-4).iterations


def test_a_sum_of_two_scales_gets_landmarks(rng):
    points, b = 100 * rng.random((10_000, 2)), rng.standard_normal(10_000)
    A = hp.h2matrix(points, hp.Matern32(30.0, 10.0) + hp.Exponential(1.0), shift=0.01)
    without = hp.solve(A, b, preconditioner=hp.landmark_fsai(A, landmarks=0))
    assert hp.solve(A, b).iterations < 0.7 * without.iterations
