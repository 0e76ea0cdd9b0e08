"""The ordering in subdomains, which the library uses only for many points."""

import numpy as np
import pytest
from reference import as_dense, relative_error, uneven_points

import hsspipe as hp
from hsspipe.geometry.periodic import nearest_image
from hsspipe.matrices.h2.plan import H2Plan
from hsspipe.matrices.linear_operator import operator_of
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.methods import build_design, landmark_settings
from hsspipe.preconditioners.fsai.numerics import subdomains as divided
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign

RNG = np.random.default_rng(0)
STRAYS = np.vstack([RNG.random((2500, 2)), [[50, 0.5], [-30, 900], [0.5, -7]]])
GRID = np.stack(np.meshgrid(np.arange(50.0), np.arange(48.0)), axis=-1).reshape(-1, 2) / 50
CASES = {
    "uneven": (uneven_points(2500, 2), hp.Matern32(0.3)),
    "volume": (uneven_points(2500, 3), hp.Matern32(0.3)),
    "line": (uneven_points(2500, 1), hp.Matern32(0.3)),
    "strays": (STRAYS, hp.Matern32(0.3)),
    "grid": (GRID, hp.Matern32(0.3)),
    "periodic": (RNG.uniform(0, [160, 20, 20], (500, 3)), hp.RPY(RNG.uniform(0.5, 1, 500), box=[160, 20, 20])),
}
SPARSE = FsaiDesign(GROUPED, neighbors=5, group=16)
DESIGNS = (
    SPARSE,
    SPARSE._replace(landmarks=40, near_landmarks=6),
    SPARSE._replace(landmarks=80, near_landmarks=6, region=16),
)


@pytest.fixture(autouse=True)
def small_subdomains(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_UNDIVIDED_POINTS", 0)
    monkeypatch.setattr(tuning, "SUBDOMAIN_POINTS", 150)


def built(A, design):
    return hp.Preconditioner(build_design(operator_of(A), design, landmark_settings(design)))


@pytest.mark.parametrize("case", CASES)
def test_each_set_has_the_nearest_earlier_points_of_the_whole_domain(case):
    point_set = H2Plan(*CASES[case], 0.1, 1e-4, 40, None).prepare().exact.points
    points, count, period = point_set[:], len(point_set), point_set.frame.period
    subdomains = divided.find_subdomains(point_set.tree, points[divided.coarse_numbers(0, count)], SPARSE.neighbors)
    whole = divided.sort_subdomains(points, 0.1, subdomains.bounds, SPARSE.group)
    steps = np.empty(count, np.int64)
    steps[whole.numbers] = (
        whole.levels * np.int64(count) + np.repeat(whole.leaf_subdomains, whole.leaf_sizes)
    ) * count + whole.cells

    grouped, seen = list(divided.coarse_numbers(0, count)), []
    for k in range(len(subdomains.reach)):
        ordered = divided.subdomain_order(subdomains, k, whole, SPARSE, period)
        seen.append(len(ordered.numbers))
        sets = ordered.pattern.sets(np.arange(len(ordered.pattern.groups.leaders)))
        for members, size in zip(np.split(ordered.numbers[sets.members], sets.starts[1:-1]), sets.own, strict=False):
            others, group = members[:-size], members[-size:]
            grouped += list(group)
            is_earlier = steps < steps[group[0]]
            assert is_earlier[others].all() and not np.ptp(steps[group])

            distances = np.linalg.norm(nearest_image(points[group, None, :3] - points[:, :3], period), axis=2)
            in_set, in_all = (np.sort(distances[:, own])[:, : SPARSE.neighbors] for own in (others, is_earlier))
            np.testing.assert_allclose(in_set, in_all, rtol=1e-3)  # The search lets near ties go either way.
    assert sorted(grouped) == list(range(count)) and len(seen) > 3
    assert case in ("volume", "periodic") or np.median(seen) < count / 1.5


@pytest.mark.parametrize("case", CASES)
def test_the_chunks_make_no_difference_and_the_solve_is_right(case):
    points, kernel = CASES[case]
    shift = np.linspace(0.05, 0.2, len(points))
    matrices = [hp.h2matrix(points, kernel, shift=shift, leaf_size=40, chunk_size=size) for size in (60, 500, 5000)]
    b = np.random.default_rng(1).standard_normal(matrices[0].shape[0])
    for design in DESIGNS:
        *others, M = (built(A, design) for A in matrices)
        assert all(relative_error(other @ b, M @ b) < 1e-8 for other in others)
        assert all(other.logdet() == pytest.approx(M.logdet(), rel=1e-10) for other in others)
    x = hp.solve(matrices[0], b, preconditioner=others[0]).x
    assert relative_error(kernel(points) @ x + np.repeat(shift, len(b) // len(points)) * x, b) < 2e-5


@pytest.mark.parametrize("design", DESIGNS)
def test_it_is_positive_definite_and_about_as_good_as_one_ordering_of_all(design, monkeypatch):
    A = hp.h2matrix(uneven_points(1200, 2), hp.Matern32(0.3), shift=0.05, leaf_size=40, chunk_size=300)
    M = built(A, design)
    assert M.logdet() == pytest.approx(-np.log(np.linalg.eigvalsh(as_dense(M))).sum(), rel=1e-8)

    monkeypatch.setattr(tuning, "MAX_UNDIVIDED_POINTS", np.inf)
    divided_up, whole = (hp.solve(A, np.cos(np.arange(1200)), preconditioner=own) for own in (M, built(A, design)))
    assert divided_up.iterations <= 1.25 * whole.iterations + 1
