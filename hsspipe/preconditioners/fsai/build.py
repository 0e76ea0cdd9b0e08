"""The graphs that build ``landmark_fsai``, and with no landmarks ``fsai``.

M⁻¹ = Gᵀ (I − H C⁻¹ Hᵀ) G with C = K⁻¹ + Hᵀ H, as ``numerics.landmarks`` derives. The chunks of [H G] are independent,
and only the dense factor of C joins them. With regions, each has a dense factor of its own, as in ``numerics.regions``.
"""

from itertools import cycle
from typing import NamedTuple, Self

import numpy as np

from hsspipe.arrays import Ints
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.matrices.h2.system import H2System
from hsspipe.preconditioners.fsai import tuning
from hsspipe.preconditioners.fsai.inverse import RegionalInverse, SparseInverse
from hsspipe.preconditioners.fsai.numerics.conditioning import OrderedPoints
from hsspipe.preconditioners.fsai.numerics.landmark_set import LandmarkSet
from hsspipe.preconditioners.fsai.numerics.landmarks import (
    DenseFactor,
    build_dense,
    invert_landmarks,
    landmark_gram,
    landmark_shift,
)
from hsspipe.preconditioners.fsai.numerics.links import Gram, LinkedRows, link_rows
from hsspipe.preconditioners.fsai.numerics.regions import RegionFactors, build_regions
from hsspipe.preconditioners.fsai.numerics.rows import Rounding, SparseRows, build_rows
from hsspipe.preconditioners.fsai.numerics.sizes import FsaiDesign
from hsspipe.preconditioners.fsai.numerics.subdomains import SortedSubdomains
from hsspipe.preconditioners.fsai.ordering import Ordering, OwnPoints, add_landmarks, add_ordering
from hsspipe.preconditioners.interface import Provenance
from hsspipe.record import SizedDict
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.graph import Graph, Ref


class _Places(NamedTuple):
    """The numbers, after those of the chunks, that place the tasks which belong to no chunk."""

    dense: int  # It is also the part that has the dense factor.
    landmarks: int

    @classmethod
    def after(cls, ordering: Ordering) -> Self:
        return cls(len(ordering.chunks), len(ordering.chunks) + 1)


def _placement(A: H2System, ordering: Ordering) -> dict[int, str]:
    """Return the worker of each chunk, which is that of its points. The other places get the least busy workers."""
    runner, places = A.h2.runner, _Places.after(ordering)
    of_matrix = runner.placement_of(A.h2.patches)
    placement = {p: of_matrix[home] for p, home in enumerate(ordering.homes) if home in of_matrix}
    least_busy = runner.least_busy(A.h2.parts, of_matrix, len(places))
    return placement | dict(zip((places.landmarks, places.dense), cycle(least_busy)))


# One dense factor


def _rows(
    kernel: CompiledKernel,
    rounding: Rounding,
    landmarks: LandmarkSet | None,
    own: OwnPoints,
    coarse: OrderedPoints,
    around: list[SortedSubdomains],
) -> SparseRows:
    return build_rows(kernel, own.conditioning(coarse, around, landmarks), landmarks, rounding)


def _invert(kernel: CompiledKernel, landmarks: LandmarkSet) -> SizedDict:
    return invert_landmarks(kernel, landmarks.points, landmarks.shift, landmarks.extent)


def build_fsai(
    A: H2System, provenance: Provenance, design: FsaiDesign, rounding: Rounding, checkpoint: Checkpoint
) -> SparseInverse:
    """Build the sparse factor, and one dense factor on any landmarks."""
    kernel, runner = A.exact.kernel, A.h2.runner.fork()
    graph = Graph()

    # 1. Order the points, put them in groups, and choose the landmarks.
    ordering = add_ordering(graph, A, design)
    places = _Places.after(ordering)
    landmarks = None
    if design.landmarks:
        landmarks = add_landmarks(graph, A, design, landmark_shift(A.exact, design.landmarks), places.landmarks)
    fsai = SparseInverse(runner, provenance, ordering.bounds, kernel.components * design.landmarks)
    checkpoint.recover(runner, fsai.parts)

    # 2. Find the rows [H G] of each chunk.
    factors: dict[int, Ref] = {}
    for p, (own, around) in enumerate(zip(ordering.chunks, ordering.around, strict=True)):
        stored = checkpoint.add_read(graph, p, SparseRows)
        factors[p] = stored or graph.add(
            "fsai-rows", p, _rows, kernel, rounding, landmarks, own, ordering.coarse, around
        )

    # 3. Factor C, from each chunk's share of Hᵀ H, and from K⁻¹, which another worker finds meanwhile.
    if landmarks is not None:
        inverse = graph.add_urgent("fsai-invert", places.landmarks, _invert, kernel, landmarks)
        grams = [graph.add("fsai-gram", p, landmark_gram, own) for p, own in factors.items()]
        stored = checkpoint.add_read(graph, places.dense, DenseFactor)
        factors[places.dense] = stored or graph.add("fsai-dense", places.dense, build_dense, inverse, grams)
    return fsai.keep(graph, _placement(A, ordering), factors, "FSAI", checkpoint)


