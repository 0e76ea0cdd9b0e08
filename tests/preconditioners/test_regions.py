"""Landmarks with a dense factor for each region."""

import json
from functools import partial

import numpy as np
import pytest
from reference import as_dense, kernel_matrix, relative_error, uneven_points
from sample_stores import unpack

import hsspipe as hp
from hsspipe.matrices.h2.plan import H2Plan
from hsspipe.matrices.kinds import as_system
from hsspipe.matrices.linear_operator import operator_of
from hsspipe.preconditioners import tuning as shared_tuning
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.memory import fsai_need
from hsspipe.preconditioners.fsai.methods import build_design, landmark_settings
from hsspipe.preconditioners.fsai.numerics.design import landmark_design
from hsspipe.preconditioners.fsai.numerics.landmark_set import choose_landmarks
from hsspipe.preconditioners.fsai.numerics.landmarks import landmark_shift
from hsspipe.preconditioners.fsai.numerics.pattern import build_pattern
from hsspipe.preconditioners.fsai.numerics.rows import Rounding
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign
from hsspipe.preconditioners.fsai.probing import probe_landmarks
from hsspipe.preconditioners.interface import FormOf
from hsspipe.runtime.runner import Runner

SMALL = FsaiDesign(GROUPED, landmarks=40, neighbors=2, group=16, near_landmarks=4, region=8)


def built(A):
    return hp.Preconditioner(build_design(as_system(A), SMALL, landmark_settings(SMALL)))


def exact_matrix(points, kernel, shift):
    """Return the matrix as the probes see it, without building its H² factors."""
    return H2Plan(points, kernel, shift, None, None, None).prepare().exact


def design_for(exact):
    return landmark_design(exact, partial(probe_landmarks, Runner(), exact), 10**8, 1, None)


def plane(n):
    return np.random.default_rng(0).random((n, 2)) * np.sqrt(n)


def test_each_region_is_conditioned_on_its_border():
    n, m = 600, SMALL.landmarks
    A = hp.h2matrix(np.pad(plane(n), ((0, 0), (0, 1))), hp.Matern32(6.0), shift=0.05, chunk_size=130, leaf_size=40)
    system = operator_of(A)
    points = A.points[system.order.of_points]
    pattern = build_pattern(points, SMALL)
    landmarks = choose_landmarks(points, 1, SMALL, 0.0, None)
    joint = kernel_matrix(A.kernel, np.vstack([points, landmarks.points]))
    joint += np.diag([0.05] * n + [landmark_shift(system.exact, m)] * m)

    sets = pattern.sets(np.arange(len(pattern.groups.leaders)), landmarks)
    rows, region_of = np.zeros((n, n + m)), np.empty(n, int)
    for members, own in zip(np.split(sets.members, sets.starts[1:-1]), sets.own, strict=True):
        middle = points[members[-own:][own // 2]]
        region_of[members[-own:]] = landmarks.regions[np.linalg.norm(landmarks.points - middle, axis=1).argmin()]
        rows[np.ix_(members[-own:], members)] = np.linalg.inv(np.linalg.cholesky(joint[np.ix_(members, members)]))[
            -own:
        ]
    G, H = rows[:, :n], rows[:, n:]
    covariance = np.eye(n) + H @ joint[n:, n:] @ H.T

    precision = np.zeros((n, n))
    for region in np.unique(region_of):
        border = np.flatnonzero((region_of < region) & H[:, landmarks.regions == region].any(axis=1))
        own = np.flatnonzero(region_of == region)
        both = np.ix_(*[np.concatenate([border, own])] * 2)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance[both]))[len(border) :]
        precision[both] += whitening.T @ whitening

    assert len(landmarks.region_centres) > 4 and np.bincount(landmarks.regions).max() <= SMALL.region
    assert (
        relative_error(as_dense(built(A))[np.ix_(system.order.of_rows, system.order.of_rows)], G.T @ precision @ G)
        < 1e-9
    )


@pytest.mark.parametrize("is_single", [False, True])
@pytest.mark.parametrize(
    ("kernel", "dimension"), [(hp.Matern52(0.2), 1), (hp.Gaussian(0.5), 2), (hp.RPY(0.02), 3)], ids=repr
)
def test_the_factor_and_the_determinant_are_exact(kernel, dimension, is_single, monkeypatch):
    if is_single:
        monkeypatch.setattr(shared_tuning, "SINGLE_ROWS", 1)
    A = hp.h2matrix(uneven_points(240, dimension), kernel, shift=0.1, leaf_size=20, chunk_size=60)
    M = built(A)
    identity = np.eye(A.shape[0])
    F = FormOf(operator_of(M), Form.FACTOR).apply(identity)
    inverse = FormOf(operator_of(M), Form.INVERSE).apply(identity)

    assert relative_error(FormOf(operator_of(M), Form.FACTOR_TRANSPOSE).apply(identity), F.T) < 1e-9
    assert relative_error(F @ F.T, inverse) < 1e-9
    assert relative_error(operator_of(M).apply(identity[:, :1]), inverse[:, :1]) < 1e-9
    assert M.logdet() == pytest.approx(-np.log(np.linalg.eigvalsh(inverse)).sum(), rel=1e-8)


