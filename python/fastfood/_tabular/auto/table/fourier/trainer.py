"""Fourier models, whose phases are learnt for each bin. One is trained for each fold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import Rows, slices
from fastfood._support.progress import Tick
from fastfood._support.streams import Stream, generator
from fastfood._tabular.auto.selection.validation import MIN_ENSEMBLE_ROWS, fold_numbers
from fastfood._tabular.auto.table.additive.component import AdditiveComponent
from fastfood._tabular.auto.table.candidates import TableProblem
from fastfood._tabular.auto.table.draft import Draft
from fastfood._tabular.auto.table.features.feature import Feature, positions_in
from fastfood._tabular.auto.table.other_rows import Locator

from .learner import FourierLearner, FourierSchedule

_REFIT_RATE, _REFIT_EPOCHS = 0.5, 0.22  # of the first, for the pass over every period
_LATEST_SHARES = 0.2, 0.1, 0.05  # of the rows, which each epoch of that pass takes once more
_MIN_LATEST = 10  # informative rows in such a share, or it would only show their absence
_BATCH_SIZES = (100_000, 512), (20_000, 256), (-1, 128)  # above so many rows, so many in a batch
_MIN_STRENGTH = 0.02  # of the greatest: a feature may matter only together with others

# The sample is stored once for each of these: whether the model is boosted, and its fold if any.
Version = tuple[bool, int | None]


@dataclass(frozen=True)
class FourierRecipe:
    """The settings of a model. The decays are those of one epoch at the first learning rate."""

    weight_decay: float
    phase_decay: float
    phase_rate: float  # the phases' learning rate over the weights'
    lasso: float  # a further decay, which takes weak features out of a Fourier feature
    steps: float  # the prior deviation of a number's steps, beside its line's 1
    length: float  # the deviation of a phase over the rows, at the start
    focus: float  # the power of a feature's additive strength that gives its scale
    rate: float
    is_boosted: bool = False  # it learns what the additive model leaves
    sees_trend: bool = False  # so the effects of other columns may change with time
    # Fine detail in one column may only stand in for an interaction, and would then drown it.
    sees_detail: bool = True
    n_fourier: int = _binding.TILE
    epochs: float = 1
    sees_every_row: bool = False  # in each epoch, and not only the sample


@dataclass(frozen=True)
class Ensemble:
    """The models of one recipe, whose mean is added to the scores of `base`."""

    recipe: FourierRecipe
    models: list[_binding.FourierModel]
    base: AdditiveComponent | None

    def add_to(self, draft: Draft, factor: float) -> None:
        if self.base:
            self.base.add_to(draft, factor)
        for model in self.models:
            draft.add_fourier(model, factor / len(self.models))


def _visit_sample(
    learner: FourierLearner,
    version: Version,
    epochs: float,
    latest_shares: list[float],
    samples: dict[Version, Batch],
    tick: Tick,
) -> FourierLearner:
    learner.visit(samples[version], tick, epochs, latest_shares)
    return learner


def _for_learners(
    locator: Locator,
    find_folds: Callable[[Batch], np.ndarray],
    base: _binding.TableModel | None,
    batch: Batch,
) -> Batch:
    """Return rows beyond the sample in the form that a FourierLearner visits."""
    batch = batch.weighted()
    return Batch(
        Rows(locator.positions(batch).values),
        batch.targets,
        batch.weights,
        groups=find_folds(batch),
        offsets=outputs_of(base, batch.rows, 1).astype(np.float32) if base else None,
    )


class FourierTrainer:
    """Trains ensembles. The k-th model of each holds out the k-th fold."""

    def __init__(
        self, problem: TableProblem, features: list[Feature], additive: AdditiveComponent
    ) -> None:
        """`additive` is the calibrated additive model, on which boosted models build."""
        self._problem, self._task, self._batch = problem, problem.task, problem.validation.batch
        self._features, self._additive = features, additive
        self.rows = positions_in([feature.for_fourier() for feature in features])
        self._folds = problem.validation.ensemble_folds()
        self.n_folds = len(self._folds)
        ends = [fold.stop for fold in problem.validation.folds()]
        indices = np.searchsorted(
            ends, [(fold.start + fold.stop) // 2 for fold in self._folds], "right"
        )
        self._strengths = [additive.strengths_of(features, int(index)) for index in indices]
        self._fixed = additive.fixed_effects(problem.validation)
        self.objective = self._task.objective
        self._n_ensembles = 0
        self.n_training_rows = count = self.rows.n_rows - self._folds[-1].stop // self.n_folds
        self.all_over_sample = 1 + problem.validation.n_beyond / self.rows.n_rows
        limit = next(size for n_rows, size in _BATCH_SIZES if count > n_rows)
        self._batch_size = int(np.clip(count // 8, 8, limit))
        self._samples: dict[Version, Batch] = {}
        self._steps: dict[bool, Callable[[Batch], Batch]] = {}

    @property
    def min_models(self) -> int:
        """The models that an ensemble needs, for enough rows to be held out."""
        if self._problem.validation.is_ordered:  # and for no one period to decide
            return self.n_folds
        return min(self.n_folds, max(2, 2 * MIN_ENSEMBLE_ROWS // self._folds[0].stop))

    @property
    def has_trend(self) -> bool:
        return any(feature.is_trend for feature in self._features)

    @property
    def tile_bytes(self) -> int:
        """What one tile of Fourier features adds to a model file."""
        return _binding.tile_bytes(self.rows.n_bins, self._task.n_outputs)

    @property
    def epoch_work(self) -> float:
        """The cost of one tile's epoch on the sample. A unit takes about a nanosecond."""
        # A feature of many levels steps only those of the batch.
        sizes = (
            f.n_bins if f.is_ordered else min(f.n_bins, self._batch_size) for f in self._features
        )
        steps = sum(sizes) / self._batch_size
        # The sines and cosines, the look-ups, the outputs, and a row's share of the bins' steps.
        row_work = 120 + 20 * self.rows.n_features + 14 * self._task.n_outputs + 32 * steps
        return row_work * self.n_training_rows

    def _base_of(self, recipe: FourierRecipe) -> AdditiveComponent | None:
        return self._additive if recipe.is_boosted else self._fixed

    def _builds_on_folds(self, recipe: FourierRecipe) -> bool:
        """Whether each model learns what its own fold's additive model leaves, and is added to it.

        Then the final model is the mean of those that were validated.
        """
        validation = self._problem.validation
        return recipe.is_boosted and not validation.is_ordered and self._folds == validation.folds()

    def _final_base(self, recipe: FourierRecipe, n_models: int) -> AdditiveComponent | None:
        if self._builds_on_folds(recipe):
            return self._additive.mean_of_folds(n_models)
        return self._base_of(recipe)

    def _scope(self, recipe: FourierRecipe) -> float:
        """Return the number of rows in the recipe's epoch, over the number in the sample."""
        return self.all_over_sample if recipe.sees_every_row else 1.0

    def work_of(self, recipe: FourierRecipe) -> float:
        """Return the cost of training one model."""
        return (
            recipe.n_fourier
            // _binding.TILE
            * recipe.epochs
            * self._scope(recipe)
            * self.epoch_work
        )

    def _steps_per_epoch(self, recipe: FourierRecipe) -> float:
        """Return the sum of the learning rates over one epoch at the first rate."""
        return recipe.rate * self.n_training_rows * self._scope(recipe) / self._batch_size

    def _start(
        self, recipe: FourierRecipe, fold: int, random: np.random.Generator
    ) -> _binding.FourierModel:
        """Return a model whose phases are drawn from the prior."""
        features, task, strengths = self._features, self._task, self._strengths[fold]
        if not recipe.sees_detail:
            features = [feature.without_detail() for feature in features]
        scales = (strengths / (strengths.max() or 1.0) + _MIN_STRENGTH) ** recipe.focus
        if not recipe.sees_trend:
            scales[[feature.is_trend for feature in features]] = 0
        roughness = [recipe.steps if feature.line.any() else 1.0 for feature in features]
        sizes = [
            feature.line.any() + rough**2 * feature.variance.any()
            for feature, rough in zip(features, roughness, strict=True)
        ]
        scales *= recipe.length / (np.sqrt(scales**2 @ sizes) or 1.0)
        phases, lines, variances = [], [], []
        for feature, scale, rough in zip(features, scales, roughness, strict=True):
            draws = random.standard_normal((feature.n_bins + 1, recipe.n_fourier), np.float32)
            phases.append(
                scale * (np.outer(feature.line, draws[0]) + rough * feature.steps(draws[1:]))
            )
            lines.append(scale * feature.line)
            variances.append((scale * rough) ** 2 * feature.variance)
        prior = {
            "is_ordered": np.array([feature.is_ordered for feature in features]),
            # A feature's steps share one mean square, which is the sum of theirs.
            "feature_rates": np.sqrt([np.count_nonzero(feature.variance) for feature in features]),
            "shares": np.concatenate([feature.shares for feature in features]),
            "line": np.concatenate(lines),
            "variance": np.concatenate(variances),
        }
        tiles = np.vstack(phases).reshape(self.rows.n_bins, -1, _binding.TILE).transpose(1, 0, 2)
        bias = task.objective.first_scores(self._batch)
        if recipe.is_boosted:  # the additive model has the constant already
            bias = np.zeros(task.n_outputs)
        per_epoch = self._steps_per_epoch(recipe)
        return _binding.FourierModel(
            tiles,
            bias,
            self.objective.native_loss,
            prior,
            relative_phase_rate=recipe.phase_rate,
            phase_decay=recipe.phase_decay / per_epoch,
            phase_lasso=recipe.lasso / per_epoch * np.sqrt(np.mean(scales**2)),
        )

    @cached_property
    def _plain_sample(self) -> Batch:
        batch, folds = self._batch, fold_numbers(self._folds, self.rows.n_rows)
        return Batch(Rows(self.rows.values), batch.targets, batch.weights, groups=folds)

    def _version_for(self, recipe: FourierRecipe, fold: int | None) -> Version:
        """Prepare the sample with this model's offsets, unless it exists, and return its key."""
        base = self._base_of(recipe)
        is_by_fold = self._problem.validation.is_ordered or self._builds_on_folds(recipe)
        version = recipe.is_boosted, fold if is_by_fold and base else None
        if version not in self._samples:
            sample = self._plain_sample
            if base:
                # In a period that it never saw, an additive model errs in ways that Fourier
                # features could learn.
                scores = base.scores(fold) if is_by_fold else base.out_of_fold
                sample = replace(sample, offsets=np.ascontiguousarray(scores, np.float32))
            self._samples = self._samples | {version: sample}  # a new one, for a cluster to notice
        return version

    @cached_property
    def _others(self) -> Data:
        return self._problem.validation.beyond_the_sample(self._problem.data, self._task.seed)

    def _step_for(self, recipe: FourierRecipe) -> Callable[[Batch], Batch]:
        """Return what prepares the other rows. It is made once, so that a cluster can keep them."""
        if recipe.is_boosted not in self._steps:
            problem, base = self._problem, self._base_of(recipe)
            self._steps[recipe.is_boosted] = partial(
                _for_learners,
                Locator.of(self._task, problem.layout, self._features),
                problem.validation.fold_finder(self._folds),
                problem.draft_of(base).scorer() if base else None,
            )
        return self._steps[recipe.is_boosted]

    def _learner(
        self,
        model: _binding.FourierModel,
        recipe: FourierRecipe,
        fold: int | None,
        random: np.random.Generator,
    ) -> FourierLearner:
        schedule = FourierSchedule(
            first_rate=recipe.rate,
            alpha=recipe.weight_decay / self._steps_per_epoch(recipe),
            batch_size=self._batch_size,
            n_rows=recipe.epochs * self._scope(recipe) * self.rows.n_rows,
            row_work=recipe.n_fourier // _binding.TILE * self.epoch_work / self.n_training_rows,
        )
        return FourierLearner(
            model, self.rows.first_bins, self.rows.n_smooth, fold, schedule, random
        )

    def _on_the_sample(
        self, learners: list[FourierLearner], recipes: Sequence[FourierRecipe], tick: Tick
    ) -> list[FourierLearner]:
        """Train each for its recipe's epochs. One with no fold sees the latest rows more often."""
        n_informative = self.rows.n_rows * self._problem.validation.informative_share
        shares = [share for share in _LATEST_SHARES if share * n_informative >= _MIN_LATEST]
        jobs = [
            partial(
                _visit_sample,
                learner,
                self._version_for(recipe, learner.fold),
                recipe.epochs,
                shares if learner.fold is None else [],
            )
            for learner, recipe in zip(learners, recipes, strict=True)
        ]
        return self._problem.data.run(self._samples, jobs, self._task.threads, tick)

    def _on_the_others(
        self, learners: list[FourierLearner], recipe: FourierRecipe, tick: Tick
    ) -> list[FourierLearner]:
        task = self._task
        return self._others.visit_all(
            self._step_for(recipe), learners, task.seed, task.threads, tick
        )

    def refit(self, ensemble: Ensemble, tick: Tick) -> bool:
        """Train the models a little further, on every fold. Return False if one diverges."""
        recipe = ensemble.recipe
        recipe = replace(
            recipe,
            epochs=1 if recipe.sees_every_row else _REFIT_EPOCHS * recipe.epochs,
            rate=_REFIT_RATE * recipe.rate,
            weight_decay=_REFIT_RATE * recipe.weight_decay,
        )
        learners = [
            self._learner(model, recipe, None, generator(self._task.seed, Stream.REFIT, fold))
            for fold, model in enumerate(ensemble.models)
        ]
        if recipe.sees_every_row:
            learners = self._on_the_others(learners, recipe, tick)
        learners = self._on_the_sample(learners, [recipe] * len(learners), tick)
        ensemble.models[:] = [each.model for each in learners]
        return all(each.is_valid for each in learners)

    def out_of_fold(self, ensemble: Ensemble) -> np.ndarray:
        """Return the scores of the first folds' rows, each from the model that held it out."""
        pairs = zip(ensemble.models, self._folds, strict=False)
        scores = np.vstack([model.scores(self.rows.take(held_out)) for model, held_out in pairs])
        if ensemble.base:
            scores += ensemble.base.out_of_fold[: len(scores)]
        return scores

    def train(self, recipes: Sequence[FourierRecipe], n_models: int, tick: Tick) -> list[Ensemble]:
        """Return an ensemble for each recipe that did not diverge.

        One that sees every row must come alone, and have whole epochs.
        """
        learners = []
        for key, recipe in enumerate(recipes, self._n_ensembles):
            for fold in range(n_models):
                random = generator(self._task.seed, Stream.FOURIER, key, fold)
                learners.append(
                    self._learner(self._start(recipe, fold, random), recipe, fold, random)
                )
        self._n_ensembles += len(recipes)
        if recipes[0].sees_every_row:
            (recipe,) = recipes
            for _ in range(int(recipe.epochs)):
                learners = self._on_the_sample(
                    learners, [replace(recipe, epochs=1)] * n_models, tick
                )
                learners = self._on_the_others(learners, recipe, tick)
        else:
            by_model = [recipe for recipe in recipes for _ in range(n_models)]
            learners = self._on_the_sample(learners, by_model, tick)
        return [
            Ensemble(
                recipe, [each.model for each in learners[cut]], self._final_base(recipe, n_models)
            )
            for recipe, cut in zip(recipes, slices(len(learners), n_models), strict=True)
            if all(each.is_valid for each in learners[cut])
        ]
