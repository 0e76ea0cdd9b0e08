"""The pipelines in graphs/, at tiny sizes."""

import importlib
import json
import re
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

import hsspipe as hp
from hsspipe.cli.main import main


@pytest.fixture
def pipeline(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "graphs")

    def run(line):
        monkeypatch.setattr(sys, "argv", line.split())
        importlib.import_module(sys.argv[0]).main()
        return capsys.readouterr()

    return run


def cells(table):
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in table.strip().splitlines()[2:]]


def test_sweep_over_n(pipeline):
    rows = cells(pipeline("sweep_n --size 120").out)
    assert len(rows) == 4 * 6
    for row in rows:  # with a single leaf, all but FSAI are the exact inverse
        assert row[2:] == ["1", "1"] if row[1].startswith(("BJ", "SPDHSS")) else min(map(int, row[2:])) >= 1


def test_sweep_over_l_on_a_cluster(pipeline, _cluster):
    line = "sweep_l --size 900 --kernel matern --l 0.1 --methods spdhss:3 hss:3 maximin:30"
    spdhss, hss, fsai = cells(pipeline(f"{line} --scheduler {_cluster.scheduler_address}").out)
    assert hss[1] == "/" and int(spdhss[1]) > int(fsai[1]) > 1


def test_thresholds_resume_from_finished_cells(pipeline):
    first = pipeline("thresholds --size 900")
    assert all(int(loose) > int(tight) for loose, tight in zip(*(row[2:] for row in cells(first.out)[:2]), strict=True))
    Path("results/matern_0.25_ball_900_tau0.1.json").unlink()
    assert "not run" in pipeline("thresholds --size 900 --finished-only").out
    again = pipeline("thresholds --size 900")
    assert again.out == first.out and len(again.err.splitlines()) == 1


def test_costs(pipeline):
    assert [row[0] for row in cells(pipeline("costs --size 500 --methods bj fsai:20").out)] == [
        "H²",
        "BJ",
        "FSAI k = 20",
    ]
    assert json.loads(Path("results/imq_1.0_ball_500_fsai20.json").read_text())["bytes"] > 500 * 5 * 12


@pytest.mark.parametrize("line", ["scaling --size 450 900", "task_graph --size 256", "terrain --step 14"])
@pytest.mark.slow
def test_pictures(pipeline, line):
    pipeline(f"{line} --output picture.png")
    assert matplotlib.image.imread("picture.png")[..., :3].std() > 0.05


@pytest.mark.slow
def test_brownian_beads_diffuse_as_in_their_box(pipeline):
    pipeline("brownian --size 20 --fraction 0.2 --steps 120")
    first, last = (hp.read_data("brownian.xyz", values="radius", frame=frame) for frame in (0, 120))
    assert first.box == pytest.approx([7.4822] * 3, abs=1e-4) and (last.values == 1).all()

    frames = np.loadtxt((line for line in open("brownian.xyz") if line.startswith("C")), usecols=(1, 2, 3))
    diffusion = (np.diff(frames.reshape(121, 20, 3), axis=0) ** 2).mean() / 2e-3
    assert diffusion == pytest.approx(1 - 2.837297 / 7.4822 + 0.01, abs=0.04)
    assert matplotlib.image.imread("brownian.png")[..., :3].std() > 0.05


def test_the_newcomers_page_prints_what_it_shows(pipeline, capsys):
    page = (Path(__file__).parents[2] / "docs" / "first-map.md").read_text(encoding="utf-8")
    pipeline("survey")
    commands = re.findall(r"^hsspipe (.*)", page.replace("\\\n", ""), re.MULTILINE)
    assert [main(line.split()) for line in commands] == [0, 0, 0]
    printed = capsys.readouterr().out
    assert all(words in printed for words in re.findall(r"RMSE \d\d|Rows left out .*", page))
    assert matplotlib.image.imread("zinc.png")[..., :3].std() > 0.05