def test_chunks_make_no_difference_even_when_some_are_empty():
    points, b = uneven_points(400, 2), np.random.default_rng(0).standard_normal(400)
    matrices = [hp.h2matrix(points, hp.Matern32(0.5), shift=0.01, leaf_size=8, chunk_size=size) for size in (8, 400)]
    many, one = map(built, matrices)
    assert relative_error(many @ b, one @ b) < 1e-9
    assert many.logdet() == pytest.approx(one.logdet(), rel=1e-10)


def test_a_store_has_format_2_and_gives_the_same_numbers(tmp_path):
    A = hp.h2matrix(uneven_points(300, 2), hp.Matern32(0.5), shift=0.01, leaf_size=20, chunk_size=100)
    M = built(A)
    hp.save(tmp_path / "s", A, M)
    loaded = hp.load(tmp_path / "s")[1]

    assert json.loads((tmp_path / "s" / "zarr.json").read_text())["attributes"]["hsspipe"]["format_version"] == 2
    np.testing.assert_array_equal(loaded @ np.ones(300), M @ np.ones(300))
    assert repr(loaded) == repr(M) and "region=8," in repr(M)


def test_the_sample_store_gives_its_numbers(tmp_path):
    expected = unpack("format-2-regions", tmp_path / "s")
    A, M = hp.load(tmp_path / "s")
    b = expected["b"]

    assert M.method == expected["method"]
    assert relative_error(M @ b, expected["preconditioned"]) < 1e-11
    assert M.logdet() == pytest.approx(expected["logdet"], rel=1e-13)
    assert relative_error(hp.solve(A, b, preconditioner=M, rtol=1e-7).x, expected["dense_solution"]) < 1e-4


@pytest.fixture
def outgrown(monkeypatch):
    """Make small problems outgrow one dense factor, as large ones do."""
    monkeypatch.setattr(tuning, "REGIONAL_ROWS", 0)
    monkeypatch.setattr(tuning, "MAX_LANDMARK_ROWS", 24)


@pytest.mark.parametrize(
    ("points", "kernel"),
    [
        (plane(8000), hp.Gaussian(10.0)),
        (plane(8000), hp.Matern32(20.0)),
        (np.random.default_rng(0).random(8000) * 8000, hp.Gaussian(100.0)),
        (np.vstack([plane(5000), 30 + plane(3000) / 10]), hp.Matern52(10.0)),
    ],
    ids=["analytic", "rough", "line", "clump"],
)
def test_the_default_takes_regions_and_beats_neighbours_alone(points, kernel, outgrown):
    A = hp.h2matrix(points, kernel, shift=0.05)
    b = np.random.default_rng(0).standard_normal(len(points))
    s = hp.solve(A, b)
    alone = hp.solve(A, b, preconditioner=hp.landmark_fsai(A, landmarks=0))
    assert "region=" in s.method and s.iterations < alone.iterations

    settings = operator_of(s.preconditioner).settings
    design = FsaiDesign(GROUPED, **{name: value for name, value in settings.items() if name != "method"})
    need = fsai_need(operator_of(A).h2.layout, 1, design, Rounding())
    assert 0.5 < need.kept / s.preconditioner.nbytes < 2


def test_a_volume_and_a_given_number_of_landmarks_take_no_regions(outgrown):
    volume = exact_matrix(hp.gallery.ball(100_000), hp.Matern32(20.0), 1e-4)
    assert not design_for(volume).region

    surface = hp.h2matrix(plane(4000), hp.Gaussian(10.0), shift=0.05)
    assert "region" not in hp.landmark_fsai(surface, landmarks=100).method


@pytest.mark.parametrize("seed", range(4))
def test_a_huge_rough_problem_gets_narrow_sets_whatever_the_probes_see(seed, outgrown, monkeypatch):
    monkeypatch.setattr(tuning, "HUGE_ROWS", 0)
    points = np.random.default_rng(seed).random((40_000, 2)) * 200
    design = design_for(exact_matrix(points, hp.Matern32(20.0), 0.1))
    assert design.region and design.neighbors <= 16 and design.near_landmarks <= 16
