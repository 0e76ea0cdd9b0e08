"""The graph that builds an HSS preconditioner from the H² matrix (``alg:spdhss_h2``).

The random matrix Ω goes up through the H² bases. Each part then sketches its own rows, and is factored. The blocks
between two parts give shares of B_ij to the lowest common ancestor of the two, where they *meet*. A part has one task
for all its neighbours that it meets at the same ancestor.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

from hsspipe.arrays import Floats
from hsspipe.errors import NotPositiveDefiniteError
from hsspipe.geometry.chunks import Part, input_slices
from hsspipe.matrices.h2.apply import require_stamp
from hsspipe.matrices.h2.factors import H2Factors
from hsspipe.matrices.h2.numerics.coarse import Mode
from hsspipe.matrices.h2.numerics.patch import Patch
from hsspipe.matrices.h2.numerics.product import ABOVE, up
from hsspipe.matrices.h2.system import H2System
from hsspipe.matrices.interface import Facts
from hsspipe.preconditioners.costs import in_single_precision
from hsspipe.preconditioners.interface import Provenance, require_room_for_factors
from hsspipe.preconditioners.spdhss import tuning
from hsspipe.preconditioners.spdhss.inverse import HssInverse
from hsspipe.preconditioners.spdhss.memory import first_hss_need, hss_need
from hsspipe.preconditioners.spdhss.numerics.construct import (
    FACTOR,
    HANDOVER,
    PROJECTIONS,
    UPWARD,
    construct_part,
    diagonal_part,
)
from hsspipe.preconditioners.spdhss.numerics.coupling import cross_couplings, projections_for
from hsspipe.preconditioners.spdhss.numerics.factor import Factor
from hsspipe.preconditioners.spdhss.numerics.passes import UNFINISHED, RankOptions, next_pass
from hsspipe.preconditioners.spdhss.numerics.sketch import PassSetup, random_rows, sketch_part, weights_border
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.graph import Graph, Kept, Ref, identity


def _ancestors(parts: list[Part], p: int) -> list[int]:
    """Return the parts above part ``p``, from its parent up."""
    path = []
    while parts[p].parent >= 0:
        p = parts[p].parent
        path.append(p)
    return path


def _meetings(h2: H2Factors) -> dict[int, dict[int, list[int]]]:
    """Return the neighbours whose blocks each part owns, first by the part where they meet and then by the owner."""
    ancestors = [set(_ancestors(h2.parts, part.number)) for part in h2.parts]
    meetings: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for owner, other in h2.pairs.tolist():
        meetings[min(ancestors[owner] & ancestors[other])][owner].append(other)
    return meetings


def _add_borders(
    graph: Graph, name: str, h2: H2Factors, p: int, neighbours: list[int], select: Callable[..., Any], *arguments: Any
) -> dict[int, Ref]:
    """Add a few tasks that each ``select`` what some neighbours need of a part. Return each neighbour's task."""
    by_need = sorted(neighbours, key=lambda neighbour: -h2.exported[p].get(neighbour, 0))
    borders: dict[int, Ref] = {}
    for k, (start, stop) in enumerate(pairwise([0, *tuning.BORDER_RANKS, len(by_need)])):
        if group := by_need[start:stop]:
            borders |= dict.fromkeys(group, graph.add_urgent(name, (p, k), select, *arguments, group))
    return borders


def _random_weights(setup: PassSetup, part: Part, patch: Patch, stamp: int, below: list[Floats]) -> Floats:
    """Take Ω up through a part's H² bases. A chunk draws its rows, and another part gets them from ``below``."""
    require_stamp(patch, stamp)
    inputs = [random_rows(setup, part)] if part.is_chunk else below
    return up(patch, inputs, int(setup.this_pass.max_widths[-1]), setup.mode.is_coarse)


