"""Blends candidates without flattering their validation score, and gives its margin of error."""

import math
from dataclasses import replace

import numpy as np

from fastfood._data.batch import Batch
from fastfood._losses.base import Objective

from .blend import Blend, blend_if_better, weighted_sum
from .validation import Validation

_ENOUGH_ROWS = 1500  # informative ones, among which a blend's few factors cannot flatter it
_N_LEVELS, _LEVEL_ROWS = 25, 40  # the most periods whose level is set aside, and the least rows
_LEVEL_EVIDENCE = 4.0  # in chi-squared
_MIN_INFORMATIVE_ROWS = 8
_MAX_MARGIN = 0.1  # of a score that is at most 1, or of a loss as a share of itself


def without_period_errors(
    objective: Objective, scores: np.ndarray, validation: Validation
) -> np.ndarray:
    """Remove each short period's significant mean error from held-out scores of ordered rows.

    A fold cannot know the level of a period that it never saw, but the final model sees every
    period. Without this, the blend would shrink every candidate to explain those errors.
    """
    if validation.given or not validation.is_ordered:
        return scores
    held_out = validation.held_out(len(scores))
    periods = np.arange(len(scores)) * min(_N_LEVELS, 1 + len(scores) // _LEVEL_ROWS) // len(scores)
    scores, objective = scores.astype(float), objective.adapted(scores, held_out)
    for _ in range(1 + 2 * objective.n_newton_steps):
        slopes = objective.loss_and_gradient(scores, held_out.targets, held_out.row_weights)[1]
        curvatures = np.bincount(
            periods, held_out.row_weights * objective.curvature(scores, held_out)[0]
        )
        for output_scores, slope in zip(scores.T, slopes.T, strict=True):
            sums, squares = np.bincount(periods, slope), np.bincount(periods, slope**2)
            clear_share = np.maximum(1 - _LEVEL_EVIDENCE * squares / (sums**2 + 1e-300), 0)
            steps = clear_share * sums / (curvatures + 1e-12)
            output_scores -= (steps.clip(-1, 1) if objective.n_newton_steps else steps)[periods]
    return scores


def honest_blend(
    objective: Objective, candidates: list[np.ndarray], validation: Validation
) -> Blend:
    """Blend the candidates. With few rows, each fold is scored by a blend of the other folds."""
    count = len(candidates[0])
    held_out, adjusted = (
        validation.held_out(count),
        [without_period_errors(objective, candidate, validation) for candidate in candidates],
    )
    best = blend_if_better(objective, adjusted, held_out)
    scores = best.scores
    if validation.given or count < 2 or count * validation.informative_share > _ENOUGH_ROWS:
        return replace(best, scores=weighted_sum(best.factors, candidates, best.bias))
    for fold in validation.held_out_folds(count):
        others = np.delete(np.arange(count), fold)
        without = blend_if_better(
            objective, [each[others] for each in adjusted], held_out.take(others)
        )
        scores[fold] = weighted_sum(
            without.factors, [each[fold] for each in candidates], without.bias
        )
    return best


def margin_of_error(
    objective: Objective, scores: np.ndarray, held_out: Batch, clusters: np.ndarray, n_units: int
) -> tuple[float, bool]:
    """Return the main metric's 95% margin of error, and whether that is too wide to trust it.

    The metric is a ratio of two sums over the rows. Rows of one cluster may err together.
    `n_units` counts the independent rows or groups that the model learnt from.
    """
    losses, units = (held_out.row_weights * each for each in objective.main_terms(scores, held_out))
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
    greatest = _MAX_MARGIN * (ratio if objective.main_metric == "loss" else 1)
    n_informative = len(losses) * objective.informative_share(held_out)
    return margin, bool(margin > greatest or n_informative < _MIN_INFORMATIVE_ROWS)
