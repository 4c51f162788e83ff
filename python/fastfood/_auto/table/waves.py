"""Waves: small models whose phases are learnt for each slot, one for each fold, then averaged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ... import _binding
from ..._learning.data import Data
from ..._learning.parts import Part
from ..._learning.passes import outputs_of
from ..._support.arrays import Rows, slices
from ..._support.progress import Tick
from ..._support.streams import Stream, generator
from ..validation import LEAST_ENSEMBLE_ROWS, fold_numbers
from .additive_part import AdditivePart
from .candidates import Problem
from .draft import Draft
from .fields import Field, positions_in
from .other_rows import Locator
from .wave_training import Schedule, Trainee

_REFIT_RATE, _REFIT_EPOCHS = 0.5, 0.22  # of the first, for the pass over every period
_LATEST_SHARES = 0.2, 0.1, 0.05  # of the rows, which each epoch of that pass takes once more
_LEAST_LATEST = 10  # telling rows in such a share, or it would only show their absence
_LEAST_STRENGTH = 0.02  # of the greatest: a field may matter only together with others

# The sample is stored once for each of these: whether the model is boosted, and its period if any.
Version = tuple[bool, int | None]


@dataclass(frozen=True)
class WaveRecipe:
    """The settings of a model. The decays are those of one epoch at the first learning rate."""

    weight_decay: float
    phase_decay: float
    phase_rate: float  # the phases' learning rate over the weights'
    lasso: float  # a further decay, which takes weak fields out of a wave
    steps: float  # the prior deviation of a number's steps, beside its line's 1
    length: float  # the deviation of a phase over the rows, at the start
    focus: float  # the power of a field's additive strength that gives its scale
    rate: float
    is_boosted: bool = False  # it learns what the additive part leaves
    sees_trend: bool = False  # so the effects of other columns may change with time
    n_waves: int = _binding.TILE
    epochs: float = 1
    sees_every_row: bool = False  # in each epoch, and not only the sample


@dataclass(frozen=True)
class Ensemble:
    """The models of one recipe, whose mean is added to the scores of `base`."""

    recipe: WaveRecipe
    models: list[_binding.Waves]
    base: AdditivePart | None

    def add_to(self, draft: Draft, factor: float) -> None:
        if self.base:
            self.base.add_to(draft, factor)
        for model in self.models:
            draft.add_waves(model, factor / len(self.models))


def _visit_sample(
    trainee: Trainee,
    version: Version,
    epochs: float,
    latest_shares: list[float],
    samples: dict[Version, Part],
    tick: Tick,
) -> Trainee:
    trainee.visit(samples[version], tick, epochs, latest_shares)
    return trainee


def _for_trainees(
    locator: Locator,
    find_folds: Callable[[Part], np.ndarray],
    base: _binding.Model | None,
    part: Part,
) -> Part:
    """Return rows beyond the sample in the form that a Trainee visits."""
    part = part.weighted()
    return Part(
        Rows(locator.positions(part).values),
        part.targets,
        part.weights,
        groups=find_folds(part),
        offsets=outputs_of(base, part.rows, 1).astype(np.float32) if base else None,
    )


class WaveTrainer:
    """Trains ensembles. The k-th model of each holds out the k-th fold."""

    def __init__(self, problem: Problem, fields: list[Field], additive: AdditivePart) -> None:
        """`additive` is the calibrated additive part, on which boosted models build."""
        self._problem, self._task, self._part = problem, problem.task, problem.validation.part
        self._fields, self._additive = fields, additive
        self.rows = positions_in([field.for_waves() for field in fields])
        self._folds = problem.validation.ensemble_folds()
        self.n_folds = len(self._folds)
        ends = [fold.stop for fold in problem.validation.folds()]
        places = np.searchsorted(
            ends, [(fold.start + fold.stop) // 2 for fold in self._folds], "right"
        )
        self._strengths = [additive.strengths_of(fields, int(place)) for place in places]
        self._fixed = additive.fixed_part(problem.validation)
        self.objective = self._task.objective
        self._n_ensembles = 0
        self.n_training_rows = count = self.rows.n_rows - self._folds[-1].stop // self.n_folds
        self.all_over_sample = 1 + problem.validation.n_beyond / self.rows.n_rows
        most = 512 if count > 100_000 else 256 if count > 20_000 else 128
        self._batch = int(np.clip(count // 8, 8, most))
        self._samples: dict[Version, Part] = {}
        self._steps: dict[bool, Callable[[Part], Part]] = {}

    @property
    def least_models(self) -> int:
        """The models that an ensemble needs, for enough rows to be held out."""
        if self._problem.validation.is_ordered:  # and for no one period to decide
            return self.n_folds
        return min(self.n_folds, max(2, 2 * LEAST_ENSEMBLE_ROWS // self._folds[0].stop))

    @property
    def has_trend(self) -> bool:
        return any(field.is_trend for field in self._fields)

    @property
    def tile_bytes(self) -> int:
        """What one tile of waves adds to a model file."""
        return _binding.tile_bytes(self.rows.n_slots, self._task.n_outputs)

    @property
    def epoch_work(self) -> float:
        """The cost of one tile's epoch on the sample. A unit takes about a nanosecond."""
        # A field of many levels steps only those of the batch.
        steps = (
            sum(f.n_slots if f.is_ordered else min(f.n_slots, self._batch) for f in self._fields)
            / self._batch
        )
        # The sines and cosines, the look-ups, the outputs, and a row's share of the slots' steps.
        row_work = 120 + 20 * self.rows.n_fields + 14 * self._task.n_outputs + 32 * steps
        return row_work * self.n_training_rows

    def _base_of(self, recipe: WaveRecipe) -> AdditivePart | None:
        return self._additive if recipe.is_boosted else self._fixed

    def _scope(self, recipe: WaveRecipe) -> float:
        """Return the size of the recipe's epoch, in samples."""
        return self.all_over_sample if recipe.sees_every_row else 1.0

    def work_of(self, recipe: WaveRecipe) -> float:
        """Return the cost of training one model."""
        return (
            recipe.n_waves // _binding.TILE * recipe.epochs * self._scope(recipe) * self.epoch_work
        )

    def _steps_per_epoch(self, recipe: WaveRecipe) -> float:
        """Return the sum of the learning rates over one epoch at the first rate."""
        return recipe.rate * self.n_training_rows * self._scope(recipe) / self._batch

    def _start(self, recipe: WaveRecipe, fold: int, random: np.random.Generator) -> _binding.Waves:
        """Return a model whose phases are drawn from the prior."""
        fields, task, strengths = self._fields, self._task, self._strengths[fold]
        scales = (strengths / (strengths.max() or 1.0) + _LEAST_STRENGTH) ** recipe.focus
        scales *= [recipe.sees_trend or not field.is_trend for field in fields]
        roughness = [recipe.steps if field.line.any() else 1.0 for field in fields]
        sizes = [
            field.line.any() + rough**2 * field.variance.any()
            for field, rough in zip(fields, roughness, strict=True)
        ]
        scales *= recipe.length / (np.sqrt(scales**2 @ sizes) or 1.0)
        phases, lines, variances = [], [], []
        for field, scale, rough in zip(fields, scales, roughness, strict=True):
            draws = random.standard_normal((field.n_slots + 1, recipe.n_waves), np.float32)
            phases.append(scale * (np.outer(field.line, draws[0]) + rough * field.steps(draws[1:])))
            lines.append(scale * field.line)
            variances.append((scale * rough) ** 2 * field.variance)
        prior = {
            "is_ordered": np.array([field.is_ordered for field in fields]),
            # A field's steps share one mean square, which is the sum of theirs.
            "field_rates": np.sqrt([np.count_nonzero(field.variance) for field in fields]),
            "shares": np.concatenate([field.shares for field in fields]),
            "line": np.concatenate(lines),
            "variance": np.concatenate(variances),
        }
        tiles = np.vstack(phases).reshape(self.rows.n_slots, -1, _binding.TILE).transpose(1, 0, 2)
        bias = (
            np.zeros(task.n_outputs)
            if recipe.is_boosted
            else task.objective.first_scores(self._part)
        )
        per_epoch = self._steps_per_epoch(recipe)
        return _binding.Waves(
            tiles,
            bias,
            self.objective.native_loss,
            prior,
            relative_phase_rate=recipe.phase_rate,
            phase_decay=recipe.phase_decay / per_epoch,
            phase_lasso=recipe.lasso / per_epoch * np.sqrt(np.mean(scales**2)),
        )

    @cached_property
    def _plain_sample(self) -> Part:
        part, folds = self._part, fold_numbers(self._folds, self.rows.n_rows)
        return Part(Rows(self.rows.values), part.targets, part.weights, groups=folds)

    def _version_for(self, recipe: WaveRecipe, fold: int | None) -> Version:
        """Return the key of the sample with this model's offsets, which is made if need be."""
        base, is_ordered = self._base_of(recipe), self._problem.validation.is_ordered
        version = recipe.is_boosted, fold if is_ordered and base else None
        if version not in self._samples:
            sample = self._plain_sample
            if base:
                # In a period that it never saw, an additive model errs in ways that waves
                # could learn.
                scores = base.scores(fold) if is_ordered else base.out_of_fold
                sample = replace(sample, offsets=np.ascontiguousarray(scores, np.float32))
            self._samples = self._samples | {version: sample}  # a new one, for a cluster to notice
        return version

    @cached_property
    def _others(self) -> Data:
        return self._problem.validation.beyond_the_sample(self._problem.data, self._task.seed)

    def _step_for(self, recipe: WaveRecipe) -> Callable[[Part], Part]:
        """Return what prepares the other rows. It is made once, so that a cluster can keep them."""
        if recipe.is_boosted not in self._steps:
            problem, base = self._problem, self._base_of(recipe)
            self._steps[recipe.is_boosted] = partial(
                _for_trainees,
                Locator.of(self._task, problem.layout, self._fields),
                problem.validation.fold_finder(self._folds),
                problem.draft_of(base).scorer() if base else None,
            )
        return self._steps[recipe.is_boosted]

    def _trainee(
        self,
        model: _binding.Waves,
        recipe: WaveRecipe,
        fold: int | None,
        random: np.random.Generator,
    ) -> Trainee:
        schedule = Schedule(
            first_rate=recipe.rate,
            alpha=recipe.weight_decay / self._steps_per_epoch(recipe),
            batch_size=self._batch,
            n_rows=recipe.epochs * self._scope(recipe) * self.rows.n_rows,
            row_work=recipe.n_waves // _binding.TILE * self.epoch_work / self.n_training_rows,
        )
        return Trainee(model, self.rows.first_slots, self.rows.n_smooth, fold, schedule, random)

    def _on_the_sample(
        self, trainees: list[Trainee], recipes: Sequence[WaveRecipe], tick: Tick
    ) -> list[Trainee]:
        """Train each for its recipe's epochs. One with no fold sees the latest rows more often."""
        n_telling = self.rows.n_rows * self._problem.validation.telling_share
        shares = [share for share in _LATEST_SHARES if share * n_telling >= _LEAST_LATEST]
        jobs = [
            partial(
                _visit_sample,
                trainee,
                self._version_for(recipe, trainee.fold),
                recipe.epochs,
                shares if trainee.fold is None else [],
            )
            for trainee, recipe in zip(trainees, recipes, strict=True)
        ]
        return self._problem.data.run(self._samples, jobs, self._task.threads, tick)

    def _on_the_others(
        self, trainees: list[Trainee], recipe: WaveRecipe, tick: Tick
    ) -> list[Trainee]:
        task = self._task
        return self._others.relay(self._step_for(recipe), trainees, task.seed, task.threads, tick)

    def refit(self, ensemble: Ensemble, tick: Tick) -> bool:
        """Train the models a little further, on every fold. Return False if one diverges."""
        recipe = ensemble.recipe
        recipe = replace(
            recipe,
            epochs=1 if recipe.sees_every_row else _REFIT_EPOCHS * recipe.epochs,
            rate=_REFIT_RATE * recipe.rate,
            weight_decay=_REFIT_RATE * recipe.weight_decay,
        )
        trainees = [
            self._trainee(model, recipe, None, generator(self._task.seed, Stream.REFIT, fold))
            for fold, model in enumerate(ensemble.models)
        ]
        if recipe.sees_every_row:
            trainees = self._on_the_others(trainees, recipe, tick)
        trainees = self._on_the_sample(trainees, [recipe] * len(trainees), tick)
        ensemble.models[:] = [each.model for each in trainees]
        return all(each.is_sound for each in trainees)

    def out_of_fold(self, ensemble: Ensemble) -> np.ndarray:
        """Return the scores of the first folds' rows, each from the model that held it out."""
        pairs = zip(ensemble.models, self._folds, strict=False)
        scores = np.vstack([model.scores(self.rows.take(held)) for model, held in pairs])
        if ensemble.base:
            scores += ensemble.base.out_of_fold[: len(scores)]
        return scores

    def train(self, recipes: Sequence[WaveRecipe], n_models: int, tick: Tick) -> list[Ensemble]:
        """Return an ensemble for each recipe that did not diverge.

        One that sees every row must come alone, and have whole epochs.
        """
        trainees = []
        for key, recipe in enumerate(recipes, self._n_ensembles):
            for fold in range(n_models):
                random = generator(self._task.seed, Stream.WAVES, key, fold)
                trainees.append(
                    self._trainee(self._start(recipe, fold, random), recipe, fold, random)
                )
        self._n_ensembles += len(recipes)
        if recipes[0].sees_every_row:
            (recipe,) = recipes
            for _ in range(int(recipe.epochs)):
                trainees = self._on_the_sample(
                    trainees, [replace(recipe, epochs=1)] * n_models, tick
                )
                trainees = self._on_the_others(trainees, recipe, tick)
        else:
            own = [recipe for recipe in recipes for _ in range(n_models)]
            trainees = self._on_the_sample(trainees, own, tick)
        return [
            Ensemble(recipe, [each.model for each in trainees[cut]], self._base_of(recipe))
            for recipe, cut in zip(recipes, slices(len(trainees), n_models), strict=True)
            if all(each.is_sound for each in trainees[cut])
        ]
