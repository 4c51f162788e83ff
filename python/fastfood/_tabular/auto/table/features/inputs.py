"""Decides which inputs each coded column gives, and makes their features."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._support.parallel import in_threads
from fastfood._support.progress import Tick
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.table.additive.trend import follows_order, trend_knots
from fastfood._tabular.auto.task import Task

from . import statistics
from .budget import Budget
from .feature import (
    Feature,
    constant_feature,
    in_order,
    level_feature,
    line_feature,
    number_feature,
    without_rounding,
)
from .screening import Screening
from .statistics import FoldedTargets, Statistic, folded_targets

_MIN_DATED_DAYS = 1000  # of a time column's range, for single dates to recur
_MIN_FOURIER_LEVEL_ROWS = 30  # for a level beyond the additive model's to interact
_READ_BYTES = 4096  # of a text, as MCK_WORD_BYTES
_MAX_WIDE_BINS = 2000
_CALENDAR_KNOTS = 24  # so that each hour and each day of the month has its own
_SCORE_KNOTS = 5  # of a statistic, which is nearly linear in the target already
_MAX_WITHOUT_MEANS = 12  # levels
_MIN_NUMBER_SHARE = 0.5  # of a text column's cells start with a number, for that to be an input
_MIN_REPEATS = 10  # rows for each value of a number, on average, for values to count as levels
_MIN_REFINEMENT = 0.1  # of the variance that a number's trend explains
_STORED_VALUES = 150_000  # in the look-ups of all texts, and of all pairs


@dataclass(frozen=True)
class Inputs:
    derivations: list[_binding.Derivation]
    features: list[Feature]
    # The ridge on pairs belongs to no one column, so only the additive model has it, and as a line.
    pairs: list[_binding.Derivation]
    pair_features: list[Feature]


def _beyond_the_trend(targets: FoldedTargets, feature: Feature) -> FoldedTargets:
    """Return the targets less their smooth dependence on the feature."""
    rows = _binding.Positions(feature.positions[:, None], np.array([0, feature.n_bins]), 1)
    gram = rows.gram(targets.weights) + 1e-3 * np.eye(feature.n_bins)
    trend = np.linalg.solve(gram, rows.transposed_times(targets.weights[:, None] * targets.values))
    return replace(targets, values=targets.values - rows.times(trend))


def _exact_values(
    targets: FoldedTargets, feature: Feature, values: np.ndarray, limit: int
) -> Statistic | None:
    """Return the mean residual of each value of a number, if its values repeat and that helps."""
    keys = _binding.value_keys(values)
    if len(statistics.factorised(keys)[1]) * _MIN_REPEATS >= len(keys):
        return None
    merged = without_rounding(values, np.sort(values[~np.isnan(values)]))
    if not np.array_equal(_binding.value_keys(merged), keys):  # a new row could miss its value
        return None
    rest = _beyond_the_trend(targets, feature)
    means = statistics.level_means(rest, feature.column, keys, limit)
    # Each further output costs a feature, which a slight refinement of the trend is not worth.
    explained = np.sum((targets.values - rest.values) ** 2)
    least = _MIN_REFINEMENT * (rest.values.shape[1] - 1) * explained
    return means if means and np.sum(means.scores**2) > least else None


Derived = Iterator[tuple[_binding.Derivation, list[Feature]]]


class _Columns:
    """Makes the features of one column at a time."""

    def __init__(
        self,
        task: Task,
        columns: Sequence[_binding.ColumnSpec],
        batch: Batch,
        targets: FoldedTargets,
        screening: Screening,
    ) -> None:
        self._columns, self._rows, self._times, self._targets = (
            columns,
            batch.rows,
            batch.times,
            targets,
        )
        self._limits, self._jumps = task.limits, screening.jumps
        self.budget = Budget(task, columns, screening, batch.rows.n_rows)
        self._with_text = [k for k, column in enumerate(columns) if column.has_text]
        self._max_stored = max(_STORED_VALUES, batch.rows.n_rows)

    def _note_limit(self, column: int, text: str) -> None:
        self._limits.add(f"In the column {self._columns[column].name or column!r}, {text}.")

    def _features(
        self, column: int, values: np.ndarray, max_knots: int, names: Sequence[str]
    ) -> list[Feature]:
        """Return a feature for each column of `values` that varies. Its input is that column."""
        features = (
            number_feature(k, column, inputs, self._targets.weights, max_knots)
            for k, inputs in enumerate(values.T)
        )
        return [replace(feature, name=names[feature.input]) for feature in features if feature]

    def _of_statistic(self, column: int, statistic: Statistic | None, name: str) -> Derived:
        if statistic:
            is_alone = statistic.scores.shape[1] == 1 and not self.budget.is_wide
            max_knots = _SCORE_KNOTS if is_alone else 2
            names = [name] * statistic.scores.shape[1]
            features = self._features(column, statistic.scores, max_knots, names)
            if (ordered := statistic.ordered_scores) is not None:
                features = [
                    feature.with_fourier_values(ordered[:, feature.input]) for feature in features
                ]
            yield statistic.derivations[0], features

    def _of_text(self, column: int, codes: np.ndarray) -> Derived:
        assert self._rows.texts is not None
        about, is_unknown = self._columns[column], codes < 0
        levels = list(about.levels)
        others = self._rows.texts[is_unknown, self._with_text.index(column)]
        every = np.concatenate([np.array([*levels, ""], object), others])
        indices = np.nan_to_num(codes, nan=len(levels)).astype(np.intp)
        indices[is_unknown] = len(levels) + 1 + np.arange(len(others))
        groups, present = statistics.factorised(indices)
        texts = every[present]
        if np.mean([len(text) > _READ_BYTES for text in texts]) > 0.01:
            self._note_limit(column, f"only the first {_READ_BYTES:,} bytes of a text are read")
        limit = self._max_stored // len(self._with_text)
        words = statistics.word_scores(self._targets, column, groups, texts, limit)
        yield from self._of_statistic(column, words, "words")
        numbers = _binding.quantities([text[:32] for text in texts], about.decimal or ".")[groups]
        least = _MIN_NUMBER_SHARE * np.sum(~np.isnan(codes))
        has_first, has_second = np.sum(~np.isnan(numbers), axis=0) > least
        if has_first:
            numbers = numbers if has_second else numbers[:, :1]
            names = ["leading number", "second number"]
            features = self._features(column, numbers, self.budget.knots(column), names)
            yield _binding.Derivation("quantities", (column,), np.zeros((0, 2))), features

    def _of_levels(self, column: int, codes: np.ndarray) -> Derived:
        about, keys, limit = self._columns[column], _binding.value_keys(codes), self._max_stored
        if len(about.levels) > _MAX_WITHOUT_MEANS or self.budget.is_wide:
            means = statistics.level_means(self._targets, column, keys, limit)
            yield from self._of_statistic(column, means, "level means")
        if len(about.levels) > self.budget.levels and not (codes < 0).any():
            counts = statistics.level_counts(column, keys, limit)
            yield from self._of_statistic(column, counts, "counts")
        if about.has_text:
            yield from self._of_text(column, codes)

    def _level_features(self, column: int, codes: np.ndarray) -> list[Feature]:
        """Return the feature of the commonest levels, and any larger one for interactions."""
        weights, limit = self._targets.weights, self.budget.levels
        if not (few := level_feature(column, codes, weights, limit)):
            return []
        counts = np.bincount(codes[codes >= 0].astype(np.intp), minlength=1)
        n_common = int(np.sum(counts >= _MIN_FOURIER_LEVEL_ROWS))
        count = min(n_common, self.budget.fourier_levels)
        if count < n_common:
            self._note_limit(column, f"only the {max(count, limit):,} commonest levels interact")
        if count <= limit or not (many := level_feature(column, codes, weights, count)):
            return [few]
        return [replace(few, has_phases=False), replace(many, is_additive=False)]

    def _of_calendar(self, column: int, days: np.ndarray, time: Feature) -> Derived:
        calendar, weights = _binding.calendar(days), self._targets.weights
        features = self._features(column, calendar, _CALENDAR_KNOTS, _binding.CALENDAR_PARTS)
        # Holidays are single dates of the year, which a season's curve cannot follow.
        if np.ptp(time.knots) >= _MIN_DATED_DAYS and features and features[0].input == 0:
            dates = level_feature(column, calendar[:, 0], weights, 366)
            # In a series the weekdays can hide them from a test, so there the penalty decides.
            if dates and (
                follows_order(days, self._times)
                or _exact_values(self._targets, features[0], calendar[:, 0], self._max_stored)
            ):
                features.append(replace(dates, input=0, name="date in the year"))
        yield _binding.Derivation("calendar", (column,), calendar[:0]), features

    def _of_number(
        self, column: int, values: np.ndarray
    ) -> tuple[list[Feature], list[tuple[_binding.Derivation, list[Feature]]]]:
        about, is_trend = self._columns[column], follows_order(values, self._times)
        n_knots, jumps = self.budget.knots(column), self._jumps.get(column, ())
        if is_trend:
            n_knots = trend_knots(values, about.kind == "time")
        if not (
            number := number_feature(column, column, values, self._targets.weights, n_knots, jumps)
        ):
            return [], []
        if about.monotone:  # nothing may be derived from it
            name = "increasing" if about.monotone > 0 else "decreasing"
            return [replace(number, monotone=about.monotone, has_phases=False, name=name)], []
        derived: list[tuple[_binding.Derivation, list[Feature]]] = []
        if number.is_smooth and self.budget.has_lookups(column) and not is_trend:
            exact = _exact_values(self._targets, number, values, self._max_stored)
            derived += self._of_statistic(column, exact, "exact values")
        if about.kind == "time":
            derived += self._of_calendar(column, values, number)
        if is_trend:
            number = replace(number, is_trend=True, name="trend")
        elif not self.budget.has_lookups(column):
            number = replace(number, is_additive=False, has_phases=False)
        return [number], derived

    def make(
        self, column: int
    ) -> tuple[list[Feature], list[tuple[_binding.Derivation, list[Feature]]]]:
        """Return the column's direct features, and its derivations with their features."""
        values = self._rows.data[:, column].astype(np.float64)
        if self._columns[column].kind != "category":
            return self._of_number(column, values)
        derived = list(self._of_levels(column, values))
        matters = any(
            feature.name == "level means" for _, features in derived for feature in features
        )
        if not (matters or self.budget.keeps_categories):
            return [], derived
        return self._level_features(column, values), derived


