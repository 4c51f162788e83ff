"""Accumulates evaluate's scores, one batch of rows at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np

from fastfood._losses.regression import LOSSES, LossOptions, error_metrics
from fastfood._losses.tweedie import Tweedie
from fastfood._support.arrays import Rows
from fastfood._support.summary import Summary, summarise
from fastfood._tabular.models.base import TabularModel

from .report import Report

_BINS_PER_E = 100  # of the predictions' logarithms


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


def _loss_options(model: TabularModel) -> LossOptions:
    arguments = model.arguments
    if arguments.get("loss") not in LOSSES or not model.is_automatic:
        return LossOptions()
    power = arguments.get("power", LossOptions.power)
    return LossOptions(arguments["loss"], arguments.get("quantile"), power)


class ValueScores:
    """A regression's scores, from a summary of the truth, the residual, its size and the loss."""

    summary: Summary

    def __init__(self, model: TabularModel) -> None:
        self._has_exposure = bool(model.schema and model.schema.exposure)
        self._options = _loss_options(model)
        self._loss = LOSSES[self._options.name]
        self.has_log_link = issubclass(self._loss, Tweedie)
        self._is_loss_defined = True  # no target is outside its range
        self._totals: dict[int, np.ndarray] = {}  # weight, actual and expected, by the prediction

    def add(self, truth: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> None:
        """Add some rows. Their weights count only if they are exposures."""
        is_outside, _ = self._loss.outside_range(truth, self._options)
        self._is_loss_defined &= not is_outside.any()
        losses = np.zeros(len(truth))
        if self._options.name != "squared_error" and self._is_loss_defined:
            losses = self._loss.losses_in_units(truth, predicted, self._options)
        residuals = truth - predicted
        rows = Rows(np.column_stack([truth, residuals, abs(residuals), losses]), "the target")
        exposures = weights if self._has_exposure else None
        if hasattr(self, "summary"):
            self.summary = self.summary.merge(summarise(rows, 0, self.summary.n_rows, exposures))
        else:
            self.summary = summarise(rows, 0, 0, exposures)
        if self.has_log_link:
            self._add_totals(
                truth, predicted, np.ones(len(truth)) if exposures is None else exposures
            )

    def _add_totals(self, truth: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> None:
        bins, indices = np.unique(np.round(_BINS_PER_E * np.log(predicted)), return_inverse=True)
        sums = [np.bincount(indices, weights * values) for values in (1, truth, predicted)]
        for key, totals in zip(bins.tolist(), np.transpose(sums), strict=True):
            self._totals[key] = self._totals.get(key, 0) + totals

    def grouped_means(self, n_groups: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean target and prediction, in groups of equal weight by rising prediction."""
        totals = np.array([self._totals[key] for key in sorted(self._totals)])
        middles = (totals[:, 0].cumsum() - totals[:, 0] / 2) / totals[:, 0].sum()
        groups = (n_groups * middles).astype(int)
        weights, actual, expected = (np.bincount(groups, column) for column in totals.T)
        is_filled = weights > 0
        return actual[is_filled] / weights[is_filled], expected[is_filled] / weights[is_filled]

    def report(self) -> Report:
        actual, bias, absolute_error, loss = self.summary.mean[:, None]
        target_variance, error_variance, *_ = self.summary.variance[:, None]
        scale = np.where(target_variance > 0, target_variance, 1)
        squares = (error_variance + bias**2) / scale
        report: Report = {}
        if self._options.name != "squared_error":
            report["loss"] = loss.item() if self._is_loss_defined else None
        if self.has_log_link:
            report["actual_over_expected"] = (actual / (actual - bias)).item()
        report |= error_metrics(squares, target_variance / scale, absolute_error, np.sqrt(scale))
        return report | ({} if target_variance else {"r2": None})
