"""Corrects a forecast, overall and for each level of a category, by its most recent errors.

A shop's sales drift in ways that one smooth trend cannot follow. This is exponential smoothing of
the final model's errors. Its decay and weight are chosen by forecasts from many earlier origins.
"""

from itertools import product

import numpy as np

from fastfood._maps.prediction import outputs_of

from .candidates import TableProblem
from .draft import Draft
from .features.feature import Feature

_N_PERIODS, _FIRST_ORIGIN, _HORIZON = 40, 10, 4
_DECAYS = 0.0, 0.5, 0.8  # of a period's weight, with each later one
_SHRINKAGES = 3.0, 30.0, 300.0  # rows' worth of no error
_MIN_EVIDENCE = 3.0  # standard errors, over the origins
_MAX_VALUES = 1 << 22  # periods times levels times outputs


def _smoothed(sums: np.ndarray, decay: float) -> np.ndarray:
    smoothed = sums.copy()
    for period in range(1, len(smoothed)):
        smoothed[period] += decay * smoothed[period - 1]
    return smoothed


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
        if agreements.mean() <= _MIN_EVIDENCE * agreements.std() / len(agreements) ** 0.5:
            continue
        factor = min(agreements.sum() / size, 1.0)
        gain = factor * (2 * agreements.sum() - factor * size)
        if gain > best_gain:
            best, best_gain = factor * levels, gain
    return best


def _level_features(features: list[Feature]) -> list[Feature]:
    """Return each category's feature with the most levels."""
    categories = [
        feature
        for feature in features
        if not feature.is_ordered and feature.input == feature.column
    ]
    return list(
        {feature.column: feature for feature in sorted(categories, key=lambda f: f.n_bins)}.values()
    )


def add_recent_levels(problem: TableProblem, draft: Draft) -> None:
    """Add the shifts to the draft, if the rows have an order."""
    batch, objective = problem.validation.batch, problem.task.objective
    if batch.times is None or problem.validation.given:
        return
    # Equal times share a period, or a day's error would seem to last.
    periods = np.searchsorted(np.sort(batch.times), batch.times) * _N_PERIODS // len(batch.times)
    scores = outputs_of(draft.scorer(), batch.rows, problem.task.threads)
    objective = objective.adapted(scores, batch)

    def shifts_of(bins: np.ndarray, n_bins: int) -> np.ndarray:
        slopes = objective.loss_and_gradient(scores, batch.targets, batch.row_weights)[1]
        weights = batch.row_weights * objective.curvature(scores, batch)[0]
        sums = np.zeros((_N_PERIODS, n_bins, 1 + objective.n_outputs))
        np.add.at(sums, (periods, bins), np.column_stack([weights, -slopes]))
        by_period = _shifts(sums[..., 1:], sums[..., :1], float(weights.mean()))
        scores[...] += by_period[periods, bins]  # so that the next category learns what is left
        return by_period[-1]

    draft.bias += shifts_of(np.zeros_like(periods), 1)[0]
    for feature in _level_features(problem.layout.features):
        if _N_PERIODS * feature.n_bins * objective.n_outputs <= _MAX_VALUES:
            shifts = shifts_of(feature.positions.astype(np.intp), feature.n_bins)
            draft.effects[problem.layout.bins_of([feature])] += shifts
