"""One run of a command: its cluster, its progress display and its clock."""

import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

from hsspipe.api.explicit import ExplicitMatrix
from hsspipe.api.methods import Method
from hsspipe.api.plan import MatrixPlan
from hsspipe.api.preconditioners import Preconditioner
from hsspipe.api.warmup import warm_up
from hsspipe.cli.display import show_progress, tell
from hsspipe.pipeline.storage import Checkpoint

Operators = tuple[Any, Preconditioner | None]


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

    def matrix(self, plan: MatrixPlan | ExplicitMatrix, method: Method | None) -> Any:
        """It is refused if it cannot fit together with what ``method`` builds."""
        if isinstance(plan, ExplicitMatrix):
            return plan
        with self.timing("matrix"):
            return plan.prepare(method.need if method else None).build(Checkpoint())

    def preconditioner(self, A: Any, method: Method | None) -> Preconditioner | None:
        with self.timing("preconditioner"):
            return method.build(A, columns=self.columns) if method else None

    def build(self, plan: MatrixPlan | ExplicitMatrix, method: Method | None) -> Operators:
        return (A := self.matrix(plan, method)), self.preconditioner(A, method)


@contextmanager
def on_cluster(options: Namespace, rtol: float = 0.1) -> Iterator[Session]:
    from hsspipe.pipeline.cluster import connect, local_cluster  # slow to import, and --help does not need it

    if options.scheduler:
        cluster = connect(options.scheduler, options.workers)
    else:
        tell("Starting. The first run compiles, which takes about 30 s.")
        warm_up(everything=options.command != "demo")
        cluster = local_cluster(options.workers)
    with cluster as client:
        drawn = options.scheduler or find_spec("bokeh")
        tell(f"Dashboard: {client.dashboard_link}" + ("" if drawn else " (its plots need: pip install bokeh)"))
        with show_progress(rtol):
            yield Session(len(client.nthreads()))
