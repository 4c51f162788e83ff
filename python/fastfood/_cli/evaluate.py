"""fastfood evaluate."""

from __future__ import annotations

from argparse import Namespace
from itertools import compress
from unicodedata import normalize

import numpy as np

from .._learning.labels import best_class
from .._learning.model import Fitted
from .._tables import cells
from .._tables.encode import Dataset
from .._tables.source import listing
from . import inputs, plots
from .report import Report, say
from .scores import ClassScores, ValueScores
from .targets import numeric_targets


def run(args: Namespace) -> Report:
    model = inputs.load_learner(args)
    if args.plot:
        plots.check(args.plot, [args.data, args.model, args.labels])
    dataset = inputs.dataset_for(model, args, wants_labels=True)
    if model.classes is not None:
        classes = _score_classes(model, dataset, args.threads)
        if args.plot:
            plots.confusion(classes, args.plot, _importances(model))
        return {"rows": classes.confusion.total()} | classes.report()
    values = _score_values(model, dataset, args.threads)
    if args.plot:
        plots.residuals(values, args.plot, _importances(model))
    return {"rows": values.summary.n_rows} | values.report()


def _importances(model: Fitted) -> dict[str, float]:
    if not model.findings:
        return {}
    shares, columns = model.importances(), model.described_columns()
    return {name: shares[place] for name, _, place in columns if place is not None}


def _score_classes(model: Fitted, dataset: Dataset, threads: int | None) -> ClassScores:
    assert model.classes is not None
    scores, names = ClassScores(), np.array(cells.to_text(model.classes))
    known, is_numeric = set(names.tolist()), model.classes.dtype.kind in "iuf"
    spellings = {normalize("NFC", name): name for name in known}
    for batch, usable in inputs.batches(dataset, "scoring"):
        labels = batch.labels or []
        if is_numeric:  # "1.0" is the class 1
            as_numbers = cells.to_text(dataset.label_source.numbers(labels)[0])
            labels = [a if a in known else b or a for a, b in zip(labels, as_numbers, strict=True)]
        labels = [spellings.get(normalize("NFC", label), label) for label in labels]
        predicted = names[best_class(inputs.model_outputs(model, batch.X[usable], threads))]
        scores.add(compress(labels, usable), predicted)
    if unknown := [label for label in scores.labels() if label not in known]:
        say(f"the model has no class {listing(unknown, 5)}; those rows count as wrong")
    return scores


def _score_values(model: Fitted, dataset: Dataset, threads: int | None) -> ValueScores:
    if model.native.n_outputs > 1:
        raise ValueError(f"evaluate takes one target, but the model has {model.native.n_outputs}")
    scores = ValueScores()
    for batch, usable in inputs.batches(dataset, "scoring"):
        truth, error = numeric_targets(dataset, batch, usable)
        if error:
            raise error
        if len(truth):
            scores.add(truth, inputs.model_outputs(model, batch.X[usable], threads)[:, 0])
    return scores
