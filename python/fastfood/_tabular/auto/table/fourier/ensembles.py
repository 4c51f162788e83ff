"""Ensembles of Fourier models as candidates: which recipes are trained, and at what size.

A first round trains a small ensemble of each recipe. A second trains the most useful ones again,
wider and for longer, the more so the more the first gained over the additive model.
Further rounds enlarge the best recipe for as long as that pays, and take in every row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fastfood._binding import TILE
from fastfood._support.progress import Stages, Tick
from fastfood._tabular.auto.selection.blend import Blend, blend
from fastfood._tabular.auto.selection.scoring import without_period_errors
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.table.additive.component import AdditiveComponent
from fastfood._tabular.auto.table.candidates import TableProblem
from fastfood._tabular.auto.table.draft import Draft
from fastfood._tabular.auto.table.features.feature import Feature
from fastfood._tabular.auto.task import Task

from .trainer import Ensemble, FourierRecipe, FourierTrainer

# From random searches on validation rows of 31 public tables: each is what added most to a blend
# of those before it. An effort takes the first few.
RECIPES = (
    FourierRecipe(  # for noisy targets
        weight_decay=0.97, phase_decay=0.13, phase_rate=0.53, lasso=0.0,
        steps=1.5, length=1.1, focus=0.63, rate=0.064,
    ),
    FourierRecipe(  # for smooth targets with little noise
        weight_decay=0.1, phase_decay=0.02, phase_rate=0.6, lasso=0.045,
        steps=0.3, length=2.1, focus=0.4, rate=0.07, sees_detail=False,
    ),
    FourierRecipe(  # for a few interactions among many columns
        weight_decay=1.2, phase_decay=0.07, phase_rate=1.9, lasso=0.25,
        steps=0.44, length=1.1, focus=0.45, rate=0.04, sees_detail=False,
    ),
    FourierRecipe(  # for targets with steps and little noise
        weight_decay=0.3, phase_decay=0.005, phase_rate=0.42, lasso=0.02,
        steps=1.8, length=0.9, focus=0.27, rate=0.055,
    ),
    FourierRecipe(  # for heavy-tailed targets, such as prices
        weight_decay=0.12, phase_decay=0.07, phase_rate=0.7, lasso=0.03,
        steps=0.8, length=1.0, focus=0.48, rate=0.035,
    ),
    FourierRecipe(  # for targets that are nearly additive
        weight_decay=0.9, phase_decay=0.47, phase_rate=1.5, lasso=0.0,
        steps=0.78, length=1.1, focus=0.39, rate=0.032, is_boosted=True,
    ),
)  # fmt: skip

_MIN_EPOCHS = 2  # so that time is linear in the rows, beyond what the budget covers
_MIN_GAIN = 0.003  # in the logarithm of the loss, for a second round
_GROWTH, _GROWTH_GAINS = 8.0, (0.1, 0.6)  # of the second round, between these gains
_MAX_GROWTH = 24.0  # however great the gain
_RIVAL_SHARE = 0.4  # of the best recipe's, that another needs to be trained again
_WIDTH = 1.3  # a model's tiles, over the root of its budget
_PAYING_GAIN = 0.01  # of a round, in the logarithm of the loss, for another to follow
_ROUND_GROWTH = 4.0  # of the work, from one further round to the next
_FULL_WORK_ROWS, _LATER_ROW_SHARE = 250_000, 0.1  # rows beyond these need fewer epochs
_VISITS_PER_SQUARED_TILE = 3e5  # at a given work, this balance of width and epochs erred least
_MIN_BYTES, _BYTES_PER_ROW, _MAX_BYTES = 2_200_000, 16, 100_000_000


def max_bytes(validation: Validation) -> int:
    """Return the size that a model's Fourier features may have, which grows with the rows."""
    n_rows = validation.n_rows + validation.n_beyond
    return int(np.clip(_BYTES_PER_ROW * n_rows, _MIN_BYTES, _MAX_BYTES))


