"""The graph that builds the SPD HSS preconditioner from the H² matrix.

Ω goes up the H² bases. Each part sketches its own rows, and then is factored. The B_ij from blocks between two
parts are a task of their own, which feeds the node where the two meet.
"""

import numpy as np

from hsspipe.numerics.hss.construct import FACTOR, HANDOVER, LIFTS, construct_part
from hsspipe.numerics.hss.coupling import cross_couplings
from hsspipe.numerics.hss.factor import Factor
from hsspipe.numerics.hss.sketch import random_rows, sketch_part
from hsspipe.numerics.hss.targets import Targets
from hsspipe.numerics.record import Floats
from hsspipe.numerics.tree.parts import Part, input_slices
from hsspipe.pipeline.graph import Graph, Ref, identity
from hsspipe.pipeline.h2_apply import add_way_up
from hsspipe.pipeline.h2_build import H2Factors
from hsspipe.pipeline.hss_factors import HSSFactors
from hsspipe.pipeline.storage import Checkpoint


def _path(parts: list[Part], p: int) -> list[int]:
    """The parts above one, from its parent up."""
    path = []
    while (p := parts[p].parent) >= 0:
        path.append(p)
    return path


def build_spdhss(h2: H2Factors, shift: Floats, targets: Targets, checkpoint: Checkpoint) -> HSSFactors:
    """``shift`` has an entry for each row, in tree order."""
    graph, parts, kernel, runner = Graph(), h2.parts, h2.kernel, h2.runner.fork()
    checkpoint.recover(runner, parts)
    known = [checkpoint.add_read(graph, p, Factor) for p in range(len(parts))]
    targets = targets.without(h2.layout.tree, np.repeat([k is not None for k in known], np.diff(h2.layout.bounds)))
    tree = graph.add("tree", parts[-1].number, identity, h2.layout.tree)
    goal = graph.add("hss-targets", parts[-1].number, identity, targets)

    omega: dict[int, Floats | Ref] = {
        part.number: graph.add("hss-random", part.number, random_rows, tree, part, kernel.components, goal)
        for part in parts
        if part.is_chunk
    }
    ups = add_way_up(graph, "hss-weights", h2, omega, int(targets.reach[-1]))
    sketches: dict[int, Ref] = {}
    for part in reversed(parts):
        p = part.number
        weights = {q: ups[q][p] for q in [p, *h2.owned[p], *h2.owners[p]]}
        inherited = sketches[part.parent][p] if h2.inherits(part) else None
        inputs = input_slices(parts, part, h2.ranks)
        sketches[p] = graph.add(
            "hss-sketch", p, sketch_part, kernel, tree, part, h2.patches[p], goal, weights, inherited, inputs
        )

    meetings: dict[int, list[tuple[int, int, list[int]]]] = {}
    for p, q in h2.pairs.tolist():
        above_p, above_q = _path(parts, p), _path(parts, q)
        common = set(above_p) & set(above_q)
        between = [t for t in above_p + above_q if t not in common]
        meetings.setdefault(min(common), []).append((p, q, between))

    built: list[Ref] = []
    for t, part in enumerate(parts):
        crossings = []
        for p, q, between in [] if known[t] else meetings.get(t, []):
            pieces = [built[p][q], built[q][p], *(built[above][LIFTS] for above in between)]
            crossings.append(graph.add("hss-couple", (p, q), cross_couplings, kernel, tree, h2.patches[p], q, pieces))
        below = [built[c][HANDOVER] for c in part.children]
        own = shift[part.rows(kernel.components)]
        name = "hss-chunk" if part.is_chunk else "hss-node"
        built.append(
            graph.add(
                name,
                t,
                construct_part,
                kernel,
                tree,
                part,
                h2.patches[t],
                goal,
                sketches[t],
                own,
                below,
                crossings,
                known[t],
            )
        )

    factors = [known[p] or graph.add("hss-factor", p, identity, result[FACTOR]) for p, result in enumerate(built)]
    hss = HSSFactors(runner, h2.layout, parts, kernel.components)
    return hss.keep(graph, runner.homes_of(h2.patches), factors, "SPD HSS", checkpoint)
