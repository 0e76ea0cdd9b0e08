"""Starting or joining a cluster."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster, Security

from hsspipe.errors import ClusterError


@contextmanager
def local_cluster(workers: int | None) -> Iterator[Client]:
    """One single-threaded worker for each core by default. Everything listens on 127.0.0.1 only."""
    with (
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address=None,
            silence_logs=logging.CRITICAL,  # errors reach the caller, which reports them once
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def connect(scheduler: str) -> Iterator[Client]:
    """Join a scheduler by its address or its scheduler file, with the TLS settings of Dask's configuration."""
    is_address = "://" in scheduler or (scheduler.rpartition(":")[2].isdecimal() and not Path(scheduler).exists())
    try:
        client = Client(scheduler if is_address else _address_in(Path(scheduler)), security=Security())
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ClusterError(
            f"Cannot connect to the scheduler {scheduler}: {error}. Check that it is running, and for a tls:// "
            "address the certificates in Dask's distributed.comm.tls settings."
        ) from None
    with client:
        yield client


def _address_in(path: Path) -> str:
    """A scheduler that starts with the job may not have written its file yet. Dask would wait for ever."""
    deadline = time.monotonic() + parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    while True:
        try:
            return json.loads(path.read_text())["address"]
        except (FileNotFoundError, ValueError, KeyError):
            if time.monotonic() > deadline:
                raise OSError("no scheduler file with an address appeared there") from None
            time.sleep(0.1)
