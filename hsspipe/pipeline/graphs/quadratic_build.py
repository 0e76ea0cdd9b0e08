"""The graph of the quadratic construction. At each height, every part scales, compresses and projects."""

from typing import Any

import numpy as np
import scipy.sparse

from hsspipe.arrays import Ints
from hsspipe.numerics.hss import quadratic
from hsspipe.numerics.hss.quadratic import FACTORS, MAPS
from hsspipe.numerics.hss.targets import Goal
from hsspipe.numerics.tree.parts import Layout
from hsspipe.pipeline.graph import Graph, Ref, identity
from hsspipe.pipeline.graphs.hss_factors import HSSFactors
from hsspipe.pipeline.runtime.runner import Runner


def _panel(matrix: Any, rows: Ints, own: slice) -> Any:
    """Some rows of the matrix in tree order; of a dense one that is in that order already, a view."""
    if np.array_equal(rows, np.arange(len(rows))):
        return matrix[own]
    return matrix[rows[own]][:, rows] if scipy.sparse.issparse(matrix) else matrix[np.ix_(rows[own], rows)]


def build_quadratic(runner: Runner, matrix: Any, rows: Ints, layout: Layout, components: int, goal: Goal) -> HSSFactors:
    """``rows`` puts the matrix in tree order."""
    hss, graph = HSSFactors(runner, layout, components), Graph()
    parts, heights, caps = hss.parts, layout.tree.heights(), goal.caps(layout.tree, components)
    tree = graph.add("tree", len(parts) - 1, identity, layout.tree)
    front = {
        p: [
            graph.add(
                "matrix-rows",
                p,
                quadratic.LeafRows,
                tree,
                part,
                components,
                _panel(matrix, rows, part.rows(components)),
            )
        ]
        for p, part in enumerate(parts)
        if part.is_chunk
    }
    steps: list[list[Ref]] = [[] for _ in parts]
    for height in range(heights[-1] + 1):
        active = {
            p: nodes for p, part in enumerate(parts) if (nodes := [i for i in part.nodes if heights[i] == height])
        }
        for p in active.keys() - front.keys():
            front[p] = [own for child in parts[p].children for own in front.pop(child)]
        done = scaled = {
            p: graph.add("hss-scale", (p, height), quadratic.scale_nodes, tree, nodes, front[p])
            for p, nodes in active.items()
        }
        if height < heights[-1]:
            maps, done = [result[MAPS] for result in scaled.values()], {}
            for p, nodes in active.items():
                inputs = tree, scaled[p][FACTORS], front[p], maps, caps[nodes], goal.threshold
                done[p] = graph.add("hss-compress", (p, height), quadratic.compress_nodes, *inputs)
            maps = [result[MAPS] for result in done.values()]
            for p, sources in front.items():
                front[p] = [graph.add("hss-project", (p, height), quadratic.project_rows, tree, sources, maps)]
        for p, result in done.items():
            steps[p].append(result[FACTORS])
    factors = {p: graph.add("hss-factor", p, quadratic.pack_part, tree, part, steps[p]) for p, part in enumerate(parts)}
    return hss.keep(graph, runner.assign(parts), factors, "HSS")
