"""The graph that builds an HSS preconditioner from the H² matrix.

Ω goes up the H² bases. Each part sketches its own rows, and then is factored. The B_ij from blocks between two
parts are a task of their own, which feeds the node where the two meet.
"""

from collections.abc import Mapping

from hsspipe.arrays import Floats
from hsspipe.numerics.hss.construct import FACTOR, HANDOVER, LIFTS, construct_part, diagonal_part
from hsspipe.numerics.hss.coupling import cross_couplings
from hsspipe.numerics.hss.factor import Factor
from hsspipe.numerics.hss.sketch import Job, random_rows, sketch_part
from hsspipe.numerics.hss.targets import UNFINISHED, Goal, Targets, next_pass
from hsspipe.numerics.memory import hss_need
from hsspipe.numerics.tree.parts import Part, input_slices
from hsspipe.pipeline.graph import Graph, Kept, Ref, identity
from hsspipe.pipeline.graphs.h2_apply import add_way_up
from hsspipe.pipeline.graphs.h2_build import H2Factors
from hsspipe.pipeline.graphs.hss_factors import HSSFactors
from hsspipe.pipeline.graphs.storage import Checkpoint
from hsspipe.pipeline.runtime.capacity import require_memory

_MANY_PARTS = 32  # from here on, what waits for the neighbours would take more memory than the factors


def _path(parts: list[Part], p: int) -> list[int]:
    """The parts above one, from its parent up."""
    path = []
    while (p := parts[p].parent) >= 0:
        path.append(p)
    return path


def _meetings(h2: H2Factors) -> dict[int, list[tuple[int, int, list[int]]]]:
    """By the part where they meet: the pairs that share blocks, each with the parts on the way up to there."""
    meetings: dict[int, list[tuple[int, int, list[int]]]] = {}
    for p, q in h2.pairs.tolist():
        above_p, above_q = _path(h2.parts, p), _path(h2.parts, q)
        common = set(above_p) & set(above_q)
        meetings.setdefault(min(common), []).append((p, q, [t for t in above_p + above_q if t not in common]))
    return meetings


def _add_sketches(graph: Graph, h2: H2Factors, job: Ref, width: int) -> dict[int, Ref]:
    chunks = [part for part in h2.parts if part.is_chunk]
    omega = {part.number: graph.add("hss-random", part.number, random_rows, job, part) for part in chunks}
    ups = add_way_up(graph, "hss-weights", h2, omega, width)
    sketches: dict[int, Ref] = {}
    for part in reversed(h2.parts):
        p = part.number
        weights = {q: ups[q][p] for q in [p, *h2.owned[p], *h2.owners[p]]}
        inherited = sketches[part.parent][p] if h2.inherits(part) else None
        inputs = input_slices(h2.parts, part, h2.ranks)
        sketches[p] = graph.add("hss-sketch", p, sketch_part, job, part, h2.patches[p], weights, inherited, inputs)
    return sketches


def add_pass(
    graph: Graph,
    h2: H2Factors,
    meetings: dict[int, list[tuple[int, int, list[int]]]],
    shift: Floats,
    targets: Targets,
    known: Mapping[int, Kept],
    single: bool = False,
) -> dict[int, Ref]:
    """The new ``Factor`` of each part that has active nodes."""
    job = graph.add("hss-job", len(h2.parts) - 1, Job, h2.kernel, h2.layout.tree, targets, single)
    sketches = _add_sketches(graph, h2, job, int(targets.reach[-1]))
    built: list[Ref] = []
    for t, part in enumerate(h2.parts):
        crossings = []
        for p, q, between in meetings.get(t, []) if targets.active[part.roots[0]] else []:
            pieces = [built[p][q], built[q][p], *(built[above][LIFTS] for above in between)]
            crossings.append(graph.add("hss-couple", (p, q), cross_couplings, job, h2.patches[p], q, pieces))
        below = [built[c][HANDOVER] for c in part.children]
        own = h2.patches[t], sketches[t], shift[part.rows(h2.kernel.components)], known.get(t)
        name = "hss-chunk" if part.is_chunk else "hss-node"
        built.append(graph.add(name, t, construct_part, job, part, *own, below, crossings))
    changed = [p for p, part in enumerate(h2.parts) if targets.active[part.nodes].any()]
    return {p: graph.add("hss-factor", p, identity, built[p][FACTOR]) for p in changed}


def _resumed(h2: H2Factors, checkpoint: Checkpoint) -> HSSFactors:
    """With the parts that a stopped build has stored."""
    hss, graph = HSSFactors(h2.runner.fork(), h2.layout, h2.kernel.components), Graph()
    checkpoint.recover(hss.runner, hss.parts)
    stored = {p: read for p in checkpoint.entries if (read := checkpoint.add_read(graph, p, Factor))}
    return hss.keep(graph, hss.runner.homes_of(h2.patches), stored, "Resume") if stored else hss


def rounds_at_once(goal: Goal, single: bool, checkpoint: Checkpoint) -> bool:
    """Whether each factor can be rounded as it is made: no later pass, and no resumed build, will build on it."""
    return single and goal.threshold is None and checkpoint.generation is None


def build_hss(h2: H2Factors, shift: Floats, goal: Goal, single: bool, checkpoint: Checkpoint) -> HSSFactors:
    """``shift`` has an entry for each row, in tree order. With ``single`` the factors are rounded to float32.

    The caller has checked the memory of the first pass.
    """
    at_once = rounds_at_once(goal, single, checkpoint)
    hss, targets = _resumed(h2, checkpoint), None
    meetings = _meetings(h2)
    while hss.ranks[-1] == UNFINISHED:
        is_first_pass = targets is None and not hss.kept
        targets = next_pass(h2.layout.tree, hss.components, goal, hss.ranks, targets)
        if not is_first_pass:
            need = hss_need(h2.layout, hss.components, targets, at_once)
            require_memory(hss.runner, need, "the preconditioner", len(hss.parts))
        graph, homes = Graph(frugal=len(hss.parts) > _MANY_PARTS), hss.runner.homes_of(h2.patches)
        factors = add_pass(graph, h2, meetings, shift, targets, hss.kept, at_once)
        if goal.threshold is None:
            hss.keep(graph, homes, factors, "HSS", checkpoint)
        else:  # which parts are finished, and can be stored, is known only afterwards
            hss.keep(graph, homes, factors, "HSS").store(checkpoint)
    if single and not at_once:
        graph = Graph(pinned=True)
        factors = {p: graph.add("hss-round", p, Factor.rounded, kept) for p, kept in hss.kept.items()}
        hss.keep(graph, hss.runner.homes_of([*hss.kept.values()]), factors, "Round")
        checkpoint.start_again("rounded")
    return hss


def build_block_jacobi(h2: H2Factors, shift: Floats, checkpoint: Checkpoint) -> HSSFactors:
    """HSS of rank zero, which needs no sketch."""
    hss, graph = _resumed(h2, checkpoint), Graph()
    tree = graph.add("tree", len(hss.parts) - 1, identity, h2.layout.tree)
    factors = {
        p: graph.add("jacobi", p, diagonal_part, h2.kernel, tree, part, h2.patches[p], shift[part.rows(hss.components)])
        for p, part in enumerate(hss.parts)
        if p not in hss.kept
    }
    return hss.keep(graph, hss.runner.homes_of(h2.patches), factors, "Jacobi", checkpoint) if factors else hss
