"""The graph that applies an HSS matrix or its inverse: up to the root and down again, in tree order."""

import numpy as np

from hsspipe.arrays import Floats
from hsspipe.numerics.hss import factor as sweeps
from hsspipe.numerics.record import Form, Parcel
from hsspipe.numerics.tree.parts import input_slices
from hsspipe.pipeline.graph import Graph, Ref
from hsspipe.pipeline.graphs.h2_apply import deliver
from hsspipe.pipeline.graphs.hss_factors import HSSFactors


def _down(
    factor: sweeps.Factor, form: Form, ascent: sweeps.Ascent, answer: Floats | None, inputs: slice | dict[int, slice]
) -> Floats | Parcel:
    return deliver(sweeps.down(factor, form, ascent, answer), inputs)


def _root(factor: sweeps.Factor, form: Form, below: list[Floats], inputs: slice | dict[int, slice]) -> Floats | Parcel:
    return _down(factor, form, sweeps.up(factor, form, below), None, inputs)


def apply_hss(hss: HSSFactors, b: Floats, form: Form = Form.INVERSE) -> Floats:
    graph, parts = Graph(brief=True), hss.parts
    ups: list[Ref] = []
    downs: dict[int, Ref] = {}
    inputs: list[slice | dict[int, slice]] = []
    for p, part in enumerate(parts):
        rows = b[part.rows(hss.components)]
        below = [rows] if part.is_chunk else [ups[c][p] for c in part.children]
        inputs.append(slice(len(rows)) if part.is_chunk else input_slices(parts, part, hss.ranks))
        if part.parent >= 0:
            ups.append(graph.add("hss-up", p, sweeps.up, hss.kept[p], form, below))
        else:
            downs[p] = graph.add("hss-root", p, _root, hss.kept[p], form, below, inputs[p])
    for p, part in reversed(list(enumerate(parts[:-1]))):
        downs[p] = graph.add("hss-down", p, _down, hss.kept[p], form, ups[p], downs[part.parent][p], inputs[p])
    wanted = [downs[part.number] for part in parts if part.is_chunk]
    return np.concatenate(hss.runner.run(graph, hss.runner.homes_of([*hss.kept.values()]), wanted)[0])
