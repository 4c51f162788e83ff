"""Held-out scores that no row helped to choose for itself, and how uncertain their metric is."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._learning.objectives.base import Objective
from .._learning.parts import Part
from .blend import Blend, blend_if_better, weighted_sum
from .validation import Validation

_ENOUGH_ROWS = 1500  # telling ones, among which a blend's few factors cannot flatter it
_N_LEVELS, _LEVEL_ROWS = 25, 40  # the most periods whose level is set aside, and the least rows
_LEVEL_EVIDENCE = 4.0  # in chi-squared
_LEAST_TELLING_ROWS = 8
_GREATEST_MARGIN = 0.1  # of a score that is at most 1, or of a loss as a share of itself


def levelled(objective: Objective, scores: np.ndarray, validation: Validation) -> np.ndarray:
    """Return held-out scores of ordered rows, moved by each short period's clear mean error.

    A model cannot know the level of a period that it never saw, but the final model sees them
    all. Judged on those errors, every candidate would be shrunk, and the latest level with it.
    """
    if validation.given or not validation.is_ordered:
        return scores
    held = validation.held(len(scores))
    periods = np.arange(len(scores)) * min(_N_LEVELS, 1 + len(scores) // _LEVEL_ROWS) // len(scores)
    scores, objective = scores.astype(float), objective.adapted(scores, held)
    for _ in range(1 + 2 * objective.n_newton_steps):
        slopes = objective.loss_and_gradient(scores, held.targets, held.row_weights)[1]
        curvatures = np.bincount(periods, held.row_weights * objective.curvature(scores, held)[0])
        for own, slope in zip(scores.T, slopes.T, strict=True):
            sums, squares = np.bincount(periods, slope), np.bincount(periods, slope**2)
            clear_share = np.maximum(1 - _LEVEL_EVIDENCE * squares / (sums**2 + 1e-300), 0)
            steps = clear_share * sums / (curvatures + 1e-12)
            own -= (steps.clip(-1, 1) if objective.n_newton_steps else steps)[periods]
    return scores


def honest_blend(
    objective: Objective, candidates: list[np.ndarray], validation: Validation
) -> Blend:
    """Return the blend, where each fold's scores are from the factors that the others choose."""
    count = len(candidates[0])
    held, judged = (
        validation.held(count),
        [levelled(objective, own, validation) for own in candidates],
    )
    found = blend_if_better(objective, judged, held)
    scores = found.scores
    if validation.given or count < 2 or count * validation.telling_share > _ENOUGH_ROWS:
        return replace(found, scores=weighted_sum(found.factors, candidates, found.bias))
    for fold in validation.held_folds(count):
        others = np.delete(np.arange(count), fold)
        own = blend_if_better(objective, [each[others] for each in judged], held.take(others))
        scores[fold] = weighted_sum(own.factors, [each[fold] for each in candidates], own.bias)
    return found


def margin_of_error(
    objective: Objective, scores: np.ndarray, held: Part, clusters: np.ndarray, n_units: int
) -> tuple[float, bool]:
    """Return the main metric's 95% margin of error, and whether that leaves it meaning little.

    The metric is a ratio of two sums over the rows. Rows of one cluster may err together.
    `n_units` counts the independent rows or groups that the model learnt from.
    """
    losses, units = (held.row_weights * each for each in objective.main_terms(scores, held))
    if not units.any():
        return math.nan, True
    ratio = losses.sum() / units.sum()
    influences = np.bincount(clusters, losses - ratio * units) / units.sum()
    count = len(influences)
    if count < 2:
        return math.nan, True
    student = 1.96 + 2.4 / (count - 1) + 3 / (count - 1) ** 2  # near the quantile of Student's t
    sampling = student * math.sqrt(influences @ influences * count / (count - 1))
    # The scored models saw fewer rows than the final one, and are not yet averaged.
    margin = math.hypot(sampling, objective.refit_gain(ratio))
    # Even a constant errs in its mean, and a perfect score may have missed a rare error.
    margin = math.hypot(margin, 1.96**2 * ratio / n_units if ratio else 3 / len(losses))
    greatest = _GREATEST_MARGIN * (ratio if objective.main_metric == "loss" else 1)
    n_telling = len(losses) * objective.telling_share(held)
    return margin, bool(margin > greatest or n_telling < _LEAST_TELLING_ROWS)
