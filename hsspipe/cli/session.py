"""One run of a command: its cluster, its progress display and its clock."""

import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hsspipe.api.warmup import warm_up
from hsspipe.cli.display import show_progress, tell


@dataclass
class Session:
    workers: int
    columns: int = 1  # right-hand sides
    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = time.perf_counter() - start


@contextmanager
def on_cluster(options: Namespace, rtol: float = 0.1) -> Iterator[Session]:
    from hsspipe.pipeline.cluster import connect, local_cluster  # slow to import, and --help does not need it

    if options.scheduler:
        cluster = connect(options.scheduler, options.workers)
    else:
        tell("Starting. The first run compiles, which takes about 20 s.")
        warm_up(everything=options.command != "demo")
        cluster = local_cluster(options.workers)
    with cluster as client, show_progress(rtol):
        yield Session(len(client.nthreads()))