def _add_sketches(graph: Graph, h2: H2Factors, setup: Ref) -> dict[int, Ref]:
    """Add the tasks for Y⁽ᵏ⁾ = (A − diag(A_ii)) Ω at all levels k, and return each part's ``Sketch``."""
    weights: list[Ref] = []
    borders: list[dict[int, Ref]] = []
    for p, part in enumerate(h2.parts):
        below = [borders[child][ABOVE][ABOVE] for child in part.children if h2.inherits(h2.parts[child])]
        weights.append(graph.add("hss-weights", p, _random_weights, setup, part, h2.patches[p], h2.stamps[p], below))
        recipients, arguments = [*h2.owned[p], *h2.owners[p], ABOVE], (setup, h2.patches[p], weights[p])
        borders.append(_add_borders(graph, "hss-weights-border", h2, p, recipients, weights_border, *arguments))

    sketches: dict[int, Ref] = {}
    for part in reversed(h2.parts):
        p = part.number
        received = {p: weights[p]} | {q: borders[q][p][p] for q in h2.owned[p] + h2.owners[p]}
        inherited = sketches[part.parent][p] if h2.inherits(part) else None
        inputs = input_slices(h2.parts, part, h2.ranks)
        add = graph.add if part.is_chunk else graph.add_urgent
        sketches[p] = add("hss-sketch", p, sketch_part, setup, part, h2.patches[p], received, inherited, inputs)
    return sketches


class _Built(NamedTuple):
    """The task that constructs one part, and those that pass on what other parts need of it."""

    whole: Ref
    upward: Ref
    borders: dict[int, Ref]  # by the neighbour that owns the pair


def _add_coupling(
    graph: Graph, h2: H2Factors, setup: Ref, built: dict[int, _Built], meeting: int, owner: int, others: list[int]
) -> Ref:
    """Add the task for the shares of B_ij = Φ_i A_ij Φ_jᵀ from the blocks between a part and some of its neighbours."""
    between = sorted({above for p in (owner, *others) for above in _ancestors(h2.parts, p) if above < meeting})
    pieces_of_phi = [built[owner].whole[PROJECTIONS], *(built[other].borders[owner] for other in others)]
    pieces_of_phi += [built[p].upward[PROJECTIONS] for p in between]
    return graph.add("hss-couple", (owner, meeting), cross_couplings, setup, h2.patches[owner], others, pieces_of_phi)


def _add_pass(graph: Graph, h2: H2Factors, setup: PassSetup, shift: Floats, earlier: dict[int, Kept]) -> dict[int, Ref]:
    """Add one pass of the construction, and return the new ``Factor`` of each part that has active nodes."""
    active = setup.this_pass.active
    meetings = _meetings(h2)
    shared = graph.add_broadcast("hss-job", len(h2.parts) - 1, identity, setup)

    # 1. Find the sketches of all levels.
    sketches = _add_sketches(graph, h2, shared)

    # 2. From the leaves up, find the B_ij among each part's children, and then scale and compress the part.
    built: dict[int, _Built] = {}
    for p, part in enumerate(h2.parts):
        met_here = meetings[p] if active[part.roots[0]] else {}
        couplings = [_add_coupling(graph, h2, shared, built, p, *sides) for sides in met_here.items()]
        below = [built[child].upward[HANDOVER] for child in part.children]
        name = "hss-chunk" if part.is_chunk else "hss-node"
        patch, own_shift = h2.patches[p], shift[part.rows(h2.kernel.components)]
        whole = graph.add(
            name, p, construct_part, shared, part, patch, sketches[p], own_shift, earlier.get(p), below, couplings
        )

        upward = graph.add_urgent("hss-upward", p, identity, whole[UPWARD])
        borders = _add_borders(
            graph, "hss-border", h2, p, h2.owners[p], projections_for, shared, patch, whole[PROJECTIONS]
        )
        built[p] = _Built(whole, upward, borders)

    # 3. Keep only the factors.
    changed = [p for p, part in enumerate(h2.parts) if active[part.nodes].any()]
    return {p: graph.add_urgent("hss-factor", p, identity, built[p].whole[FACTOR]) for p in changed}