def _first_round(task: Task, trainer: FourierTrainer) -> tuple[list[FourierRecipe], int]:
    """Return the first round's recipes, and the number of models of each.

    Past the budget there are fewer models, and then fewer epochs.
    """
    effort = task.effort
    recipes = list(RECIPES[: effort.n_recipes])
    affordable = effort.first_work / trainer.epoch_work / len(recipes)  # epochs, for each recipe
    n_models = int(np.clip(affordable / effort.epochs, trainer.min_models, trainer.n_folds))
    epochs = float(np.clip(affordable / n_models, _MIN_EPOCHS, effort.epochs))
    recipes = [replace(recipe, n_fourier=TILE, epochs=epochs) for recipe in recipes]
    if trainer.has_trend:  # whether effects drift for good or only wander is for validation to say
        kept = recipes[: max(1, len(recipes) // 2)]
        recipes = [replace(each, sees_trend=sees) for each in kept for sees in (False, True)]
    return recipes, n_models


def _second_round(
    problem: TableProblem,
    trainer: FourierTrainer,
    first: list[FourierRecipe],
    n_models: int,
    shares: np.ndarray,
    gain: float,
) -> tuple[list[FourierRecipe], int]:
    """Return the second round's recipes, and the number of models of each.

    `shares` and `gain` are what `_Rounds.judge` gave for the first round.
    """
    effort, (low, high) = problem.task.effort, _GROWTH_GAINS
    growth = min(_GROWTH ** min(max(0, gain - low) / (high - low), 2), _MAX_GROWTH)
    wanted = effort.second_size * growth * n_models  # tiles of the first round's length
    affordable = effort.second_work / trainer.epoch_work / effort.epochs
    if affordable < wanted and gain > high:  # with so little noise, width does more than averaging
        n_models = trainer.min_models
    best = np.argsort(-shares, kind="stable")[: effort.n_finalists]
    best = best[shares[best] >= _RIVAL_SHARE * shares.max()]
    max_tiles = max_bytes(problem.validation) / trainer.tile_bytes / n_models
    recipes = []
    for index, share in zip(best, shares[best] / shares[best].sum(), strict=True):
        size = share * min(wanted, affordable) / n_models
        n_tiles = max(1, min(round(_WIDTH * math.sqrt(size)), int(share * max_tiles)))
        epochs = max(effort.epochs * min(size / n_tiles, 2 * math.sqrt(size)), _MIN_EPOCHS)
        recipes.append(replace(first[index], n_fourier=n_tiles * TILE, epochs=epochs))
    return recipes, n_models


class _Rounds:
    """The ensembles that have been trained so far, and how they blend on held-out rows."""

    def __init__(
        self, problem: TableProblem, features: list[Feature], additive: AdditiveComponent
    ) -> None:
        self._problem, self.trainer = problem, FourierTrainer(problem, features, additive)
        self._additive_scores = problem.held_out_scores(additive, additive.out_of_fold)
        self.candidates: list[FourierCandidate] = []
        # Of the last round: the ensembles before it, the models in each of its own, and its cost.
        self._n_earlier, self.n_models, self.work = 0, 0, 0.0

    def _blend(self, ensembles: list[FourierCandidate]) -> Blend:
        objective, validation = self._problem.task.objective, self._problem.validation
        count = min(len(each.held_out_scores) for each in self.candidates)
        every = self._additive_scores, *(each.held_out_scores for each in ensembles)
        scores = [
            without_period_errors(objective, candidate[:count], validation) for candidate in every
        ]
        return blend(objective, scores, validation.held_out(count))

    def train(self, recipes: list[FourierRecipe], n_models: int, tick: Tick) -> None:
        problem, trainer = self._problem, self.trainer
        self._n_earlier, self.n_models = len(self.candidates), n_models
        self.work = n_models * sum(map(trainer.work_of, recipes))
        for ensemble in trainer.train(recipes, n_models, tick):
            scores = problem.held_out_scores(ensemble, trainer.out_of_fold(ensemble))
            n_bytes = n_models * ensemble.recipe.n_fourier // TILE * trainer.tile_bytes
            self.candidates.append(
                FourierCandidate(ensemble, scores, n_bytes, trainer, problem.validation.is_ordered)
            )

    def judge(self) -> tuple[float, np.ndarray]:
        """Return the last round's gain in the logarithm of the loss, and each ensemble's share."""
        before, now = (
            self._blend(self.candidates[: self._n_earlier]).loss,
            self._blend(self.candidates),
        )
        held_out = self._problem.validation.held_out(len(now.scores))
        self.trainer.objective = self._problem.task.objective.adapted(now.scores, held_out)
        return math.log((before + 1e-12) / (now.loss + 1e-12)), now.shares[1:]

    def recipes(self) -> list[FourierRecipe]:
        return [each.ensemble.recipe for each in self.candidates]


def _enlarged(
    problem: TableProblem, trainer: FourierTrainer, recipe: FourierRecipe, work: float
) -> FourierRecipe:
    """Return the recipe with the width and the epochs that suit this much work for each model."""
    is_whole = problem.validation.is_whole
    n_rows = trainer.n_training_rows * trainer.all_over_sample
    tile_epochs = work / trainer.epoch_work / trainer.all_over_sample
    max_tiles = max_bytes(problem.validation) // trainer.tile_bytes // trainer.min_models
    n_tiles = round(math.sqrt(tile_epochs * n_rows / _VISITS_PER_SQUARED_TILE))
    n_tiles = max(1, min(n_tiles, max_tiles))
    epochs = tile_epochs / n_tiles
    if not is_whole:
        epochs = max(1, round(epochs))
        n_tiles = max(1, min(round(tile_epochs / epochs), max_tiles))
    return replace(recipe, n_fourier=n_tiles * TILE, epochs=epochs, sees_every_row=not is_whole)


def _further_rounds(problem: TableProblem, rounds: _Rounds, stage: Stages) -> None:
    """Enlarge the best recipe while each round pays, within a budget that is linear in the rows.

    If there are rows beyond the sample, at least one round sees them all.
    """
    trainer, validation = rounds.trainer, problem.validation
    n_rows, n_models = validation.n_rows + validation.n_beyond, trainer.min_models
    counted = min(n_rows, _FULL_WORK_ROWS) + _LATER_ROW_SHARE * max(0, n_rows - _FULL_WORK_ROWS)
    left, has_unseen_rows = problem.task.effort.row_work * counted, not validation.is_whole
    min_work = n_models * trainer.epoch_work * trainer.all_over_sample
    while has_unseen_rows or left >= 2 * max(rounds.work, problem.task.effort.second_work):
        gain, shares = rounds.judge()
        recipe = rounds.recipes()[int(shares.argmax())]
        if gain >= _PAYING_GAIN:
            work = _ROUND_GROWTH * max(rounds.work, recipe.n_fourier // TILE * min_work)
            work = work if left >= 3 * work else left  # no smaller round should follow
            recipe = _enlarged(problem, trainer, recipe, work / n_models)
        elif has_unseen_rows:
            epochs = max(1, round(recipe.epochs / trainer.all_over_sample))
            recipe = replace(recipe, epochs=epochs, sees_every_row=True)
        else:
            return
        rounds.train([recipe], n_models, stage("more Fourier features"))
        left, has_unseen_rows = left - rounds.work, False


@dataclass(frozen=True)
class FourierCandidate:
    """An ensemble of Fourier features as a candidate."""

    ensemble: Ensemble
    held_out_scores: np.ndarray
    n_bytes: int
    trainer: FourierTrainer
    needs_refit: bool

    @staticmethod
    def accepts(feature: Feature) -> bool:
        return feature.has_phases

    @classmethod
    def fit(cls, problem: TableProblem, stage: Stages) -> list[FourierCandidate]:
        """Return the ensembles of all the rounds."""
        task, features = problem.task, problem.layout.accepted_by(cls.accepts)
        if not (problem.additive and features):
            return []
        tick = stage("Fourier features")
        rounds = _Rounds(problem, features, problem.additive.calibrated(task, problem.validation))
        rounds.train(*_first_round(task, rounds.trainer), tick)
        if not rounds.candidates:
            return []
        gain, shares = rounds.judge()
        if gain >= _MIN_GAIN and shares.any():
            first = rounds.recipes(), rounds.n_models
            rounds.train(*_second_round(problem, rounds.trainer, *first, shares, gain), tick)
        _further_rounds(problem, rounds, stage)
        return rounds.candidates

    def components(self) -> list[tuple[str, float]]:
        recipe = self.ensemble.recipe
        text = f"{len(self.ensemble.models)} models of {recipe.n_fourier} Fourier features"
        if recipe.is_boosted:
            text += ", on the additive model's residuals"
        if recipe.sees_trend:
            text += ", drifting with time"
        return [(text, 1.0)]

    def refit(self, stage: Stages) -> bool:
        # Random folds average out, but a model that never saw the latest period is out of date.
        return not self.needs_refit or self.trainer.refit(self.ensemble, stage("last fit"))

    def add_to(self, draft: Draft, factor: float) -> None:
        self.ensemble.add_to(draft, factor)
