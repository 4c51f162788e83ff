"""Decides which inputs each coded column gives, and makes their fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _binding
from ..._learning.parts import Part
from ..._support.parallel import in_threads
from ..._support.progress import Tick
from ..task import Task
from ..validation import Validation
from . import statistics
from .budget import Budget
from .fields import Field, constant_field, in_order, level_field, line_field, number_field
from .screening import Screening
from .statistics import FoldedTargets, Statistic, folded_targets
from .trend import follows_order, trend_knots

_LEAST_DATED_DAYS = 1000  # of a time column's range, for single dates to recur
_LEAST_WAVE_LEVEL_ROWS = 30  # for a level beyond the additive part's to interact
_READ_BYTES = 4096  # of a text, as MCK_WORD_BYTES
_MOST_WIDE_SLOTS = 2000
_CALENDAR_KNOTS = 24  # so that each hour and each day of the month has its own
_SCORE_KNOTS = 5  # of a statistic, which is nearly linear in the target already
_MOST_WITHOUT_MEANS = 12  # levels
_LEAST_NUMBER_SHARE = 0.5  # of a text column's cells start with a number, for that to be an input
_LEAST_REPEATS = 10  # rows for each value of a number, on average, for values to count as levels
_LEAST_REFINEMENT = 0.1  # of the variance that a number's trend explains
_STORED_VALUES = 150_000  # in the look-ups of all texts, and of all pairs


@dataclass(frozen=True)
class Inputs:
    derivations: list[_binding.Derivation]
    fields: list[Field]
    # The ridge on pairs belongs to no one column, so only the additive part has it, and as a line.
    pairs: list[_binding.Derivation]
    pair_fields: list[Field]


def _beyond_the_trend(targets: FoldedTargets, field: Field) -> FoldedTargets:
    """Return the targets less their smooth dependence on the field."""
    rows = _binding.Positions(field.positions[:, None], np.array([0, field.n_slots]), 1)
    gram = rows.gram(targets.weights) + 1e-3 * np.eye(field.n_slots)
    trend = np.linalg.solve(gram, rows.transposed_times(targets.weights[:, None] * targets.values))
    return replace(targets, values=targets.values - rows.times(trend))


def _exact_values(
    targets: FoldedTargets, field: Field, values: np.ndarray, most: int
) -> Statistic | None:
    """Return what a number's exact values tell beyond its trend, if they repeat often enough."""
    keys = _binding.value_keys(values)
    if len(statistics.factorised(keys)[1]) * _LEAST_REPEATS >= len(keys):
        return None
    rest = _beyond_the_trend(targets, field)
    means = statistics.level_means(rest, field.column, keys, most)
    # Each further output costs a field, which a slight refinement of the trend is not worth.
    least = (
        _LEAST_REFINEMENT * (rest.values.shape[1] - 1) * np.sum((targets.values - rest.values) ** 2)
    )
    return means if means and np.sum(means.scores**2) > least else None


Derived = Iterator[tuple[_binding.Derivation, list[Field]]]


