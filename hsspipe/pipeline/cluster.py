"""Starting a cluster for the command line."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster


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
