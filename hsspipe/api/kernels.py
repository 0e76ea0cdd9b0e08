"""The kernels. Scalar ones follow scikit-learn's convention for the length scale ℓ."""

import math
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from hsspipe.api.checks import as_points, positive
from hsspipe.errors import InputError
from hsspipe.numerics.kernels import entries
from hsspipe.numerics.record import Floats


class Kernel:
    """Base of the kernels."""

    def _formula(self) -> entries.Formula:
        raise NotImplementedError

    def _check_dimension(self, dimension: int) -> None:
        """Raise if the kernel is not defined in this many dimensions."""

    def __call__(self, x: ArrayLike, y: ArrayLike | None = None) -> Floats:
        """The dense, exact matrix K(x, y); K(x, x) without ``y``."""
        x = as_points(x, "x")
        y = x if y is None else as_points(y, "y")
        if x.shape[1] != y.shape[1]:
            raise InputError(f"x has {x.shape[1]} dimensions and y has {y.shape[1]}; they must agree.")
        self._check_dimension(x.shape[1])
        formula = self._formula()
        return entries.dense(formula, entries.as_rows(formula, x), entries.as_rows(formula, y))


@dataclass(frozen=True)
class _ScalarKernel(Kernel):
    length_scale: float
    variance: float = 1.0

    _code: ClassVar[int]
    _scale: ClassVar[float]  # the profile takes _scale * (r / ℓ)²

    def __post_init__(self) -> None:
        for name in "length_scale", "variance":
            object.__setattr__(self, name, positive(name, getattr(self, name)))

    def _formula(self) -> entries.Formula:
        return entries.Formula(self._code, self._scale / self.length_scale**2, self.variance)


class Exponential(_ScalarKernel):
    """variance · exp(−r/ℓ)"""

    _code, _scale = entries.EXPONENTIAL, 1.0


class Matern32(_ScalarKernel):
    """variance · (1 + √3 r/ℓ) exp(−√3 r/ℓ)"""

    _code, _scale = entries.MATERN32, 3.0


class Matern52(_ScalarKernel):
    """variance · (1 + √5 r/ℓ + 5r²/3ℓ²) exp(−√5 r/ℓ)"""

    _code, _scale = entries.MATERN52, 5.0


class Gaussian(_ScalarKernel):
    """variance · exp(−r²/2ℓ²)"""

    _code, _scale = entries.GAUSSIAN, 0.5


class InverseMultiquadric(_ScalarKernel):
    """variance / √(1 + r²/ℓ²)"""

    _code, _scale = entries.INVERSE_MULTIQUADRIC, 1.0


@dataclass(frozen=True)
class RPY(Kernel):
    """The 3 × 3 Rotne-Prager-Yamakawa tensor of equal spheres, which may overlap.

    A sphere's own block is I / radius, divided by 6π · viscosity if that is given. Row ``3 * i + c`` of the
    matrix is component ``c`` of point ``i``.
    """

    radius: float
    viscosity: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("radius", self.radius))
        if self.viscosity is not None:
            object.__setattr__(self, "viscosity", positive("viscosity", self.viscosity))

    def _check_dimension(self, dimension: int) -> None:
        if dimension != 3:
            raise InputError(f"RPY needs points in 3 dimensions, not {dimension}. Add columns of zeros.")

    def _formula(self) -> entries.Formula:
        drag = 1.0 if self.viscosity is None else 6 * math.pi * self.viscosity
        return entries.Formula(entries.RPY, self.radius**-2, 1 / (drag * self.radius))


KERNELS: dict[str, type[Kernel]] = {
    "exponential": Exponential,
    "matern32": Matern32,
    "matern52": Matern52,
    "gaussian": Gaussian,
    "imq": InverseMultiquadric,
    "rpy": RPY,
}


def kernel_settings(kernel: Any) -> dict[str, Any]:
    """A kernel as plain data; ``kernel_from`` is the way back."""
    return {"name": next(name for name, kind in KERNELS.items() if isinstance(kernel, kind)), **asdict(kernel)}


def kernel_from(settings: dict[str, Any]) -> Kernel:
    return KERNELS[settings["name"]](**{key: value for key, value in settings.items() if key != "name"})
