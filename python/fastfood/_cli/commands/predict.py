"""`fastfood predict` writes a saved model's predictions for each row of a file."""

import math
from argparse import Namespace

import numpy as np

from fastfood._cli import inputs, writers
from fastfood._cli.output import check_output, replacing
from fastfood._data.labels import best_class, probabilities
from fastfood._models.base import SolvedModel
from fastfood._support import checks
from fastfood._tabular.auto.model import AutoModel
from fastfood._tabular.auto.report.explanation import check_explainable
from fastfood._tabular.columns.encode import EncodedChunk
from fastfood._tabular.models.base import TabularModel
from fastfood._tabular.novelty.model import DetectorModel
from fastfood._tabular.readers.source import listing
from fastfood._tabular.readers.typed import Column, Texts


def run(args: Namespace) -> None:
    model = inputs.load_learner(args)
    output = args.output or "-"
    _check_flags(model, args)
    check_output(output, [args.data, args.model], is_text=True)
    dataset = inputs.dataset_for(model, args)
    header = _header(model, args)
    kept = [dataset.source.column_name(index) for index in dataset.kept]
    if taken := [name for name in kept if name in header]:
        raise ValueError(f"--keep: the results have their own column {listing(taken)}")
    chunks = inputs.chunks(dataset, "predicting", "given empty predictions", model.expects_novelty)
    write = writers.write_parquet if writers.is_parquet(output) else writers.write_csv
    with replacing(output) as file:
        write(file, kept + header, ([*c.kept, *_results(model, c, args)] for c in chunks))


def _can_give_bounds(model: TabularModel, args: Namespace) -> bool:
    if isinstance(model, AutoModel):
        return model.has_intervals
    return isinstance(model, SolvedModel) and model.solution.has_intervals and not args.quantiles


def _check_flags(model: TabularModel, args: Namespace) -> None:
    loss = model.native.loss
    if args.proba and (loss == "hinge" or (loss != "log_loss" and not model.is_multilabel)):
        raise ValueError("--proba needs a classifier that was trained with log_loss")
    if args.interval is not None:
        checks.fraction("--interval", args.interval)
    levels = checks.levels("--quantiles", args.quantiles) if args.quantiles else ()
    if len(set(levels)) < len(levels):
        raise ValueError("--quantiles names a level twice")
    if (args.interval or args.quantiles) and not _can_give_bounds(model, args):
        flag, others = (
            ("--quantiles", "") if args.quantiles else ("--interval", ", or --learner kernel")
        )
        raise ValueError(
            f"{flag} needs a regression trained without learner or kernel flags{others}"
        )
    if args.explain:
        if not model.is_automatic:
            raise ValueError("--explain needs a model trained without learner or kernel flags")
        check_explainable(model.native)


def _header(model: TabularModel, args: Namespace) -> list[str]:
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


def _predictions(model: TabularModel, outputs: np.ndarray, usable: np.ndarray) -> list[Column]:
    if isinstance(model, DetectorModel):
        decisions = outputs[:, 0]
        results = (
            np.where(decisions < 0, -1, 1),
            decisions + model.threshold,
            model.pvalues(decisions),
        )
        return [_masked(column, usable) for column in results]
    if (classes := model.classes) is None:
        values = (outputs > 0).astype(np.int64) if model.is_multilabel else outputs
        return [_masked(column, usable) for column in values.T]
    if classes.dtype.kind in "iu":
        return [_masked(classes[best_class(outputs)], usable)]
    codes = _masked(best_class(outputs), usable).filled(len(classes))
    return [Texts(codes, [*map(str, classes), ""])]


def _results(model: TabularModel, chunk: EncodedChunk, args: Namespace) -> list[Column]:
    rows = model.filled(chunk.usable_rows())
    outputs = model.outputs(rows, args.threads)
    extras = []
    if args.proba and model.is_multilabel:
        extras.append(np.exp(-np.logaddexp(0, -outputs)))
    elif args.proba:
        extras.append(probabilities(outputs))
    if isinstance(model, AutoModel):
        if args.interval:
            extras.append(model.interval(rows, args.interval, args.threads))
        if args.quantiles:
            quantiles, _ = model.quantiles_and_std(rows, np.array(args.quantiles), args.threads)
            extras.append(quantiles)
        if args.explain:
            explanation = model.explain(rows, args.threads)
            extras += [explanation.base_values, explanation.values]
    elif args.interval and isinstance(model, SolvedModel):
        extras.append(model.solution.interval(rows, args.interval, checks.threads(args.threads)))
    matrices = (extra.reshape(rows.n_rows, math.prod(extra.shape[1:])) for extra in extras)
    columns = [_masked(values, chunk.usable) for matrix in matrices for values in matrix.T]
    return [*_predictions(model, outputs, chunk.usable), *columns]


def _masked(values: np.ndarray, usable: np.ndarray) -> np.ma.MaskedArray:
    """Return one value for every row, masked in the rows that are not usable."""
    every = np.zeros(len(usable), values.dtype)
    every[usable] = values
    return np.ma.MaskedArray(every, ~usable)
