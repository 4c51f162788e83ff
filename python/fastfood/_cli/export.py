"""`fastfood export` writes a saved model as an ONNX graph."""

from __future__ import annotations

from argparse import Namespace

from .._storage import model_file
from .._storage.onnx_graph import graph_of
from .output import check_output, replacing
from .report import Report


def run(args: Namespace) -> Report:
    check_output(args.output, [args.model])
    model = graph_of(model_file.load(args.model, wants_state=False))
    with replacing(args.output) as file:
        size = file.write(model.SerializeToString())
    return {
        "graph": args.output,
        "bytes": size,
        "inputs": [each.name for each in model.graph.input],
        "outputs": [each.name for each in model.graph.output],
    }
