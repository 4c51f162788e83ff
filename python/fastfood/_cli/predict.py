"""`fastfood predict` writes a saved model's predictions for each row of a file."""

from __future__ import annotations

import math
from argparse import Namespace

import numpy as np

from .._columns.encode import Batch
from .._learning.explanation import check_explainable
from .._learning.labels import best_class, probabilities
from .._learning.model import DetectorModel, Fitted
from .._readers.source import listing
from .._readers.typed import Column, Texts
from .._support import checks
from . import inputs, writers
from .output import check_output, replacing


def run(args: Namespace) -> None:
    model, output = inputs.load_learner(args), args.output or "-"
    _check_flags(model, args)
    check_output(output, [args.data, args.model], is_text=True)
    dataset, header = inputs.dataset_for(model, args), _header(model, args)
    kept = [dataset.source.column_name(index) for index in dataset.kept]
    if taken := [name for name in kept if name in header]:
        raise ValueError(f"--keep: the results have their own column {listing(taken)}")
    batches = inputs.batches(dataset, "predicting", "given empty predictions", model.expects_news)
    write = writers.write_parquet if writers.is_parquet(output) else writers.write_csv
    with replacing(output) as file:
        write(file, kept + header, ([*b.kept, *_results(model, b, args)] for b in batches))


def _check_flags(model: Fitted, args: Namespace) -> None:
    if args.proba and model.native.loss != "log_loss" and not model.is_multilabel:
        raise ValueError("--proba needs a classifier that was trained with log_loss")
    if args.interval is not None:
        checks.fraction("--interval", args.interval)
    if args.quantiles and len(set(checks.levels("--quantiles", args.quantiles))) < len(
        args.quantiles
    ):
        raise ValueError("--quantiles names a level twice")
    if (args.interval or args.quantiles) and model.class_name != "AutoRegressor":
        flag = "--interval" if args.interval else "--quantiles"
        raise ValueError(f"{flag} needs a regression trained without learner or kernel flags")
    if args.explain and not model.is_automatic:
        raise ValueError("--explain needs a model trained without learner or kernel flags")
    if args.explain:
        check_explainable(model.native)


def _header(model: Fitted, args: Namespace) -> list[str]:
    if isinstance(model, DetectorModel):
        return ["prediction", "score", "pvalue"]
    n_outputs, classes = model.native.n_outputs, model.classes
    ends = [f"_{k + 1}" for k in range(n_outputs)] if n_outputs > 1 else [""]
    header = ["prediction"] if classes is not None else [f"prediction{end}" for end in ends]
    if args.proba:
        labels = range(1, n_outputs + 1) if classes is None else classes
        header += [f"p({label})" for label in labels]
    if args.interval:
        header += [f"{bound}{end}" for end in ends for bound in ("lower", "upper")]
    header += [f"q({level}){end}" for end in ends for level in args.quantiles or ()]
    if args.explain:
        if classes is not None and n_outputs > 1:
            ends = [f"_{label}" for label in classes]
        names = ["base", *(f"effect({name})" for name, _, _ in model.described_columns())]
        header += [name + end for name in names for end in ends]
    return header


def _predictions(model: Fitted, outputs: np.ndarray, usable: np.ndarray) -> list[Column]:
    if isinstance(model, DetectorModel):
        own = outputs[:, 0]
        results = np.where(own < 0, -1, 1), own + model.threshold, model.pvalues(own)
        return [_spread(column, usable) for column in results]
    if (classes := model.classes) is None:
        values = (outputs > 0).astype(np.int64) if model.is_multilabel else outputs
        return [_spread(column, usable) for column in values.T]
    if classes.dtype.kind in "iu":
        return [_spread(classes[best_class(outputs)], usable)]
    codes = _spread(best_class(outputs), usable).filled(len(classes))
    return [Texts(codes, [*map(str, classes), ""])]


def _results(model: Fitted, batch: Batch, args: Namespace) -> list[Column]:
    rows = model.filled(batch.usable_rows())
    outputs, extras = model.outputs(rows, args.threads), []
    if args.proba:
        is_single = not model.is_multilabel
        extras.append(probabilities(outputs) if is_single else np.exp(-np.logaddexp(0, -outputs)))
    if args.interval:
        extras.append(model.interval(rows, args.interval, args.threads))
    if args.quantiles:
        extras.append(model.spread(rows, np.array(args.quantiles), args.threads)[0])
    if args.explain:
        explanation = model.explain(rows, args.threads)
        extras += [explanation.base_values, explanation.values]
    matrices = (extra.reshape(rows.n_rows, math.prod(extra.shape[1:])) for extra in extras)
    columns = [_spread(values, batch.usable) for matrix in matrices for values in matrix.T]
    return [*_predictions(model, outputs, batch.usable), *columns]


def _spread(values: np.ndarray, usable: np.ndarray) -> np.ma.MaskedArray:
    """Return one value for every row, masked in the rows that are not usable."""
    every = np.zeros(len(usable), values.dtype)
    every[usable] = values
    return np.ma.MaskedArray(every, ~usable)
