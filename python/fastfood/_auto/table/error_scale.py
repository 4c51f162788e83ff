"""Learns how far observations lie below and above their prediction, from the held-out errors.

The logarithm of each side's scale is an additive model of the fields and of the prediction. It is
built in a few steps. Each fits one statistic of the scaled errors, and is kept as far as it
improves the quantiles of rows that it did not see. Those rows then calibrate the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _binding
from ..._learning.objectives.base import Scaler
from ..._learning.objectives.regression import Regression, SquaredError
from ..._learning.parts import Part
from ..._learning.passes import coded_rows
from ..conformal import quantile_levels, quantiles_at, tempered_weights
from ..task import Task
from .additive import fit_additive
from .candidates import Problem
from .draft import stored_slots
from .fields import Field, constant_field, first_slots, in_order, number_field, positions_in

_MOST_ROWS = 20_000  # held out, on which the scale is learnt
_LEAST_ROWS = 50  # for the scale to vary
_MOST_FIELDS = 40  # these two keep it a small part of a fit
_MOST_SLOTS = 400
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
    positions = field.positions[: len(weights)]
    if not field.is_ordered:
        return replace(field, input=place, positions=positions)
    slots = np.where(positions == len(field.knots), np.nan, np.rint(positions))
    if not (found := number_field(place, field.column, slots, weights, _FIELD_KNOTS)):
        return None
    exact = _binding.locate(np.where(np.isnan(slots), np.nan, positions), found.knots, True)
    return replace(found, positions=exact)


def _most_telling(fields: list[Field], errors: np.ndarray) -> list[Field]:
    """Return those that fit the budget, by the F statistic of the errors' size over their slots."""
    sizes = _size(errors) - _size(errors).mean()

    def evidence(field: Field) -> float:
        slots = np.rint(field.positions).astype(np.intp)
        counts = np.bincount(slots)
        explained = np.sum(np.bincount(slots, sizes) ** 2 / np.maximum(counts, 1))
        n_free = max(1, int(np.count_nonzero(counts)) - 1)
        return (explained / (sizes.var() + 1e-12) - n_free) / math.sqrt(n_free)

    ranked = sorted(fields, key=evidence, reverse=True)[:_MOST_FIELDS]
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
    pieces = zip(fields, np.split(effects, first_slots(fields)[1:-1]), strict=True)
    return _Scales(held, [(f, own + constant * (f.input == _PREDICTION)) for f, own in pieces])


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


def _fit(
    task: Task,
    fields: Sequence[Field],
    held: Part,
    outputs: np.ndarray,
    folds: list[slice],
    scaler: Scaler,
) -> tuple[_binding.TableSpread, np.ndarray]:
    """Return the error scale on the slots of `fields`, and each output's typical error.

    `outputs` and the targets of the `held` rows are in the units of `scaler`.
    """
    weights, n_outputs = tempered_weights(held), task.n_outputs
    # Each step is a fit for each output, so many outputs get fewer.
    n_steps = len(_STEPS) if n_outputs <= 2 else 2 if n_outputs <= 16 else 0
    n_steps = n_steps if len(weights) >= _LEAST_ROWS else 0
    coarse = [
        own for k, field in enumerate(fields) if n_steps and (own := _coarse(k, field, weights))
    ]
    levels = quantile_levels(weights)
    slots = first_slots(fields)
    least_squares = replace(task, objective=SquaredError.standard(1))
    effects, curves = np.zeros((slots[-1], n_outputs, 2)), []
    multiples, squares, ceilings = [], [], []
    for k, errors in enumerate((held.targets - outputs).T):
        own = number_field(_PREDICTION, 0, outputs[:, k], weights, _PREDICTION_KNOTS)
        own = own or replace(constant_field(len(errors)), input=_PREDICTION)
        is_learnt = n_steps and abs(errors).mean() > 1e-12
        used = in_order([own, *(_most_telling(coarse, errors) if is_learnt else [])])
        part = Part(held.rows, errors[:, None], weights)
        scales = _learn_scales(least_squares, used, part, folds, n_steps if is_learnt else 0)
        mean, unit = scaler.mean[k], scaler.std[k]
        for field, values in scales.effects:
            if (place := field.input) == _PREDICTION:
                curves.append((mean + unit * field.knots, values[:-1] + math.log(unit)))
            else:
                effects[slots[place] : slots[place + 1], k] = _on_slots(
                    field, values, fields[place]
                )
        z = _scaled(errors, scales.held)
        multiples.append(quantiles_at(levels, z, weights))
        squares.append([np.average(z**2 * side, weights=weights) for side in (z < 0, z > 0)])
        widest = math.log(_GREATEST_SCALE / (math.sqrt(sum(squares[-1])) + 1e-12))
        ceilings.append(max(widest, scales.held.max() + 1) + math.log(unit))

    n_knots = max(len(own) for own, _ in curves)
    knots = np.array([_evenly_long(own, n_knots) for own, _ in curves])
    at_knots = [
        [np.interp(wanted, own, side) for side in values.T]
        for wanted, (own, values) in zip(knots, curves, strict=True)
    ]
    arrays = (np.array(each) for each in (at_knots, effects, ceilings, squares, levels, multiples))
    typical = np.sqrt(np.average((held.targets - outputs) ** 2, axis=0, weights=weights))
    return _binding.TableSpread(knots, *arrays), typical


def _fields_of_held_rows(problem: Problem, held: Part) -> list[Field]:
    """Return the fields, with positions that start with those of the held-out rows."""
    layout = problem.layout
    if not problem.validation.given:
        return layout.fields
    positions = coded_rows(layout.locator, held.rows).positions()
    pairs = zip(layout.fields, positions.T, strict=True)
    return [replace(field, positions=own) for field, own in pairs]


def with_error_scale(problem: Problem, table: _binding.Table, scores: np.ndarray) -> _binding.Table:
    """Return a regression's table with the scale of its errors, learnt from held-out scores.

    Far beyond a number's training values, the scale grows by a few times the number's strength.
    """
    objective, validation = problem.task.objective, problem.validation
    if not (isinstance(objective, Regression) and objective.has_intervals):
        return table
    scores, scaler = scores[:_MOST_ROWS], objective.y_scaler
    held, folds = validation.held(len(scores)), validation.held_folds(len(scores))
    held = replace(held, targets=scaler.scale(objective.decode(held.targets)))
    fields, outputs = (
        _fields_of_held_rows(problem, held),
        scaler.scale(objective.predictions(scores)),
    )
    found, typical_errors = _fit(problem.task, fields, held, outputs, folds, scaler)

    fields, additive = problem.layout.fields, problem.additive
    strengths = additive.strengths_of(fields) if additive else np.zeros(len(fields))
    far_errors = _FAR_ERROR * (strengths[:, None] + _LEAST_STRENGTH)
    far_rises = np.log1p(far_errors / (typical_errors + 1e-6))
    sources, outer = stored_slots(fields)
    effects = found.effects[sources]
    effects[outer >= 0] += far_rises[outer[outer >= 0], :, None]
    return replace(table, spread=replace(found, effects=effects))
