"""Waves: small models whose phases are learnt for each slot, one for each fold, then averaged."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ... import _binding
from ..._arrays import slices
from ..._learning.data import Data, Part
from ..._parallel import in_threads
from ..._progress import Tick
from ..streams import Stream, generator
from ..task import Task
from .fields import Field, positions_in

_WORK_PER_CALL = 2e7  # look-ups of a tile in one call to C: about a quarter of a second


@dataclass(frozen=True)
class Recipe:
    """The decays are those of one epoch at the first rate."""

    n_waves: int = 128
    epochs: float = 24
    weight_decay: float = 1.5
    phase_decay: float = 0.3
    phase_pace: float = 1.0  # the phases' learning rate over the weights'
    steps: float = 1.0  # the prior deviation of a number's steps, beside its line's 1
    length: float = 2.0  # the deviation of a phase over the rows, at the start
    focus: float = 0.5  # the power of a field's strength that gives its scale
    floor: float = 0.04  # the strength that is added to each, as a share of the greatest
    lasso: float = 0.0
    lasso_power: float = 1.0
    spread: float = 0.0
    sparse: float = 1.0
    rate: float = 0.03
    batch: int = 128
    is_boosted: bool = False  # it learns what the additive part leaves


@dataclass(frozen=True)
class Bag:
    """The members of one recipe."""

    recipe: Recipe
    members: list[_binding.Waves]
    outputs: np.ndarray  # of the rows of the first folds, each from the member that held it out

    def describe(self) -> str:
        recipe = self.recipe
        waves = f"{len(self.members)} x {recipe.n_waves} waves"
        where = " on the additive part" if recipe.is_boosted else ""
        return f"{waves}{where}, decays {recipe.weight_decay:.2g} and {recipe.phase_decay:.2g}"


def _prior_scores(task: Task, part: Part) -> np.ndarray:
    if not task.n_classes:
        return np.zeros(task.n_outputs)
    logs = np.log(np.bincount(part.targets, part.weights, task.n_classes) + 0.5)
    return np.diff(logs) if task.n_outputs == 1 else logs - logs.mean()


class WaveTrainer:
    """Trains members on the folds of one sample."""

    def __init__(
        self,
        task: Task,
        fields: Sequence[Field],
        part: Part,
        folds: list[slice],
        additive_outputs: np.ndarray,
    ) -> None:
        self._task, self._fields, self._part, self._folds = task, fields, part, folds
        self.rows, self.n_folds = positions_in(fields), len(folds)
        self._offsets = np.ascontiguousarray(additive_outputs, np.float32)
        self._stopped = threading.Event()

    def _start(
        self, recipe: Recipe, strengths: np.ndarray, per_epoch: float, random: np.random.Generator
    ) -> _binding.Waves:
        """Return a member whose phases are drawn from the prior."""
        fields, task = self._fields, self._task
        scales = (strengths / (strengths.max() or 1.0) + recipe.floor) ** recipe.focus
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
            "paces": np.sqrt([np.count_nonzero(field.variance) for field in fields]),
            "lassos": recipe.lasso / per_epoch * scales**recipe.lasso_power * np.sqrt(np.mean(scales**2))**(1-recipe.lasso_power),
            "shares": np.concatenate([field.shares for field in fields]),
            "line": np.concatenate(lines),
            "variance": np.concatenate(variances),
        }
        if recipe.sparse < 1:
            phases = [p * (random.random(recipe.n_waves) < recipe.sparse) / recipe.sparse**0.5 for p in phases]
        if recipe.spread:
            z = np.exp(recipe.spread * random.standard_normal(recipe.n_waves) - recipe.spread**2)
            phases = [p * z for p in phases]
        tiles = np.vstack(phases).reshape(self.rows.n_slots, -1, _binding.TILE).transpose(1, 0, 2)
        bias = np.zeros(task.n_outputs) if recipe.is_boosted else _prior_scores(task, self._part)
        decay = recipe.phase_decay / per_epoch
        return _binding.Waves(tiles, bias, task.loss, prior, recipe.phase_pace, decay)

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

    def _member(
        self, recipe: Recipe, strengths: np.ndarray, fold: int, key: int, tick: Tick
    ) -> tuple[_binding.Waves, np.ndarray] | None:
        """Return a member and its outputs on the fold that it held out, or None if it diverged."""
        part, held = self._part, self._folds[fold]
        random = generator(self._task.seed, Stream.WAVES, key, fold)
        training = np.delete(np.arange(self.rows.n_rows), held)
        batch = int(np.clip(len(training) // 8, 8, recipe.batch))
        per_epoch = recipe.rate * len(training) / batch
        member = self._start(recipe, strengths, per_epoch, random)
        total, offsets = (
            int(recipe.epochs * len(training)),
            self._offsets if recipe.is_boosted else None,
        )
        cost = recipe.n_waves // _binding.TILE * (len(self._fields) + self._task.n_outputs + 4)
        piece = max(1, int(_WORK_PER_CALL / cost / batch)) * batch
        for cut, order in self._orders(training, total, piece, random):
            if self._stopped.is_set():
                return None
            try:
                member.train(
                    self.rows,
                    part.targets,
                    part.weights,
                    offsets,
                    order,
                    batch_size=batch,
                    first_rate=recipe.rate * (1 - cut.start / total),
                    last_rate=recipe.rate * (1 - cut.stop / total),
                    alpha=recipe.weight_decay / per_epoch,
                )
            except _binding.DivergedError:
                return None
            tick(len(order))
        outputs = member.scores(self.rows.take(held)) + (0 if offsets is None else offsets[held])
        is_sound = np.isfinite(outputs).all() and abs(member.phases).max() < 1e4
        return (member, outputs) if is_sound else None

    def bags(
        self, recipes: dict[int, Recipe], strengths: np.ndarray, n_folds: int, tick: Tick
    ) -> list[Bag]:
        """Return a bag for each recipe that did not diverge. The keys seed their members."""
        jobs = [(key, fold) for key in recipes for fold in range(n_folds)]

        def train(job: tuple[int, int]) -> tuple[_binding.Waves, np.ndarray] | None:
            return self._member(recipes[job[0]], strengths, job[1], job[0], tick)

        found = list(in_threads(train, jobs, self._task.threads, len(jobs), self._stopped))
        bags = []
        for recipe, cut in zip(recipes.values(), slices(len(jobs), n_folds), strict=True):
            if len(sound := [result for result in found[cut] if result]) == n_folds:
                members, outputs = zip(*sound, strict=True)
                bags.append(Bag(recipe, list(members), np.vstack(outputs).astype(np.float64)))
        return bags

    def continued(
        self,
        bags: list[Bag],
        rest: Data,
        locator: _binding.Model,
        additive: _binding.Model,
        tick: Tick,
    ) -> list[Bag]:
        return bags
