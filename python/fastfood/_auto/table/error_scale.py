"""Learns how far observations lie below and above their prediction, from the held-out errors.

The logarithm of each side's scale is an additive model of the fields and of the prediction. It is
built in a few steps. Each fits one statistic of the scaled errors, and is kept as far as it
improves the quantiles of rows that it did not see. Those rows then calibrate the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ... import _binding
from ..._learning.objectives.base import Scaler
from ..._learning.objectives.classification import LogLoss
from ..._learning.objectives.regression import Regression
from ..._learning.objectives.squared_error import SquaredError
from ..._learning.parts import Part
from ..._learning.passes import coded_rows
from ..blend import blend
from ..conformal import quantiles_at
from ..held_errors import NEVER_ZERO, HeldErrors, held_errors
from ..task import Task
from .additive import fit_additive
from .candidates import Problem
from .draft import stored_slots
from .fields import Field, constant_field, first_slots, in_order, number_field, positions_in

_LEAST_ROWS = 50  # for the scale to vary
_MOST_FIELDS = 40  # these two keep it a small part of a fit
_MOST_SLOTS = 400
_FEW_FIELDS = 40  # that are all tried
_FIELD_KNOTS = 6  # a scale varies more slowly than a mean
_PREDICTION_KNOTS = 10
_LEVELS = np.array([0.05, 0.25, 0.75, 0.95])  # of the quantiles that judge a step
_LEVEL_WEIGHTS = np.array([4.0, 1, 1, 4])  # the tails' losses are smaller, and matter more
_FACTORS = np.array([0, 0.4, 0.7, 1, 1.4, 2])  # of a step
_GREATEST_SCALE = 4.0  # in deviations of the target, unless held-out rows had a greater one
_PREDICTION = -1  # as a field's input
_BOUNDS = 0.05, 0.95  # of the 90% interval, which the steps aim at
_WILD_SIZE = 5  # mean errors
_WILD_SHARE_OF_BOUND = 1.5
_FAR_ERROR, _LEAST_STRENGTH = 3.0, 0.1  # no column is ever quite irrelevant to being far


def _log_size(z: np.ndarray) -> np.ndarray:
    """Return the log of each error's size, offset so that errors near 0 cannot dominate."""
    return np.log(abs(z) + 0.05 * abs(z).mean())


def _size(z: np.ndarray) -> np.ndarray:
    """Return each error's size, as Laplace's likelihood weighs it, capped against wild errors."""
    return np.minimum(abs(z) / abs(z).mean(), _WILD_SIZE)


def _skew(z: np.ndarray) -> np.ndarray:
    """Return how far each error lies towards the upper bound, or if negative the lower."""
    low, high = np.maximum(abs(np.quantile(z, _BOUNDS)), 1e-3 * abs(z).mean())
    above, below = (np.clip(share, 0, _WILD_SHARE_OF_BOUND) for share in (z / high, -z / low))
    return above**2 - below**2


def _misses(z: np.ndarray) -> np.ndarray:
    """Return 3 for each error outside the central 90%, and 0 for the others.

    3 is about the change in the log scale for each unit of the share that is missed.
    """
    low, high = np.quantile(z, _BOUNDS)
    return 3.0 * ((z < low) | (z > high))


# Each step's statistic, and how it moves the lower and the upper scale.
_STEPS: list[tuple[Callable[[np.ndarray], np.ndarray], tuple[int, int]]] = [
    (_log_size, (1, 1)),
    (_size, (1, 1)),
    (_skew, (-1, 1)),
    (_misses, (1, 1)),
]