class _Columns:
    """Makes the fields of one column at a time."""

    def __init__(
        self,
        task: Task,
        columns: Sequence[_binding.ColumnSpec],
        part: Part,
        targets: FoldedTargets,
        screening: Screening,
    ) -> None:
        self._columns, self._rows, self._times, self._targets = (
            columns,
            part.rows,
            part.times,
            targets,
        )
        self._limits, self._jumps = task.limits, screening.jumps
        self.budget = Budget(task, columns, screening, part.rows.n_rows)
        self._with_text = [k for k, column in enumerate(columns) if column.has_text]
        self._most_stored = max(_STORED_VALUES, part.rows.n_rows)

    def _note_limit(self, column: int, text: str) -> None:
        self._limits.add(f"In the column {self._columns[column].name or column!r}, {text}.")

    def _fields(
        self, column: int, values: np.ndarray, most_knots: int, names: Sequence[str]
    ) -> list[Field]:
        """Return a field for each column of `values` that varies.

        Their inputs are numbered from the first that a derivation makes.
        """
        weights = self._targets.weights
        found = (
            number_field(k, column, own, weights, most_knots) for k, own in enumerate(values.T)
        )
        return [replace(field, name=names[field.input]) for field in found if field]

    def _of_statistic(self, column: int, statistic: Statistic | None, name: str) -> Derived:
        if statistic:
            is_alone = statistic.scores.shape[1] == 1 and not self.budget.is_wide
            most_knots = _SCORE_KNOTS if is_alone else 2
            names = [name] * statistic.scores.shape[1]
            fields = self._fields(column, statistic.scores, most_knots, names)
            if (ordered := statistic.ordered_scores) is not None:
                fields = [field.with_wave_values(ordered[:, field.input]) for field in fields]
            yield statistic.derivations[0], fields

    def _of_text(self, column: int, codes: np.ndarray) -> Derived:
        assert self._rows.texts is not None
        about, is_unknown = self._columns[column], codes < 0
        levels = list(about.levels)
        others = self._rows.texts[is_unknown, self._with_text.index(column)]
        every = np.concatenate([np.array([*levels, ""], object), others])
        places = np.nan_to_num(codes, nan=len(levels)).astype(np.intp)
        places[is_unknown] = len(levels) + 1 + np.arange(len(others))
        groups, present = statistics.factorised(places)
        texts = every[present]
        if np.mean([len(text) > _READ_BYTES for text in texts]) > 0.01:
            self._note_limit(column, f"only the first {_READ_BYTES:,} bytes of a text are read")
        most = self._most_stored // len(self._with_text)
        words = statistics.word_scores(self._targets, column, groups, texts, most)
        yield from self._of_statistic(column, words, "words")
        numbers = _binding.quantities([text[:32] for text in texts], about.decimal or ".")[groups]
        is_usual = np.sum(~np.isnan(numbers), axis=0) > _LEAST_NUMBER_SHARE * np.sum(
            ~np.isnan(codes)
        )
        if is_usual[0]:
            names = ["leading number", "second number"]
            fields = self._fields(
                column, numbers[:, : 1 + is_usual[1]], self.budget.knots(column), names
            )
            yield _binding.Derivation("quantities", (column,), np.zeros((0, 2))), fields

    def _of_levels(self, column: int, codes: np.ndarray) -> Derived:
        about, keys, most = self._columns[column], _binding.value_keys(codes), self._most_stored
        if len(about.levels) > _MOST_WITHOUT_MEANS or self.budget.is_wide:
            means = statistics.level_means(self._targets, column, keys, most)
            yield from self._of_statistic(column, means, "level means")
        if len(about.levels) > self.budget.levels and not (codes < 0).any():
            counts = statistics.level_counts(column, keys, most)
            yield from self._of_statistic(column, counts, "counts")
        if about.has_text:
            yield from self._of_text(column, codes)

    def _level_fields(self, column: int, codes: np.ndarray) -> list[Field]:
        """Return the field of the commonest levels, and any larger one for the waves."""
        weights, most = self._targets.weights, self.budget.levels
        if not (few := level_field(column, codes, weights, most)):
            return []
        counts = np.bincount(codes[codes >= 0].astype(np.intp), minlength=1)
        n_common = int(np.sum(counts >= _LEAST_WAVE_LEVEL_ROWS))
        count = min(n_common, self.budget.wave_levels)
        if count < n_common:
            self._note_limit(column, f"only the {max(count, most):,} commonest levels interact")
        if count <= most or not (many := level_field(column, codes, weights, count)):
            return [few]
        return [replace(few, has_phases=False), replace(many, is_additive=False)]

    def _of_calendar(self, column: int, days: np.ndarray, own: Field) -> Derived:
        parts, weights = _binding.calendar(days), self._targets.weights
        fields = self._fields(column, parts, _CALENDAR_KNOTS, _binding.CALENDAR_PARTS)
        # Holidays are single dates of the year, which a season's curve cannot follow.
        if np.ptp(own.knots) >= _LEAST_DATED_DAYS and fields and fields[0].input == 0:
            dates = level_field(column, parts[:, 0], weights, 366)
            # In a series the weekdays can hide them from a test, so there the penalty decides.
            if dates and (
                follows_order(days, self._times)
                or _exact_values(self._targets, fields[0], parts[:, 0], self._most_stored)
            ):
                fields.append(replace(dates, input=0, name="date in the year"))
        yield _binding.Derivation("calendar", (column,), parts[:0]), fields

    def _of_number(
        self, column: int, values: np.ndarray
    ) -> tuple[list[Field], list[tuple[_binding.Derivation, list[Field]]]]:
        about, is_trend = self._columns[column], follows_order(values, self._times)
        n_knots, jumps = self.budget.knots(column), self._jumps.get(column, ())
        if is_trend:
            n_knots = trend_knots(values, about.kind == "time")
        if not (own := number_field(column, column, values, self._targets.weights, n_knots, jumps)):
            return [], []
        if about.monotone:  # nothing may be derived from it
            name = "increasing" if about.monotone > 0 else "decreasing"
            return [replace(own, monotone=about.monotone, has_phases=False, name=name)], []
        derived: list[tuple[_binding.Derivation, list[Field]]] = []
        if own.is_smooth and self.budget.has_lookups(column) and not is_trend:
            exact = _exact_values(self._targets, own, values, self._most_stored)
            derived += self._of_statistic(column, exact, "exact values")
        if about.kind == "time":
            derived += self._of_calendar(column, values, own)
        if is_trend:
            own = replace(own, is_trend=True, name="trend")
        elif not self.budget.has_lookups(column):
            own = replace(own, is_additive=False, has_phases=False)
        return [own], derived

    def make(
        self, column: int
    ) -> tuple[list[Field], list[tuple[_binding.Derivation, list[Field]]]]:
        """Return the column's own fields, and what is derived from it."""
        values = self._rows.data[:, column].astype(np.float64)
        if self._columns[column].kind != "category":
            return self._of_number(column, values)
        derived = list(self._of_levels(column, values))
        matters = any(field.name == "level means" for _, fields in derived for field in fields)
        return self._level_fields(
            column, values
        ) if matters or not self.budget.is_wide else [], derived


