"""`fastfood info` describes a saved model, or the library's build."""

import os
from argparse import Namespace

from fastfood._binding import OtherKindError, Rotation, build_info
from fastfood._cli import inputs
from fastfood._cli.report import Report
from fastfood._tabular.auto.model import AutoModel


def run(args: Namespace) -> Report:
    if args.model is None:
        return build_info()
    size = {"bytes": os.path.getsize(args.model)}
    try:
        model = inputs.load_model(args.model)
    except OtherKindError:
        rotation = Rotation.load(args.model)
        sizes = {name: getattr(rotation, name) for name in ("n_features", "n_components", "seed")}
        return {"type": "Rotation", "kind": "rotation"} | size | sizes
    report: Report = {"type": model.estimator, "kind": model.native.kind}
    report |= size | {"n_features": model.n_features} | model.details()
    if model.classes is not None:
        report["classes"] = list(map(str, model.classes))
    if cells := model.cell_columns:
        report["cells"] = cells
    if model.columns:
        report["columns"] = model.columns
    schema = model.schema
    if schema and schema.names and schema.target is not None:
        report["target"] = schema.names[schema.target]
    if isinstance(model, AutoModel):
        report["summary"] = model.summary()
    return report
