"""The search for a model of wide rows, stage by stage. docs/auto.md says why each is there."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._binding import DivergedError
from .._learning.data import Data
from .._support.progress import Stages
from . import descents, ridges
from .blend import Blend
from .column_scaling import ColumnScaling, Term
from .sample import Tuning, all_but_held
from .scales import learn_scalings
from .task import Task
from .trials import CrossValidation, Trial

_MINOR_SHARE = 1 / 3  # of the blend, below which a candidate is not worth a longer fit


@dataclass(frozen=True)
class Choice:
    validation: CrossValidation
    blend: Blend
    trials: list[Trial]  # one for each of the blend's factors
    terms: list[tuple[float, Term]]  # of the finished model, with their factors; the main one first

    def parts(self) -> list[tuple[str, float]]:
        """Return the candidates, and their shares of the model."""
        pairs = zip(self.trials, self.blend.shares.tolist(), strict=True)
        return [(trial.recipe.describe(), share) for trial, share in pairs]


def search(
    task: Task, data: Data, tuning: Tuning, standard: ColumnScaling, stage: Stages
) -> Choice:
    folds, effort, width = tuning.folds(task.effort), task.effort, tuning.part.rows.width

    tick = stage("scaling the columns")
    if task.is_pooled:
        column_scalings = [standard.times(1 / standard.length)] * len(folds)
    else:
        column_scalings = learn_scalings(task, standard, [fold.training for fold in folds], tick)
    validation = CrossValidation(task, folds, column_scalings)

    tick = stage("trying kernels")
    line = validation.best_linear_model(standard)
    ridge = validation.run(
        ridges.choose_ridge(task, validation.column_scalings[0], folds[0].training), tick
    )
    exact = [line, ridge] if ridge else [line]
    recipes = (
        descents.sgd_candidates(task, validation.column_scalings[0])
        if width >= effort.wide_from
        else []
    )
    tried = [(recipe, trial) for recipe in recipes if (trial := validation.run(recipe, tick))]
    best = [tried[place] for place in validation.ranking([trial for _, trial in tried])[:1]]

    tick = stage("training the best")
    shares = validation.blend([*exact, *(trial for _, trial in best)]).shares
    grown = [recipe.at_full_size(task, len(folds)) for recipe, _ in best if shares[1:].any()]
    if tuning.is_whole:
        found = [*exact, *(validation.run(recipe, tick) for recipe in grown)]
    else:
        rest = all_but_held(data, tuning, effort, task.seed)
        found = [
            validation.run_on(rest, trial.recipe, tick) if share > _MINOR_SHARE else trial
            for trial, share in zip(exact, shares, strict=False)
        ] + [validation.run_on(rest, recipe, tick) for recipe in grown]
    trials = [trial for trial in found if trial]
    blend = validation.blend(trials)

    tick = stage("last fit")
    terms = []
    for place in np.argsort(-blend.shares, kind="stable"):
        trial, factor = trials[place], float(blend.factors[place])
        # One fold holds out few rows, which would add little to a minor part.
        is_worth_refitting = len(folds) > 1 or blend.shares[place] > _MINOR_SHARE
        for k, term in enumerate(trial.terms if factor else ()):
            if tuning.is_whole and is_worth_refitting:
                with suppress(DivergedError):
                    term = trial.recipe.refit(validation.task_of(k), term, tuning.part, tick)
            terms.append((factor / len(trial.terms), term))
    return Choice(validation, blend, trials, terms or [(0.0, line.terms[0])])