def _pairs(
    task: Task, targets: FoldedTargets, columns: Sequence[_binding.ColumnSpec], part: Part
) -> tuple[list[_binding.Derivation], list[Field]]:
    many = [k for k, column in enumerate(columns) if len(column.levels) > _MOST_WITHOUT_MEANS]
    paired = sorted(many, key=lambda k: -len(columns[k].levels))[: statistics.MOST_PAIRED]
    if len(many) > len(paired):
        task.limits.add(f"Only the {len(paired)} categories with most levels are learnt in pairs.")
    if len(paired) < 2:
        return [], []
    most = max(_STORED_VALUES, part.rows.n_rows)
    if not (found := statistics.pair_scores(targets, paired, columns, part.rows, most)):
        return [], []
    lines = (line_field(k, scores, targets.weights) for k, scores in enumerate(found.scores.T))
    return found.derivations, [field for field in lines if field]


def _within_the_additive_budget(fields: list[Field], most: int) -> list[Field]:
    """Leave the last of a wide table's derived fields and levels to kernels, if they are many."""
    n_slots = np.cumsum([field.n_slots * field.is_additive for field in fields])
    return [
        field
        if total <= most or (field.is_ordered and field.input == field.column)
        else replace(field, is_additive=False, has_phases=False)
        for field, total in zip(fields, n_slots, strict=True)
    ]


def make_inputs(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    validation: Validation,
    screening: Screening,
    tick: Tick,
) -> Inputs:
    """Return the derivations and fields of all the table's columns."""
    part, targets = validation.part, folded_targets(task, validation)
    maker, n_inputs = _Columns(task, columns, part, targets, screening), len(columns)
    derivations, fields = [], []
    for own, derived in in_threads(maker.make, range(len(columns)), task.threads, 4):
        fields += own
        for derivation, its_fields in derived:
            fields += [replace(field, input=n_inputs + field.input) for field in its_fields]
            derivations.append(derivation)
            n_inputs += derivation.values.shape[1]
        tick(0)
    pairs, pair_fields = ([], []) if maker.budget.is_wide else _pairs(task, targets, columns, part)
    if maker.budget.is_wide:
        fields = _within_the_additive_budget(fields, _MOST_WIDE_SLOTS)
    # The fields with phases come first, and the stored waves have only those.
    fields = in_order(fields or [constant_field(part.rows.n_rows)])
    return Inputs(
        derivations, sorted(fields, key=lambda field: not field.has_phases), pairs, pair_fields
    )
