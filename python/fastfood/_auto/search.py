"""The search for a model of wide rows, stage by stage. docs/auto.md says why each is there."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._binding import DivergedError
from .._learning.data import Data
from .._learning.scale_search import MOST_SCALED
from .._support.arrays import Rows
from .._support.progress import Stages
from . import descents, ridges
from .blend import Blend
from .column_scaling import ColumnScaling, Term
from .multilabel import with_calibrated_labels
from .result import Result, unscaled_sum
from .scales import learn_scalings
from .scoring import honest_blend
from .sparse import rewards_a_kernel, sparse_scaling
from .task import Task
from .trials import CrossValidation, Trial
from .validation import Validation

_MINOR_SHARE = 1 / 3  # of the blend, below which a candidate is not worth a longer fit


@dataclass(frozen=True)
class Choice:
    blend: Blend
    trials: list[Trial]  # one for each of the blend's factors
    terms: list[tuple[float, Term]]  # of the finished model, with their factors; the main one first

    def parts(self) -> list[tuple[str, float]]:
        """Return the candidates, and their shares of the model."""
        pairs = zip(self.trials, self.blend.shares.tolist(), strict=True)
        return [(trial.recipe.describe(), share) for trial, share in pairs]


def search(
    task: Task, data: Data, validation: Validation, standard: ColumnScaling, stage: Stages
) -> Choice:
    """Choose kernel models and blend them. The targets are already the objective's."""
    folds, effort, width = (
        validation.kernel_splits(task.effort),
        task.effort,
        validation.part.rows.width,
    )

    if validation.part.rows.is_sparse:
        standard = sparse_scaling(standard, validation.part)
        if width > MOST_SCALED and not rewards_a_kernel(task, standard, validation.part):
            return _linear_alone(task, data, validation, standard, stage)

    tick = stage("scaling the columns")
    if task.is_pooled:
        column_scalings = [standard.times(1 / standard.length)] * len(folds)
    else:
        column_scalings = learn_scalings(task, standard, [fold.training for fold in folds], tick)
    cross_validation = CrossValidation(task, folds, column_scalings)

    tick = stage("trying kernels")
    line = cross_validation.best_linear_model(standard)
    ridge = cross_validation.run(
        ridges.choose_ridge(task, cross_validation.column_scalings[0], folds[0].training), tick
    )
    exact = [line, ridge] if ridge else [line]
    recipes = (
        descents.sgd_candidates(task, cross_validation.column_scalings[0])
        if width >= effort.wide_from
        else []
    )
    tried = [(recipe, trial) for recipe in recipes if (trial := cross_validation.run(recipe, tick))]
    best = [tried[place] for place in cross_validation.ranking([trial for _, trial in tried])[:1]]

    tick = stage("training the best")
    shares = cross_validation.blend([*exact, *(trial for _, trial in best)]).shares
    grown = [recipe.at_full_size(task, len(folds)) for recipe, _ in best if shares[1:].any()]
    if validation.is_whole:
        found = [*exact, *(cross_validation.run(recipe, tick) for recipe in grown)]
    else:
        rest = validation.all_but_held(data, effort, task.seed)
        found = [
            cross_validation.run_on(rest, trial.recipe, tick) if share > _MINOR_SHARE else trial
            for trial, share in zip(exact, shares, strict=False)
        ] + [cross_validation.run_on(rest, recipe, tick) for recipe in grown]
    trials = [trial for trial in found if trial]
    return _refitted(cross_validation, validation, trials, stage)


def _linear_alone(
    task: Task, data: Data, validation: Validation, scaling: ColumnScaling, stage: Stages
) -> Choice:
    tick, folds = stage("a linear model"), validation.kernel_splits(task.effort)
    task.limits.add("A kernel did no better on a sample of these sparse rows, so none was trained.")
    cross_validation = CrossValidation(task, folds, [scaling] * len(folds))
    line = cross_validation.best_linear_model(scaling)
    if not validation.is_whole:
        rest = validation.all_but_held(data, task.effort, task.seed)
        line = cross_validation.run_on(rest, line.recipe, tick) or line
    return _refitted(cross_validation, validation, [line], stage)


def _refitted(
    cross_validation: CrossValidation, validation: Validation, trials: list[Trial], stage: Stages
) -> Choice:
    """Blend the trials, of which the linear one is first, and add the held-out rows to them."""
    scores, objective = [trial.outputs for trial in trials], cross_validation.task.objective
    blend = honest_blend(objective, scores, validation)
    tick, folds, line = stage("last fit"), cross_validation.folds, trials[0]
    terms = []
    for place in np.argsort(-blend.shares, kind="stable"):
        trial, factor = trials[place], float(blend.factors[place])
        # One fold holds out few rows, which would add little to a minor part.
        is_worth_refitting = len(folds) > 1 or blend.shares[place] > _MINOR_SHARE
        for k, term in enumerate(trial.terms if factor else ()):
            if validation.refits_kernels and is_worth_refitting:
                with suppress(DivergedError):
                    term = trial.recipe.refit(
                        cross_validation.task_of(k), term, validation.part, tick
                    )
            terms.append((factor / len(trial.terms), term))
    return Choice(blend, trials, terms or [(0.0, line.terms[0])])


def _limits(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return bounds half a range beyond each column's values, at which a wild cell is stopped."""
    low, high = rows.data.min(axis=0).astype(float), rows.data.max(axis=0).astype(float)
    return low - (high - low) / 2, high + (high - low) / 2


def search_wide(
    task: Task, data: Data, validation: Validation, standard: ColumnScaling, stage: Stages
) -> Result:
    """Learn a sum of kernel models of rows of numbers. `standard` gives them unit variances."""
    objective, rows = task.objective, validation.part.rows
    data, validation = data.map(objective.encoded), validation.encoded(objective)
    choice = search(task, data, validation, standard, stage)
    scores, held = choice.blend.scores, validation.held(len(choice.blend.scores))
    objective = with_calibrated_labels(objective, held, scores)
    (factor, first), *others = choice.terms
    model = first.model(objective.stored_loss, factor, choice.blend.bias)
    limits = None if task.is_pooled or rows.is_sparse else _limits(rows)
    model = unscaled_sum(objective, model, others, limits)
    return Result(model, objective, held, scores, choice.parts(), first.column_scaling)
