"""Kernel entries, sixteen at a time.

A *panel* is a 3 x w array of points, one coordinate to a row; missing dimensions are zero, and widths are
multiples of ``LANES``. A scalar kernel takes two passes over a tile that stays in the L1 cache: squared
distances, then the radial profile in place. Only the second knows the kernel.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hsspipe.numerics.jit import inline, jit
from hsspipe.numerics.kernels.custom import call_profile, compile_profile, profile_at
from hsspipe.numerics.kernels.lanes import LANES, Lanes, decay, if_less, inverse_sqrt, load, sqrt, store
from hsspipe.numerics.kernels.snapshot import Snapshot
from hsspipe.numerics.record import Floats

EXPONENTIAL, MATERN32, MATERN52, GAUSSIAN, INVERSE_MULTIQUADRIC, RPY, CUSTOM, COMPOUND = range(8)
CODE, AMPLITUDE, ADDRESS, SCALES = range(4)  # the columns of ``Formula.terms``, with a scale for each axis


class Formula(NamedTuple):
    """A kernel as compiled code sees it: ``amplitude * profile[code](scale * distance**2)``.

    A ``COMPOUND`` one is instead the sum of its ``terms``, which may be anisotropic or ``CUSTOM``.
    """

    code: int
    scale: float
    amplitude: float
    terms: Floats = np.empty((0, SCALES + 3))

    @property
    def components(self) -> int:
        """Matrix rows per point."""
        return 3 if self.code == RPY else 1

    @property
    def is_custom(self) -> bool:
        """Whether a user's function is among the terms."""
        return bool(self.terms[:, ADDRESS].any())

    @property
    def kinks(self) -> list[tuple[float, float]]:
        """Ranges of distance within which the kernel changes its form. Blocks that reach into one have high rank."""
        if self.code == RPY:
            return [(2.0 / math.sqrt(self.scale),) * 2]
        found = [
            (profile_at(int(term[ADDRESS])).support, np.sqrt(term[SCALES:])) for term in self.terms if term[ADDRESS]
        ]
        return [(support / roots.max(), support / roots.min()) for support, roots in found if support]

    def __reduce__(self) -> tuple[Any, ...]:
        """An address holds only in its own process, so a user's function travels itself."""
        functions = [profile_at(int(address)).snapshot if address else None for address in self.terms[:, ADDRESS]]
        return _rebuilt, (*self[:3], self.terms.tolist(), functions)


def _rebuilt(code: int, scale: float, amplitude: float, rows: list[Any], functions: list[Snapshot | None]) -> Formula:
    terms = np.array(rows, np.float64).reshape(-1, SCALES + 3)
    terms[:, ADDRESS] = [compile_profile(function).address if function else 0 for function in functions]
    return Formula(code, scale, amplitude, terms)


@jit
def _radial(code: int, scale: float, amplitude: float, tile: Floats, size: int) -> None:
    if code == EXPONENTIAL:
        for j in range(0, size, LANES):
            store(tile, j, decay(sqrt(scale * load(tile, j)), amplitude))
    elif code == MATERN32:
        for j in range(0, size, LANES):
            s = sqrt(scale * load(tile, j))
            store(tile, j, decay(s, amplitude * s + amplitude))
    elif code == MATERN52:
        for j in range(0, size, LANES):
            s = sqrt(scale * load(tile, j))
            store(tile, j, decay(s, (amplitude / 3.0 * s + amplitude) * s + amplitude))
    elif code == GAUSSIAN:
        for j in range(0, size, LANES):
            store(tile, j, decay(scale * load(tile, j), amplitude))
    else:
        for j in range(0, size, LANES):
            store(tile, j, amplitude * inverse_sqrt(scale * load(tile, j) + 1.0))


@inline
def _squared_distances(rows: Floats, i: int, panel: Floats, j: int) -> Lanes:
    stride = panel.shape[1]
    dx, dy = load(panel, j) - rows[i, 0], load(panel, j + stride) - rows[i, 1]
    dz = load(panel, j + 2 * stride) - rows[i, 2]
    return dx * dx + dy * dy + dz * dz


