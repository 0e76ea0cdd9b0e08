"""The released commands: their flags, JSON keys, output columns and exit statuses."""

import importlib.metadata
import json
import re
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray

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
FILES = "--below-detection --above-detection --sheet --layer --date-order --encoding"
TERMS = "--range --angle --nu"
SINCE_0_2 = {
    "solve": f"{FILES} {TERMS} --box",
    "build": f"{FILES} {TERMS} --box",
    "multiply": f"{DATA} {FILES} {KERNEL} {TERMS} --radius --viscosity --box --shift --tol --leaf-size --chunk-size "
    f"--matrix --arity --store --output --keep {RUN}",
    "krige": f"{FILES} {TERMS} --nugget --known-noise --log --covariates --hold --reml --store --overwrite --cell-size "
    "--crs --data-crs --mask --mask-layer --max-distance --fill-gaps --at-crs --at-covariates --at-sheet --at-layer "
    "--with-noise --exceed --simulations --variogram --validate --block-size --folds --residuals",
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
MULTIPLIED = "points kernel shift tol error workers seconds.matrix seconds.multiply dropped output warnings"
KRIGED_SINCE_0_2 = (
    "data.file data.values data.unit data.log data.coordinates data.coordinate_units data.distance_units data.crs "
    "fitted_by ranges sill mean_nugget jitter trend.covariates standard_errors.intercept standard_errors.slopes "
    "standard_errors.covariates validation map.mapped map.mean map.std map.layers map.std_is with_noise "
    "seconds.validate residuals plot variogram store from_store"
)
SCORES = "points", "rmse", "crps", "coverage", "bias"
MODEL = "store format_version written_by kind points dimension kernel.name noise trend parts.model bytes.model verified"
FIXED = "krige t.csv --values u --fixed --length-scale 0.5 --noise 0.1"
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
        inner = summary
        for name in key.split("."):
            assert name in inner, key
            inner = inner[name]
    return summary


def header(name):
    return Path(name).read_text().partition("\n")[0]


@pytest.mark.parametrize("command, flags", [*FLAGS.items(), *SINCE_0_2.items()])
def test_the_flags(command, flags, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    options = capsys.readouterr().out.partition("examples:")[0]
    declared = re.findall(r"^  (-.*?)(?:  |$)", options, re.MULTILINE)
    assert set(re.findall(r"--[\w-]+", " ".join(declared))) >= set(flags.split())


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


def test_multiply(run):
    require_keys(run(f"multiply {SYSTEM} --values u --output y.csv"), MULTIPLIED)
    assert header("y.csv") == "Kx"
    beads = "t.csv --coords x,y,z --kernel rpy --radius w --box 4"
    assert run(f"multiply {beads} --values u,v,w --keep z --output y.csv")[0] == 0
    assert header("y.csv") == "z,Kx_u,Kx_v,Kx_w"
    require_keys(run(f"build {beads} --store s"), "kernel.radius kernel.viscosity kernel.box")


def test_krige_fits_validates_and_stores(run):
    model = "--kernel matern --angle 0 --covariates v --store s"
    errors = [
        f"standard_errors.{name}" for name in ("variance", "length_scale", "nu", "angle", "noise", "covariates.v")
    ]
    scores = [f"validation.{method}.{score}" for method in ("leave_one_out", "blocks") for score in SCORES]
    keys = "kernel.nu kernel.angle trend.covariates.v validation.blocks.size validation.blocks.folds"
    outcome = run(f"krige t.csv --coords x,y --values u {model} --at t.csv --residuals r.csv")
    require_keys(outcome, " ".join([KRIGED, KRIGED_SINCE_0_2, keys, *errors, *scores]))
    predictions = [f"{method}_{part}" for method in ("leave_one_out", "blocks") for part in ("mean", "std", "z")]
    assert header("r.csv").split(",") == ["x", "y", "observed", *predictions, "fold"]

    require_keys(run("info s"), MODEL)
    outcome = run("krige --store s --validate sample --residuals r.csv")
    require_keys(outcome, " ".join(f"validation.sample.{score}" for score in SCORES))
    assert header("r.csv") == "x,y,observed,sample_mean,sample_std,sample_z"


def test_the_layouts_of_a_map(run):
    line = f"{FIXED} --coords x,y --crs EPSG:32632 --cell-size 0.5 --bounds 0,1.5,0,1 --exceed=0.5,-1 --simulations 2"
    layers = ["mean", "std", "p_above_0_5", "p_above_minus_1", "simulation_1", "simulation_2"]
    for suffix in "csv", "npy", "tif", "nc":
        summary = require_keys(run(f"{line} --output map.{suffix}"), "map.cells map.cell_size map.filled")
        assert (summary["map"]["layers"], summary["map"]["cells"]) == (layers, [3, 2])

    table = np.load("map.npy")
    assert header("map.csv").split(",") == ["x", "y", *layers]
    assert np.array_equal(np.loadtxt("map.csv", delimiter=",", skiprows=1), table)
    assert table[:4, :2].tolist() == [[0.25, 0.25], [0.75, 0.25], [1.25, 0.25], [0.25, 0.75]]
    bands = table[:, 2:].T.reshape(6, 2, 3).astype(np.float32)
    facts = {"title", "source", "covariance", "nugget", "std_is"}

    with rasterio.open("map.tif") as tiff:
        assert list(tiff.descriptions) == layers and tiff.tags().keys() >= facts
        assert tiff.crs.to_epsg() == 32632 and tiff.transform[:6] == (0.5, 0, 0, 0, -0.5, 1) and np.isnan(tiff.nodata)
        assert tiff.dtypes[0] == "float32" and np.array_equal(tiff.read(), bands[:, ::-1])

    with xarray.open_dataset("map.nc") as netcdf:
        assert netcdf.attrs.keys() >= facts | {"Conventions"} and netcdf["mean"].grid_mapping == "crs"
        assert (netcdf["mean"].dims, netcdf["simulation"].dims) == (("y", "x"), ("realization", "y", "x"))
        assert (netcdf.x.values.tolist(), netcdf.y.values.tolist()) == ([0.25, 0.75, 1.25], [0.25, 0.75])
        assert np.array_equal([*(netcdf[name] for name in layers[:4]), *netcdf["simulation"]], bands)


def test_the_layout_of_a_map_with_dates(run, table):
    rows = [f"2024-01-0{1 + k % 3},{x},{y},{u}" for k, (x, y, u) in enumerate(table[:, :3])]
    Path("t.csv").write_text("\n".join(["date,x,y,u", *rows]))
    for suffix in "csv", "npy", "nc":
        assert run(f"{FIXED} --coords x,y,date --grid 4,2,3 --output map.{suffix}")[0] == 0
    assert Path("map.csv").read_text().splitlines()[1].split(",")[2] == "2024-01-01T00:00:00"
    assert np.load("map.npy")[0, 2] == 19723  # days since 1970
    with xarray.open_dataset("map.nc") as netcdf:
        assert netcdf["mean"].dims == ("date", "y", "x") and netcdf.date[-1] == np.datetime64("2024-01-03")
