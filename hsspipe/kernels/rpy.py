"""The Rotne-Prager-Yamakawa tensor."""

import math
from dataclasses import dataclass, field

from hsspipe.checks import positive
from hsspipe.errors import InputError
from hsspipe.kernels.base import CompiledKernel, Kernel
from hsspipe.kernels.loops.formula import rpy_formula
from hsspipe.kernels.metric import Frame


@dataclass(frozen=True)
class RPY(Kernel, name="rpy"):
    """The 3 × 3 Rotne-Prager-Yamakawa tensor of equal spheres, which may overlap.

    A sphere's own block is I / radius, divided by 6π · viscosity if that is given. Row ``3 * i + c`` of the
    matrix is component ``c`` of point ``i``.
    """

    radius: float = field(metadata={"help": "of the spheres, for rpy", "metavar": "A"})
    viscosity: float | None = field(default=None, metadata={"help": "for rpy", "metavar": "ETA"})

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("radius", self.radius))
        if self.viscosity is not None:
            object.__setattr__(self, "viscosity", positive("viscosity", self.viscosity))

    def _compiled(self, dimension: int) -> CompiledKernel:
        if dimension != 3:
            raise InputError(f"RPY needs points in 3 dimensions, not {dimension}. Add columns of zeros.")
        drag = 1.0 if self.viscosity is None else 6 * math.pi * self.viscosity
        own_mobility = 1 / (drag * self.radius)
        return CompiledKernel(self, rpy_formula(self.radius, own_mobility), Frame())
