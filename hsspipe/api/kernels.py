"""The kernels. Scalar ones follow scikit-learn's convention for the length scale ℓ."""

import copy
import math
import operator
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from hsspipe.api.checks import as_points, positive
from hsspipe.errors import InputError
from hsspipe.numerics.kernels import custom, entries
from hsspipe.numerics.kernels.snapshot import Snapshot
from hsspipe.numerics.record import Floats

CHECKED_RADII = np.concatenate([np.linspace(0.0, 4.0, 61), np.geomspace(1e-6, 1e6, 97)])  # part of the store format


class Kernel:
    """Base of the kernels."""

    def _formula(self) -> entries.Formula:
        """For coordinates from ``_places``."""
        raise NotImplementedError

    def _frozen(self) -> Self:
        """The kernel as it is now, whatever becomes of the values that a user's function reads."""
        return self

    def _stretch(self) -> Floats:
        """Powers of two that make the kernel about isotropic, so that the tree's boxes are cubes in its own metric."""
        return np.ones(3)

    def _places(self, points: Floats) -> Floats:
        """The points as the numerics see them."""
        self._check_dimension(points.shape[1])
        return points * self._stretch()[: points.shape[1]]

    def _check_dimension(self, dimension: int) -> None:
        """Raise if the kernel is not defined in this many dimensions."""

    def __call__(self, x: ArrayLike, y: ArrayLike | None = None) -> Floats:
        """The dense, exact matrix K(x, y); K(x, x) without ``y``."""
        x = as_points(x, "x")
        y = x if y is None else as_points(y, "y")
        if x.shape[1] != y.shape[1]:
            raise InputError(f"x has {x.shape[1]} dimensions and y has {y.shape[1]}; they must agree.")
        formula = self._formula()
        return entries.dense(formula, *(entries.as_rows(formula, self._places(points)) for points in (x, y)))

    def __add__(self, other: Any) -> "Sum":
        if not (isinstance(self, ScalarKernel) and isinstance(other, ScalarKernel)):
            raise InputError(f"Only scalar kernels can be added, not {self!r} and {other!r}. Noise goes in the shift.")
        return Sum((*self.terms, *other.terms))


class ScalarKernel(Kernel):
    """A sum of one or more ``terms``."""

    terms: tuple["Term", ...]

    def _check_dimension(self, dimension: int) -> None:
        for term in self.terms:
            if isinstance(term.length_scale, tuple) and len(term.length_scale) != dimension:
                raise InputError(
                    f"{term!r} has {len(term.length_scale)} length scales, for points in {dimension} dimensions."
                )

    def _lengths(self) -> Floats:
        """(terms, 3); a missing axis repeats the first."""
        return np.array([np.resize(term.length_scale, 3) for term in self.terms])

    def _stretch(self) -> Floats:
        exponents = np.log2(self._lengths()).mean(axis=0)
        return np.exp2(np.round(exponents.min() - exponents))

    def _formula(self) -> entries.Formula:
        return self._formula_for(self._stretch())

    def _formula_for(self, stretch: Floats) -> entries.Formula:
        scales = np.array([[term._scale] for term in self.terms]) / (self._lengths() * stretch) ** 2
        first = self.terms[0]
        if len(self.terms) == 1 and (scales == scales[0, 0]).all() and first._code != entries.CUSTOM:
            return entries.Formula(first._code, float(scales[0, 0]), first.variance)
        rows = [
            (term._code, term.variance, term._address(), *own) for term, own in zip(self.terms, scales, strict=True)
        ]
        return entries.Formula(entries.COMPOUND, 1.0, 1.0, np.array(rows))


