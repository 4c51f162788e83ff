"""`fastfood evaluate` scores a saved model on labelled rows."""

from argparse import Namespace
from collections import Counter

import numpy as np

from fastfood._cli import inputs, plots
from fastfood._cli.diagnostics import Diagnostics
from fastfood._cli.report import Report, say
from fastfood._cli.scores import ClassScores, ValueScores
from fastfood._cli.targets import numeric_targets
from fastfood._data.labels import best_class
from fastfood._support.arrays import text_array
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.models.base import TabularModel
from fastfood._tabular.novelty.model import DetectorModel
from fastfood._tabular.readers import cells
from fastfood._tabular.readers.source import listing
from fastfood._tabular.readers.typed import Texts


def run(args: Namespace) -> Report:
    model = inputs.load_learner(args)
    if isinstance(model, DetectorModel):
        raise ValueError(f"{args.model} detects novel rows, and has no targets: use predict")
    if args.plot:
        plots.check(args.plot, [args.data, args.model, args.labels])
    dataset = inputs.dataset_for(model, args, wants_labels=True)
    report = _score(model, dataset, args)
    if (index := dataset.data_rows.totals_row) is not None:
        where = dataset.source.where(index, None)
        say(f"{dataset.source.name}: {where} is a row of totals, and is left out")
    return report


def _score(model: TabularModel, dataset: Dataset, args: Namespace) -> Report:
    diagnostics = Diagnostics(model, args.threads)
    if model.classes is not None:
        classes = _score_classes(model, dataset, diagnostics, args.threads)
        if args.plot:
            plots.confusion(classes, args.plot, diagnostics)
        return {"rows": classes.confusion.total()} | classes.report() | diagnostics.report()
    values = _score_values(model, dataset, diagnostics, args.threads)
    if args.plot:
        draw = plots.actual_and_expected if values.has_log_link else plots.residuals
        draw(values, args.plot, diagnostics)
    return {"rows": values.summary.n_rows} | values.report() | diagnostics.report()


class _Classes:
    """Finds the model's class for a label: as typed, else an equal value, else a lookalike."""

    def __init__(self, classes: np.ndarray, decimal: str) -> None:
        self.names, self._decimal = cells.to_text(classes), decimal
        self._equal = {cells.value_key(name): name for name in self.names[::-1]}
        alike = Counter(map(self._looks, self.names))
        self._alike = {self._looks(n): n for n in self.names if alike[self._looks(n)] == 1}
        self._typed, self.guessed = set(self.names), dict[str, str]()

    def _looks(self, label: str) -> str:
        return cells.key(label).rstrip(".,;")

    def find(self, label: str) -> str:
        if label in self._typed:
            return label
        if equal := self._equal.get(cells.value_key(label, self._decimal)):
            return equal
        if label and (alike := self._alike.get(self._looks(label))):
            return self.guessed.setdefault(label, alike)
        return label


def _score_classes(
    model: TabularModel, dataset: Dataset, diagnostics: Diagnostics, threads: int | None
) -> ClassScores:
    assert model.classes is not None
    scores = ClassScores()
    classes = _Classes(model.classes, dataset.label_source.decimal)
    for chunk in inputs.chunks(dataset, "scoring"):
        assert isinstance(chunk.labels, Texts)
        found = text_array(list(map(classes.find, chunk.labels.values)))
        truth = found[chunk.labels.codes[chunk.usable]]
        rows = model.filled(chunk.usable_rows())
        outputs = model.outputs(rows, threads)
        diagnostics.add_classes(rows, outputs, truth[:, None] == text_array(classes.names))
        scores.add(truth, text_array(classes.names)[best_class(outputs)])
    labels = sorted({truth for truth, _ in scores.confusion})
    unknown = sorted(set(labels) - set(classes.names))
    if unknown == labels:
        message = f"none of its labels, {listing(labels, 5)}, is a class of the model's"
        raise dataset.label_source.error(f"{message}, {listing(classes.names, 5)}")
    if classes.guessed:
        pairs = [f"{label!r} for {name!r}" for label, name in classes.guessed.items()]
        say(f"labels are taken for the classes that they resemble: {', '.join(pairs[:5])}")
    if unknown:
        say(f"the model has no class {listing(unknown, 5)}; those rows count as wrong")
    return scores


def _score_values(
    model: TabularModel, dataset: Dataset, diagnostics: Diagnostics, threads: int | None
) -> ValueScores:
    if model.native.n_outputs > 1:
        raise ValueError(f"evaluate takes one target, but the model has {model.native.n_outputs}")
    scores = ValueScores(model)
    for chunk in inputs.chunks(dataset, "scoring"):
        truth, error = numeric_targets(dataset, chunk)
        if error:
            raise error
        if len(truth):
            rows = model.filled(chunk.usable_rows())
            scores.add(truth, model.outputs(rows, threads)[:, 0], chunk.weights[chunk.usable])
            diagnostics.add_values(rows, truth)
    return scores
