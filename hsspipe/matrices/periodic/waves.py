"""The steps that add the smooth part of a periodic matrix to its H² product.

A few *wave tasks* share that work. They take different columns if there are enough. The tasks that have one column in
common take different transforms of it and then different points, and add their grids together.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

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


class _Assignment(NamedTuple):
    """What one wave task does of a product."""

    columns: slice
    pairs: slice
    points: slice


class _Division(NamedTuple):
    """What is known of the wave tasks before the number of columns is."""

    tasks: int
    pairs: int  # the transforms of one column in each direction
    point_tasks: int  # Tasks that divide the points each repeat an FFT, so only this many may take part in that.

    def assignments(self, columns: int, points: int) -> list[_Assignment]:
        """Divide a product among the first few tasks: by columns, then by transforms, and last by points."""
        by_column = min(self.tasks, columns)
        by_pair = self.pairs if self.tasks // by_column >= self.pairs else 1
        by_point = max(min(self.point_tasks // (by_column * by_pair), points // tuning.MIN_WAVE_POINTS), 1)
        slices = even_slices(columns, by_column), even_slices(self.pairs, by_pair), even_slices(points, by_point)
        return [_Assignment(*own) for own in product(*slices)]


@dataclass(eq=False)
class _Gridded(Record):
    """A wave task's state between its two steps. Indexing by another task's number gives what that one needs of it."""

    assignments: list[_Assignment]
    partners: list[int]  # the tasks that have the same columns, including this one; none if this one is idle
    waves: Waves | None = None
    forces: Floats | None = None  # its rows and columns of x, if it has those columns to itself
    spectra: Complexes | None = None  # of its one column otherwise

    def __getitem__(self, task: int) -> Complexes | None:
        return self.spectra if task in self.partners else None


def _spread(screened: ScreenedRPY, points: Floats, task: int, division: _Division, chunks: list[Floats]) -> _Gridded:
    """Take one task's forces to the grid, if that has to be added to others."""
    assignments = division.assignments(chunks[0].shape[1], len(points))
    if task >= len(assignments):
        return _Gridded(assignments, [])

    columns, pairs, own = assignments[task]
    partners = [other for other, assignment in enumerate(assignments) if assignment.columns == columns]
    forces = np.concatenate([chunk[:, columns] for chunk in chunks])[3 * own.start : 3 * own.stop]
    waves = screened.waves()
    if len(partners) == 1:
        return _Gridded(assignments, partners, waves, forces)
    spectra = waves.spectra(points[own], forces[:, 0], waves.size_sum(points, points), pairs)
    return _Gridded(assignments, partners, waves, spectra=spectra)


def _velocities(waves: Waves, state: _Gridded, task: int, points: Floats, spectra: list[Complexes]) -> Floats:
    """Return a task's share of the product, on its own rows and columns, given the ``spectra`` of its partners."""
    if state.forces is not None:
        return waves.multiply(points, points, state.forces)
    size_sum, (_, pairs, own) = waves.size_sum(points, points), state.assignments[task]
    total = np.zeros((pair_count(size_sum), *waves.squares.shape), np.complex128)
    for partner in state.partners:
        total[state.assignments[partner].pairs] += spectra[partner]
    return waves.velocities(points[own], waves.flow(total, size_sum), size_sum, pairs)[:, None]


_Share = tuple[tuple[slice, slice], Floats]  # the rows and columns of a chunk to add to, and the values


def _interpolate(
    state: _Gridded, task: int, points: Floats, spectra: list[Complexes], chunks: dict[int, slice]
) -> dict[int, _Share | None]:
    """Return a task's share of the product for each chunk."""
    found: dict[int, _Share | None] = dict.fromkeys(chunks)
    if state.waves is None:
        return found
    y, (columns, _, own) = _velocities(state.waves, state, task, points, spectra), state.assignments[task]
    for chunk, rows in chunks.items():
        start, stop = max(rows.start, 3 * own.start), min(rows.stop, 3 * own.stop)
        if start < stop:
            index = slice(start - rows.start, stop - rows.start), columns
            found[chunk] = index, y[start - 3 * own.start : stop - 3 * own.start]
    return found


def _add_shares(y: Floats, shares: list[_Share | None]) -> Floats:
    """Return one chunk's rows with the shares of all wave tasks added."""
    total = y.copy()
    for index, values in filter(None, shares):
        total[index] += values
    return total


class WaveTasks(NamedTuple):
    """All the points, as each wave task keeps them on its worker. The tasks' numbers follow the H² matrix's parts."""

    kept: dict[int, Kept]
    division: _Division
    nbytes: int


def prepare_waves(h2: H2Factors, screened: ScreenedRPY, points: Floats) -> WaveTasks:
    """Put the points on the workers that have the wave tasks. The threads of a worker share one copy."""
    workers = h2.runner.least_busy(h2.parts, h2.runner.placement_of(h2.patches), tuning.MAX_WAVE_TASKS)
    first_task = {worker: len(h2.parts) + workers.index(worker) for worker in workers}

    graph = Graph(pinned=True)
    held = [graph.add("waves-points", task, identity, points) for task in first_task.values()]
    counts = [graph.add("waves-count", own.part, len, own) for own in held]
    _, kept = h2.runner.run(graph, {task: worker for worker, task in first_task.items()}, counts, held)

    by_worker = dict(zip(first_task, kept, strict=True))
    by_task = {len(h2.parts) + k: by_worker[worker] for k, worker in enumerate(workers)}
    point_tasks = min(len(workers), sum(h2.runner.threads().values()) // tuning.THREADS_PER_POINT_TASK)
    division = _Division(len(workers), pair_count(screened.waves().size_sum(points, points)), point_tasks)
    return WaveTasks(by_task, division, len(kept) * points.nbytes)


def _add_spreading(graph: Graph, screened: ScreenedRPY, waves: WaveTasks, inputs: list[Ref]) -> list[Ref]:
    tasks = enumerate(waves.kept.items())
    return [graph.add("waves-spread", p, _spread, screened, held, k, waves.division, inputs) for k, (p, held) in tasks]


def _add_interpolation(graph: Graph, waves: WaveTasks, states: list[Ref], chunks: dict[int, slice]) -> list[Ref]:
    steps = []
    for k, (p, held) in enumerate(waves.kept.items()):
        steps.append(graph.add("waves", p, _interpolate, states[k], k, held, [state[k] for state in states], chunks))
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
