"""The released names, signatures and members. A later release may add to them, and change nothing."""

import dataclasses
import inspect
import subprocess
import sys
from operator import attrgetter

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from scipy.sparse.linalg import LinearOperator
from sklearn.base import BaseEstimator, RegressorMixin

import hsspipe as hp
from hsspipe.cli.main import main

SIGNATURES = {
    "Exponential": lambda length_scale, variance=1.0: ...,
    "Matern32": lambda length_scale, variance=1.0: ...,
    "Matern52": lambda length_scale, variance=1.0: ...,
    "Gaussian": lambda length_scale, variance=1.0: ...,
    "InverseMultiquadric": lambda length_scale, variance=1.0: ...,
    "Radial": lambda function, length_scale=1.0, variance=1.0: ...,
    "RPY": lambda radius, viscosity=None: ...,
    "Gaussian.__call__": lambda self, x, y=None: ...,
    "RPY.__call__": lambda self, x, y=None: ...,
    "gallery.ball": lambda n, seed=0: ...,
    "gallery.sphere": lambda n, seed=0: ...,
    "globe": lambda longitude, latitude, *, radius=6371.0: ...,
    "h2matrix": lambda points, kernel, *, shift=0.0, tol=None, leaf_size=None, chunk_size=None: ...,
    "H2Matrix.evaluate": lambda self, weights, targets: ...,
    "H2Matrix.with_shift": lambda self, shift: ...,
    "spdhss": lambda A, *, rank=None, tol=None, oversampling=10, seed=0, points=None, leaf_size=None, arity=None: ...,
    "hss": lambda A, *, rank, oversampling=10, seed=0: ...,
    "block_jacobi": lambda A: ...,
    "fsai": lambda A, *, neighbors=60, ordering="maximin": ...,
    "landmark_fsai": lambda A, *, landmarks=None, neighbors=None: ...,
    "Preconditioner.logdet": lambda self: ...,
    "solve": lambda A, b, *, preconditioner="auto", rtol=1e-5, maxiter=3000, x0=None: ...,
    "Solution": lambda x, iterations, history, residual, kernel_residual, preconditioner: ...,
    "logdet": lambda A, *, preconditioner="auto", seed=0: ...,
    "sqrt_multiply": lambda A, z, *, preconditioner="auto", rtol=1e-6: ...,
    "save": lambda store, A, M=None, *, overwrite=False, storage_options=None: ...,
    "load": lambda store, *, function=None, storage_options=None: ...,
    "GaussianProcess": lambda kernel, *, noise, trend="constant", optimize=True, seed=0: ...,
    "GaussianProcess.fit": lambda self, X, y: ...,
    "GaussianProcess.predict": lambda self, X, return_std=False: ...,
    "GaussianProcess.log_marginal_likelihood": lambda self: ...,
    "ConvergenceError": lambda message, solution=None: ...,
}
READ_DATA = {
    **dict.fromkeys(["coords", "values", "shift", "covariates", "where", "missing", "crs", "data_crs", "sheet"]),
    **dict.fromkeys(["below_detection", "above_detection", "frame", "header", "decimal", "date_order", "encoding"]),
    **dict.fromkeys(["drop_missing", "globe", "latitude_first", "needs_values"], False),
    "needs_points": True,
}
SINCE_0_2 = {
    **dict.fromkeys(
        ["Exponential", "Matern32", "Matern52", "Gaussian", "InverseMultiquadric"],
        lambda length_scale, variance=1.0, angle=None: ...,
    ),
    "Matern": lambda length_scale, nu=1.5, variance=1.0, angle=None: ...,
    "Spherical": lambda range=None, variance=1.0, angle=None, *, length_scale=None: ...,
    "Radial": lambda function, length_scale=1.0, variance=1.0, angle=None: ...,
    "RPY": lambda radius, viscosity=None, box=None: ...,
    "h2matrix": lambda points, kernel, *, previous=None: ...,
    "GaussianProcess": lambda kernel, *, noise, fixed=None, reml=False, coordinates=None, verbose=False: ...,
    "GaussianProcess.fit": lambda self, X, y, known_noise=None: ...,
    "GaussianProcess.predict": lambda self, X, return_std=False, return_cov=False: ...,
    "GaussianProcess.score": lambda self, X, y, sample_weight=None: ...,
    "GaussianProcess.sample_y": lambda self, X, n_samples=1, random_state=0: ...,
    "GaussianProcess.leave_one_out": lambda self: ...,
    "GaussianProcess.standard_errors": lambda self: ...,
    "GaussianProcess.save": lambda self, path, *, overwrite=False, storage_options=None: ...,
    "GaussianProcess.load": lambda path, *, function=None, storage_options=None: ...,
    "read_data": lambda path: ...,
}
BASES = {
    "InputError": [ValueError],
    "InsufficientMemoryError": [hp.InputError, MemoryError],
    "NotPositiveDefiniteError": [LinAlgError],
    "ConvergenceError": [RuntimeError],
    "StoreError": [Exception],
    "ClusterError": [RuntimeError],
    "AccuracyWarning": [UserWarning],
    "H2Matrix": [LinearOperator],
    "Preconditioner": [LinearOperator],
    "HSSPreconditioner": [hp.Preconditioner],
    "GaussianProcess": [BaseEstimator, RegressorMixin],
}
POINTS = hp.gallery.sphere(60)
B = np.arange(60.0)


