"""``hsspipe multiply``, and the files of particles."""

import gzip
import json
from pathlib import Path

import gemmi
import numpy as np
import pandas as pd
import pytest
from reference import kernel_matrix
from suspensions import mobility

import hsspipe as hp
from hsspipe.cli.main import main
from hsspipe.errors import InputWarning

RNG = np.random.default_rng(0)
POINTS, FORCES = RNG.uniform(-5, 15, (2, 12, 3)).round(3)
RADII = RNG.uniform(0.2, 1, 12).round(3)
BOX = 8, 9, 10.5
LATTICE = 'Lattice="8 0 0 0 9 0 0 0 10.5"'
PROPERTIES = "Properties=species:S:1:pos:R:3:radius:R:1:forces:R:3"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("f.npy", FORCES)
    table = np.column_stack([POINTS, RADII, FORCES])
    pd.DataFrame(table, columns=["x", "y", "z", "a", "fx", "fy", "fz"]).to_csv("t.csv", index=False)
    write_xyz(LATTICE)


def write_xyz(comment):
    rows = ["C " + " ".join(map(str, row)) for row in np.column_stack([POINTS, RADII, FORCES])]
    Path("t.xyz").write_text("\n".join(["12", f"{comment} {PROPERTIES}", *rows]))


@pytest.fixture
def command(capsys):
    def run(line):
        status = main([*line.split(), "--json"])
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


def require_velocities(radii, box, rows=slice(None)):
    expected = mobility(POINTS[rows], radii, box) @ FORCES[rows].ravel()
    np.testing.assert_allclose(np.load("v.npy")[rows], expected.reshape(-1, 3), atol=1e-6)


@pytest.mark.parametrize(
    "flags, radii, box",
    [
        ("t.csv --coords x,y,z --values fx,fy,fz --radius 0.3", 0.3, None),
        ("t.csv --coords x,y,z --values f.npy --radius a --box 8,9,10.5", RADII, BOX),
        ("t.xyz --values forces", RADII, BOX),
        ("t.xyz --values forces --radius 0.3", 0.3, BOX),
        ("t.xyz --values forces --box none", RADII, None),
        ("t.xyz --values forces --box 7", RADII, 7),
    ],
)
def test_velocities_from_forces(command, flags, radii, box):
    assert command(f"multiply {flags} --kernel rpy --output v.npy")["error"] < 1e-7
    require_velocities(radii, box)


def test_a_scalar_kernel_and_a_matrix(command):
    command("multiply t.csv --coords x,y --values fx,fy --kernel gaussian --length-scale 5 --shift a --output v.csv")
    K = kernel_matrix(hp.Gaussian(5.0), POINTS[:, :2]) + np.diag(RADII)
    np.testing.assert_allclose(pd.read_csv("v.csv")[["Kx_fx", "Kx_fy"]], K @ FORCES[:, :2])
    np.save("k.npy", K)
    command("multiply f.npy --matrix k.npy --output v.npy")
    np.testing.assert_allclose(np.load("v.npy"), K @ FORCES)


def test_there_and_back_through_a_store(command):
    assert command("build t.xyz --kernel rpy --store s")["kernel"]["box"] == list(BOX)
    command("multiply f.npy --store s --output v.npy")
    require_velocities(RADII, BOX)
    command("solve v.npy --store s --rtol 1e-7 --output back.npy")
    np.testing.assert_allclose(np.load("back.npy"), FORCES, atol=1e-4)


def test_a_solve_with_one_radius_stays_in_open_space(command):
    summary = command("solve t.xyz --values forces --kernel rpy --radius 0.3")
    assert "box" not in summary["kernel"] and "--box file" in summary["warnings"][0]


@pytest.mark.parametrize(
    "comment, flags, message",
    [
        ('Lattice="8 0 0 1 9 0 0 0 10"', "", "not along the axes"),
        (f'{LATTICE} pbc="T T F"', "", "not periodic along every axis"),
        (f'{LATTICE} pbc="F F F"', "--box file", "has no periodic box"),
        (LATTICE, "--box 1", "wider than the box"),
        (LATTICE, "--box cube", "file or none"),
        (LATTICE, "--radius x", "positive and finite"),
        (LATTICE, "--radius f.npy", "3 radii, for 12 beads"),
    ],
)
def test_refused(command, comment, flags, message):
    write_xyz(comment)
    assert message in command(f"multiply t.xyz --values forces --kernel rpy {flags}")


