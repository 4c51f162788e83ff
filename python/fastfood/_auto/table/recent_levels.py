"""Moves a forecast, and each level of a category, by its latest errors, as far as errors last.

A shop's sales drift in ways that one smooth trend cannot follow. This is exponential smoothing of
the final model's errors, whose memory and weight are chosen by forecasts from many earlier origins.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ..._learning.passes import outputs_of
from .candidates import Problem
from .draft import Draft
from .fields import Field

_N_PERIODS, _FIRST_ORIGIN, _HORIZON = 40, 10, 4
_DECAYS = 0.0, 0.5, 0.8  # of a period's weight, with each later one
_SHRINKAGES = 3.0, 30.0, 300.0  # rows' worth of no error
_LEAST_EVIDENCE = 3.0  # standard errors, over the origins
_MOST_VALUES = 1 << 22  # periods times levels times outputs


def _smoothed(sums: np.ndarray, decay: float) -> np.ndarray:
    found = sums.copy()
    for period in range(1, len(found)):
        found[period] += decay * found[period - 1]
    return found


def _ahead(sums: np.ndarray) -> np.ndarray:
    """Return the sums over the periods that follow each origin."""
    running = sums.cumsum(axis=0)
    return running[_FIRST_ORIGIN + _HORIZON :] - running[_FIRST_ORIGIN:-_HORIZON]


def _shifts(errors: np.ndarray, weights: np.ndarray, row_weight: float) -> np.ndarray:
    """Return the shifts after each period. All three arrays are (periods, levels, outputs)."""
    later_errors, later_weights = _ahead(errors), _ahead(weights)
    best, best_gain = np.zeros_like(errors), 0.0
    for decay, shrinkage in product(_DECAYS, _SHRINKAGES):
        levels = _smoothed(errors, decay) / (_smoothed(weights, decay) + shrinkage * row_weight)
        forecasts = levels[_FIRST_ORIGIN:-_HORIZON]
        agreements = np.sum(forecasts * later_errors, axis=(1, 2))
        size = np.sum(forecasts**2 * later_weights)
        if agreements.mean() <= _LEAST_EVIDENCE * agreements.std() / len(agreements) ** 0.5:
            continue
        factor = min(agreements.sum() / size, 1.0)
        if (gain := factor * (2 * agreements.sum() - factor * size)) > best_gain:
            best, best_gain = factor * levels, gain
    return best


def _level_fields(fields: list[Field]) -> list[Field]:
    """Return each category's field with the most levels."""
    own = [field for field in fields if not field.is_ordered and field.input == field.column]
    return list({field.column: field for field in sorted(own, key=lambda f: f.n_slots)}.values())


def add_recent_levels(problem: Problem, draft: Draft) -> None:
    """Add the shifts to the draft, if the rows have an order."""
    part, objective = problem.validation.part, problem.task.objective
    if part.times is None or problem.validation.given:
        return
    # Equal times share a period, or a day's error would seem to last.
    periods = np.searchsorted(np.sort(part.times), part.times) * _N_PERIODS // len(part.times)
    scores = outputs_of(draft.scorer(), part.rows, problem.task.threads)
    objective = objective.adapted(scores, part)

    def shifts_of(slots: np.ndarray, n_slots: int) -> np.ndarray:
        slopes = objective.loss_and_gradient(scores, part.targets, part.row_weights)[1]
        weights = part.row_weights * objective.curvature(scores, part)[0]
        sums = np.zeros((_N_PERIODS, n_slots, 1 + objective.n_outputs))
        np.add.at(sums, (periods, slots), np.column_stack([weights, -slopes]))
        found = _shifts(sums[..., 1:], sums[..., :1], float(weights.mean()))
        scores[...] += found[periods, slots]  # so that the next category learns what is left
        return found[-1]

    draft.bias += shifts_of(np.zeros_like(periods), 1)[0]
    for field in _level_fields(problem.layout.fields):
        if _N_PERIODS * field.n_slots * objective.n_outputs <= _MOST_VALUES:
            shifts = shifts_of(field.positions.astype(np.intp), field.n_slots)
            draft.effects[problem.layout.slots_of([field])] += shifts
