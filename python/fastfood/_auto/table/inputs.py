"""Decides which inputs each coded column gives, and makes their fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _binding
from ..._learning.parts import Part
from ..._support.parallel import in_threads
from ..._support.progress import Tick
from ..._support.streams import Stream, generator
from ..task import Task
from ..validation import Validation
from . import statistics
from .fields import Field, constant_field, in_order, level_field, line_field, number_field
from .statistics import FoldedTargets, Statistic

_SLOT_BUDGET = 1200  # for all the columns: the additive part solves a system of that side
_MOST_KNOTS, _MOST_LEVELS = 64, 64  # of one column
_ROWS_PER_KNOT = 8  # at least, so that the steps of a tiny table do not follow its noise
_CALENDAR_KNOTS = 24  # so that each hour and each day of the month has its own
_SCORE_KNOTS = 5  # of a statistic, which is nearly linear in the target already
_MOST_WITHOUT_MEANS = 12  # levels
_MOST_STATISTIC_OUTPUTS = 12  # more classes or targets are projected onto this many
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


def _targets(task: Task, validation: Validation) -> FoldedTargets:
    part, folds, objective = validation.part, validation.folds(), task.objective
    assert part.weights is not None
    if task.n_outputs > _MOST_STATISTIC_OUTPUTS:
        is_classes = objective.classifies  # their matrix would be large
        shape = task.n_outputs, _MOST_STATISTIC_OUTPUTS
        directions = generator(task.seed, Stream.PROJECTION).standard_normal(shape)
        values = (
            directions[part.targets]
            if is_classes
            else objective.as_numbers(part.targets) @ directions
        )
    else:
        values = objective.as_numbers(part.targets)
    values = values - np.average(values, axis=0, weights=part.weights)
    values /= np.sqrt(np.mean(values**2)) or 1.0
    sizes = [fold.stop - fold.start for fold in folds]
    numbers = np.repeat(np.arange(len(folds)), sizes)
    return FoldedTargets(
        values, part.weights, numbers, validation.n_validating, validation.ends is None
    )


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


class _Columns:
    """Makes the fields of one column at a time."""

    def __init__(
        self,
        columns: Sequence[_binding.ColumnSpec],
        part: Part,
        targets: FoldedTargets,
        is_wide: bool,
    ) -> None:
        self._columns, self._rows, self._targets = columns, part.rows, targets
        self._is_wide, slots = is_wide, _SLOT_BUDGET // len(columns)
        most_knots = min(slots - 1, part.rows.n_rows // _ROWS_PER_KNOT, _MOST_KNOTS)
        self._most_knots = 2 if is_wide else max(2, most_knots)
        # A monotone column has no other way into the model.
        n_monotone = max(1, sum(bool(column.monotone) for column in columns))
        own_knots = min(_SLOT_BUDGET // 2 // n_monotone, part.rows.n_rows // _ROWS_PER_KNOT)
        self._monotone_knots = max(self._most_knots, min(own_knots, _MOST_KNOTS))
        self._most_levels = int(np.clip(2 * slots, 4, _MOST_LEVELS))
        self._with_text = [k for k, column in enumerate(columns) if column.has_text]
        self._most_stored = max(_STORED_VALUES, part.rows.n_rows)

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

    def _of_statistic(
        self, column: int, statistic: Statistic | None, name: str
    ) -> Iterator[tuple[_binding.Derivation, list[Field]]]:
        if statistic:
            is_alone = statistic.scores.shape[1] == 1 and not self._is_wide
            most_knots = _SCORE_KNOTS if is_alone else 2
            names = [name] * statistic.scores.shape[1]
            fields = self._fields(column, statistic.scores, most_knots, names)
            if (ordered := statistic.ordered_scores) is not None:
                fields = [field.with_wave_values(ordered[:, field.input]) for field in fields]
            yield statistic.derivations[0], fields

    def _of_text(
        self, column: int, codes: np.ndarray
    ) -> Iterator[tuple[_binding.Derivation, list[Field]]]:
        assert self._rows.texts is not None
        about, is_unknown = self._columns[column], codes < 0
        levels = list(map(about.text_of, range(len(about.levels))))
        others = self._rows.texts[is_unknown, self._with_text.index(column)]
        every = np.concatenate([np.array([*levels, ""], object), others])
        places = np.nan_to_num(codes, nan=len(levels)).astype(np.intp)
        places[is_unknown] = len(levels) + 1 + np.arange(len(others))
        groups, present = statistics.factorised(places)
        texts = every[present]
        most = self._most_stored // len(self._with_text)
        words = statistics.word_scores(self._targets, column, groups, texts, most)
        yield from self._of_statistic(column, words, "words")
        numbers = _binding.PackedTexts([text[:32] for text in texts]).leading_numbers()[groups]
        if np.sum(~np.isnan(numbers)) > _LEAST_NUMBER_SHARE * np.sum(~np.isnan(codes)):
            derivation = _binding.Derivation("leading number", (column,), np.zeros((0, 1)))
            yield (
                derivation,
                self._fields(column, numbers[:, None], self._most_knots, ["leading number"]),
            )

    def _derived(
        self, column: int, values: np.ndarray, own: Field | None
    ) -> Iterator[tuple[_binding.Derivation, list[Field]]]:
        about, targets, most = self._columns[column], self._targets, self._most_stored
        if about.kind == "category":
            keys = _binding.value_keys(values)
            has_many = len(about.levels) > _MOST_WITHOUT_MEANS
            if has_many or self._is_wide:
                means = statistics.level_means(targets, column, keys, most)
                yield from self._of_statistic(column, means, "level means")
            if len(about.levels) > self._most_levels and not (values < 0).any():
                yield from self._of_statistic(
                    column, statistics.level_counts(column, keys, most), "counts"
                )
            if about.has_text:
                yield from self._of_text(column, values)
        elif own and own.is_smooth and not self._is_wide:
            yield from self._of_statistic(
                column, _exact_values(targets, own, values, most), "exact values"
            )
        if about.kind == "time" and own:
            parts = _binding.calendar(values)
            derivation = _binding.Derivation("calendar", (column,), parts[:0])
            yield derivation, self._fields(column, parts, _CALENDAR_KNOTS, _binding.CALENDAR_PARTS)

    def make(
        self, column: int
    ) -> tuple[Field | None, list[tuple[_binding.Derivation, list[Field]]]]:
        """Return the column's own field, and what is derived from it."""
        values, weights = self._rows.data[:, column].astype(np.float64), self._targets.weights
        if direction := self._columns[column].monotone:  # nothing may be derived from it
            own = number_field(column, column, values, weights, self._monotone_knots)
            name = "increasing" if direction > 0 else "decreasing"
            return own and replace(own, monotone=direction, name=name), []
        if self._columns[column].kind != "category":
            own = number_field(column, column, values, weights, self._most_knots)
        elif self._is_wide:
            own = None
        else:
            own = level_field(column, values, weights, self._most_levels)
        return own, list(self._derived(column, values, own))