@jit
def _compound_tile(terms: Floats, rows: Floats, panel: Floats, width: int, tile: Floats) -> None:
    size, stride = rows.shape[0] * width, panel.shape[1]
    spare = np.empty(size) if terms.shape[0] > 1 else tile
    for t in range(terms.shape[0]):
        own, sx, sy, sz = spare if t else tile, terms[t, SCALES], terms[t, SCALES + 1], terms[t, SCALES + 2]
        for i in range(rows.shape[0]):
            x, y, z = rows[i, 0], rows[i, 1], rows[i, 2]
            for j in range(0, width, LANES):
                dx, dy, dz = load(panel, j) - x, load(panel, j + stride) - y, load(panel, j + 2 * stride) - z
                store(own, i * width + j, sx * dx * dx + sy * dy * dy + sz * dz * dz)
        if terms[t, CODE] == CUSTOM:
            call_profile(int(terms[t, ADDRESS]), own, size, terms[t, AMPLITUDE])
        else:
            _radial(int(terms[t, CODE]), 1.0, terms[t, AMPLITUDE], own, size)
        for j in range(0, size if t else 0, LANES):
            store(tile, j, load(tile, j) + load(own, j))


@jit
def scalar_tile(kernel: Formula, rows: Floats, panel: Floats, width: int, tile: Floats) -> None:
    """Fill the flat ``tile`` with the entries between ``rows`` and the first ``width`` points of a panel."""
    if kernel.code == COMPOUND:
        _compound_tile(kernel.terms, rows, panel, width, tile)
        return
    for i in range(rows.shape[0]):
        for j in range(0, width, LANES):
            store(tile, i * width + j, _squared_distances(rows, i, panel, j))
    _radial(kernel.code, kernel.scale, kernel.amplitude, tile, rows.shape[0] * width)


@inline
def rpy_terms(scale: float, unit: float, squared_distance: Lanes) -> tuple[Lanes, Lanes]:
    """``a`` and ``b``, where the tensor for the separation ``d`` is ``a I + b d dᵀ``."""
    squared = scale * squared_distance + 1e-35  # in radii; never quite 0
    inverse = inverse_sqrt(squared)
    ratio, outer = inverse * inverse, unit * scale
    a = if_less(squared, 4.0, -9.0 / 32.0 * unit * squared, 0.5 * unit * ratio + 0.75 * unit)
    b = if_less(squared, 4.0, 3.0 / 32.0 * outer, (-1.5 * outer * ratio + 0.75 * outer) * ratio)
    return a * inverse + if_less(squared, 4.0, unit, 0.0), b * inverse


@jit
def fill_tile(kernel: Formula, rows: Floats, panel: Floats, width: int, tile: Floats) -> None:
    """Fill the flat ``tile`` with the matrix between ``rows`` and the first ``width`` points of a panel.

    For RPY, ``rows`` holds each point three times, and column ``c * width + j`` is component ``c`` of
    point ``j``.
    """
    if kernel.code != RPY:
        for i in range(0, rows.shape[0], 4):
            scalar_tile(kernel, rows[i : i + 4], panel, width, tile[i * width :])
        return
    terms, stride = np.empty(2 * width), panel.shape[1]
    for i in range(rows.shape[0]):
        p = i % 3
        for j in range(0, 0 if p else width, LANES):
            a, b = rpy_terms(kernel.scale, kernel.amplitude, _squared_distances(rows, i, panel, j))
            store(terms, j, a)
            store(terms, width + j, b)
        for q in range(3):
            diagonal = 1.0 if p == q else 0.0
            for j in range(0, width, LANES):
                outer = (load(panel, p * stride + j) - rows[i, p]) * (load(panel, q * stride + j) - rows[i, q])
                store(tile, (3 * i + q) * width + j, diagonal * load(terms, j) + load(terms, width + j) * outer)


def padded(points: Floats) -> Floats:
    """With zeros for the missing dimensions."""
    result = np.zeros((len(points), 3))
    result[:, : points.shape[1]] = points
    return result


def as_rows(kernel: Formula, points: Floats) -> Floats:
    """Three coordinates for each matrix row: a point is repeated for each component."""
    return padded(points) if kernel.components == 1 else np.repeat(padded(points), kernel.components, axis=0)


def diagonal_entry(kernel: Formula) -> float:
    return float(by_component(kernel, as_rows(kernel, np.zeros((1, 3))), np.zeros((1, 3)))[0, 0, 0])


def by_component(kernel: Formula, rows: Floats, points: Floats) -> Floats:
    """The matrix between ``rows`` and ``points``, with shape (rows, components, points)."""
    panel = np.zeros((3, -(-len(points) // LANES) * LANES))
    panel[:, : len(points)] = points.T
    out = np.empty((len(rows), kernel.components, panel.shape[1]))
    fill_tile(kernel, rows, panel, panel.shape[1], out.reshape(-1))
    return out[:, :, : len(points)]


def dense(kernel: Formula, rows: Floats, columns: Floats) -> Floats:
    """The kernel matrix between two results of ``as_rows``."""
    out = by_component(kernel, rows, columns[:: kernel.components])
    return np.ascontiguousarray(out.transpose(0, 2, 1)).reshape(len(rows), len(columns))
