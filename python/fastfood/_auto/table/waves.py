"""Waves: small models whose phases are learnt for each slot, one for each fold, then averaged."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import _binding
from ..._learning.parts import Part
from ..._learning.passes import coded_rows, outputs_of
from ..._support.arrays import slices
from ..._support.parallel import in_threads
from ..._support.progress import Tick
from ..._support.streams import Stream, generator
from ..validation import LEAST_ENSEMBLE_ROWS
from .additive_part import AdditivePart
from .candidates import Problem
from .draft import Draft
from .fields import Field, positions_in

_WORK_PER_CALL = 2.5e8  # of one call to C, which Ctrl-C cannot interrupt
_GREATEST_PHASE = 1e4  # that a model file holds
_CONTINUED_RATE = 0.3  # of the first, for the rows beyond the sample
_REFIT_RATE, _REFIT_EPOCHS = 0.5, 0.22  # of the first, for the pass over every period
_LATEST_SHARES = 0.2, 0.1, 0.05  # of the rows, which each epoch of that pass takes once more
_LEAST_LATEST = 10  # telling rows in such a share, or it would only show their absence
_LEAST_STRENGTH = 0.02  # of the greatest: a field may matter only together with others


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


class WaveTrainer:
    """Trains ensembles on one sample. The k-th model of each holds out the k-th fold."""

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
        self._stopped, self._n_ensembles = threading.Event(), 0
        self._n_training_rows = self.rows.n_rows - self._folds[-1].stop // self.n_folds
        most = 256 if self._n_training_rows > 20_000 else 128
        self._batch = int(np.clip(self._n_training_rows // 8, 8, most))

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
        """The cost of one tile's epoch. A unit takes about a nanosecond."""
        # A field of many levels steps only those of the batch.
        steps = (
            sum(f.n_slots if f.is_ordered else min(f.n_slots, self._batch) for f in self._fields)
            / self._batch
        )
        # The sines and cosines, the look-ups, the outputs, and a row's share of the slots' steps.
        row_work = 120 + 20 * self.rows.n_fields + 14 * self._task.n_outputs + 32 * steps
        return row_work * self._n_training_rows

    def _base_of(self, recipe: WaveRecipe) -> AdditivePart | None:
        return self._additive if recipe.is_boosted else self._fixed

    def _steps_per_epoch(self, recipe: WaveRecipe) -> float:
        """Return the sum of the learning rates over one epoch at the first rate."""
        return recipe.rate * self._n_training_rows / self._batch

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

    def _orders(
        self, training: np.ndarray, total: int, piece: int, random: np.random.Generator
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Cut `total` visits, in shuffled epochs, into pieces."""
        waiting = training[:0]
        for cut in slices(total, piece):
            count = cut.stop - cut.start
            n_epochs = int(np.ceil(max(0, count - len(waiting)) / len(training)))
            fresh = [random.permutation(training) for _ in range(n_epochs)]
            now, waiting = np.split(np.concatenate([waiting, *fresh]), [count])
            yield cut, now

    def _offsets(self, base: AdditivePart, fold: int | None) -> np.ndarray:
        # In a period that it never saw, an additive model is wrong in ways that waves could learn.
        return base.scores(fold) if self._problem.validation.is_ordered else base.out_of_fold

    def _training_rows(self, fold: int | None) -> np.ndarray:
        """Return the rows outside the fold. With none, it is all, and the latest more often."""
        rows = np.arange(self.rows.n_rows)
        if fold is not None:
            return np.delete(rows, self._folds[fold])
        n_telling = len(rows) * self._problem.validation.telling_share
        shares = [share for share in _LATEST_SHARES if share * n_telling >= _LEAST_LATEST]
        return np.concatenate([rows, *(rows[: int(share * len(rows))] for share in shares)])

    def _descend(
        self,
        model: _binding.Waves,
        recipe: WaveRecipe,
        fold: int | None,
        random: np.random.Generator,
        tick: Tick,
    ) -> bool:
        """Train without the fold, at a rate that falls to 0. Return False if the model diverges."""
        training = self._training_rows(fold)
        part, batch, base = self._part, self._batch, self._base_of(recipe)
        total = int(recipe.epochs * len(training))
        offsets = np.ascontiguousarray(self._offsets(base, fold), np.float32) if base else None
        cost = recipe.n_waves // _binding.TILE * self.epoch_work / len(training)
        piece = max(1, int(_WORK_PER_CALL / cost / batch)) * batch
        for cut, order in self._orders(training, total, piece, random):
            if self._stopped.is_set():
                return False
            try:
                model.train(
                    self.rows,
                    part.targets,
                    part.weights,
                    offsets,
                    order,
                    batch_size=batch,
                    first_rate=recipe.rate * (1 - cut.start / total),
                    last_rate=recipe.rate * (1 - cut.stop / total),
                    alpha=recipe.weight_decay / self._steps_per_epoch(recipe),
                )
            except _binding.DivergedError:
                return False
            tick(len(order))
        return _is_sound(model)

    def _model(self, recipe: WaveRecipe, fold: int, key: int, tick: Tick) -> _binding.Waves | None:
        """Return a model that never saw the fold, or None if it diverged."""
        random = generator(self._task.seed, Stream.WAVES, key, fold)
        model = self._start(recipe, fold, random)
        return model if self._descend(model, recipe, fold, random, tick) else None

    def refit(self, ensemble: Ensemble, tick: Tick) -> bool:
        """Train the models a little further on all the sample. Return False if one diverges."""
        recipe = ensemble.recipe
        recipe = replace(
            recipe,
            epochs=_REFIT_EPOCHS * recipe.epochs,
            rate=_REFIT_RATE * recipe.rate,
            weight_decay=_REFIT_RATE * recipe.weight_decay,
        )

        def train(fold: int) -> bool:
            random = generator(self._task.seed, Stream.REFIT, fold)
            return self._descend(ensemble.models[fold], recipe, None, random, tick)

        folds = range(len(ensemble.models))
        return all(list(in_threads(train, folds, self._task.threads, len(folds), self._stopped)))

    def out_of_fold(self, ensemble: Ensemble) -> np.ndarray:
        """Return the scores of the first folds' rows, each from the model that held it out."""
        pairs = zip(ensemble.models, self._folds, strict=False)
        scores = np.vstack([model.scores(self.rows.take(held)) for model, held in pairs])
        if ensemble.base:
            scores += ensemble.base.out_of_fold[: len(scores)]
        return scores

    def train(self, recipes: Sequence[WaveRecipe], n_models: int, tick: Tick) -> list[Ensemble]:
        """Return an ensemble for each recipe that did not diverge."""
        jobs = [(place, fold) for place in range(len(recipes)) for fold in range(n_models)]
        first_key = self._n_ensembles
        self._n_ensembles += len(recipes)

        def train(job: tuple[int, int]) -> _binding.Waves | None:
            place, fold = job
            return self._model(recipes[place], fold, first_key + place, tick)

        found = list(in_threads(train, jobs, self._task.threads, len(jobs), self._stopped))
        ensembles = []
        for recipe, cut in zip(recipes, slices(len(jobs), n_models), strict=True):
            models = [model for model in found[cut] if model]
            if len(models) == n_models:
                ensembles.append(Ensemble(recipe, models, self._base_of(recipe)))
        return ensembles

    def train_beyond_the_sample(self, ensembles: list[Ensemble], tick: Tick) -> list[bool]:
        """Show the models the rows beyond the sample, once. Mark the ensembles that stay sound."""
        problem, task = self._problem, self._task
        rest = problem.validation.beyond_the_sample(problem.data, task.seed)
        bases = {True: self._additive, False: self._fixed}  # by whether a recipe is boosted
        scorers = {key: problem.draft_of(base).scorer() for key, base in bases.items() if base}
        jobs = [(ensemble.recipe, model) for ensemble in ensembles for model in ensemble.models]
        diverged: set[int] = set()

        def visit(
            rows: _binding.Positions,
            part: Part,
            offsets: dict[bool, np.ndarray],
            span: slice,
            place: int,
        ) -> None:
            recipe, model = jobs[place]
            rate = _CONTINUED_RATE * recipe.rate
            try:
                model.train(
                    rows,
                    part.targets,
                    part.weights,
                    offsets.get(recipe.is_boosted),
                    np.arange(rows.n_rows),
                    batch_size=self._batch,
                    first_rate=rate * (1 - span.start / rest.n_rows),
                    last_rate=rate * (1 - span.stop / rest.n_rows),
                    alpha=recipe.weight_decay / self._steps_per_epoch(recipe),
                )
            except _binding.DivergedError:
                diverged.add(id(model))

        stop = 0
        for whole in rest.shuffled_parts(task.seed):
            start, stop = stop, stop + whole.rows.n_rows
            part = whole.weighted()
            if not part.rows.n_rows:
                continue
            positions = coded_rows(problem.layout.locator, part.rows).positions()[
                :, : len(self._fields)
            ]
            rows = _binding.Positions(positions, self.rows.first_slots, self.rows.n_smooth)
            offsets = {
                key: outputs_of(scorer, part.rows, task.threads).astype(np.float32)
                for key, scorer in scorers.items()
            }
            step = partial(visit, rows, part, offsets, slice(start, stop))
            list(in_threads(step, range(len(jobs)), task.threads))
            tick(whole.rows.n_rows)
        return [
            all(_is_sound(model) and id(model) not in diverged for model in ensemble.models)
            for ensemble in ensembles
        ]


def _is_sound(model: _binding.Waves) -> bool:
    return bool(abs(model.phases).max() < _GREATEST_PHASE and np.isfinite(model.weights).all())
