"""fastfood predict."""

from __future__ import annotations

import csv
import io
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .. import _checks
from .._learning.labels import best_class, probabilities
from .._learning.model import Fitted
from .._tables.cells import defuse
from .._tables.encode import Dataset
from .._tables.files import check_output, replacing
from . import inputs


def run(args: Namespace) -> None:
    model = inputs.load_learner(args)
    if args.proba and model.native.loss != "log_loss":
        raise ValueError("--proba needs a classifier that was trained with log_loss")
    if args.interval is not None:
        _checks.fraction("--interval", args.interval)
        if model.kind != "AutoRegressor":
            raise ValueError(
                "--interval needs a regression trained without learner or kernel flags"
            )
    if args.output:
        check_output(args.output, [args.data, args.model])
    dataset = inputs.dataset_for(model, args)
    if args.output:
        with replacing(args.output, "w", encoding="utf-8", newline="") as file:
            _write(file, model, dataset, args)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    _write(sys.stdout, model, dataset, args)


def _write(file: IO[str], model: Fitted, dataset: Dataset, args: Namespace) -> None:
    header = ["prediction"]
    if args.proba and model.classes is not None:
        header += [f"p({label})" for label in model.classes]
    elif model.classes is None and model.native.n_outputs > 1:
        header = [f"prediction_{k + 1}" for k in range(model.native.n_outputs)]
    if args.interval is not None:
        ends = [name.removeprefix("prediction") for name in header]
        header += [f"{bound}{end}" for end in ends for bound in ("lower", "upper")]
    pending, blank = [header], [""] * len(header)
    for batch, usable in inputs.batches(dataset, "predicting", "and get empty predictions"):
        rows = _rows(model, batch.X[usable], args)
        _write_rows(file, pending + [next(rows) if kept else blank for kept in usable])
        pending = []


def _write_rows(file: IO[str], rows: list[list[Any]]) -> None:
    # Where spreadsheets split at semicolons, a formula could start in the middle of a bare field.
    is_risky = any(
        isinstance(cell, str) and set(cell) & set(";\t\r") for row in rows for cell in row
    )
    quoting: Any = csv.QUOTE_NONNUMERIC if is_risky else csv.QUOTE_MINIMAL
    csv.writer(file, lineterminator="\n", quoting=quoting).writerows(rows)


def _rows(model: Fitted, X: np.ndarray, args: Namespace) -> Iterator[list[Any]]:
    rows = inputs.filled(model, X)
    outputs = model.outputs(rows, args.threads)
    if args.interval is not None:
        bounds = model.interval(rows, outputs, args.interval, args.threads)
        outputs = np.hstack([outputs, bounds.reshape(len(X), 2 * outputs.shape[1])])
    if model.classes is None:
        return iter(outputs.tolist())
    labels = [defuse(str(label)) for label in model.classes]
    extra = probabilities(outputs) if args.proba else outputs[:, :0]
    return (
        [labels[best], *rest]
        for best, rest in zip(best_class(outputs), extra.tolist(), strict=True)
    )
