"""The steps that add the smooth part of a periodic matrix to its H² product.

A few *wave tasks* share that work. They take different columns if there are enough. The tasks that have one column in
common take different transforms of it and then different points, and add their grids together.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import Floats, even_slices
from hsspipe.kernels.rpy.compiled import ScreenedRPY
from hsspipe.kernels.rpy.waves import Complexes, Waves, pair_count
from hsspipe.matrices.h2.apply import add_blocks, add_way_down, add_way_up
from hsspipe.matrices.h2.factors import H2Factors
from hsspipe.matrices.h2.numerics.coarse import Mode
from hsspipe.matrices.periodic import tuning
from hsspipe.record import Record
from hsspipe.runtime.graph import Graph, Kept, Ref, identity
from hsspipe.runtime.sweeps.sweep import Given, Sweep


class _Share(NamedTuple):
    """What one wave task does of a product."""

    columns: slice
    pairs: slice
    points: slice


def _shares(tasks: int, columns: int, pairs: int, points: int) -> list[_Share]:
    """Divide a product among at most so many tasks. Dividing the points comes last, since each share repeats an FFT."""
    by_column = min(tasks, columns)
    by_pair = pairs if tasks // by_column >= pairs else 1
    by_point = max(min(tasks // (by_column * by_pair), points // tuning.MIN_WAVE_POINTS), 1)
    slices = even_slices(columns, by_column), even_slices(pairs, by_pair), even_slices(points, by_point)
    return [_Share(*share) for share in product(*slices)]


@dataclass(eq=False)
class _Spread(Record):
    """A wave task's state between its two steps. Indexing by another task's number gives what that one needs of it."""

    waves: Waves
    size_sum: float | None
    shares: list[_Share]
    task: int
    forces: Floats  # its rows and columns of x
    spectra: Complexes | None = None  # of its one column, if other tasks have a share in that

    def partners(self) -> list[int]:
        """Return the tasks that have the same columns, including this one."""
        return [task for task, share in enumerate(self.shares) if share.columns == self.shares[self.task].columns]

    def __getitem__(self, task: int) -> Complexes | None:
        return self.spectra if task in self.partners() else None


def _spread(screened: ScreenedRPY, points: Floats, task: int, tasks: int, chunks: list[Floats]) -> Any:
    """Take one task's forces to the grid, if that has to be added to others."""
    waves, x = screened.waves(), np.concatenate(chunks)
    size_sum = waves.size_sum(points, points)
    shares = _shares(tasks, x.shape[1], pair_count(size_sum), len(points))
    if task >= len(shares):
        return dict.fromkeys(range(tasks))

    columns, pairs, own = shares[task]
    state = _Spread(waves, size_sum, shares, task, x[3 * own.start : 3 * own.stop, columns])
    if len(state.partners()) > 1:
        state.spectra = waves.spectra(points[own], state.forces[:, 0], size_sum, pairs)
    return state


def _velocities(state: _Spread, points: Floats, spectra: list[Any]) -> Floats:
    """Return a task's share of the product, on its own rows and columns, given the ``spectra`` of all tasks."""
    waves, (_, pairs, own) = state.waves, state.shares[state.task]
    if state.spectra is None:
        return waves.multiply(points, points, state.forces)
    total = np.zeros((pair_count(state.size_sum), *state.spectra.shape[1:]), np.complex128)
    for task in state.partners():
        total[state.shares[task].pairs] += spectra[task]
    return waves.velocities(points[own], waves.flow(total, state.size_sum), state.size_sum, pairs)[:, None]


def _interpolate(state: Any, points: Floats, spectra: list[Any], chunks: dict[int, slice]) -> dict[int, Any]:
    """Return a task's share of the product for each chunk, as the rows and columns to add to and the values."""
    found: dict[int, Any] = dict.fromkeys(chunks)
    if not isinstance(state, _Spread):  # The task has nothing to do in this product.
        return found
    y, (columns, _, own) = _velocities(state, points, spectra), state.shares[state.task]
    for chunk, rows in chunks.items():
        start, stop = max(rows.start, 3 * own.start), min(rows.stop, 3 * own.stop)
        if start < stop:
            index = slice(start - rows.start, stop - rows.start), columns
            found[chunk] = index, y[start - 3 * own.start : stop - 3 * own.start]
    return found


