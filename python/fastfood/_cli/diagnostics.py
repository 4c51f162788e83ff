"""What evaluate gathers beside the scores: a model's calibration, and its columns' effects."""

from dataclasses import dataclass

import numpy as np

from fastfood._binding import ColumnSpec
from fastfood._data.labels import probabilities
from fastfood._support.arrays import Rows
from fastfood._tabular.auto.model import AutoModel
from fastfood._tabular.auto.report.explanation import is_explainable
from fastfood._tabular.models.base import TabularModel

from .report import Report

_COVERAGES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
_REPORTED = 0.9  # the coverage of the interval that evaluate reports
_BINS = 10  # of probabilities
_MAX_EXPLAINED, _MAX_EFFECTS = 1000, 3  # rows, and columns


@dataclass(frozen=True)
class Curve:
    """What the model claimed, and what was observed."""

    title: str
    axis_names: tuple[str, str]
    claimed: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True)
class Effect:
    """One column's Shapley values, against its own values."""

    name: str
    column: ColumnSpec
    values: np.ndarray
    effects: np.ndarray
    unit: str


class Diagnostics:
    def __init__(self, model: TabularModel, threads: int | None) -> None:
        self._model = model
        self._automatic = model if isinstance(model, AutoModel) else None
        self._threads = threads
        self._n_rows = 0
        self._covered = np.zeros(len(_COVERAGES))
        self._bins = np.zeros((3, _BINS))  # rows, their summed probabilities, and their hits
        self._sample: Rows | None = None

    def _add_rows(self, rows: Rows) -> None:
        self._n_rows += rows.n_rows
        if self._automatic and is_explainable(self._model.native) and rows.n_rows:
            # Each batch gets its share of the sample, so that a sorted file shows its whole range.
            count = max(1, _MAX_EXPLAINED * rows.n_rows // self._n_rows)
            earlier = [self._sample.evenly(_MAX_EXPLAINED - count)] if self._sample else []
            self._sample = Rows.stacked([*earlier, rows.evenly(count)])

    def add_values(self, rows: Rows, truth: np.ndarray) -> None:
        self._add_rows(rows)
        if self._automatic:
            levels = np.concatenate([1 - _COVERAGES, 1 + _COVERAGES]) / 2
            quantiles, _ = self._automatic.quantiles_and_std(rows, levels, self._threads)
            low, high = np.hsplit(quantiles[:, 0], 2)
            self._covered += np.sum((low <= truth[:, None]) & (truth[:, None] <= high), axis=0)

    def add_classes(self, rows: Rows, scores: np.ndarray, is_true: np.ndarray) -> None:
        """Count a batch's coverage and calibration. `is_true` marks each row's own class."""
        self._add_rows(rows)
        if self._model.native.loss != "log_loss":
            return
        chances = probabilities(scores)
        if self._automatic:
            sets = (self._automatic.class_sets(chances, coverage) for coverage in _COVERAGES)
            self._covered += [np.sum(is_in_set & is_true) for is_in_set in sets]
        shown = np.ones(len(chances), np.intp) if chances.shape[1] == 2 else chances.argmax(axis=1)
        claimed, hits = (values[np.arange(len(shown)), shown] for values in (chances, is_true))
        bins = np.minimum(claimed * _BINS, _BINS - 1).astype(np.intp)
        self._bins += [np.bincount(bins, weights, _BINS) for weights in (None, claimed, hits)]

    def report(self) -> Report:
        """Return the share of rows within the 90% intervals or sets of an automatic model."""
        if not self._automatic:
            return {}
        coverage = float(self._covered[_COVERAGES.tolist().index(_REPORTED)] / self._n_rows)
        return {"coverage": coverage, "wanted_coverage": _REPORTED}

    def curve(self) -> Curve | None:
        if (classes := self._model.classes) is None:
            if not self._automatic:
                return None
            return Curve(
                "Coverage", ("wanted", "covered"), _COVERAGES, self._covered / self._n_rows
            )
        counts, claimed, hits = self._bins[:, self._bins[0] > 0]
        what = str(classes[1])[:24] if len(classes) == 2 else "the best class"
        names = f"probability of {what}", "share of rows"
        return Curve("Reliability", names, claimed / counts, hits / counts) if len(counts) else None

    def importances(self) -> dict[str, float]:
        model = self._automatic
        if not model or model.shape:
            return {}
        pairs = zip(model.described_columns(), model.importances(), strict=True)
        return {name: share for (name, _, index), share in pairs if index is not None}

    def effects(self) -> list[Effect]:
        """Return the main columns' effects, each on the output that it moves most."""
        model, rows = self._automatic, self._sample
        if model is None or rows is None:
            return []
        explanation = model.explain(rows, self._threads)
        columns = model.schema.coded_columns if model.schema else [ColumnSpec()] * rows.width
        starts = [k for k, column in enumerate(columns) if not column.continues_vector]
        described = model.described_columns()
        main_effects = []
        for index in np.argsort(-model.importances(), kind="stable")[:_MAX_EFFECTS]:
            name, _, user_column = described[index]
            if user_column is None:
                continue
            effects = explanation.values[:, index].reshape(rows.n_rows, -1)
            output = int(effects.var(axis=0).argmax())
            unit = "effect on the prediction"
            if "log value" in model.native.meanings():
                unit = "effect on the log of the prediction"
            if model.classes is not None:
                label = model.classes[output if effects.shape[1] > 1 else 1]
                unit = f"effect on the score of {str(label)[:24]}"
            start = starts[user_column]
            effect = Effect(name, columns[start], rows.data[:, start], effects[:, output], unit)
            main_effects.append(effect)
        return main_effects
