"""Running a job on the team that holds the factors of some sweeps.

Vectors are 2-D blocks in the order of the first sweep, and each of their chunks lies with that sweep's factors for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import Floats, Ints, usable
from hsspipe.record import Record
from hsspipe.runtime.exchange import Exchange, Snapshot, Team, WorkerTask
from hsspipe.runtime.graph import Key
from hsspipe.runtime.sweeps.program import Program, RunningProgram, programs_for
from hsspipe.runtime.sweeps.routes import DirectRoute, IndexedRoute
from hsspipe.runtime.sweeps.sweep import RowSelector, Sweep
from hsspipe.runtime.sweeps.vectors import VectorLayout, Vectors


class Job(NamedTuple):
    """Work for a team. Each member calls ``function(vectors, products, *inputs)`` with its own rows of the inputs.

    If the team is interrupted after it has saved a snapshot, ``resume`` returns the job that continues from there.
    """

    name: str
    function: Callable[..., Any]
    inputs: Sequence[Floats | None]
    resume: Callable[[Snapshot], "Job"] | None = None


class _Share(NamedTuple):
    """One member's share of a sweep."""

    program: Program
    chunks: dict[int, tuple[slice, Key]]  # the rows and the factors of each of its chunks
    parts: list[int] | None  # the parts of all chunks, if the sweep's chunks are those of the vector
    reads: RowSelector | None
    writes: RowSelector | None
    renumbering: Ints | None

    def route(self, rows_of: RowSelector | None, vectors: Vectors, held: dict[Key, Any]) -> DirectRoute | IndexedRoute:
        """Return the route to the rows that ``rows_of`` gives each chunk, or to the chunk's own rows without it."""
        if rows_of is None and self.parts is not None:
            return DirectRoute(vectors, self.parts)
        wanted = {}
        for part, (own, factors) in self.chunks.items():
            rows = np.arange(own.start, own.stop) if rows_of is None else rows_of(held[factors])
            wanted[part] = rows if self.renumbering is None else self.renumbering[rows]
        return IndexedRoute(vectors, wanted)


class Product:
    """Computes a member's rows of A x from its rows of x. All members must call it together."""

    def __init__(self, share: _Share, vectors: Vectors, held: dict[Key, Any]) -> None:
        self.program = RunningProgram(share.program, vectors.exchange, held)
        self.inward = share.route(share.reads, vectors, held)
        self.outward = self.inward if share.writes == share.reads else share.route(share.writes, vectors, held)

    def outputs(self, x: Floats) -> dict[int, Floats]:
        """Return the output of each of this member's chunks."""
        return self.program(self.inward.gather(x), x.shape[1])

    def __call__(self, x: Floats) -> Floats:
        return self.outward.scatter(self.outputs(x), x.shape[1])


@dataclass(eq=False)
class _WorkerTask(Record):
    """One member's share of a job."""

    function: Callable[..., Any]
    layout: VectorLayout
    shares: list[_Share]
    inputs: list[Floats | None]

    def __call__(self, exchange: Exchange, held: dict[Key, Any]) -> Any:
        vectors = Vectors(self.layout, exchange)
        products = [Product(share, vectors, held) for share in self.shares]
        inputs = [None if rows is None else usable(rows) for rows in self.inputs]
        return self.function(vectors, products, *inputs)


def _layout_of(sweep: Sweep, team: Team) -> VectorLayout:
    """Return the layout in which each chunk of a vector lies with the sweep's factors for it."""
    chunks = sweep.chunks()
    stops = [rows.stop for rows in chunks.values()]
    owners = [team.members[sweep.holdings.kept[part].key] for part in chunks]
    return VectorLayout(np.array([0, *stops]), np.array(owners))


def _shares(sweep: Sweep, team: Team, layout: VectorLayout) -> list[_Share]:
    """Return each member's share of a sweep, for vectors in this layout."""
    is_direct = sweep.renumbering is None and all(map(np.array_equal, _layout_of(sweep, team), layout))
    rows = sweep.chunks()
    parts = list(rows) if is_direct else None
    shares = []
    for program in programs_for(sweep, team):
        chunks = {part: (rows[part], sweep.holdings.kept[part].key) for part in program.outputs}
        shares.append(_Share(program, chunks, parts, sweep.reads, sweep.writes, sweep.renumbering))
    return shares


def run_on_team(job: Job, sweeps: Sequence[Sweep]) -> tuple[list[Any], VectorLayout]:
    """Run a job with a product for each sweep. Return each member's result, and the layout of their vectors."""

    def make_tasks(team: Team, snapshot: Snapshot | None) -> list[WorkerTask]:
        remaining = job.resume(snapshot) if job.resume and snapshot else job
        layout = _layout_of(sweeps[0], team)
        by_sweep = [_shares(sweep, team, layout) for sweep in sweeps]
        tasks: list[WorkerTask] = []
        for member in range(team.size):
            inputs = [None if vector is None else layout.share(member, vector) for vector in remaining.inputs]
            tasks.append(_WorkerTask(remaining.function, layout, [shares[member] for shares in by_sweep], inputs))
        return tasks

    for sweep in sweeps:
        sweep.runner.require_usable()
    results, team = sweeps[0].runner.run_team(job.name, [sweep.holdings for sweep in sweeps], make_tasks)
    return results, _layout_of(sweeps[0], team)


def _multiply(vectors: Vectors, products: list[Product], x: Floats) -> Floats:
    return products[0](x)


def multiply(sweep: Sweep, x: Floats) -> Floats:
    """Return the product of a sweep's operator with ``x``."""
    shares, layout = run_on_team(Job("product", _multiply, [x]), [sweep])
    return layout.whole(shares)
