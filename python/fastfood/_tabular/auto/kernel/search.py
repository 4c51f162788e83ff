"""The search for a model of wide rows, stage by stage. docs/auto.md says why each is there."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fastfood._binding import DivergedError
from fastfood._data.data import Data
from fastfood._support.arrays import Rows
from fastfood._support.progress import Stages
from fastfood._tabular.auto.result import Result, unscaled_sum
from fastfood._tabular.auto.selection.blend import Blend
from fastfood._tabular.auto.selection.multilabel import with_calibrated_labels
from fastfood._tabular.auto.selection.scoring import honest_blend
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.task import Task

from . import ridge as ridges
from .column_scaling import ColumnScaling, Term
from .scale_search import MAX_SCALED
from .scales import learn_scalings
from .sgd import sgd_candidates
from .sparse import rewards_a_kernel, sparse_scaling
from .trials import CrossValidation, Trial

_MINOR_SHARE = 1 / 3  # of the blend, below which a candidate is not worth a longer fit


@dataclass(frozen=True)
class Choice:
    blend: Blend
    trials: list[Trial]  # one for each of the blend's factors
    terms: list[tuple[float, Term]]  # of the finished model, with their factors; the main one first

    def components(self) -> list[tuple[str, float]]:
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
        validation.batch.rows.width,
    )

    if validation.batch.rows.is_sparse:
        standard = sparse_scaling(standard, validation.batch)
        if width > MAX_SCALED and not rewards_a_kernel(task, standard, validation.batch):
            return _linear_alone(task, data, validation, standard, stage)

    tick = stage("scaling the columns")
    if task.is_pooled:
        column_scalings = [standard.times(1 / standard.length)] * len(folds)
    else:
        column_scalings = learn_scalings(task, standard, [fold.training for fold in folds], tick)
    cross_validation = CrossValidation(task, folds, column_scalings)

    tick = stage("trying kernels")
    linear = cross_validation.best_linear_model(standard)
    ridge_recipe = ridges.choose_ridge(task, column_scalings[0], folds[0].training)
    ridge = cross_validation.run(ridge_recipe, tick)
    exact = [linear, ridge] if ridge else [linear]
    recipes = []
    if width >= effort.wide_from:
        recipes = sgd_candidates(task, column_scalings[0])
    tried = [(recipe, trial) for recipe in recipes if (trial := cross_validation.run(recipe, tick))]
    best = [tried[index] for index in cross_validation.ranking([trial for _, trial in tried])[:1]]

    tick = stage("training the best")
    shares = cross_validation.blend([*exact, *(trial for _, trial in best)]).shares
    grown = [recipe.at_full_size(task, len(folds)) for recipe, _ in best if shares[1:].any()]
    if validation.is_whole:
        finalists = [*exact, *(cross_validation.run(recipe, tick) for recipe in grown)]
    else:
        rest = validation.all_but_held_out(data, effort, task.seed)
        finalists = [
            cross_validation.run_on(rest, trial.recipe, tick) if share > _MINOR_SHARE else trial
            for trial, share in zip(exact, shares, strict=False)
        ] + [cross_validation.run_on(rest, recipe, tick) for recipe in grown]
    trials = [trial for trial in finalists if trial]
    return _refitted(cross_validation, validation, trials, stage)


def _linear_alone(
    task: Task, data: Data, validation: Validation, scaling: ColumnScaling, stage: Stages
) -> Choice:
    tick, folds = stage("a linear model"), validation.kernel_splits(task.effort)
    task.limits.add("A kernel did no better on a sample of these sparse rows, so none was trained.")
    cross_validation = CrossValidation(task, folds, [scaling] * len(folds))
    linear = cross_validation.best_linear_model(scaling)
    if not validation.is_whole:
        rest = validation.all_but_held_out(data, task.effort, task.seed)
        linear = cross_validation.run_on(rest, linear.recipe, tick) or linear
    return _refitted(cross_validation, validation, [linear], stage)


def _refitted(
    cross_validation: CrossValidation, validation: Validation, trials: list[Trial], stage: Stages
) -> Choice:
    """Blend the trials, of which the linear one is first, and refit them on all the rows."""
    scores, objective = [trial.outputs for trial in trials], cross_validation.task.objective
    blend = honest_blend(objective, scores, validation)
    tick, folds, linear = stage("last fit"), cross_validation.folds, trials[0]
    terms = []
    for index in np.argsort(-blend.shares, kind="stable"):
        trial, factor = trials[index], float(blend.factors[index])
        # One fold holds out few rows, which would add little to a minor component.
        is_worth_refitting = len(folds) > 1 or blend.shares[index] > _MINOR_SHARE
        if not factor:
            continue
        for k, term in enumerate(trial.terms):
            if validation.refits_kernels and is_worth_refitting:
                with suppress(DivergedError):
                    task = cross_validation.task_of(k)
                    term = trial.recipe.refit(task, term, validation.batch, tick)
            terms.append((factor / len(trial.terms), term))
    return Choice(blend, trials, terms or [(0.0, linear.terms[0])])


def _limits(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds to which inputs are clipped: half a range beyond each column's values."""
    low, high = rows.data.min(axis=0).astype(float), rows.data.max(axis=0).astype(float)
    return low - (high - low) / 2, high + (high - low) / 2


def search_wide(
    task: Task, data: Data, validation: Validation, standard: ColumnScaling, stage: Stages
) -> Result:
    """Learn a sum of kernel models of rows of numbers. `standard` gives them unit variances."""
    objective, rows = task.objective, validation.batch.rows
    data, validation = data.map(objective.encoded), validation.encoded(objective)
    choice = search(task, data, validation, standard, stage)
    scores, held_out = choice.blend.scores, validation.held_out(len(choice.blend.scores))
    objective = with_calibrated_labels(objective, held_out, scores)
    (factor, first), *others = choice.terms
    model = first.model(objective.stored_loss, factor, choice.blend.bias)
    limits = None if task.is_pooled or rows.is_sparse else _limits(rows)
    model = unscaled_sum(objective, model, others, limits)
    return Result(model, objective, held_out, scores, choice.components(), first.column_scaling)