@dataclass(frozen=True, repr=False)
class Sum(ScalarKernel):
    """Made by ``+``."""

    terms: tuple["Term", ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def _frozen(self) -> Self:
        terms = tuple(term._frozen() for term in self.terms)
        return self if all(map(operator.is_, terms, self.terms)) else type(self)(terms)


class Term(ScalarKernel):
    length_scale: Any  # a number, or one for each axis
    variance: float

    _code: ClassVar[int]
    _scale: ClassVar[float]  # the profile takes _scale * (r / ℓ)²

    terms = property(lambda self: (self,))

    def __post_init__(self) -> None:
        given = self.length_scale
        several = isinstance(given, list | tuple) or np.ndim(given) == 1
        lengths = tuple(positive("length_scale", length) for length in (given if several else [given]))
        if not 1 <= len(lengths) <= 3:
            raise InputError(f"length_scale must be a number, or one for each of 1 to 3 axes, not {given!r}.")
        object.__setattr__(self, "length_scale", lengths if len(lengths) > 1 else lengths[0])
        object.__setattr__(self, "variance", positive("variance", self.variance))

    def _address(self) -> int:
        return 0

    def _with(self, length_scale: Any, variance: float) -> "Term":
        """A copy with other parameters; a user's function is not compiled again."""
        other = copy.copy(self)
        vars(other).update(length_scale=length_scale, variance=variance)
        Term.__post_init__(other)
        return other


@dataclass(frozen=True)
class _BuiltIn(Term):
    length_scale: Any
    variance: float = 1.0


class Exponential(_BuiltIn):
    """variance · exp(−r/ℓ)"""

    _code, _scale = entries.EXPONENTIAL, 1.0


class Matern32(_BuiltIn):
    """variance · (1 + √3 r/ℓ) exp(−√3 r/ℓ)"""

    _code, _scale = entries.MATERN32, 3.0


class Matern52(_BuiltIn):
    """variance · (1 + √5 r/ℓ + 5r²/3ℓ²) exp(−√5 r/ℓ)"""

    _code, _scale = entries.MATERN52, 5.0


class Gaussian(_BuiltIn):
    """variance · exp(−r²/2ℓ²)"""

    _code, _scale = entries.GAUSSIAN, 0.5


class InverseMultiquadric(_BuiltIn):
    """variance / √(1 + r²/ℓ²)"""

    _code, _scale = entries.INVERSE_MULTIQUADRIC, 1.0


@dataclass(frozen=True, repr=False)
class Radial(Term):
    """variance · function(r/ℓ), for your own positive definite ``function`` of one float.

    Numba compiles it, so it may use ``math``, NumPy's scalar functions and helpers that do so too. A matrix or a fit
    takes it as it is at that moment, with the values of all that it reads, and keeps it so. A store holds no code,
    so ``load`` needs the function again.
    """

    function: Callable[[float], float]
    length_scale: Any = 1.0
    variance: float = 1.0
    _snapshot: Snapshot | None = field(init=False, compare=False, default=None)  # set once it is frozen

    _code, _scale = entries.CUSTOM, 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._frozen()  # refuses a function that cannot serve

    def _frozen(self) -> Self:
        if self._snapshot is not None:
            return self
        frozen = copy.copy(self)
        try:
            vars(frozen)["_snapshot"] = custom.freeze(self.function)
            values = frozen._values()
        except InputError:
            raise
        except Exception as error:  # Numba and pickle raise many kinds
            lines = [line for line in str(error).splitlines() if line.strip() and "mode pipeline" not in line]
            raise InputError(
                f"Radial needs a Python function from one float to one float that Numba can compile, and "
                f"{self._name()} is not: {' '.join(lines[:2])}"
            ) from error
        sound = np.isfinite(values) & (np.abs(values) <= (1 + 1e-9) * values[0]) & (values[0] > 0)
        if not sound.all():
            k = np.argmin(sound)
            raise InputError(
                f"{self._name()}({CHECKED_RADII[k]:g}) is {values[k]:g}. A positive definite kernel is finite, "
                "positive at 0, and nowhere larger in size than there."
            )
        return frozen

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, _: Any) -> Self:
        return copy.copy(self)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle is frozen: in another process, the same function may read other values."""
        return vars(self._frozen()) | {"function": cloudpickle.dumps(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        try:
            function = pickle.loads(state["function"])
        except (ImportError, AttributeError):  # its module is not here
            function = pickle.loads(state["_snapshot"].pickled)
        vars(self).update(state, function=function)

    def __repr__(self) -> str:
        return f"Radial({self._name()}, length_scale={self.length_scale}, variance={self.variance})"

    def _name(self) -> str:
        return getattr(self.function, "__name__", None) or repr(self.function)

    def _address(self) -> int:
        snapshot = self._frozen()._snapshot
        assert snapshot is not None
        return custom.compile_profile(snapshot).address

    def _values(self) -> Floats:
        return custom.values_at(self._address(), CHECKED_RADII)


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