def _scaled(errors: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
    return errors * np.exp(-np.where(errors > 0, log_scales[:, 1], log_scales[:, 0]))


def _pinball_loss(errors: np.ndarray, log_scales: np.ndarray, weights: np.ndarray) -> float:
    multiples = np.quantile(_scaled(errors, log_scales), _LEVELS)
    excess = errors - multiples[:, None] * np.exp(log_scales.T)[(multiples > 0).astype(int)]
    return float(_LEVEL_WEIGHTS @ (excess * (_LEVELS[:, None] - (excess < 0))) @ weights)


def _coarse(place: int, field: Field, weights: np.ndarray) -> Field | None:
    """Return a field of the held-out rows with fewer knots, over the positions in `field`."""
    positions = field.positions
    if not field.is_ordered:
        return replace(field, input=place)
    slots = np.where(positions == len(field.knots), np.nan, np.rint(positions))
    if not (found := number_field(place, field.column, slots, weights, _FIELD_KNOTS)):
        return None
    exact = _binding.locate(np.where(np.isnan(slots), np.nan, positions), found.knots, True)
    return replace(found, positions=exact)


def _most_telling(fields: list[Field], sizes: np.ndarray) -> list[Field]:
    """Return those that fit the budget, by the F statistic of the sizes over their slots."""
    sizes = sizes - sizes.mean()

    def evidence(field: Field) -> float:
        slots = np.rint(field.positions).astype(np.intp)
        counts = np.bincount(slots)
        explained = np.sum(np.bincount(slots, sizes) ** 2 / np.maximum(counts, 1))
        n_free = max(1, int(np.count_nonzero(counts)) - 1)
        return (explained / (sizes.var() + 1e-12) - n_free) / math.sqrt(n_free)

    # Among many fields the best by chance would fit these rows' errors, and no others.
    least = 0 if len(fields) <= _FEW_FIELDS else math.sqrt(2) * 2 * math.log(len(fields))
    ranked = sorted(fields, key=evidence, reverse=True)[:_MOST_FIELDS]
    ranked = [field for field in ranked if not least or evidence(field) > least]
    return ranked[: int(np.sum(first_slots(ranked)[1:] <= _MOST_SLOTS))]


@dataclass(frozen=True)
class _Scales:
    """One output's log scales. Arrays have a column for each side."""

    held: np.ndarray  # of the held-out rows, each from the other folds
    effects: list[tuple[Field, np.ndarray]]


def _learn_scales(
    task: Task, fields: list[Field], part: Part, folds: list[slice], n_steps: int
) -> _Scales:
    """Learn the errors' log scale as a sum over the fields.

    The part's targets are the errors. The prediction's field takes the constant.
    """
    assert part.weights is not None
    errors, rows = part.targets[:, 0], positions_in(fields)
    held = np.zeros((len(errors), 2))
    effects = np.zeros((rows.n_slots, 2))
    constant = np.zeros(2)
    for statistic, sides in _STEPS[:n_steps]:
        targets = statistic(_scaled(errors, held))
        if not (unit := targets.std()):
            continue
        standardised = replace(part, targets=(targets[:, None] - targets.mean()) / unit)
        found = fit_additive(task, fields, rows, standardised, folds)
        step = unit * np.array(sides)
        weights = part.weights * np.exp(-held.mean(axis=1))  # so that narrow rows count too
        losses = [
            _pinball_loss(errors, held + f * step * found.out_of_fold, weights) for f in _FACTORS
        ]
        step *= _FACTORS[np.argmin(losses)]
        held, effects = held + step * found.out_of_fold, effects + step * found.effects
        constant += step * found.bias
    return _Scales(held, _by_field(fields, effects, constant))


def _by_field(
    fields: list[Field], effects: np.ndarray, constant: np.ndarray
) -> list[tuple[Field, np.ndarray]]:
    pieces = zip(fields, np.split(effects, first_slots(fields)[1:-1]), strict=True)
    return [(field, own + constant * (field.input == _PREDICTION)) for field, own in pieces]


def _on_slots(coarse: Field, effects: np.ndarray, field: Field) -> np.ndarray:
    """Return a coarse field's effects on the slots of the field that it was made from."""
    if not field.is_ordered:
        return effects
    at_knots = [np.interp(np.arange(len(field.knots)), coarse.knots, own) for own in effects[:-1].T]
    return np.vstack([np.column_stack(at_knots), effects[-1]])


def _evenly_long(knots: np.ndarray, count: int) -> np.ndarray:
    """Return rising knots, followed by as many more as make `count`."""
    knots = np.unique(knots)
    step = max(1.0, abs(knots[-1])) * 1e-3
    return np.append(knots, knots[-1] + step * np.arange(1, 1 + count - len(knots)))


@dataclass(frozen=True)
class _Sum:
    """A sum over the fields and a curve of the prediction, with a column for each result."""

    knots: np.ndarray  # standardised predictions
    at_knots: np.ndarray
    effects: np.ndarray  # of all the table's slots

    def at(self, knots: np.ndarray) -> np.ndarray:
        return np.array([np.interp(knots, self.knots, own) for own in self.at_knots.T])


class _Learner:
    """Learns sums of coarse fields, on some of the held-out rows."""

    def __init__(self, problem: Problem, held: HeldErrors, rows: np.ndarray, output: int) -> None:
        self._task, self._all = problem.task, problem.layout.fields
        self.weights = held.weights[rows] / held.weights[rows].mean()
        self._part = replace(held.part.take(rows), weights=self.weights)
        edges = np.unique(np.searchsorted(rows, [0, *(fold.stop for fold in held.folds)]))
        self._folds = list(map(slice, edges, edges[1:]))
        self._can_learn = len(rows) >= _LEAST_ROWS and len(self._folds) > 1
        predictions = held.predictions[rows, output]
        own = number_field(_PREDICTION, 0, predictions, self.weights, _PREDICTION_KNOTS)
        self._own = own or replace(constant_field(len(rows)), input=_PREDICTION)
        self._positions = _positions_of(problem, held, rows) if self._can_learn else {}

    def _fields_for(self, sizes: np.ndarray) -> list[Field]:
        coarse = (
            _coarse(place, replace(self._all[place], positions=own), self.weights)
            for place, own in self._positions.items()
        )
        return in_order([self._own, *_most_telling([field for field in coarse if field], sizes)])

    def _sum_of(self, pieces: list[tuple[Field, np.ndarray]]) -> _Sum:
        slots = first_slots(self._all)
        effects = np.zeros((slots[-1], pieces[0][1].shape[1]))
        for field, values in pieces:
            if (place := field.input) == _PREDICTION:
                at_knots = values[:-1]
            else:
                effects[slots[place] : slots[place + 1]] = _on_slots(
                    field, values, self._all[place]
                )
        return _Sum(self._own.knots, at_knots, effects)

    def log_scales(self, errors: np.ndarray) -> tuple[_Sum, np.ndarray]:
        """Return the log scales on both sides, and those of each row from the other folds."""
        # Each step is a fit for each output, so many outputs get fewer.
        n_outputs = self._task.n_outputs
        n_steps = len(_STEPS) if n_outputs <= 2 else 2 if n_outputs <= 16 else 0
        n_steps *= self._can_learn and abs(errors).mean() > 1e-12
        fields = self._fields_for(_size(errors)) if n_steps else [self._own]
        task, part = (
            replace(self._task, objective=SquaredError.standard(1)),
            replace(self._part, targets=errors[:, None]),
        )
        scales = _learn_scales(task, fields, part, self._folds, n_steps)
        return self._sum_of(scales.effects), scales.held

    def zero_odds(self, is_zero: np.ndarray) -> _Sum:
        """Return the log odds of an exact 0."""
        objective, fields = LogLoss.of(2), [self._own]
        part = replace(self._part, targets=is_zero.astype(np.int32))
        effects, constant = np.zeros((self._own.n_slots, 1)), objective.first_scores(part)
        if not is_zero.any():
            constant = np.array([NEVER_ZERO])
        elif self._can_learn:
            fields, task = self._fields_for(1.0 * is_zero), replace(self._task, objective=objective)
            found = fit_additive(task, fields, positions_in(fields), part, self._folds)
            calibration = blend(objective, [found.out_of_fold], part)
            effects = calibration.factors[0] * found.effects
            constant = calibration.factors[0] * found.bias + calibration.bias
        return self._sum_of(_by_field(fields, effects, constant))


def _positions_of(problem: Problem, held: HeldErrors, rows: np.ndarray) -> dict[int, np.ndarray]:
    """Return the rows' positions in each field that a scale may depend on, under its number."""
    layout = problem.layout
    # The latest period's errors are not the next one's, so a trend says nothing here.
    places = [
        k for k, field in enumerate(layout.fields) if field.is_additive and not field.is_trend
    ]
    if not problem.validation.given:
        return {k: layout.fields[k].positions[held.places[rows]] for k in places}
    positions = coded_rows(layout.locator, held.part.rows.subset(rows)).positions()
    return {k: positions[:, k] for k in places}


def _fit(problem: Problem, held: HeldErrors, scaler: Scaler) -> _binding.TableSpread:
    """Return the scale of the errors in y's units, on the slots of the problem's fields."""
    levels, every_row = held.levels, np.arange(len(held.places))
    scales, odds, multiples, squares, ceilings = [], [], [], [], []
    for k, (errors, is_zero) in enumerate(zip(held.errors.T, held.is_zero.T, strict=True)):
        learner = _Learner(problem, held, every_row[~is_zero], k)
        found, of_rows = learner.log_scales(errors[~is_zero])
        z, weights = _scaled(errors[~is_zero], of_rows), learner.weights
        scales.append(found)
        multiples.append(quantiles_at(levels, z, weights, held.independent_share))
        squares.append([np.average(z**2 * side, weights=weights) for side in (z < 0, z > 0)])
        widest = math.log(_GREATEST_SCALE / (math.sqrt(sum(squares[-1])) + 1e-12))
        ceilings.append(max(widest, of_rows.max() + 1))
        if held.is_zero.any():
            odds.append(_Learner(problem, held, every_row, k).zero_odds(is_zero))

    own_knots = [
        np.concatenate([each.knots for each in (found, *odds[k : k + 1])])
        for k, found in enumerate(scales)
    ]
    in_units = [np.unique(scaler.mean[k] + scaler.std[k] * own) for k, own in enumerate(own_knots)]
    knots = np.array([_evenly_long(own, max(map(len, in_units))) for own in in_units])
    standardised, log_units = scaler.scale(knots.T).T, np.log(scaler.std)
    spread = _binding.TableSpread(
        knots=knots,
        at_knots=np.array(list(map(_Sum.at, scales, standardised))) + log_units[:, None, None],
        effects=np.stack([each.effects for each in scales], axis=1),
        ceilings=ceilings + log_units,
        squares=np.array(squares),
        levels=levels,
        multiples=np.array(multiples),
    )
    if not odds:
        return spread
    at_knots = np.vstack(list(map(_Sum.at, odds, standardised)))
    return replace(
        spread, zero_at_knots=at_knots, zero_effects=np.hstack([each.effects for each in odds])
    )


def with_error_scale(problem: Problem, table: _binding.Table, scores: np.ndarray) -> _binding.Table:
    """Return a regression's table with the scale of its errors, learnt from held-out scores.

    Far beyond a number's training values, the scale grows by a few times the number's strength.
    """
    objective, fields, additive = problem.task.objective, problem.layout.fields, problem.additive
    if not (isinstance(objective, Regression) and objective.has_intervals):
        return table
    held = held_errors(objective, scores, problem.validation)
    found = _fit(problem, held, objective.y_scaler)
    strengths = additive.strengths_of(fields) if additive else np.zeros(len(fields))
    far_errors = _FAR_ERROR * (strengths[:, None] + _LEAST_STRENGTH)
    typical_errors = np.sqrt(np.average(held.errors**2, axis=0, weights=held.weights))
    far_rises = np.log1p(far_errors / (typical_errors + 1e-6))
    sources, outer = stored_slots(fields)
    effects = found.effects[sources]
    effects[outer >= 0] += far_rises[outer[outer >= 0], :, None]
    zero_effects = None if found.zero_effects is None else found.zero_effects[sources]
    return replace(table, spread=replace(found, effects=effects, zero_effects=zero_effects))