def _pairs(
    task: Task, targets: FoldedTargets, columns: Sequence[_binding.ColumnSpec], batch: Batch
) -> tuple[list[_binding.Derivation], list[Feature]]:
    many = [k for k, column in enumerate(columns) if len(column.levels) > _MAX_WITHOUT_MEANS]
    paired = sorted(many, key=lambda k: -len(columns[k].levels))[: statistics.MAX_PAIRED]
    if len(many) > len(paired):
        task.limits.add(f"Only the {len(paired)} categories with most levels are learnt in pairs.")
    if len(paired) < 2:
        return [], []
    limit = max(_STORED_VALUES, batch.rows.n_rows)
    if not (statistic := statistics.pair_scores(targets, paired, columns, batch.rows, limit)):
        return [], []
    lines = (
        line_feature(k, scores, targets.weights) for k, scores in enumerate(statistic.scores.T)
    )
    return statistic.derivations, [feature for feature in lines if feature]


def _within_the_additive_budget(features: list[Feature], limit: int) -> list[Feature]:
    """Leave derived features and levels to the kernel models, once `limit` bins are used."""
    n_bins = np.cumsum([feature.n_bins * feature.is_additive for feature in features])
    return [
        feature
        if total <= limit or (feature.is_ordered and feature.input == feature.column)
        else replace(feature, is_additive=False, has_phases=False)
        for feature, total in zip(features, n_bins, strict=True)
    ]


def make_inputs(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    validation: Validation,
    screening: Screening,
    tick: Tick,
) -> Inputs:
    """Return the derivations and features of all the table's columns."""
    batch, targets = validation.batch, folded_targets(task, validation)
    maker, n_inputs = _Columns(task, columns, batch, targets, screening), len(columns)
    derivations, features = [], []
    for direct, derived in in_threads(maker.make, range(len(columns)), task.threads, 4):
        features += direct
        for derivation, derived_features in derived:
            features += [
                replace(feature, input=n_inputs + feature.input) for feature in derived_features
            ]
            derivations.append(derivation)
            n_inputs += derivation.values.shape[1]
        tick(0)
    pairs, pair_features = (
        ([], []) if maker.budget.is_wide else _pairs(task, targets, columns, batch)
    )
    if maker.budget.is_wide:
        features = _within_the_additive_budget(features, _MAX_WIDE_BINS)
    # The features with phases come first, and the stored Fourier features have only those.
    features = in_order(features or [constant_feature(batch.rows.n_rows)])
    features.sort(key=lambda feature: not feature.has_phases)
    indexed = [replace(feature, index=k) for k, feature in enumerate(features + pair_features)]
    return Inputs(derivations, indexed[: len(features)], pairs, indexed[len(features) :])