def _pairs(
    targets: FoldedTargets, columns: Sequence[_binding.ColumnSpec], part: Part
) -> tuple[list[_binding.Derivation], list[Field]]:
    many = [k for k, column in enumerate(columns) if len(column.levels) > _MOST_WITHOUT_MEANS]
    paired = sorted(many, key=lambda k: -len(columns[k].levels))[: statistics.MOST_PAIRED]
    if len(paired) < 2:
        return [], []
    most = max(_STORED_VALUES, part.rows.n_rows)
    if not (found := statistics.pair_scores(targets, paired, columns, part.rows, most)):
        return [], []
    lines = (line_field(k, scores, targets.weights) for k, scores in enumerate(found.scores.T))
    return found.derivations, [field for field in lines if field]


def make_inputs(
    task: Task,
    columns: Sequence[_binding.ColumnSpec],
    validation: Validation,
    tick: Tick,
) -> Inputs:
    """Return the derivations and fields of all the table's columns.

    The fields of a very wide table are only lines, on which a Fastfood map will work.
    """
    is_wide = len(columns) > task.effort.table_up_to
    part, targets = validation.part, _targets(task, validation)
    maker, n_inputs = _Columns(columns, part, targets, is_wide), len(columns)
    derivations, fields = [], []
    for own, derived in in_threads(maker.make, range(len(columns)), task.threads, 4):
        fields += [own] if own else []
        for derivation, its_fields in derived:
            fields += [replace(field, input=n_inputs + field.input) for field in its_fields]
            derivations.append(derivation)
            n_inputs += derivation.values.shape[1]
        tick(0)
    pairs, pair_fields = ([], []) if is_wide else _pairs(targets, columns, part)
    fields = fields or [constant_field(part.rows.n_rows)]
    fields = [replace(field, has_lookups=bool(field.monotone) or not is_wide) for field in fields]
    return Inputs(derivations, in_order(fields), pairs, pair_fields)
