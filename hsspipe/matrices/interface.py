"""What every kind of matrix offers. Users see none of this: they get a SciPy ``LinearOperator`` that wraps one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.geometry.chunks import Layout
from hsspipe.krylov.operators import Operator
from hsspipe.krylov.run_pcg import CoarseSweep
from hsspipe.matrices.levels import Level
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.memory import Need
from hsspipe.store.records import Arrays

Facts = dict[str, Any]  # plain data, for summaries and manifests
Afterwards = Callable[[Layout, int], Need]  # the memory of a later build, from the layout and the components
AnyOperator = TypeVar("AnyOperator", bound=Operator)


class Stored(Operator, ABC):
    """An operator that has a section in a store."""

    kind: str  # its name in the store
    fingerprint: str | None = None  # of its points, if it has any

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that its factors take."""

    @abstractmethod
    def levels(self) -> list[Level]:
        """Return its ranks and memory by level, or nothing if it has no tree."""

    @abstractmethod
    def stored_facts(self) -> Facts:
        """Return its parameters, for the manifest."""

    @abstractmethod
    def stored_index(self) -> Arrays:
        """Return the arrays that the client needs of it."""

    @abstractmethod
    def store_parts(self, checkpoint: Checkpoint) -> None:
        """Have the workers write the parts that the checkpoint lacks."""


class System(Stored):
    """The matrix of a linear system. The defaults are for one that is exact and needs no special care."""

    @abstractmethod
    def summary(self) -> Facts:
        """Return what a person would like to know of it."""

    def has_had(self, fingerprint: str) -> bool:
        """Tell whether its points may have this fingerprint, now or before they moved."""
        return self.fingerprint in (None, fingerprint)

    def reuse_or_build(self, build: Callable[[], AnyOperator]) -> AnyOperator:
        """Return the automatic preconditioner, which need not be built if that of an earlier matrix still serves."""
        return build()

    def coarse(self) -> CoarseSweep | None:
        """Return a quicker product that is accurate enough for most iterations, if there is one."""
        return None

    def require_distinct(self) -> None:
        """Raise if repeated points make it singular."""

    def require_definite(self, M: Operator | None) -> None:
        """Raise if it is indefinite in a way that neither building ``M`` nor PCG would be sure to show."""

    @abstractmethod
    def not_positive_definite(self, symptom: Exception | str) -> NotPositiveDefiniteError:
        """Return the error for a symptom, with its likely cause and cure."""

    def checked_rows(self) -> Ints:
        """Return the rows on which a residual is compared with the exact matrix that this one approximates."""
        return np.empty(0, np.int64)

    def exact_residual_norms(self, b: Floats, x: Floats, norms: Floats, checked: Floats) -> Floats:
        """Estimate |b − A x| with the exact matrix, from the ``norms`` and the ``checked`` rows of its own residual.

        ``b`` and ``x`` are in user order.
        """
        return norms

    def advice_for(self, excess: float) -> str:
        """Return advice for when the exact residual is ``excess`` times the wanted one."""
        return "Raise rtol."


class Plan(ABC):
    """A matrix that is yet to be built."""

    count: int  # of points, or of rows if it has none
    components: int
    takes_time: bool  # whether building it is worth timing

    @abstractmethod
    def inputs(self) -> Facts:
        """Return all that decides the matrix."""

    def prepare(self, afterwards: Afterwards | None = None, notes: Facts | None = None) -> Self:
        """Lay it out for the current workers. Refuse it if it cannot fit, together with what is built ``afterwards``.

        With the ``notes`` of an earlier plan of the same inputs, the layout is the same as that one's.
        """
        return self

    def notes(self) -> Facts:
        """Return what ``prepare`` chose."""
        return {}

    @abstractmethod
    def build(self, checkpoint: Checkpoint) -> System:
        """Build the matrix, once it is prepared."""
