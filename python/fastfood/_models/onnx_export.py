"""Writes a fitted model as an ONNX graph."""

from typing import Any

import numpy as np

from fastfood import _binding

from .base import FittedModel
from .onnx_graph import DOUBLE, INT, STRING, GraphBuilder
from .onnx_terms import term_scores


def _outputs(g: GraphBuilder, model: FittedModel) -> str:
    """Return what mck_model_predict gives."""
    native = model.solved()
    first_scores, x = model.onnx_first_term(g)
    further = list(native.further_terms())
    every_score = [first_scores, *(term_scores(g, x, term) for term in further)]
    pieces = []
    for term, scores in zip([native, *further], every_score, strict=True):
        scores = g.Mul(g.Add(scores, term.bias()), term.scaling("target_scale"))
        pieces.append(g.Add(scores, term.scaling("target_offset")))
    outputs, meanings = g.Sum(*pieces), np.array(native.meanings())
    is_log = np.isin(meanings, ["log value", "hidden log"])
    if is_log.any():
        outputs = g.Where(is_log, g.Exp(g.Min(outputs, 700.0)), outputs)
    return g.Max(outputs, np.where(meanings == "never negative", 0, -np.inf))


def _declare_classes(g: GraphBuilder, model: FittedModel, scores: str) -> None:
    if model.is_multilabel:
        n_labels = model.native.n_outputs
        g.output("label", g.Cast(g.Greater(scores, 0.0), to=INT), INT, n_labels)
        if model.native.loss != "hinge":
            scores = g.Reciprocal(g.Add(g.Exp(g.Neg(scores)), 1.0))
        g.output("probabilities", scores, DOUBLE, n_labels)
        return
    assert model.classes is not None
    classes, is_log_loss = np.array(model.classes.tolist()), model.native.loss == "log_loss"
    if model.classes.dtype.kind in "mM" or classes.dtype.kind not in "bif":
        classes = model.classes.astype(str)
    if model.native.n_outputs == 1:
        scores = g.Mul(scores, [0.0 if is_log_loss else -1.0, 1.0])
    kind = {"b": INT, "i": INT, "f": DOUBLE}.get(classes.dtype.kind, STRING)
    types = {INT: np.int64, DOUBLE: np.float64, STRING: object}
    g.output(
        "label", g.Gather(classes.astype(types[kind]), g.ArgMax(scores, axis=1, keepdims=0)), kind
    )
    g.output("probabilities", g.Softmax(scores) if is_log_loss else scores, DOUBLE, len(classes))


def graph_of(model: FittedModel) -> Any:
    """Return the model as an onnx.ModelProto."""
    g = GraphBuilder()
    outputs = _outputs(g, model)
    if model.classes is None and not model.is_multilabel:
        g.output("variable", outputs, DOUBLE, model.native.n_outputs)
    else:
        _declare_classes(g, model, outputs)
    graph = g.onnx.helper.make_graph(g.nodes, model.estimator, g.inputs, g.outputs, g.constants)
    versions = [g.onnx.helper.make_opsetid("", 17), g.onnx.helper.make_opsetid("ai.onnx.ml", 2)]
    return g.onnx.helper.make_model(
        graph,
        opset_imports=versions,
        ir_version=8,
        producer_name="fastfood",
        producer_version=_binding.build_info()["version"],
    )
