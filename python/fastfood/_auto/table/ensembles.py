"""Ensembles of waves as candidates: which recipes are trained, and at what size.

A first round trains a small ensemble of each recipe. A second trains the most useful ones again,
wider and for longer. The more the first gained over the additive part, the larger the second is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..._binding import TILE
from ..._support.progress import Stages, Tick
from ..blend import blend
from ..scoring import levelled
from ..task import Task
from .additive_part import AdditivePart
from .candidates import Problem
from .draft import Draft
from .fields import Field
from .waves import Ensemble, WaveRecipe, WaveTrainer

# From random searches on validation rows of 31 public tables: each is what added most to a blend
# of those before it. An effort takes the first few.
RECIPES = (
    WaveRecipe(  # for noisy targets
        weight_decay=0.97, phase_decay=0.13, phase_rate=0.53, lasso=0.0,
        steps=1.5, length=1.1, focus=0.63, rate=0.064,
    ),
    WaveRecipe(  # for smooth targets with little noise
        weight_decay=0.1, phase_decay=0.02, phase_rate=0.6, lasso=0.045,
        steps=0.3, length=2.1, focus=0.4, rate=0.07,
    ),
    WaveRecipe(  # for a few interactions among many columns
        weight_decay=1.2, phase_decay=0.07, phase_rate=1.9, lasso=0.25,
        steps=0.44, length=1.1, focus=0.45, rate=0.04,
    ),
    WaveRecipe(  # for targets with steps and little noise
        weight_decay=0.3, phase_decay=0.005, phase_rate=0.42, lasso=0.02,
        steps=1.8, length=0.9, focus=0.27, rate=0.055,
    ),
    WaveRecipe(  # for heavy-tailed targets, such as prices
        weight_decay=0.12, phase_decay=0.07, phase_rate=0.7, lasso=0.03,
        steps=0.8, length=1.0, focus=0.48, rate=0.035,
    ),
    WaveRecipe(  # for targets that are nearly additive
        weight_decay=0.9, phase_decay=0.47, phase_rate=1.5, lasso=0.0,
        steps=0.78, length=1.1, focus=0.39, rate=0.032, is_boosted=True,
    ),
)  # fmt: skip

_LEAST_EPOCHS = 2  # so that time is linear in the rows, beyond what the budget covers
_LEAST_GAIN = 0.003  # in the logarithm of the loss, for a second round
_GROWTH, _GROWTH_GAINS = 8.0, (0.1, 0.6)  # of the second round, between these gains
_MOST_GROWTH = 24.0  # however great the gain
_RIVAL_SHARE = 0.4  # of the best recipe's, that another needs to be trained again
_WIDTH = 1.3  # a model's tiles, over the root of its budget
MOST_BYTES = 2_200_000  # of a model's waves


def _first_round(task: Task, trainer: WaveTrainer) -> tuple[list[WaveRecipe], int]:
    """Return the first round's recipes, and the number of models of each.

    Past the budget there are fewer models, and then fewer epochs.
    """
    effort = task.effort
    recipes = list(RECIPES[: effort.n_recipes])
    affordable = effort.first_work / trainer.epoch_work / len(recipes)  # epochs, for each recipe
    n_models = int(np.clip(affordable / effort.epochs, trainer.least_models, trainer.n_folds))
    epochs = float(np.clip(affordable / n_models, _LEAST_EPOCHS, effort.epochs))
    recipes = [replace(recipe, n_waves=TILE, epochs=epochs) for recipe in recipes]
    if trainer.has_trend:  # whether effects drift for good or only wander is for validation to say
        kept = recipes[: max(1, len(recipes) // 2)]
        recipes = [replace(each, sees_trend=sees) for each in kept for sees in (False, True)]
    return recipes, n_models


def _second_round(
    task: Task,
    trainer: WaveTrainer,
    first: list[WaveRecipe],
    n_models: int,
    shares: np.ndarray,
    gain: float,
) -> tuple[list[WaveRecipe], int]:
    """Return the same for the second round. `shares` are those of the first round's blend."""
    effort, (low, high) = task.effort, _GROWTH_GAINS
    growth = min(_GROWTH ** min(max(0, gain - low) / (high - low), 2), _MOST_GROWTH)
    wanted = effort.second_size * growth * n_models  # tiles of the first round's length
    affordable = effort.second_work / trainer.epoch_work / effort.epochs
    if affordable < wanted and gain > high:  # with so little noise, width does more than averaging
        n_models = trainer.least_models
    best = np.argsort(-shares, kind="stable")[: effort.n_finalists]
    best = best[shares[best] >= _RIVAL_SHARE * shares.max()]
    most_tiles = MOST_BYTES / trainer.tile_bytes / n_models
    recipes = []
    for place, share in zip(best, shares[best] / shares[best].sum(), strict=True):
        size = share * min(wanted, affordable) / n_models
        n_tiles = max(1, min(round(_WIDTH * math.sqrt(size)), int(share * most_tiles)))
        epochs = max(effort.epochs * min(size / n_tiles, 2 * math.sqrt(size)), _LEAST_EPOCHS)
        recipes.append(replace(first[place], n_waves=n_tiles * TILE, epochs=epochs))
    return recipes, n_models


