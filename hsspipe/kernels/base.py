"""What all kernels share, and what the rest of hsspipe may ask of one.

A kernel is a frozen dataclass of its parameters. Its public members are promises to users, so hsspipe itself goes
through the functions here, and mostly through ``compile_for``.
"""

from typing import Any, NamedTuple, Self

from numpy.typing import ArrayLike

from hsspipe.arrays import Floats
from hsspipe.checks import as_points
from hsspipe.errors import InputError
from hsspipe.kernels.loops.entries import dense
from hsspipe.kernels.loops.formula import Formula, as_rows
from hsspipe.kernels.metric import Frame

NAMED: dict[str, type["Kernel"]] = {}  # the classes that were given a name, for commands and stores


class Kernel:
    """Base of the kernels."""

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            NAMED[name] = cls

    def _frozen(self) -> Self:
        return self

    def _compiled(self, dimension: int) -> "CompiledKernel":
        """Raises if the kernel is not defined in so many dimensions."""
        raise NotImplementedError

    def __call__(self, x: ArrayLike, y: ArrayLike | None = None) -> Floats:
        """The dense, exact matrix K(x, y); K(x, x) without ``y``."""
        x = as_points(x, "x")
        y = x if y is None else as_points(y, "y")
        if x.shape[1] != y.shape[1]:
            raise InputError(f"x has {x.shape[1]} dimensions and y has {y.shape[1]}; they must agree.")
        compiled = compile_for(self, x)
        return dense(compiled.formula, compiled.rows(x), compiled.rows(y))

    def __add__(self, other: Any) -> "Kernel":
        raise InputError(f"Only scalar kernels can be added, not {self!r} and {other!r}. Noise goes in the shift.")


class CompiledKernel(NamedTuple):
    """A kernel that is ready for points of some dimension."""

    kernel: Kernel  # frozen
    formula: Formula  # for coordinates from ``places``
    frame: Frame

    @property
    def components(self) -> int:
        """Matrix rows for each point."""
        return self.formula.components

    def places(self, points: Floats) -> Floats:
        """The points as the numerics see them."""
        return self.frame.places(points)

    def rows(self, points: Floats) -> Floats:
        """(matrix rows, 3): the place of each."""
        return as_rows(self.formula, self.places(points))


def frozen(kernel: Any) -> Any:
    """The kernel as it is now, whatever becomes of the values that a user's function reads."""
    if not isinstance(kernel, Kernel):
        raise InputError(f"kernel must be one of hsspipe's, such as Matern32(length_scale=1.0), not {kernel!r}.")
    return kernel._frozen()


def compile_kernel(kernel: Kernel, dimension: int) -> CompiledKernel:
    fixed: Kernel = frozen(kernel)
    return fixed._compiled(dimension)


def compile_for(kernel: Kernel, points: Floats) -> CompiledKernel:
    """For these points, and any near them."""
    compiled = compile_kernel(kernel, points.shape[1])
    return compiled._replace(frame=compiled.frame.about(points))
