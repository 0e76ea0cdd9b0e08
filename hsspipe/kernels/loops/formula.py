"""``Formula``: a kernel as a few numbers, which is how the numerics and the compiled loops get it."""

import math
from typing import Any, NamedTuple

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.kernels.loops.profiles import Profile, Source, compile_profile, profile_at, single_profile

ISOTROPIC, SUM, RPY, UNEQUAL_RPY = range(4)  # the forms, each of which has loops of its own
ADDRESS, AMPLITUDE, SUPPORT, SCALES = range(4)  # the columns of ``Formula.terms``, with a scale for each axis


class Summand(NamedTuple):
    """amplitude · profile(Σ scales[axis] · difference[axis]²)"""

    profile: Profile
    amplitude: float
    scales: Floats  # (3,)
    support: float  # the root of the profile's argument from which it is zero; 0 if there is none


class Formula(NamedTuple):
    """Outside this package, use only ``components`` and the properties and methods."""

    form: int
    components: int  # matrix rows for each point
    scale: float  # of the squared distance, unless it is a sum
    amplitude: float
    terms: Floats  # (terms, 6), for scalar kernels
    ratio: float = 1.0  # of the larger radius to the smaller, which ``scale`` is for

    @property
    def kinks(self) -> list[tuple[float, float]]:
        """Ranges of distance within which the kernel changes its form. Blocks that reach into one have high rank."""
        if self.form == RPY:
            contact = 2.0 / math.sqrt(self.scale)
            return [(contact, contact)]
        compact = self.terms[self.terms[:, SUPPORT] > 0]
        ends = compact[:, [SUPPORT]] / np.sqrt(compact[:, SCALES:])
        return [(along_axes.min(), along_axes.max()) for along_axes in ends]

    @property
    def has_users_code(self) -> bool:
        """If so, it may be indefinite, or give NaN."""
        return any(profile.is_users for profile in self._profiles())

    @property
    def is_rough_at_a_point(self) -> bool:
        """If so, most of the field's variance at a point is its own, and says nothing of the field around it."""
        return self.form == RPY

    def averaged(self, radius: float) -> tuple["Formula", "Formula"]:
        """For such a field's means over spheres: their covariance with its values, and with each other.

        The first serves only for tiles. Any other field is left as it is.
        """
        ratio = radius * math.sqrt(self.scale)
        if not self.is_rough_at_a_point or not ratio > 1:
            return self, self
        return self._replace(form=UNEQUAL_RPY, ratio=ratio), rpy_formula(radius, self.amplitude / ratio)

    def _profiles(self) -> list[Profile]:
        return [profile_at(int(address)) for address in self.terms[:, ADDRESS]]

    def __reduce__(self) -> tuple[Any, ...]:
        """An address holds only in its own process, so the sources of the profiles travel."""
        sources = [profile.source for profile in self._profiles()]
        return _rebuilt, (self[:4], self.terms.tolist(), sources, self.ratio)


def _table(rows: list[Any]) -> Floats:
    return np.array(rows, np.float64).reshape(-1, SCALES + 3)


def _rebuilt(numbers: tuple[int, int, float, float], rows: list[Any], sources: list[Source], ratio: float) -> Formula:
    terms = _table(rows)
    terms[:, ADDRESS] = [compile_profile(source).address for source in sources]
    return Formula(*numbers, terms, ratio)


def sum_formula(summands: list[Summand]) -> Formula:
    terms = _table([(own.profile.address, own.amplitude, own.support, *own.scales) for own in summands])
    first = summands[0]
    if len(summands) == 1 and (first.scales == first.scales[0]).all():
        return Formula(ISOTROPIC, 1, float(first.scales[0]), first.amplitude, terms)
    return Formula(SUM, 1, 1.0, 1.0, terms)


def rpy_formula(radius: float, own_mobility: float) -> Formula:
    return Formula(RPY, 3, radius**-2, own_mobility, _table([]))


def in_single_range(kernel: Formula) -> tuple[Formula, float, float]:
    """A built-in kernel for loops in float32, with its scale and amplitude near 1. It serves only in this process.

    Also returns what coordinates must be multiplied by for it, and what its values must.
    """
    is_sum = kernel.form == SUM
    scale = kernel.terms[:, SCALES:].max() if is_sum else kernel.scale
    amplitude = float(kernel.terms[:, AMPLITUDE].max()) if is_sum else kernel.amplitude
    stretch = 2.0 ** round(math.log2(scale) / 2)

    terms = kernel.terms.copy()
    terms[:, ADDRESS] = [single_profile(int(address)).address for address in terms[:, ADDRESS]]
    terms[:, AMPLITUDE] /= amplitude
    terms[:, SCALES:] /= stretch**2
    return kernel._replace(scale=scale / stretch**2, amplitude=1.0, terms=terms), stretch, amplitude


def padded(points: Floats) -> Floats:
    """With zeros for the missing dimensions."""
    result = np.zeros((len(points), 3))
    result[:, : points.shape[1]] = points
    return result


def as_rows(kernel: Formula, points: Floats) -> Floats:
    """Three coordinates for each matrix row: a point is repeated for each component."""
    if kernel.components == 1:
        return padded(points)
    return np.repeat(padded(points), kernel.components, axis=0)
