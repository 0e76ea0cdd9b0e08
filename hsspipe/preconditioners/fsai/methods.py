"""The methods that give a sparse inverse factor."""

from dataclasses import dataclass
from functools import partial

from hsspipe.checks import whole_number
from hsspipe.errors import InputError
from hsspipe.geometry.chunks import Layout
from hsspipe.matrices.h2.system import H2System
from hsspipe.matrices.interface import Facts, System
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.build import build_fsai, build_regional_fsai
from hsspipe.preconditioners.fsai.memory import fsai_need
from hsspipe.preconditioners.fsai.numerics.design import landmark_design
from hsspipe.preconditioners.fsai.numerics.rows import choose_rounding
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, MAXIMIN, PLAIN, FsaiDesign
from hsspipe.preconditioners.fsai.probing import probe_landmarks
from hsspipe.preconditioners.interface import ApproximateInverse, Method, Provenance, require_room_for_factors
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.memory import Need
from hsspipe.runtime.process import one_blas_thread


def build_design(
    A: H2System, design: FsaiDesign, settings: Facts, checkpoint: Checkpoint | None = None
) -> ApproximateInverse:
    """Check the memory for a design and build it. ``settings`` describe it to users."""
    checkpoint = checkpoint or Checkpoint()
    rounding = choose_rounding(A.exact)
    need = fsai_need(A.h2.layout, A.order.components, design, rounding)
    require_room_for_factors(A.h2.runner, need, A.h2.layout)
    checkpoint.start_again(repr(design))  # On another processor, the probes may have chosen other sizes.
    build = build_regional_fsai if design.region else build_fsai
    return build(A, Provenance(A.order, settings, A.fingerprint), design, rounding, checkpoint)


@dataclass
class Fsai(Method):
    """A sparse factor with a set of neighbours for each point."""

    name = "fsai"
    neighbors: int = 60
    ordering: str = MAXIMIN

    def __post_init__(self) -> None:
        self.neighbors = whole_number("neighbors", self.neighbors, 1)
        if self.ordering not in (MAXIMIN, PLAIN):
            raise InputError(f'ordering must be "maximin" or "plain", not {self.ordering!r}.')

    def _design(self, components: int) -> FsaiDesign:
        return FsaiDesign(self.ordering, max(self.neighbors // components, 1))

    def need(self, layout: Layout, components: int) -> Need:
        return fsai_need(layout, components, self._design(components))

    def construct(self, A: System, checkpoint: Checkpoint, columns: int) -> ApproximateInverse:
        return build_design(self.require_kernel(A), self._design(A.order.components), self.settings(), checkpoint)


@dataclass
class LandmarkFsai(Method):
    """A sparse factor on groups of points, with landmarks. The library chooses all that is not given."""

    name = "landmark_fsai"
    landmarks: int | None = None
    neighbors: int | None = None

    def __post_init__(self) -> None:
        self.landmarks = None if self.landmarks is None else whole_number("landmarks", self.landmarks, 0)
        self.neighbors = None if self.neighbors is None else whole_number("neighbors", self.neighbors, 1)

    def need(self, layout: Layout, components: int) -> Need:
        """Estimate the memory of a typical design, since the probes cannot run before the matrix exists."""
        design = FsaiDesign(
            GROUPED, self.neighbors or tuning.SPARSE_NEIGHBORS, tuning.SPARSE_GROUP, self.landmarks or 0
        )
        return fsai_need(layout, components, design)

    def construct(self, A: System, checkpoint: Checkpoint, columns: int) -> ApproximateInverse:
        A = self.require_kernel(A)
        with one_blas_thread:
            design = landmark_design(
                A.exact, partial(probe_landmarks, A.h2.runner, A.exact), A.h2.entries, columns, self.landmarks
            )
        design = design._replace(neighbors=self.neighbors or design.neighbors)
        return build_design(A, design, landmark_settings(design), checkpoint)


def landmark_settings(design: FsaiDesign) -> Facts:
    """Return the settings that describe a design of ``landmark_fsai``."""
    names = ["landmarks", "neighbors", "group", "near_landmarks", *(["region", "border"] if design.region else [])]
    return {"method": LandmarkFsai.name} | {name: getattr(design, name) for name in names}