def incompatibilities(function, released):
    """The parameters that keep some call of ``released`` from meaning the same to ``function``."""
    now = inspect.signature(function).parameters
    then = inspect.signature(released).parameters
    by_position = [name for name, new in now.items() if new.kind is new.POSITIONAL_OR_KEYWORD]
    found = [name for name, new in now.items() if name not in then and new.default is new.empty]
    for place, (name, old) in enumerate(then.items()):
        moved = old.kind is old.POSITIONAL_OR_KEYWORD and by_position[place : place + 1] != [name]
        if name not in now or moved or old.default not in (old.empty, now[name].default):
            found.append(name)
    return found


def test_the_comparison_sees_each_kind_of_break():
    def released(a, b=1, *, c=2): ...

    assert incompatibilities(lambda a, b=1, d=0, *, c=2: ..., released) == []
    assert incompatibilities(lambda a, *, b=1, c=3, d: ..., released) == ["d", "b", "c"]
    assert incompatibilities(lambda x, b=1: ..., released) == ["x", "a", "c"]


def test_the_names():
    released = {name.partition(".")[0] for name in [*SIGNATURES, *BASES]} | {"__version__"}
    assert len(released) == 33 and released <= set(hp.__all__)
    assert all(hasattr(hp, name) for name in hp.__all__)
    assert not incompatibilities(main, lambda arguments=None: ...)


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_signatures(name):
    assert not incompatibilities(attrgetter(name)(hp), SIGNATURES[name])


@pytest.mark.parametrize("name", SINCE_0_2)
def test_the_signatures_of_0_2(name):
    assert name.partition(".")[0] in hp.__all__
    assert not incompatibilities(attrgetter(name)(hp), SINCE_0_2[name])


def test_read_data(tmp_path):
    parameters = inspect.signature(hp.read_data).parameters
    assert {name: parameters[name].default for name in READ_DATA} == READ_DATA

    (tmp_path / "t.csv").write_text("x (m),y (m),v (ppm),c,s\n1e5,2e5,3,4,0.5\n5e5,6e5,NA,8,0.5\n")
    columns = {"coords": ["x", "y"], "values": "v", "covariates": "c", "shift": "s"}
    data = hp.read_data(tmp_path / "t.csv", **columns, drop_missing=True, crs=32632)
    arrays = data.coordinates, data.values, data.covariates, data.shift, data.kept, data.dropped
    assert [array.tolist() for array in arrays] == [[[1e5, 2e5]], [[3]], [[4]], [0.5], [True, False], [False, True]]
    assert (data.coordinate_names, data.coordinate_units) == (["x (m)", "y (m)"], ["m", "m"])
    assert (data.value_names, data.value_units, data.covariate_names) == (["v (ppm)"], ["ppm"], ["c"])
    assert "UTM zone 32N" in data.crs and data.box is None and data.latitude_first is False


@pytest.mark.parametrize("name", BASES)
def test_the_base_classes(name):
    assert all(issubclass(getattr(hp, name), base) for base in BASES[name])


def test_kernels_are_values():
    first, second = hp.Matern32([1, 2], 3), hp.Radial(lambda r: 1 / (1 + r * r), 4, 5)
    assert (first.length_scale, first.variance, first.terms) == ((1.0, 2.0), 3.0, (first,))
    assert (second.function(1.0), second.length_scale, second.variance) == (0.5, 4.0, 5.0)
    assert (first + second).terms == (first, second)
    assert len({first, hp.Matern32((1.0, 2.0), 3.0), hp.Matern52([1, 2], 3)}) == 2
    assert dataclasses.replace(first, variance=1) == hp.Matern32([1, 2])
    assert (hp.RPY(2, 3).radius, hp.RPY(2, 3).viscosity) == (2.0, 3.0)