def _add_shares(y: Floats, shares: list[Any]) -> Floats:
    """Return one chunk's rows with the shares of all wave tasks added."""
    total = y.copy()
    for index, values in filter(None, shares):
        total[index] += values
    return total


class WaveTasks(NamedTuple):
    """All the points, as each wave task keeps them on its worker. The tasks' numbers follow the H² matrix's parts."""

    kept: dict[int, Kept]
    nbytes: int


def prepare_waves(h2: H2Factors, points: Floats) -> WaveTasks:
    """Put the points on the workers that have the wave tasks. The threads of a worker share one copy."""
    workers = h2.runner.least_busy(h2.parts, h2.runner.placement_of(h2.patches), tuning.MAX_WAVE_TASKS)
    first_task = {worker: len(h2.parts) + workers.index(worker) for worker in workers}

    graph = Graph(pinned=True)
    held = [graph.add("waves-points", task, identity, points) for task in first_task.values()]
    counts = [graph.add("waves-count", own.part, len, own) for own in held]
    _, kept = h2.runner.run(graph, {task: worker for worker, task in first_task.items()}, counts, held)

    by_worker = dict(zip(first_task, kept, strict=True))
    return WaveTasks(
        {len(h2.parts) + k: by_worker[worker] for k, worker in enumerate(workers)}, len(kept) * points.nbytes
    )


def _add_spreading(graph: Graph, screened: ScreenedRPY, waves: WaveTasks, inputs: list[Ref]) -> list[Ref]:
    tasks = enumerate(waves.kept.items())
    return [graph.add("waves-spread", p, _spread, screened, held, k, len(waves.kept), inputs) for k, (p, held) in tasks]


def _add_interpolation(graph: Graph, waves: WaveTasks, states: list[Ref], chunks: dict[int, slice]) -> list[Ref]:
    steps = []
    for k, (p, held) in enumerate(waves.kept.items()):
        steps.append(graph.add("waves", p, _interpolate, states[k], held, [state[k] for state in states], chunks))
    return steps


def _sweep(h2: H2Factors, waves: WaveTasks, graph: Graph, others: dict[int, Ref], smooth: list[Ref]) -> Sweep:
    """Return the sweep in which each chunk adds the ``smooth`` part to its rows of some ``others``."""
    outputs = {p: graph.add("waves-out", p, _add_shares, y, [own[p] for own in smooth]) for p, y in others.items()}
    holdings = h2.holdings()
    return Sweep(
        h2.runner, graph, holdings._replace(kept={**holdings.kept, **waves.kept}), outputs, h2.kernel.components
    )


def waves_sweep(h2: H2Factors, screened: ScreenedRPY, waves: WaveTasks) -> Sweep:
    """Return the steps of a product with the smooth part that belongs to ``screened``, on the chunks of ``h2``."""
    graph = Graph()
    chunks = h2.chunk_rows()
    inputs = [graph.add("waves-in", p, identity, Given.INPUT) for p in chunks]
    zeros = {p: graph.add("waves-zeros", p, np.zeros_like, Given.INPUT) for p in chunks}
    smooth = _add_interpolation(graph, waves, _add_spreading(graph, screened, waves, inputs), chunks)
    return _sweep(h2, waves, graph, zeros, smooth)


def periodic_sweep(h2: H2Factors, screened: ScreenedRPY, shift: float | Floats, waves: WaveTasks) -> Sweep:
    """Return the steps of ``h2_sweep`` for the ``screened`` kernel, with those of its waves beside them."""
    graph = Graph()
    chunks = h2.chunk_rows()
    ups = add_way_up(graph, h2, coarse=False)
    inputs = [graph.add("waves-in", p, identity, Given.INPUT) for p in chunks]
    states = _add_spreading(graph, screened, waves, inputs)
    graph.end_stage()

    smooth = _add_interpolation(graph, waves, states, chunks)
    products = add_blocks(graph, screened, h2, ups, Mode.FULL)
    graph.end_stage()
    return _sweep(h2, waves, graph, add_way_down(graph, h2, products, shift, coarse=False), smooth)
