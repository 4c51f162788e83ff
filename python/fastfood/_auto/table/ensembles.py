"""Ensembles of waves as candidates: which recipes are trained, and at what size.

A first round trains a small ensemble of each recipe. A second trains the most useful ones again,
wider and for longer. The more the first gained over the additive part, the larger the second is.
Further rounds enlarge the best recipe for as long as that pays, and take in every row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._binding import TILE
from ..._support.progress import Stages, Tick
from ..blend import Blend, blend
from ..scoring import levelled
from ..task import Task
from ..validation import Validation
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
_PAYING_GAIN = 0.01  # of a round, in the logarithm of the loss, for another to follow
_ROUND_GROWTH = 4.0  # of the work, from one further round to the next
_FULL_WORK_ROWS, _LATER_ROW_SHARE = 250_000, 0.1  # rows beyond these need fewer epochs
_VISITS_PER_SQUARED_TILE = 3e5  # at a given work, this balance of width and epochs erred least
_LEAST_BYTES, _BYTES_PER_ROW, _MOST_BYTES = 2_200_000, 16, 100_000_000


def most_bytes(validation: Validation) -> int:
    """Return the size that a model's waves may have, which grows with the rows."""
    n_rows = validation.n_rows + validation.n_beyond
    return int(np.clip(_BYTES_PER_ROW * n_rows, _LEAST_BYTES, _MOST_BYTES))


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
    problem: Problem,
    trainer: WaveTrainer,
    first: list[WaveRecipe],
    n_models: int,
    shares: np.ndarray,
    gain: float,
) -> tuple[list[WaveRecipe], int]:
    """Return the same for the second round. `shares` are those of the first round's blend."""
    effort, (low, high) = problem.task.effort, _GROWTH_GAINS
    growth = min(_GROWTH ** min(max(0, gain - low) / (high - low), 2), _MOST_GROWTH)
    wanted = effort.second_size * growth * n_models  # tiles of the first round's length
    affordable = effort.second_work / trainer.epoch_work / effort.epochs
    if affordable < wanted and gain > high:  # with so little noise, width does more than averaging
        n_models = trainer.least_models
    best = np.argsort(-shares, kind="stable")[: effort.n_finalists]
    best = best[shares[best] >= _RIVAL_SHARE * shares.max()]
    most_tiles = most_bytes(problem.validation) / trainer.tile_bytes / n_models
    recipes = []
    for place, share in zip(best, shares[best] / shares[best].sum(), strict=True):
        size = share * min(wanted, affordable) / n_models
        n_tiles = max(1, min(round(_WIDTH * math.sqrt(size)), int(share * most_tiles)))
        epochs = max(effort.epochs * min(size / n_tiles, 2 * math.sqrt(size)), _LEAST_EPOCHS)
        recipes.append(replace(first[place], n_waves=n_tiles * TILE, epochs=epochs))
    return recipes, n_models


class _Rounds:
    """The ensembles that have been trained so far, and how they blend on held-out rows."""

    def __init__(self, problem: Problem, fields: list[Field], additive: AdditivePart) -> None:
        self._problem, self.trainer = problem, WaveTrainer(problem, fields, additive)
        self._additive_scores = problem.held_scores(additive, additive.out_of_fold)
        self.found: list[WaveEnsemble] = []
        # Of the last round: the ensembles before it, the models in each of its own, and its cost.
        self._n_earlier, self.n_models, self.work = 0, 0, 0.0

    def _blend(self, ensembles: list[WaveEnsemble]) -> Blend:
        objective, validation = self._problem.task.objective, self._problem.validation
        count = min(len(each.held_scores) for each in self.found)
        every = self._additive_scores, *(each.held_scores for each in ensembles)
        scores = [levelled(objective, own[:count], validation) for own in every]
        return blend(objective, scores, validation.held(count))

    def train(self, recipes: list[WaveRecipe], n_models: int, tick: Tick) -> None:
        problem, trainer = self._problem, self.trainer
        self._n_earlier, self.n_models = len(self.found), n_models
        self.work = n_models * sum(map(trainer.work_of, recipes))
        for ensemble in trainer.train(recipes, n_models, tick):
            scores = problem.held_scores(ensemble, trainer.out_of_fold(ensemble))
            n_bytes = n_models * ensemble.recipe.n_waves // TILE * trainer.tile_bytes
            self.found.append(
                WaveEnsemble(ensemble, scores, n_bytes, trainer, problem.validation.is_ordered)
            )

    def judge(self) -> tuple[float, np.ndarray]:
        """Return the last round's gain in the logarithm of the loss, and each ensemble's share."""
        before, now = self._blend(self.found[: self._n_earlier]).loss, self._blend(self.found)
        held = self._problem.validation.held(len(now.scores))
        self.trainer.objective = self._problem.task.objective.adapted(now.scores, held)
        return math.log((before + 1e-12) / (now.loss + 1e-12)), now.shares[1:]

    def recipes(self) -> list[WaveRecipe]:
        return [each.ensemble.recipe for each in self.found]


