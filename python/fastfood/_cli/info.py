"""`fastfood info` describes a saved model, or the library's build."""

from __future__ import annotations

import os
from argparse import Namespace

import numpy as np

from .._binding import OtherKindError, Rotation, build_info
from .._storage import model_file
from .report import Report


def run(args: Namespace) -> Report:
    if args.model is None:
        return build_info()
    try:
        model = model_file.load(args.model, wants_state=False)
    except OtherKindError:
        rotation = Rotation.load(args.model)
        sizes = {name: getattr(rotation, name) for name in ("n_features", "n_components", "seed")}
        return {
            "type": "Rotation",
            "kind": "rotation",
            "bytes": os.path.getsize(args.model),
        } | sizes
    made = model.native.map
    report: Report = {
        "type": model.class_name,
        "kind": model.native.kind,
        "bytes": os.path.getsize(args.model),
        "n_features": model.n_features,
        "n_components": made.n_components,
        "kernel": made.kernel,
        "method": made.method,
        "sigma": np.asarray(made.sigma).tolist(),
        "seed": made.seed,
    }
    if model.native.has_table:  # its map is not used
        table = model.native.table_sizes
        report |= {"n_components": 2 * table.waves, "kernel": "look-ups", "fields": table.fields}
    if made.shape:
        report["t" if made.kernel == "rbf_matern" else "nu"] = made.shape
    if model.native.kind == "detector":
        report = {key: report[key] for key in ("type", "kind", "bytes", "n_features", "seed")}
        report["rows_seen"] = model.native.rows_seen
    elif model.native.n_outputs:
        report |= {"loss": model.native.loss, "rows_seen": model.native.rows_seen}
    if model.class_name == "AutoRegressor":
        report["loss"] = model.arguments.get("loss", report["loss"])
    if model.classes is not None:
        report["classes"] = list(map(str, model.classes))
    if cells := model.cell_columns:
        report["cells"] = cells
    if model.columns:
        report["columns"] = model.columns
    schema = model.schema
    if schema and schema.names and schema.target is not None:
        report["target"] = schema.names[schema.target]
    return report | ({"summary": model.summary()} if model.findings else {})
