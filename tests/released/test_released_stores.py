"""Every kind of store that a release wrote opens whole. Only public names are used here."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from reference import dense, relative_error

import hsspipe as hp
from hsspipe.cli.main import main

FIXTURES = Path(__file__).parents[1] / "fixtures"


def cauchy(r):
    return 1 / (1 + r * r)


# The kernel of each store; for a matrix that is given by its entries, its type.
STORES = {
    "format-1-spdhss": hp.Matern52(0.3, 2.0),
    "format-1-fsai": hp.Matern52(0.3, 2.0),
    "format-1-landmarks": hp.Matern52(0.3, 2.0),
    "format-1-sum-float32": hp.Gaussian([0.1, 0.9]) + hp.Exponential([0.2, 1.0], 0.5),
    "format-1-kinds/matrix-alone": hp.InverseMultiquadric(0.5),
    "format-1-kinds/block-jacobi": hp.Matern32([0.2, 3.0], 1.5),
    "format-1-kinds/regular-hss": hp.Matern32([0.2, 3.0], 1.5),
    "format-1-kinds/threshold": hp.Matern32([0.2, 3.0], 1.5),
    "format-1-kinds/fsai-plain": hp.Matern32([0.2, 3.0], 1.5),
    "format-1-kinds/no-landmarks": hp.Matern32([0.2, 3.0], 1.5),
    "format-1-kinds/rpy-spdhss": hp.RPY(0.02, viscosity=2.0),
    "format-1-kinds/rpy-landmarks": hp.RPY(0.02, viscosity=2.0),
    "format-1-kinds/radial": hp.Radial(cauchy, 0.3, 2.0),
    "format-1-kinds/radial-in-a-sum": hp.Exponential(0.2) + hp.Radial(cauchy, [0.3, 0.6]),
    "format-1-kinds/sparse": scipy.sparse.csr_array,
    "format-1-kinds/dense": np.ndarray,
    "format-1-kinds/by-command": hp.Gaussian(900.0),
    "format-1-kinds/landmarks-float32": hp.Matern52(0.4),
}


def opened(name, folder):
    """From a copy, so that no fault can touch the fixture."""
    shutil.copytree(FIXTURES / f"{name}.zarr", folder / "s")
    A, M = hp.load(folder / "s", function=cauchy if "radial" in name else None)
    return A, M, np.load(FIXTURES / f"{name}.npz")


def check_numbers(A, M, expected):
    b = expected["b"]
    assert relative_error(A @ b, expected["product"]) < 1e-13
    assert (M is None) == ("preconditioned" not in expected)
    if M is not None:
        assert relative_error(M @ b, expected["preconditioned"]) < 1e-11
        assert M.logdet() == pytest.approx(expected["logdet"], rel=1e-13)
    assert relative_error(hp.solve(A, b, preconditioner=M, rtol=1e-7).x, expected["dense_solution"]) < 1e-4


def test_no_store_is_left_out():
    found = {path.relative_to(FIXTURES).with_suffix("").as_posix() for path in FIXTURES.rglob("*.zarr")}
    assert {name for name in found if name.startswith("format-1-")} == STORES.keys()


@pytest.mark.parametrize("name", STORES)
def test_it_gives_its_numbers_and_can_be_built_on(name, tmp_path):
    A, M, expected = opened(name, tmp_path)
    check_numbers(A, M, expected)
    if "method" in expected:
        assert M.method == expected["method"]
    if isinstance(A, hp.H2Matrix):
        assert A.kernel == STORES[name]
        assert relative_error(A.evaluate(expected["b"], A.points), dense(A.with_shift(0)) @ expected["b"]) < 1e-7
    else:
        assert isinstance(A, STORES[name])
    for member in {"points", "shift", "tol"} & set(expected):
        np.testing.assert_array_equal(getattr(A, member), expected[member])

    exact = hp.spdhss(A, rank=A.shape[0])
    assert hp.solve(A, expected["b"], preconditioner=exact).iterations == 1
    hp.save(tmp_path / "again", A, M)
    check_numbers(*hp.load(tmp_path / "again", function=cauchy if "radial" in name else None), expected)


@pytest.mark.parametrize("name", ["format-1-spdhss", "format-1-landmarks", "format-1-kinds/rpy-landmarks"])
def test_it_opens_on_a_cluster(name, tmp_path, connect):
    with connect():
        check_numbers(*opened(name, tmp_path))


@pytest.mark.parametrize("name", STORES)
def test_the_commands_take_it(name, tmp_path, run, capsys):
    *_, expected = opened(name, tmp_path)
    assert main(["info", str(tmp_path / "s"), "--verify", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["format_version"] == 1

    np.save(tmp_path / "b.npy", expected["b"])
    status, summary = run(f"solve {tmp_path}/b.npy --store {tmp_path}/s --rtol 1e-7 --output {tmp_path}/x.npy")
    if "radial" in name:
        assert status == 1 and "function=" in summary
    else:
        assert status == 0 and relative_error(np.load(tmp_path / "x.npy"), expected["dense_solution"]) < 1e-4