def _enlarged(
    problem: Problem, trainer: WaveTrainer, recipe: WaveRecipe, work: float
) -> WaveRecipe:
    """Return the recipe with the width and the epochs that suit this much work for each model."""
    is_whole = problem.validation.is_whole
    n_rows = trainer.n_training_rows * trainer.all_over_sample
    tile_epochs = work / trainer.epoch_work / trainer.all_over_sample
    most_tiles = most_bytes(problem.validation) // trainer.tile_bytes // trainer.least_models
    n_tiles = round(math.sqrt(tile_epochs * n_rows / _VISITS_PER_SQUARED_TILE))
    n_tiles = max(1, min(n_tiles, most_tiles))
    epochs = tile_epochs / n_tiles
    if not is_whole:
        epochs = max(1, round(epochs))
        n_tiles = max(1, min(round(tile_epochs / epochs), most_tiles))
    return replace(recipe, n_waves=n_tiles * TILE, epochs=epochs, sees_every_row=not is_whole)


def _further_rounds(problem: Problem, rounds: _Rounds, stage: Stages) -> None:
    """Enlarge the best recipe while each round pays, within a budget that is linear in the rows.

    If there are rows beyond the sample, at least one round sees them all.
    """
    trainer, validation = rounds.trainer, problem.validation
    n_rows, n_models = validation.n_rows + validation.n_beyond, trainer.least_models
    counted = min(n_rows, _FULL_WORK_ROWS) + _LATER_ROW_SHARE * max(0, n_rows - _FULL_WORK_ROWS)
    left, has_unseen_rows = problem.task.effort.row_work * counted, not validation.is_whole
    least_work = n_models * trainer.epoch_work * trainer.all_over_sample
    while has_unseen_rows or left >= 2 * max(rounds.work, problem.task.effort.second_work):
        gain, shares = rounds.judge()
        recipe = rounds.recipes()[int(shares.argmax())]
        if gain >= _PAYING_GAIN:
            work = _ROUND_GROWTH * max(rounds.work, recipe.n_waves // TILE * least_work)
            work = work if left >= 3 * work else left  # no smaller round should follow
            recipe = _enlarged(problem, trainer, recipe, work / n_models)
        elif has_unseen_rows:
            epochs = max(1, round(recipe.epochs / trainer.all_over_sample))
            recipe = replace(recipe, epochs=epochs, sees_every_row=True)
        else:
            return
        rounds.train([recipe], n_models, stage("learning more waves"))
        left, has_unseen_rows = left - rounds.work, False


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
        """Return the ensembles of all the rounds."""
        task, fields = problem.task, problem.layout.accepted_by(cls.accepts)
        if not (problem.additive and fields):
            return []
        tick = stage("learning waves")
        rounds = _Rounds(problem, fields, problem.additive.calibrated(task, problem.validation))
        rounds.train(*_first_round(task, rounds.trainer), tick)
        if not rounds.found:
            return []
        gain, shares = rounds.judge()
        if gain >= _LEAST_GAIN and shares.any():
            first = rounds.recipes(), rounds.n_models
            rounds.train(*_second_round(problem, rounds.trainer, *first, shares, gain), tick)
        _further_rounds(problem, rounds, stage)
        return rounds.found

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