def test_the_members_of_operators_and_results():
    A = hp.h2matrix(POINTS, hp.Exponential(2.0), shift=0.5, tol=1e-9, leaf_size=10)
    assert (A.kernel, A.shift, A.tol, A.shape, A.dtype) == (hp.Exponential(2.0), 0.5, 1e-9, (60, 60), np.float64)
    assert np.array_equal(A.points, POINTS) and A.nbytes > 0 and isinstance(A.with_shift(1), hp.H2Matrix)

    for M in hp.spdhss(A, rank=3), hp.hss(A, rank=60), hp.block_jacobi(A):
        assert isinstance(M, hp.HSSPreconditioner) and isinstance(M.ranks, tuple)
        np.testing.assert_allclose(M.matrix @ (M @ B), B, atol=1e-9)
    for M in hp.fsai(A), hp.landmark_fsai(A):
        assert isinstance(M, hp.Preconditioner) and M.nbytes > 0 and isinstance(M.logdet(), float)

    s = hp.solve(A, B, preconditioner=M)
    assert s.x.shape == B.shape and len(s.history) == s.iterations + 1 and s.preconditioner is M
    assert max(s.residual, s.kernel_residual) < 1e-5 and s.method == M.method and s.method.startswith("landmark_fsai(")
    for name in "auto", "spdhss", "hss", "block_jacobi", "fsai", "landmark_fsai":
        assert hp.solve(A, B, preconditioner=name).residual < 1e-5
    with pytest.raises(hp.ConvergenceError) as caught:
        hp.solve(A, B, preconditioner=None, maxiter=1)
    assert isinstance(caught.value.solution, hp.Solution)
    estimate = hp.logdet(A)
    assert tuple(estimate) == (estimate.value, estimate.standard_error)


def test_the_members_of_a_gaussian_process():
    model = hp.GaussianProcess(hp.Exponential(2.0), noise=0.1, trend="linear", optimize=False).fit(POINTS, B)
    assert (model.kernel_, model.noise_, model.n_features_in_) == (hp.Exponential(2.0), 0.1, 3)
    assert isinstance(model.intercept_, float) and model.coef_.shape == (3,)
    assert model.get_params().keys() >= {"kernel", "noise", "trend", "optimize", "seed"}
    assert [part.shape for part in model.predict(POINTS[:4], return_std=True)] == [(4,), (4,)]


def test_the_members_of_0_2():
    rotated = hp.Matern([2, 1], nu=0.8, angle=30)
    assert (rotated.nu, rotated.angle, hp.Spherical(3).range, hp.Spherical(length_scale=3).length_scale) == (
        0.8,
        30,
        3,
        3,
    )
    beads = hp.RPY([0.1, 0.2], box=[4, 5, 6])
    assert beads.radius.tolist() == [0.1, 0.2] and beads.box == (4, 5, 6)

    kernel = hp.Exponential(2.0) + hp.Gaussian(1.0)
    model = hp.GaussianProcess(kernel, noise=0.1, optimize=False).set_params(kernel__k1__variance=2.0).fit(POINTS, B)
    assert model.get_params()["kernel__k2__length_scale"] == 1.0 and model.kernel_.terms[0].variance == 2.0
    assert model.jitter_ == 0 and model.standard_errors().keys() == {"intercept", "coef"}
    assert [part.shape for part in model.predict(POINTS[:4], return_cov=True)] == [(4,), (4, 4)]
    assert model.sample_y(POINTS[:4], 3).shape == (4, 3) and np.shape(model.leave_one_out()) == (2, 60)


def test_the_gallery_keeps_its_points():
    np.testing.assert_allclose(hp.gallery.ball(2, seed=1)[0], [0.266780042, 0.634263163, 0.255086949])
    np.testing.assert_allclose(hp.gallery.sphere(2, seed=1)[0], [0.145030107, 0.344805608, 0.13867337])


def test_the_modules_can_be_imported_by_name():
    script = "from hsspipe.gallery import ball, sphere; from hsspipe.cli.main import main; from hsspipe import *"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
