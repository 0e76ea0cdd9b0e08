"""Scalar kernels: a radial profile with a variance and length scales, or a sum of such *terms*."""

import copy
import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.checks import positive
from hsspipe.errors import InputError
from hsspipe.kernels.base import CompiledKernel, Kernel, frozen
from hsspipe.kernels.loops.entries import diagonal_entry
from hsspipe.kernels.loops.formula import Formula, Summand, sum_formula
from hsspipe.kernels.loops.lanes import Lanes
from hsspipe.kernels.loops.profiles import compile_profile


class ScalarKernel(Kernel):
    """A sum of one or more ``terms``."""

    terms: tuple["Term", ...]

    def _compiled(self, dimension: int) -> CompiledKernel:
        for term in self.terms:
            if isinstance(term.length_scale, tuple) and len(term.length_scale) != dimension:
                count = len(term.length_scale)
                raise InputError(f"{term!r} has {count} length scales, for points in {dimension} dimensions.")
        stretch = stretch_of(self)
        return CompiledKernel(self, scalar_formula(self, stretch), stretch)

    def __add__(self, other: Any) -> Kernel:
        if not isinstance(other, ScalarKernel):
            return super().__add__(other)
        return Sum((*self.terms, *other.terms))


@dataclass(frozen=True, repr=False)
class Sum(ScalarKernel):
    """Made by ``+``."""

    terms: tuple["Term", ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def _frozen(self) -> Self:
        terms = tuple(map(frozen, self.terms))
        is_unchanged = all(map(operator.is_, terms, self.terms))
        return self if is_unchanged else type(self)(terms)


class Term(ScalarKernel):
    length_scale: Any  # a number, or one for each axis
    variance: float

    terms = property(lambda self: (self,))

    def __post_init__(self) -> None:
        given = self.length_scale
        several = isinstance(given, list | tuple) or np.ndim(given) == 1
        lengths = tuple(positive("length_scale", length) for length in (given if several else [given]))
        if not 1 <= len(lengths) <= 3:
            raise InputError(f"length_scale must be a number, or one for each of 1 to 3 axes, not {given!r}.")
        object.__setattr__(self, "length_scale", lengths if len(lengths) > 1 else lengths[0])
        object.__setattr__(self, "variance", positive("variance", self.variance))

    def _summand(self, lengths: Floats) -> Summand:
        """For the ``lengths`` along the three axes."""
        raise NotImplementedError


@dataclass(frozen=True)
class BuiltIn(Term):
    """A subclass gives its ``_profile``, and by keyword its ``name``, ``scale`` and ``support``."""

    length_scale: Any = field(metadata={"help": "with commas for axes, and + for terms", "metavar": "L"})
    variance: float = field(default=1.0, metadata={"help": "with + for terms", "metavar": "V"})

    _scale: ClassVar[float] = 1.0
    _support: ClassVar[float] = 0.0

    def __init_subclass__(cls, name: str | None = None, scale: float | None = None, support: float = 0.0) -> None:
        """``support`` is the r/ℓ from which the kernel is zero, if there is one."""
        super().__init_subclass__(name)
        cls._scale = scale or cls._scale
        cls._support = support or cls._support

    @staticmethod
    def _profile(squared: Lanes, variance: float) -> Lanes:
        """The kernel, where ``squared`` is ``scale`` · (r/ℓ)²."""
        raise NotImplementedError

    def _summand(self, lengths: Floats) -> Summand:
        support = self._support * math.sqrt(self._scale)
        return Summand(compile_profile(self._profile), self.variance, self._scale / lengths**2, support)


def as_scalar(kernel: Any) -> ScalarKernel:
    """The frozen kernel, if it has one component."""
    if not isinstance(kernel, ScalarKernel):
        raise InputError(f"kernel must be a scalar one of hsspipe's, such as Matern32(1.0), not {kernel!r}.")
    return frozen(kernel)


def sum_of(terms: Iterable[Term]) -> ScalarKernel:
    first, *others = terms
    return Sum((first, *others)) if others else first


def with_parameters(term: Term, length_scale: Any, variance: float) -> Term:
    """A copy with other parameters. If it was frozen, it stays so."""
    other = copy.copy(term)
    vars(other).update(length_scale=length_scale, variance=variance)
    Term.__post_init__(other)
    return other


def _lengths(kernel: ScalarKernel) -> Floats:
    """(terms, 3); a missing axis repeats the first."""
    return np.array([np.resize(term.length_scale, 3) for term in kernel.terms])


def stretch_of(kernel: ScalarKernel) -> Floats:
    """As in ``CompiledKernel``."""
    exponents = np.log2(_lengths(kernel)).mean(axis=0)
    return np.exp2(np.round(exponents.min() - exponents))


def scalar_formula(kernel: ScalarKernel, stretch: Floats) -> Formula:
    """For points whose axes have been multiplied by ``stretch``."""
    stretched = _lengths(kernel) * stretch
    return sum_formula([term._summand(lengths) for term, lengths in zip(kernel.terms, stretched, strict=True)])


def peak_of(kernel: ScalarKernel) -> float:
    """Its value at distance 0."""
    return diagonal_entry(scalar_formula(kernel, np.ones(3)))