# A dense factor for each region


def _linked_rows(
    kernel: CompiledKernel,
    rounding: Rounding,
    landmarks: LandmarkSet,
    own: OwnPoints,
    coarse: OrderedPoints,
    around: list[SortedSubdomains],
    bounds: Ints,
) -> LinkedRows:
    """Build a chunk's rows, and link them to the regions that see them. ``bounds`` are those of all chunks."""
    conditioning = own.conditioning(coarse, around, landmarks)
    rows = build_rows(kernel, conditioning, landmarks, rounding)
    return link_rows(rows, conditioning.middles(), landmarks, coarse.pattern.design.border, bounds, kernel.components)


def _regions(
    kernel: CompiledKernel, shift: float, owner: int, nearest: LinkedRows, others: list[dict[int, Gram]]
) -> RegionFactors:
    """Factor an owner's regions, from the rows of its ``nearest`` chunk and the other chunks' shares of Hᵀ H."""
    return build_regions(kernel, shift, [nearest.grams([owner])[owner], *others])


def _build_regions(fsai: RegionalInverse, kernel: CompiledKernel, shift: float, checkpoint: Checkpoint) -> None:
    """Factor the regions of a preconditioner whose chunks are finished and linked."""
    runner, parts = fsai.runner, fsai.parts
    rows = [fsai.kept[part.number] for part in fsai.chunks]
    if checkpoint.resumed == len(rows):  # Otherwise the stopped run never came this far.
        checkpoint.recover(runner, parts)

    # A chunk publishes its shares for the owners that lie with other chunks.
    owners = dict(zip(fsai.senders, parts[len(rows) :], strict=True))
    graph = Graph(pinned=True)
    published = []
    for p, own in enumerate(rows):
        elsewhere = [owner for owner in fsai.summaries[p].outline.owners if owners[owner].children[0] != p]
        published.append(graph.add_urgent("fsai-region-grams", p, LinkedRows.grams, own, elsewhere))

    factors: dict[int, Ref] = {}
    placement = dict(runner.placement_of(rows))
    for owner, part in owners.items():
        nearest, *others = part.children
        shares = [published[chunk][owner] for chunk in others]
        stored = checkpoint.add_read(graph, part.number, RegionFactors)
        factors[part.number] = stored or graph.add(
            "fsai-regions", part.number, _regions, kernel, shift, owner, rows[nearest], shares
        )
        if nearest in placement:
            placement[part.number] = placement[nearest]
    fsai.keep(graph, placement, factors, "Landmarks", checkpoint)


def build_regional_fsai(
    A: H2System, provenance: Provenance, design: FsaiDesign, rounding: Rounding, checkpoint: Checkpoint
) -> RegionalInverse:
    """Build the sparse factor and then the regions. It takes two graphs, as the rows decide what a region needs."""
    kernel, runner = A.exact.kernel, A.h2.runner.fork()
    graph = Graph()

    # 1. Order the points, put them in groups, choose the landmarks, and divide those into regions.
    ordering = add_ordering(graph, A, design)
    shift = landmark_shift(A.exact, design.landmarks, at_once=tuning.BORDER_GROWTH * design.region)
    landmarks = add_landmarks(graph, A, design, shift, _Places.after(ordering).landmarks)
    fsai = RegionalInverse(runner, provenance, ordering.bounds)
    checkpoint.recover(runner, fsai.chunks)

    # 2. Find the rows [H G] of each chunk, and the regions that see them.
    rows: dict[int, Ref] = {}
    for p, (own, around) in enumerate(zip(ordering.chunks, ordering.around, strict=True)):
        arguments = kernel, rounding, landmarks, own, ordering.coarse, around, ordering.bounds
        rows[p] = checkpoint.add_read(graph, p, LinkedRows) or graph.add("fsai-rows", p, _linked_rows, *arguments)
    fsai.keep(graph, _placement(A, ordering), rows, "FSAI", checkpoint)
    fsai.link(np.array(sorted((owner, p) for p in rows for owner in fsai.summaries[p].outline.owners)))

    # 3. Find each region's L and R, from the chunks' shares of Hᵀ H on its two sides.
    _build_regions(fsai, kernel, shift, checkpoint)
    return fsai
