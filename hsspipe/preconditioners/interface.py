"""What every preconditioner offers, and what every method of building one does."""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple, Self

from hsspipe.errors import IndefiniteApproximationError, InputError, NotPositiveDefiniteError
from hsspipe.geometry.chunks import Layout, Part
from hsspipe.geometry.ordering import RowOrder
from hsspipe.krylov.operators import Operator
from hsspipe.matrices.h2.system import H2System
from hsspipe.matrices.interface import Facts, Stored, System
from hsspipe.preconditioners.form import Form
from hsspipe.record import Record, nbytes
from hsspipe.runtime.checkpoint import Checkpoint, add_read
from hsspipe.runtime.current import current_runner
from hsspipe.runtime.display import showing_progress
from hsspipe.runtime.graph import Graph, Kept, Placement, Ref
from hsspipe.runtime.memory import Need, require_memory
from hsspipe.runtime.runner import Runner
from hsspipe.runtime.sweeps.sweep import Sweep
from hsspipe.store.folder import Folder
from hsspipe.store.records import Arrays


class Provenance(NamedTuple):
    """What a preconditioner was built for, and how."""

    order: RowOrder
    settings: Facts  # the method's name and arguments, with all that the library chose
    fingerprint: str | None  # of the points, if the matrix had any


class PartSummary(NamedTuple):
    """What the client knows of the factors of one part."""

    outline: Any  # their sizes, as their ``outline`` method gives them
    logdet: float
    nbytes: int


def _summarize(factor: Any) -> PartSummary:
    """Return what the client needs to know of a part's factors."""
    return PartSummary(factor.outline(), factor.logdet(), nbytes(factor))


class ApproximateInverse(Stored):
    """A preconditioner M, whose ``apply`` gives M⁻¹ x. Its factors are on the workers, in a record for each part.

    A record must have the methods ``outline`` and ``logdet``, which gives its share of log det M.
    """

    family: ClassVar[str]  # for the names of its tasks and stages
    chunk_record: ClassVar[type[Record]]  # the class of a chunk's factors
    upper_record: ClassVar[type[Record]]  # the class of the factors of a part above the chunks

    def __init__(self, runner: Runner, provenance: Provenance, parts: list[Part]) -> None:
        self.runner, self.parts = runner, parts
        self.order, self.settings, self.fingerprint = provenance
        self.components = self.order.components
        self.kept: dict[int, Kept] = {}
        self.summaries: dict[int, PartSummary] = {}

    @abstractmethod
    def sweep(self, form: Form = Form.INVERSE) -> Sweep:
        """Return the steps by which the workers apply one of its forms."""

    @abstractmethod
    def layout_arrays(self) -> Arrays:
        """Return the arrays from which ``from_index`` finds its parts again."""

    @classmethod
    @abstractmethod
    def from_index(cls, runner: Runner, provenance: Provenance, index: Arrays) -> Self:
        """Return a preconditioner that has the parts of a stored one, and no factors yet."""

    def keep(
        self, graph: Graph, placement: Placement, factors: dict[int, Ref], stage: str, checkpoint: Checkpoint
    ) -> Self:
        """Run a graph that gives the ``factors`` of some parts, keep those on the workers, and checkpoint them."""
        summaries = [graph.add(f"{self.family}-summary", p, _summarize, factor) for p, factor in factors.items()]
        found, kept = checkpoint.run(self.runner, graph, placement, self.parts, factors, summaries, stage)
        self.kept |= zip(factors, kept, strict=True)
        self.summaries |= zip(factors, found, strict=True)
        return self

    def logdet(self) -> float:
        """Return log det M."""
        return math.fsum(summary.logdet for summary in self.summaries.values())

    @property
    def nbytes(self) -> int:
        return sum(summary.nbytes for summary in self.summaries.values())

    def stored_facts(self) -> Facts:
        return {"settings": self.settings, "components": self.components, "fingerprint": self.fingerprint}

    def stored_index(self) -> Arrays:
        return self.layout_arrays() | {"order": self.order.of_points}

    def store_parts(self, checkpoint: Checkpoint) -> None:
        checkpoint.store(self.runner, self.parts, self.kept)

    @classmethod
    def load(cls, section: Facts, index: Arrays, folder: Folder) -> Self:
        """Read a section of a store onto the current workers."""
        order = RowOrder(index["order"], section["components"])
        provenance = Provenance(order, section["settings"], section["fingerprint"])
        inverse = cls.from_index(current_runner(), provenance, index)
        graph = Graph(pinned=True)
        factors = {}
        for part, entry in zip(inverse.parts, section["parts"], strict=True):
            record = cls.chunk_record if part.is_chunk else cls.upper_record
            factors[part.number] = add_read(graph, part.number, folder, entry, record)
        placement = inverse.runner.assign(inverse.parts)
        return inverse.keep(graph, placement, factors, f"Load {cls.family.upper()}", Checkpoint())


class FormOf(Operator):
    """A preconditioner's matrix, or its factor F or Fᵀ. Unlike other operators, the last two are not symmetric."""

    def __init__(self, inverse: ApproximateInverse, form: Form) -> None:
        self.inverse, self.form, self.order = inverse, form, inverse.order

    def sweep(self) -> Sweep:
        return self.inverse.sweep(self.form)


@dataclass
class Method(ABC):
    """A way to build a preconditioner. Its fields are its checked arguments, which can be written as plain data."""

    name: ClassVar[str]

    def settings(self) -> Facts:
        """Return its name and arguments."""
        return {"method": self.name, **asdict(self)}

    @abstractmethod
    def need(self, layout: Layout, components: int) -> Need:
        """Estimate the memory of a build from an H² matrix, as far as it is known before that exists."""

    @abstractmethod
    def construct(self, A: System, checkpoint: Checkpoint, columns: int) -> ApproximateInverse:
        """Choose what was left to the library, check the memory, and build the factors."""

    def build(self, A: System, checkpoint: Checkpoint | None = None, columns: int = 1) -> ApproximateInverse:
        """Build a preconditioner that suits ``columns`` right-hand sides, or explain why the matrix has none."""
        A.require_distinct()
        try:
            with showing_progress():
                M = self.construct(A, checkpoint or Checkpoint(), columns)
                A.require_definite(M)
        except IndefiniteApproximationError as error:
            raise NotPositiveDefiniteError(str(error)) from None
        except NotPositiveDefiniteError as symptom:
            raise A.not_positive_definite(symptom) from None
        return M

    def require_kernel(self, A: System) -> H2System:
        """Return ``A`` if it is the matrix of a kernel, and otherwise raise an error."""
        if not isinstance(A, H2System):
            raise InputError(f"{self.name} needs a matrix from h2matrix. For a dense or sparse one, use spdhss.")
        return A


def require_room_for_factors(runner: Runner, need: Need, layout: Layout) -> None:
    """Raise if the workers cannot hold a preconditioner with a task for each part of ``layout``."""
    require_memory(runner, need, "the preconditioner", tasks=len(layout.bounds) - 1)
