"""Run one hsspipe command on workers that dask-jobqueue asks Slurm for, as jobs of their own.

    python deploy/slurm/jobqueue.py --jobs 4 --cores 32 --memory 120GB --interface ib0 -- \\
        build data.csv --coords x,y --kernel matern32 --length-scale 0.1 --shift 0.01 --store factors.zarr

For your own program, copy ``start`` and call hsspipe inside ``with Client(cluster)``.
"""

import argparse
import sys
from typing import Any

import dask
from distributed import Security

from hsspipe.cli.main import main as hsspipe

THREADS = 4  # of a worker; see "Sizing" in docs/clusters.md


def workers_for(cores: int) -> int:
    """Return the number of workers that share a job's cores evenly, with up to ``THREADS`` threads each."""
    threads = max(count for count in range(1, THREADS + 1) if cores % count == 0)
    return cores // threads


def start(jobs: int, cores: int, memory: str, walltime: str, queue: str | None, interface: str | None) -> Any:
    from dask_jobqueue import SLURMCluster  # late, as importing it replaces the handler of Ctrl-C

    loopback = interface is None
    security = Security()  # from Dask's settings, which SLURMCluster does not read by itself
    uses_tls = security.require_encryption or security.get_tls_config_for_role("worker")["ca_file"]
    cluster = SLURMCluster(
        cores=cores,
        processes=workers_for(cores),
        memory=memory,
        walltime=walltime,
        queue=queue,
        interface=interface,
        security=security if uses_tls else None,
        job_name="hsspipe-worker",
        scheduler_options={"dashboard_address": "127.0.0.1:0"} | ({"host": "127.0.0.1"} if loopback else {}),
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"] + ["--host", "127.0.0.1"] * loopback,
    )
    cluster.scale(jobs=jobs)
    return cluster


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cores", type=int, default=THREADS, help="for each job (default: %(default)s)")
    parser.add_argument("--memory", default="16GB", help="for each job (default: %(default)s)")
    parser.add_argument("--walltime", default="08:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--interface", help="the network between the nodes; without it, all runs on 127.0.0.1")
    parser.add_argument("--wait", default="2h", help="how long jobs may sit in the queue (default: 2h)")
    parser.add_argument("command", nargs="+", help="what follows 'hsspipe'")
    o = parser.parse_args()

    hsspipe(["compile"])  # once, before the workers start: Numba's cache takes no lock
    with (
        dask.config.set({"hsspipe.worker-wait": o.wait}),
        start(o.jobs, o.cores, o.memory, o.walltime, o.queue, o.interface) as cluster,
    ):
        workers = o.jobs * workers_for(o.cores)
        return hsspipe([*o.command, "--scheduler", cluster.scheduler_address, "--workers", str(workers)])


if __name__ == "__main__":
    sys.exit(main())
