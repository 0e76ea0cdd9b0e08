"""``hsspipe build`` and ``solve --store``: resuming, interrupting and reusing."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
import scipy.io
import scipy.sparse
from distributed import Security
from processes import alive, command, hsspipe, running, start_cluster, wait_until
from reference import kernel_matrix, relative_error

import hsspipe as hp
from hsspipe.matrices.h2.plan import H2Plan
from hsspipe.persistence.resumable import build_inputs, build_store
from hsspipe.preconditioners.fsai.methods import Fsai, LandmarkFsai, build_design, landmark_settings
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign
from hsspipe.preconditioners.spdhss.methods import BlockJacobi, RegularHss, Spdhss
from hsspipe.store.folder import Folder
from hsspipe.store.writer import Generation, writing

POINTS, B = hp.gallery.ball(3000), np.random.default_rng(0).standard_normal(3000)
BUILD = "build points.npy --kernel matern32 --length-scale 8 --shift 0.1 --leaf-size 100 --chunk-size 200 --store s"
HSS_BUILD = f"{BUILD} --rank 100"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("points.npy", POINTS)
    np.save("b.npy", B)


def finished(name):
    return {path: path.stat().st_mtime_ns for path in Path("s").glob(f"gen-*/{name}-0*/zarr.json")}


def residual(length_scale, shift):
    x = np.load("x.npy")
    return relative_error(kernel_matrix(hp.Matern32(length_scale), POINTS[:500], POINTS) @ x + shift * x[:500], B[:500])


@pytest.mark.slow
def test_a_killed_build_resumes_and_refuses_other_inputs(run):
    for stage in "matrix", "preconditioner":
        with running(hsspipe(f"{HSS_BUILD} --workers 1"), stderr=subprocess.DEVNULL) as process:
            wait_until(lambda stage=stage: len(finished(stage)) >= 4)
            family = psutil.Process(process.pid).children(recursive=True)
            process.kill()
            wait_until(lambda family=family: not alive(family))
        with pytest.raises(hp.StoreError, match="unfinished"):
            hp.load("s")
    status, message = run(f"{HSS_BUILD} --shift 0.2 --chunk-size 300")
    assert status == 1 and "other inputs (shift, chunk size)" in message

    before = finished("matrix") | finished("preconditioner")
    status, summary = run(HSS_BUILD)
    after = finished("matrix") | finished("preconditioner")
    kept = [path for path in before if after.get(path) == before[path]]
    assert status == 0 and len(kept) == summary["resumed_parts"] >= len(before) - 1  # one may have been cut short
    assert len(after) == sum(summary["parts"].values()) > len(kept)
    A, M = hp.load("s")
    fresh = hp.h2matrix(POINTS, A.kernel, shift=0.1, leaf_size=100)
    assert relative_error(A @ B, fresh @ B) < 1e-13 and relative_error(M @ B, hp.spdhss(fresh, rank=100) @ B) < 1e-7


class RegionalFsai(LandmarkFsai):
    """Landmarks in regions, which the library chooses by itself only for far larger problems."""

    def construct(self, A, checkpoint, columns):
        design = FsaiDesign(GROUPED, self.neighbors, group=16, landmarks=self.landmarks, near_landmarks=4, region=8)
        return build_design(A, design, landmark_settings(design), checkpoint)


@pytest.mark.parametrize(
    "method",
    [
        Spdhss(5),
        Spdhss(tol=0.01),
        RegularHss(20),
        BlockJacobi(),
        Fsai(5),
        LandmarkFsai(9, 2),
        RegionalFsai(30, 2),
    ],
    ids=repr,
)
def test_a_build_resumes_after_every_other_write_and_redoes_what_is_damaged(monkeypatch, method):
    def build(name, allowed):
        plan = H2Plan(POINTS[:400, :2] ** 3, hp.Exponential(50.0), 0.1, 1e-4, 20, 100)
        budget = iter(range(allowed))

        def limited(self, *arguments):
            if next(budget, None) is None:
                raise hp.StoreError("stopped")
            return write(self, *arguments)

        monkeypatch.setattr(Generation, "write", limited)
        with writing(Folder.at(name), False, build_inputs(plan, method)) as writer:
            return build_store(writer, plan, method)[0]

    write = Generation.write
    parts = sum(len(section["parts"]) for section in map(build("whole", 10_000).get, ("matrix", "preconditioner")))
    with dask.config.set(num_workers=1):  # so that no write is under way when one fails
        for _ in range(parts // 2 - 1):
            with pytest.raises(hp.StoreError, match="stopped"):
                build("s", 2)
    min(Path("s").glob("gen-*/preconditioner-0*/float64/c/0")).write_bytes(b"rot")
    build("s", 12)
    for resumed, whole in zip(hp.load("s"), hp.load("whole"), strict=True):
        assert relative_error(resumed @ B[:400], whole @ B[:400]) < 1e-10


@pytest.mark.slow
@pytest.mark.posix("needs the lock on a store")
def test_a_killed_overwrite_leaves_the_old_store(run):
    assert run(BUILD)[0] == 0
    old, (generation,) = hp.load("s")[1] @ B, Path("s").glob("gen-*")
    other = BUILD.replace("scale 8", "scale 9")
    status, message = run(other)
    assert status == 1 and "--overwrite" in message
    with running(hsspipe(f"{other} --overwrite --workers 1"), stderr=subprocess.DEVNULL):
        wait_until(lambda: any(generation not in path.parents for path in finished("matrix")))
        assert "Another process" in run(f"{other} --overwrite")[1]
    np.testing.assert_array_equal(hp.load("s")[1] @ B, old)
    assert run(f"{other} --overwrite")[1]["resumed_parts"] > 0
    assert hp.load("s")[0].kernel.length_scale == 9 and len(list(Path("s").glob("gen-*"))) == 1


def test_solving_from_a_store(run):
    build = f"{BUILD} --chunk-size 1000"
    summary, before = run(build)[1], finished("matrix")
    assert run(build)[1]["resumed_parts"] == sum(summary["parts"].values()) and finished("matrix") == before
    shutil.move("s", "moved")
    solve = "--store moved --output x.npy"
    plain = run(f"solve b.npy {solve}")[1]
    assert residual(8, 0.1) < 1e-4
    assert run(f"solve b.npy {solve} --shift 2")[0] == 0 and residual(8, 2) < 1e-4
    assert run(f"solve b.npy {solve} --rank 30")[1]["iterations"] > plain["iterations"] and residual(8, 0.1) < 1e-4
    assert run(f"solve points.npy --values b.npy {solve} --length-scale 8.5")[0] == 0 and residual(8.5, 0.1) < 1e-4

    np.save("other.npy", POINTS[::-1])
    assert "not those of" in run(f"solve other.npy --values b.npy {solve}")[1]
    np.save("short.npy", B[1:])
    assert "needs 3000 rows" in run(f"solve short.npy {solve}")[1]


def test_a_store_gets_spdhss_where_that_wins(run):
    rng = np.random.default_rng(0)
    np.savetxt("line.csv", np.c_[15_000 * rng.random(15_000), rng.standard_normal(15_000)], delimiter=",")
    status, built = run("build line.csv --coords 0 --kernel gaussian --length-scale 5 --shift 1e-8 --store line.zarr")
    assert status == 0 and built["preconditioner"]["method"] == "spdhss"
    status, solved = run("solve line.csv --coords 0 --values 1 --store line.zarr --rtol 1e-4")
    assert status == 0 and solved["iterations"] <= 4


def test_a_build_that_cannot_succeed_does_not_block_the_next(run):
    np.save("points.npy", np.zeros((5, 1)))
    assert "singular" in run(BUILD.replace("0.1", "0"))[1]
    assert run(BUILD)[0] == 0


@pytest.mark.slow
@pytest.mark.posix("sends SIGINT to a process group")
def test_ctrl_c_leaves_no_process_and_one_message():
    np.save("points.npy", hp.gallery.ball(60_000))
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731 (a background job ignores it)
    with running(hsspipe(f"{BUILD} --chunk-size 8000 --workers 2"), preexec_fn=restore, **options) as process:
        wait_until(lambda: finished("matrix"))
        family = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.communicate(timeout=30)[1] == "hsspipe: error: Interrupted.\n"
        assert process.returncode == 130 and len(family) >= 2
        wait_until(lambda: not alive(family), 10)


@pytest.mark.slow
def test_a_scheduler_by_file_and_over_tls(tmp_path):
    security = Security.temporary()
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    (tmp_path / "cert.pem").write_text(security.tls_client_cert)
    prefix = "DASK_DISTRIBUTED__COMM__"
    impatient = os.environ | {prefix + "TIMEOUTS__CONNECT": "2s"}
    keys = {"TLS__CA_FILE": "cert.pem", "TLS__CLIENT__CERT": "cert.pem", "TLS__CLIENT__KEY": "key.pem"}
    with start_cluster(1, security=security, protocol="tls://", scheduler_kwargs={"scheduler_file": "dask.json"}):
        done = command(
            "demo --points 1500 --scheduler dask.json", env=os.environ | {prefix + k: v for k, v in keys.items()}
        )
        assert done.returncode == 0 and "passed" in done.stdout
        refused = [command(f"demo --scheduler {name}", env=impatient) for name in ("dask.json", "absent.json")]
    for done in refused:
        assert done.returncode == 1 and len(done.stderr.splitlines()) == 1 and "Cannot connect" in done.stderr


@pytest.mark.parametrize(
    "flags, settings",
    [
        ("--rank 20,60", {"method": "spdhss", "rank": [20, 60]}),
        ("--rank-tol 0.05 --rank 90", {"method": "spdhss", "rank": 90, "tol": 0.05}),
        ("--preconditioner hss --rank 400", {"method": "hss", "rank": 400}),
        ("--preconditioner block-jacobi", {"method": "block_jacobi"}),
        ("--neighbors 30 --ordering plain", {"method": "fsai", "neighbors": 30, "ordering": "plain"}),
        ("--preconditioner none", None),
    ],
)
def test_every_preconditioner_is_built_stored_and_used(run, flags, settings):
    assert run(f"{BUILD} --chunk-size 2000 --shift 5 {flags}")[0] == 0
    stored = run("info s --verify")[1]["preconditioner"]
    assert stored is None if settings is None else stored.items() >= settings.items()
    status, summary = run("solve b.npy --store s --output x.npy" + " --preconditioner none" * (settings is None))
    assert status == 0 and summary["preconditioner"] == stored and residual(8, 5) < 1e-4


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mtx"])
def test_a_matrix_from_a_file(run, name):
    matrix = scipy.sparse.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(500, 500)).tocsr()
    np.save("a.npy", matrix.toarray())
    scipy.sparse.save_npz("a.npz", matrix)
    scipy.io.mmwrite("a.mtx", matrix)
    np.save("b.npy", B[:500])
    assert run(f"build --matrix {name} --leaf-size 40 --arity 3 --rank 2 --store s")[0] == 0
    for source in f"--matrix {name} --leaf-size 40", "--store s":
        assert run(f"solve b.npy {source} --output x.npy")[1]["iterations"] == 1
        assert relative_error(matrix @ np.load("x.npy"), B[:500]) < 1e-5
    assert "--shift is for kernels" in run(f"solve b.npy --matrix {name} --shift 1")[1]
    Path("commas.mtx").write_text("%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 2,5\n")
    assert "commas" in run("solve b.npy --matrix commas.mtx")[1]
    Path(name).write_bytes(Path(name).read_bytes()[:-200])
    assert "not a whole" in run(f"solve b.npy --matrix {name}")[1]
