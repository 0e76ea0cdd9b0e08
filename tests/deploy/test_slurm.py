"""Run under deploy/slurm/one-node.sh, which starts a real Slurm."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Security
from processes import listening_hosts, running, wait_until

RECIPES = Path(__file__).parents[2] / "deploy" / "slurm"
BUILD = "build data.csv --coords x,y --kernel matern32 --length-scale 0.1 --shift 0.01 --store factors.zarr"
SOLVE = "solve data.csv --values value --store factors.zarr --output x.csv"

pytestmark = pytest.mark.skipif("HSSPIPE_TEST_SLURM" not in os.environ, reason="needs deploy/slurm/one-node.sh")


def ours():
    return [
        p
        for p in psutil.process_iter(["environ"])
        if (p.info["environ"] or {}).get("SLURM_CONF") == os.environ["SLURM_CONF"]
    ]


def require_tls(monkeypatch):
    """With the settings of docs/clusters.md."""
    security = Security.temporary()
    Path("cert.pem").write_text(security.tls_client_cert)
    Path("key.pem").write_text(security.tls_client_key)
    prefix = "DASK_DISTRIBUTED__COMM__"
    monkeypatch.setenv(f"{prefix}REQUIRE_ENCRYPTION", "True")
    monkeypatch.setenv(f"{prefix}TLS__CA_FILE", "cert.pem")
    for role in "CLIENT", "SCHEDULER", "WORKER":
        monkeypatch.setenv(f"{prefix}TLS__{role}__CERT", "cert.pem")
        monkeypatch.setenv(f"{prefix}TLS__{role}__KEY", "key.pem")


SBATCH = ["sbatch", "--wait", "--ntasks=2", "--time=5", str(RECIPES / "hsspipe.sbatch")]
JOBQUEUE = [sys.executable, str(RECIPES / "jobqueue.py"), "--jobs", "2", "--wait", "3m", "--"]


@pytest.mark.parametrize(
    "launcher, encrypted",
    [(SBATCH, False), (JOBQUEUE, False), (JOBQUEUE, True)],
    ids=["sbatch", "jobqueue", "jobqueue with TLS"],
)
def test_build_to_store_to_solve(launcher, encrypted, check_solution, monkeypatch):
    if encrypted:
        require_tls(monkeypatch)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")  # the code that is compiled already
    hosts = set()
    for line in BUILD, SOLVE:
        with running([*launcher, *line.split()]) as job:
            while job.poll() is None:
                hosts |= listening_hosts(ours())
                time.sleep(0.5)
        assert job.returncode == 0, [log.read_text()[-3000:] for log in Path().glob("slurm-*.out")]
        wait_until(lambda: not subprocess.check_output(["squeue", "--noheader"]))
    check_solution()
    assert hosts == {"127.0.0.1"}
    assert not list(Path().glob(".hsspipe-*"))
