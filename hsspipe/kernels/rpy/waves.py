"""The smooth part of periodic RPY, which is a sum over the box's waves. ``ewald`` defines the split."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsspipe.arrays import Floats
from hsspipe.kernels.rpy import tuning
from hsspipe.kernels.rpy.ewald import COMPONENTS, Box, Split

# FINUFFT cannot reach a smaller error than the first, nor than the second times the waves along the longest edge.
_LEAST_ERROR = 2e-14
_LEAST_ERROR_PER_WAVE = 3e-16

Complexes = NDArray[np.complex128]


def pair_count(size_sum: float | None) -> int:
    """Return the number of complex transforms that one column needs in each direction."""
    return 3 if size_sum is None else 2


def _paired(channels: Any) -> Complexes:
    """Combine real fields, or their transforms, two at a time into complex ones, which halves the number of FFTs."""
    paired = np.array(channels[::2], np.complex128, order="C")
    paired[: len(channels) // 2] += 1j * channels[1::2]
    return paired


def _unpaired(paired: Complexes, count: int) -> Complexes:
    """Return the transforms of ``count`` real fields from those of their pairs. Each is its own conjugate at −k."""
    mirrored = paired[:, ::-1, ::-1, ::-1].conj()
    channels = np.empty((count, *paired.shape[1:]), np.complex128)
    channels[::2] = (paired + mirrored) * 0.5
    channels[1::2] = (paired - mirrored)[: count // 2] * -0.5j
    return channels


class Waves:
    """The smooth part of a ``split``. ``box`` is in units of the typical ``radius``, which has this ``mobility``."""

    def __init__(self, radius: float, mobility: float, box: Box, split: Split) -> None:
        self.radius, self.box, self.split = radius, box, split
        both_ways = [np.concatenate([-own[:0:-1], own]) for own in split.wavenumbers(box)]
        self.k = np.meshgrid(*both_ways, indexing="ij", sparse=True)
        self.squares = self.k[0] ** 2 + self.k[1] ** 2 + self.k[2] ** 2
        self.weights = mobility * split.weights(box, self.squares)
        self.per_square = np.divide(1.0, self.squares, out=np.zeros(self.squares.shape), where=self.squares > 0)

    def _angles(self, points: Floats) -> Floats:
        """Return the (3, n) coordinates of points as FINUFFT takes them, from −π to π across the box."""
        fractions = points[:, :3] / self.radius / self.box
        return np.ascontiguousarray(math.pi * (2 * fractions.T - 1))

    def _sizes(self, points: Floats) -> Floats:
        """Return each sphere's contribution to s."""
        return (points[:, 3] / self.radius) ** 2 / 6

    def _transverse_flow(self, forces: Complexes) -> Complexes:
        """Return the weighted flow of each wave, which is the part of its force that is perpendicular to k."""
        along = (self.k[0] * forces[0] + self.k[1] * forces[1] + self.k[2] * forces[2]) * self.per_square
        return np.array([self.weights * (force - k * along) for force, k in zip(forces, self.k, strict=True)])

    def _options(self) -> dict[str, Any]:
        """Return the options of FINUFFT."""
        least = max(_LEAST_ERROR, _LEAST_ERROR_PER_WAVE * max(self.squares.shape))
        error = max(math.exp(-(self.split.sharpness**2)), least)  # The split itself has this error.
        return {"eps": error, "nthreads": 1, "upsampfac": 1.5 if error >= tuning.COARSE_GRID_ERROR else 2.0}

    def _moments(self, points: Floats) -> Floats:
        """Return the factors of the fields in s. The split's ξ² brings them to the size of the other fields."""
        return self.split.xi**2 * self._sizes(points)

    def size_sum(self, targets: Floats, sources: Floats) -> float | None:
        """Return s if it is the same for all pairs. There are then three fields, and otherwise six."""
        of_targets, of_sources = self._sizes(targets), self._sizes(sources)
        return None if np.ptp(of_targets) or np.ptp(of_sources) else float(of_targets[0] + of_sources[0])

    def spectra(self, sources: Floats, x: Floats, size_sum: float | None, pairs: slice) -> Complexes:
        """Return the transforms of some ``pairs`` of the fields of the forces ``x``. Those of sources add up."""
        import finufft  # slow to import

        forces = x.reshape(-1, 3).T
        channels = np.vstack([forces, self._moments(sources) * forces]) if size_sum is None else forces
        paired = _paired(channels)[pairs]
        return finufft.nufft3d1(*self._angles(sources), paired, self.squares.shape, isign=-1, **self._options())

    def flow(self, paired: Complexes, size_sum: float | None) -> Complexes:
        """Return the transforms of all pairs of the flow's fields, from those of the forces."""
        spectra = _unpaired(paired, 6 if size_sum is None else 3)
        flow = self._transverse_flow(spectra[:3])
        if size_sum is not None:
            flow *= 1 - size_sum * self.squares
            return _paired(flow)
        curvature = -self.squares / self.split.xi**2
        return _paired(np.concatenate([flow + curvature * self._transverse_flow(spectra[3:]), curvature * flow]))

    def velocities(self, targets: Floats, flow: Complexes, size_sum: float | None, pairs: slice) -> Floats:
        """Return the share of the targets' velocities, as one column, that comes from some ``pairs`` of a flow."""
        import finufft

        paired = np.zeros((len(flow), len(targets)), np.complex128)
        paired[pairs] = finufft.nufft3d2(*self._angles(targets), flow[pairs], isign=1, **self._options())
        found = np.stack([paired.real, paired.imag], axis=1).reshape(-1, len(targets))
        return (found[:3] + self._moments(targets) * found[3:] if size_sum is None else found[:3]).T.ravel()

    def multiply(self, targets: Floats, sources: Floats, x: Floats) -> Floats:
        """Return K(targets, sources) x, by FINUFFT. Its two transforms are adjoint, so the product is symmetric."""
        size_sum, every = self.size_sum(targets, sources), slice(None)
        y = np.empty((3 * len(targets), x.shape[1]))
        for column in range(x.shape[1]):
            flow = self.flow(self.spectra(sources, x[:, column], size_sum, every), size_sum)
            y[:, column] = self.velocities(targets, flow, size_sum, every)
        return y

    def dense(self, targets: Floats, sources: Floats) -> Floats:
        """Return the matrix K(targets, sources), by summing over the waves directly."""
        k = np.stack(np.broadcast_arrays(*self.k), axis=-1).reshape(-1, 3)
        squares, weights = self.squares.ravel(), self.weights.ravel()
        half = np.arange(len(k) // 2)  # The other waves are these with the opposite sign.
        half = half[squares[half] <= (2 * self.split.xi * self.split.sharpness) ** 2]
        s = self._sizes(targets)[:, None] + self._sizes(sources)

        matrix = np.zeros((len(targets), 3, len(sources), 3))
        for waves in np.array_split(half, len(half) // tuning.DENSE_WAVES_AT_ONCE + 1):
            phases = (points[:, :3] / self.radius @ k[waves].T for points in (targets, sources))
            left, right = (np.hstack([np.cos(phase), np.sin(phase)]) for phase in phases)
            for p, q in COMPONENTS:
                transverse = 2 * weights[waves] * ((p == q) - k[waves, p] * k[waves, q] / squares[waves])
                plain = left * np.tile(transverse, 2) @ right.T
                curved = left * np.tile(transverse * squares[waves], 2) @ right.T
                matrix[:, p, :, q] += plain - s * curved
                matrix[:, q, :, p] = matrix[:, p, :, q]
        return matrix.reshape(3 * len(targets), -1)
