"""fastfood predict."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from .. import _checks
from .._learning.labels import best_class, probabilities
from .._learning.model import Fitted
from .._tables.columns import Column, Texts
from .._tables.encode import Batch
from .._tables.output import check_output, replacing
from .._tables.source import listing
from . import inputs, writers


def run(args: Namespace) -> None:
    model, output = inputs.load_learner(args), args.output or "-"
    if args.proba and model.native.loss != "log_loss":
        raise ValueError("--proba needs a classifier that was trained with log_loss")
    if args.interval is not None:
        _checks.fraction("--interval", args.interval)
        if model.kind != "AutoRegressor":
            raise ValueError(
                "--interval needs a regression trained without learner or kernel flags"
            )
    check_output(output, [args.data, args.model], is_text=True)
    dataset, header = inputs.dataset_for(model, args), _header(model, args)
    kept = [dataset.source.column_name(index) for index in dataset.kept]
    if taken := [name for name in kept if name in header]:
        raise ValueError(f"--keep: the results have their own column {listing(taken)}")
    batches = inputs.batches(dataset, "predicting", "given empty predictions")
    write = writers.write_parquet if writers.is_parquet(output) else writers.write_csv
    with replacing(output) as file:
        write(file, kept + header, ([*b.kept, *_results(model, b, args)] for b in batches))


def _header(model: Fitted, args: Namespace) -> list[str]:
    header = ["prediction"]
    if args.proba and model.classes is not None:
        header += [f"p({label})" for label in model.classes]
    elif model.classes is None and model.native.n_outputs > 1:
        header = [f"prediction_{k + 1}" for k in range(model.native.n_outputs)]
    if args.interval is not None:
        ends = [name.removeprefix("prediction") for name in header]
        header += [f"{bound}{end}" for end in ends for bound in ("lower", "upper")]
    return header


def _results(model: Fitted, batch: Batch, args: Namespace) -> list[Column]:
    usable = batch.usable
    rows = model.filled(batch.usable_rows())
    outputs = model.outputs(rows, args.threads)
    if args.interval is not None:
        bounds = model.interval(rows, outputs, args.interval, args.threads)
        outputs = np.hstack([outputs, bounds.reshape(rows.n_rows, 2 * outputs.shape[1])])
    if (classes := model.classes) is None:
        return [_spread(values, usable) for values in outputs.T]
    best, extra = best_class(outputs), probabilities(outputs).T if args.proba else ()
    if classes.dtype.kind in "iu":
        labels: Column = _spread(classes[best], usable)
    else:
        labels = Texts(_spread(best, usable).filled(len(classes)), [*map(str, classes), ""])
    return [labels, *(_spread(values, usable) for values in extra)]


def _spread(values: np.ndarray, usable: np.ndarray) -> np.ma.MaskedArray:
    """One for every row, masked where there is none."""
    every = np.zeros(len(usable), values.dtype)
    every[usable] = values
    return np.ma.MaskedArray(every, ~usable)
