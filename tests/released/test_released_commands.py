"""The released commands: their flags, JSON keys, output columns and exit statuses."""

import importlib.metadata
import json
import re
from pathlib import Path

import numpy as np
import pytest

from hsspipe.cli.main import main

RUN = "--workers --scheduler --json"
DATA = (
    "--coords --values --globe --globe-radius --where --drop-missing --missing --frame --header --no-header --decimal"
)
KERNEL = "--kernel --length-scale --variance"
MATRIX = (
    f"{KERNEL} --radius --viscosity --shift --rtol --tol --leaf-size --chunk-size --matrix --arity "
    "--preconditioner --rank --rank-tol --neighbors --landmarks --ordering"
)
MAP = "--noise --trend --fixed --seed --at --at-coords --at-where --keep --grid --bounds --output --plot"
FLAGS = {
    "demo": f"--points --plot {RUN}",
    "solve": f"{DATA} {MATRIX} --store --maxiter --output --keep --plot {RUN}",
    "build": f"{DATA} {MATRIX} --store --overwrite {RUN}",
    "krige": f"{DATA} {KERNEL} {MAP} {RUN}",
    "info": f"--verify {RUN}",
    "compile": "--help",
}

# A dot leads into an object.
SOLVED = (
    "preconditioner workers iterations residual kernel_residual seconds.preconditioner seconds.solve "
    "bytes.matrix bytes.preconditioner warnings"
)
ON_POINTS = f"{SOLVED} points kernel shift tol seconds.matrix"
STORED = "store format_version written_by kind preconditioner parts.matrix bytes.matrix warnings"
STORED_H2 = f"{STORED} points dimension kernel.name shift tol parts.preconditioner bytes.preconditioner"
BUILT = "workers resumed_parts seconds.build"
KRIGED = (
    "points dropped targets dropped_targets kernel.name kernel.length_scale kernel.variance noise trend.intercept "
    "trend.slopes log_marginal_likelihood workers seconds.fit seconds.predict output warnings"
)
SYSTEM = "t.csv --coords x,y --kernel exponential --length-scale 0.5 --shift 0.1"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).random((40, 6))
    np.savetxt("t.csv", values, delimiter=",", header="x,y,z,u,v,w", comments="")
    np.save("a.npy", np.eye(40) + 0.5)
    return values


def require_keys(outcome, keys):
    status, summary = outcome
    assert status == 0, summary
    for key in keys.split():
        outer, _, inner = key.partition(".")
        assert outer in summary and (not inner or inner in summary[outer]), key
    return summary


def header(name):
    return Path(name).read_text().partition("\n")[0]


@pytest.mark.parametrize("command", FLAGS)
def test_the_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    options = capsys.readouterr().out.partition("examples:")[0]
    declared = re.findall(r"^  (-.*?)(?:  |$)", options, re.MULTILINE)
    assert set(re.findall(r"--[\w-]+", " ".join(declared))) >= set(FLAGS[command].split())


def test_the_entry_point_and_its_statuses(capsys):
    (script,) = importlib.metadata.entry_points(group="console_scripts", name="hsspipe")
    assert script.load() is main
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert re.fullmatch(r"hsspipe \d\S+\n", capsys.readouterr().out)
    assert [main(line.split()) for line in ("compile", "info nowhere", "solve t.csv")] == [0, 1, 2]


def test_demo(run):
    require_keys(run("demo --points 300"), f"{ON_POINTS} check")


def test_solve(run):
    summary = require_keys(run(f"solve {SYSTEM} --values u --output x.csv"), f"{ON_POINTS} dropped output")
    assert summary["kernel"] == "Exponential(length_scale=0.5, variance=1.0)" and header("x.csv") == "x"
    assert run(f"solve {SYSTEM} --values u,v --keep w,x --output x.tsv")[0] == 0
    assert header("x.tsv") == "w\tx\tx_u\tx_v"
    assert run(f"solve {SYSTEM} --values u --keep x --output x.csv")[0] == 0 and header("x.csv") == "x,x_result"
    require_keys(run("solve t.csv --values u --matrix a.npy --output x.npy"), f"{SOLVED} rows dropped output")
    assert np.load("x.npy").shape == (40,)
    rpy = "--coords x,y,z --values u,v,w --kernel rpy --radius 0.1 --viscosity 2"
    assert run(f"solve t.csv {rpy} --output x.csv")[0] == 0 and header("x.csv") == "x_u,x_v,x_w"


@pytest.mark.parametrize(
    "flags, keys",
    [
        ("--preconditioner auto", "method landmarks neighbors group near_landmarks"),
        ("--preconditioner landmark-fsai --landmarks 3 --neighbors 2", "method landmarks neighbors"),
        ("--preconditioner spdhss --rank 2,3 --rank-tol 0.1", "method rank oversampling seed tol"),
        ("--preconditioner hss --rank 40", "method rank oversampling seed"),
        ("--preconditioner fsai --ordering maximin", "method neighbors ordering"),
        ("--preconditioner block_jacobi", "method"),
    ],
)
def test_the_preconditioners(run, flags, keys):
    require_keys(run(f"solve {SYSTEM} --values u {flags}"), " ".join(f"preconditioner.{key}" for key in keys.split()))


def test_build_and_info(run, capsys):
    names = "exponential+matern32+matern52+gaussian+imq"
    line = f"build t.csv --coords x,y --kernel {names} --length-scale 1+2+3+4+5,6 --shift 1 --store s"
    summary = require_keys(run(line), f"{STORED_H2} {BUILT} dropped kernel.terms")
    assert "+".join(term["name"] for term in summary["kernel"]["terms"]) == names
    assert summary["kernel"]["terms"][-1].items() >= {"length_scale": [5, 6], "variance": 1}.items()
    require_keys(run("build --matrix a.npy --store s2"), f"{STORED} {BUILT} rows")
    for store, keys in ("s", STORED_H2), ("s2", f"{STORED} rows"):
        status = main(["info", store, "--json"])
        require_keys((status, json.loads(capsys.readouterr().out)), f"{keys} verified")


def test_krige(run, table):
    line = "krige t.csv --coords x,y --values u --fixed --length-scale 0.5 --noise 0.1"
    summary = require_keys(run(f"{line} --at t.csv --keep w --output map.csv"), KRIGED)
    assert summary["kernel"]["name"] == "matern32" and header("map.csv") == "w,x,y,mean,std"
    require_keys(run(f"{line} --grid 3,2 --bounds 0,1,2,3 --trend linear --output map.npy"), KRIGED)
    grid = np.load("map.npy")
    assert grid.shape == (6, 4) and grid[:4, :2].tolist() == [[0, 2], [0.5, 2], [1, 2], [0, 3]]