def _train_larger(
    problem: Problem,
    trainer: WaveTrainer,
    additive: AdditivePart,
    first: list[WaveEnsemble],
    tick: Tick,
) -> list[Ensemble]:
    """Return the second round's ensembles, or none if the first gained nothing."""
    task, objective, validation = problem.task, problem.task.objective, problem.validation
    held = validation.held(len(first[0].held_scores))
    base = problem.held_scores(additive, additive.out_of_fold)[: held.rows.n_rows]
    scores = [
        levelled(objective, own, validation)
        for own in (base, *(each.held_scores for each in first))
    ]
    alone, together = blend(objective, scores[:1], held).loss, blend(objective, scores, held)
    gain, shares = math.log((alone + 1e-12) / (together.loss + 1e-12)), together.shares[1:]
    if gain < _LEAST_GAIN or not shares.any():
        return []
    trainer.objective = objective.adapted(together.scores, held)
    del base, scores, together  # with many classes they are large
    recipes = [each.ensemble.recipe for each in first]
    return trainer.train(
        *_second_round(task, trainer, recipes, len(first[0].ensemble.models), shares, gain), tick
    )


@dataclass(frozen=True)
class WaveEnsemble:
    """An ensemble of waves as a candidate."""

    ensemble: Ensemble
    held_scores: np.ndarray
    n_bytes: int
    trainer: WaveTrainer
    needs_refit: bool

    @staticmethod
    def accepts(field: Field) -> bool:
        return field.has_phases

    @classmethod
    def fit(cls, problem: Problem, stage: Stages) -> list[WaveEnsemble]:
        """Return the ensembles of both rounds."""
        task, validation = problem.task, problem.validation
        fields = problem.layout.accepted_by(cls.accepts)
        if not (problem.additive and fields):
            return []
        tick, additive = stage("learning waves"), problem.additive.calibrated(task, validation)
        trainer = WaveTrainer(problem, fields, additive)

        def judged(ensemble: Ensemble) -> WaveEnsemble:
            scores = problem.held_scores(ensemble, trainer.out_of_fold(ensemble))
            n_tiles = len(ensemble.models) * ensemble.recipe.n_waves // TILE
            return cls(
                ensemble, scores, n_tiles * trainer.tile_bytes, trainer, validation.is_ordered
            )

        found = list(map(judged, trainer.train(*_first_round(task, trainer), tick)))
        if not found:
            return []
        found += map(judged, _train_larger(problem, trainer, additive, found, tick))
        if validation.is_whole:
            return found
        found = list(
            compress(
                found, trainer.train_beyond_the_sample([each.ensemble for each in found], tick)
            )
        )
        has_seen_held = validation.ends is not None and not validation.given  # groups or times
        return found if has_seen_held else [judged(each.ensemble) for each in found]

    def parts(self) -> list[tuple[str, float]]:
        recipe = self.ensemble.recipe
        waves = f"{len(self.ensemble.models)} x {recipe.n_waves} waves"
        where = " on the additive part" if recipe.is_boosted else ""
        where += " that drift with time" if recipe.sees_trend else ""
        return [
            (f"{waves}{where}, decays {recipe.weight_decay:.2g} and {recipe.phase_decay:.2g}", 1.0)
        ]

    def refit(self, stage: Stages) -> bool:
        # Random folds average out, but a model that never saw the latest period is out of date.
        return not self.needs_refit or self.trainer.refit(self.ensemble, stage("last fit"))

    def add_to(self, draft: Draft, factor: float) -> None:
        self.ensemble.add_to(draft, factor)