def pdb_text(points=POINTS):
    lines = []
    for k, (x, y, z) in enumerate(points):
        name, chain = (" CA ", "A") if k % 2 else (" N  ", "A" if k < 6 else "B")
        lines.append(
            f"ATOM  {k + 1:5} {name} GLY {chain}{k + 1:4}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00{name[1]:>12}"
        )
    return "\n".join(lines) + "\n"


def test_pdb_and_mmcif(command):
    text = "CRYST1    8.000    9.000   10.500  90.00  90.00  90.00 P 1           1\n" + pdb_text()
    Path("m.pdb").write_text(text)
    Path("m.cif.gz").write_bytes(gzip.compress(gemmi.read_pdb_string(text).make_mmcif_document().as_string().encode()))
    command("multiply m.pdb --values f.npy --kernel rpy --radius vdw_radius --box file --output v.npy")
    require_velocities(np.tile([1.55, 1.7], 6), BOX)
    command("multiply m.pdb --where name=CA --values f.npy --kernel rpy --radius 2 --output v.npy")
    require_velocities(2.0, None, slice(1, None, 2))

    data = hp.read_data("m.cif.gz")
    assert sorted(data.coordinates.tolist()) == sorted(POINTS.tolist()) and data.box == BOX


def test_models_and_damage():
    Path("m.pdb").write_text(f"MODEL        1\n{pdb_text()}ENDMDL\nMODEL        2\n{pdb_text(-POINTS)}ENDMDL\n")
    np.testing.assert_array_equal(hp.read_data("m.pdb", frame=1).coordinates, -POINTS)
    with pytest.raises(hp.InputError, match="2 frames"):
        hp.read_data("m.pdb")
    Path("m.pdb").write_text(pdb_text()[:-35])
    with pytest.raises(hp.InputError, match="Line 12 .* three coordinates"):
        hp.read_data("m.pdb")


def test_beads_that_share_their_names_and_numbers_keep_their_order():
    lines = pdb_text().splitlines()
    lines = [f"ATOM      {k % 3}    C MOL  {k % 2:4}{line[26:]}" for k, line in enumerate(lines)]
    Path("m.pdb").write_text("\n".join(lines))
    np.testing.assert_array_equal(hp.read_data("m.pdb").coordinates, POINTS)

    marked = [f"{line[:16]}{mark}{line[17:]}" for line, mark in zip(lines, "AAB" + 9 * " ", strict=True)]
    Path("m.pdb").write_text("\n".join(marked))
    with pytest.warns(InputWarning, match="11 atoms"):
        np.testing.assert_array_equal(hp.read_data("m.pdb").coordinates, np.delete(POINTS, 2, axis=0))


def test_each_frame_has_its_own_cell():
    frames = [f"CRYST1{edge:9.3f}{edge:9.3f}{edge:9.3f}  90.00  90.00  90.00\n{pdb_text()}END\n" for edge in (20, 30)]
    Path("m.pdb").write_text("".join(frames))
    assert [hp.read_data("m.pdb", frame=k).box[0] for k in range(2)] == [20, 30]

    models = f"MODEL        1\n{pdb_text()}ENDMDL\nMODEL        2\n{pdb_text(-POINTS)}ENDMDL\n"
    Path("m.cif").write_text(gemmi.read_pdb_string(models).make_mmcif_document().as_string())
    assert sorted(hp.read_data("m.cif", frame=1).coordinates.tolist()) == sorted((-POINTS).tolist())


def test_extended_xyz_with_any_order_of_columns_and_remarks():
    rows = [f"{k} C {x} {y} {z}" for k, (x, y, z) in enumerate(POINTS)]
    comment = f'{LATTICE} note="from a pbc=F run" pbc="T T T" Properties=id:I:1:species:S:1:pos:R:3'
    Path("t.xyz").write_text("\n".join(["12", comment, *rows]))
    data = hp.read_data("t.xyz")
    assert data.coordinates.tolist() == POINTS.tolist() and data.box == BOX


def test_forces_and_radii_for_the_chosen_beads_alone(command):
    Path("m.pdb").write_text(pdb_text())
    np.save("f.npy", FORCES[1::2])
    np.save("a.npy", RADII[1::2])
    command("multiply m.pdb --where name=CA --values f.npy --kernel rpy --radius a.npy --output v.npy")
    require_velocities(RADII[1::2], None, slice(1, None, 2))


def test_a_store_of_other_beads_is_not_taken_for_the_files(command):
    command("build t.xyz --kernel rpy --store same")
    assert not command("multiply t.xyz --values forces --store same")["warnings"]
    command("build t.csv --coords y,x,z --kernel rpy --radius 0.3 --store other")
    assert "positions and radii and box" in command("multiply t.xyz --values forces --store other")["warnings"][0]