def _resumed(h2: H2Factors, provenance: Provenance, checkpoint: Checkpoint) -> HssInverse:
    """Return an unfinished preconditioner with the parts that a stopped build has stored, if there are any."""
    hss = HssInverse(h2.runner.fork(), provenance, h2.layout)
    checkpoint.recover(hss.runner, hss.parts)
    graph = Graph()
    stored = {p: read for p in checkpoint.entries if (read := checkpoint.add_read(graph, p, Factor))}
    if stored:
        hss.keep(graph, hss.runner.placement_of(h2.patches), stored, "Resume", Checkpoint())
    return hss


def _run_pass(hss: HssInverse, h2: H2Factors, setup: PassSetup, shift: Floats, checkpoint: Checkpoint) -> None:
    """Run one pass, and store the parts that it finishes. ``shift`` has an entry for each row, in tree order."""
    graph = Graph()
    factors = _add_pass(graph, h2, setup, shift, hss.kept)
    placement = hss.runner.placement_of(h2.patches)
    if setup.this_pass.options.threshold is None:
        hss.keep(graph, placement, factors, "HSS", checkpoint)
    else:  # Which parts are finished is known only afterwards.
        hss.keep(graph, placement, factors, "HSS", Checkpoint())
        hss.store_parts(checkpoint)


def _round(hss: HssInverse, checkpoint: Checkpoint) -> None:
    """Round the finished factors to float32. The checkpoint then stores them in place of the exact ones."""
    graph = Graph(pinned=True)
    factors = {p: graph.add("hss-round", p, Factor.rounded, kept) for p, kept in hss.kept.items()}
    hss.keep(graph, hss.runner.placement_of(list(hss.kept.values())), factors, "Round", Checkpoint())
    checkpoint.start_again("rounded")


def build_hss(A: H2System, settings: Facts, options: RankOptions, checkpoint: Checkpoint) -> HssInverse:
    """Check the memory, and build the factors. SPDHSS is built from the coarse product if that is accurate enough."""
    layout, components = A.h2.layout, A.order.components

    # A factor can be rounded as it is made only if no later pass and no resumed build will build on it.
    single = in_single_precision(A.exact)
    rounds_at_once = single and options.threshold is None and checkpoint.generation is None
    require_room_for_factors(A.h2.runner, first_hss_need(layout, components, options, rounds_at_once), layout)
    h2 = A.whole_h2()

    def build(mode: Mode) -> HssInverse:
        """Run passes until the root is finished. Fixed ranks take only one."""
        hss = _resumed(h2, Provenance(A.order, settings, A.fingerprint), checkpoint)
        this_pass = None
        while hss.ranks[-1] == UNFINISHED:
            this_pass = next_pass(layout.tree, components, options, hss.ranks, this_pass)
            if hss.kept:
                require_room_for_factors(hss.runner, hss_need(layout, components, this_pass, rounds_at_once), layout)
            setup = PassSetup(h2.kernel, layout.tree, this_pass, rounds_at_once, mode)
            _run_pass(hss, h2, setup, A.exact.row_shifts, checkpoint)
        if single and not rounds_at_once:
            _round(hss, checkpoint)
        return hss

    coarse = A.coarseness if options.scaled else None
    if coarse is not None and coarse.drift < min(options.threshold or 1.0, tuning.MAX_COARSE_DRIFT):
        try:
            return build(coarse.mode)
        except NotPositiveDefiniteError:  # The coarse matrix is indefinite, or too nearly so for float32.
            checkpoint.start_again("exact")
    return build(Mode.FULL)


def build_block_jacobi(h2: H2Factors, provenance: Provenance, shift: Floats, checkpoint: Checkpoint) -> HssInverse:
    """Build HSS of rank zero, which needs no sketch."""
    hss = _resumed(h2, provenance, checkpoint)
    graph = Graph()
    tree = graph.add_broadcast("tree", len(hss.parts) - 1, identity, h2.layout.tree)
    factors = {}
    for p, part in enumerate(hss.parts):
        if p not in hss.kept:
            own_shift = shift[part.rows(hss.components)]
            factors[p] = graph.add("jacobi", p, diagonal_part, h2.kernel, tree, part, h2.patches[p], own_shift)
    if factors:
        hss.keep(graph, hss.runner.placement_of(h2.patches), factors, "Jacobi", checkpoint)
    return hss
