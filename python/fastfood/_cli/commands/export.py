"""`fastfood export` writes a saved model as an ONNX graph."""

from argparse import Namespace

from fastfood._cli.output import check_output, replacing
from fastfood._cli.report import Report
from fastfood._models import model_file
from fastfood._models.onnx_export import graph_of


def run(args: Namespace) -> Report:
    check_output(args.output, [args.model])
    model = graph_of(model_file.load(args.model, wants_state=False))
    with replacing(args.output) as file:
        size = file.write(model.SerializeToString())
    return {
        "graph": args.output,
        "bytes": size,
        "inputs": [value.name for value in model.graph.input],
        "outputs": [value.name for value in model.graph.output],
    }
