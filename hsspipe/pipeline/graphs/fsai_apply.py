"""The graph that applies M⁻¹ = Gᵀ (I − H C⁻¹ Hᵀ) G, or its factor F or Fᵀ, which leave out G or Gᵀ."""

import numpy as np

from hsspipe.arrays import Floats, usable
from hsspipe.numerics.fsai.blocks import multiply, multiply_transpose
from hsspipe.numerics.fsai.landmarks import DenseFactor
from hsspipe.numerics.fsai.rows import SparseRows
from hsspipe.numerics.record import Form, Parcel
from hsspipe.pipeline.graph import Graph, Ref
from hsspipe.pipeline.graphs.fsai_factors import FSAIFactors

_ROWS, _LANDMARKS = "rows", "landmarks"


def _times_g(rows: SparseRows, form: Form, x: Floats) -> Floats:
    return usable(x) if form is Form.FACTOR else multiply(rows.g, usable(x))


def _times_g_transpose(rows: SparseRows, form: Form, u: Floats) -> Floats:
    return u if form is Form.FACTOR_TRANSPOSE else multiply_transpose(rows.g, u, len(rows.columns))


def _inward(rows: SparseRows, form: Form, x: Floats) -> Parcel:
    """u = G x, and the chunk's share of Hᵀ u."""
    u = _times_g(rows, form, x)
    share = multiply_transpose(rows.h, u, len(rows.landmark_columns))
    return Parcel({_ROWS: u, _LANDMARKS: (rows.landmark_columns, share)})


def _outward(rows: SparseRows, form: Form, u: Floats, w: Floats) -> Floats:
    """The chunk's share of Gᵀ (u − H w)."""
    return _times_g_transpose(rows, form, u - multiply(rows.h, usable(w)))


def _without_landmarks(rows: SparseRows, form: Form, x: Floats) -> Floats:
    return _times_g_transpose(rows, form, _times_g(rows, form, x))


def _add_through_landmarks(graph: Graph, fsai: FSAIFactors, form: Form, inputs: list[Floats]) -> list[Ref]:
    *chunks, dense = fsai.kept
    inward = [graph.add("fsai-in", p, _inward, rows, form, inputs[p]) for p, rows in enumerate(chunks)]
    shares = {p: result[_LANDMARKS] for p, result in enumerate(inward)}
    w = graph.add("fsai-solve", len(chunks), DenseFactor.solve, dense, form, fsai.shape.landmark_rows, shares)
    return [graph.add("fsai-out", p, _outward, rows, form, inward[p][_ROWS], w[p]) for p, rows in enumerate(chunks)]


def apply_fsai(fsai: FSAIFactors, b: Floats, form: Form = Form.INVERSE) -> Floats:
    """In tree order."""
    graph = Graph(brief=True)
    inputs = [b.take(chunk.own if form is Form.FACTOR else chunk.columns, axis=0) for chunk in fsai.chunks]
    if fsai.shape.landmark_rows:
        outputs = _add_through_landmarks(graph, fsai, form, inputs)
    else:
        outputs = [graph.add("fsai-apply", p, _without_landmarks, fsai.kept[p], form, x) for p, x in enumerate(inputs)]
    shares, _ = fsai.runner.run(graph, fsai.runner.homes_of(fsai.kept), outputs)

    x = np.zeros(b.shape)
    for chunk, share in zip(fsai.chunks, shares, strict=True):
        x[chunk.own if form is Form.FACTOR_TRANSPOSE else chunk.columns] += share
    return x
