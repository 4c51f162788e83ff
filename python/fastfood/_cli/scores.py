"""Accumulates evaluate's scores, one batch of rows at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np

from fastfood._losses.regression import error_metrics
from fastfood._support.arrays import Rows
from fastfood._support.summary import Summary, summarise
from fastfood._tabular.models.base import TabularModel

from .report import Report


class ClassScores:
    def __init__(self) -> None:
        self.confusion: Counter[tuple[str, str]] = Counter()  # by (true, predicted)

    def add(self, truth: Iterable[object], predicted: Iterable[object]) -> None:
        self.confusion.update(zip(map(str, truth), map(str, predicted), strict=True))

    def labels(self) -> list[str]:
        labels = {label for pair in self.confusion for label in pair}
        return sorted(labels, key=lambda label: (len(label) * label.isdigit(), label))

    def report(self) -> Report:
        actual, predicted = Counter[str](), Counter[str]()
        for (truth, guess), count in self.confusion.items():
            actual[truth] += count
            predicted[guess] += count
        hits = {label: self.confusion[label, label] for label in self.labels()}
        return {
            "accuracy": sum(hits.values()) / actual.total(),
            "balanced_accuracy": sum(hits[label] / n for label, n in actual.items()) / len(actual),
            "per_class": [
                {
                    "class": label,
                    "rows": actual[label],
                    "precision": n / predicted[label] if predicted[label] else None,
                    "recall": n / actual[label] if actual[label] else None,
                }
                for label, n in hits.items()
            ],
        }


class ValueScores:
    """A regression's scores, from a summary of the truth, the residual and the residual's size."""

    summary: Summary

    def __init__(self, model: TabularModel) -> None:
        self._has_exposure = bool(model.schema and model.schema.exposure)

    def add(self, truth: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> None:
        """Add some rows. Their weights count only if they are exposures."""
        rows = Rows(
            np.column_stack([truth, truth - predicted, abs(truth - predicted)]), "the target"
        )
        exposures = weights if self._has_exposure else None
        if hasattr(self, "summary"):
            self.summary = self.summary.merge(summarise(rows, 0, self.summary.n_rows, exposures))
        else:
            self.summary = summarise(rows, 0, 0, exposures)

    def report(self) -> Report:
        _, bias, absolute_error = self.summary.mean[:, None]
        target_variance, error_variance, _ = self.summary.variance[:, None]
        scale = np.where(target_variance > 0, target_variance, 1)
        squares = (error_variance + bias**2) / scale
        metrics = error_metrics(squares, target_variance / scale, absolute_error, np.sqrt(scale))
        return metrics | ({} if target_variance else {"r2": None})
