"""Waves: small models whose phases are learnt for each slot, one for each fold, then averaged."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _binding
from ..._learning.data import Data
from ..._learning.parts import Part
from ..._learning.passes import coded_rows, outputs_of
from ..._support.arrays import slices
from ..._support.parallel import in_threads
from ..._support.progress import Tick
from ..._support.streams import Stream, generator
from ..sample import Tuning
from ..task import Task
from .fields import Field, positions_in

_WORK_PER_CALL = 2.5e8  # of one call to C, which Ctrl-C cannot interrupt
_GREATEST_PHASE = 1e4  # that a model file holds
_CONTINUED_RATE = 0.3  # of the first, for the rows beyond the sample
_LEAST_STRENGTH = 0.02  # of the greatest: a field may matter only together with others
_LEAST_HELD, _LEAST_HELD_OTHERS = 2500, 150  # rows that a member of a large table holds out
_LEAST_HELD_PART = 50  # a member holds out at least one row in so many


@dataclass(frozen=True)
class Recipe:
    """The settings of a member. The decays are those of one epoch at the first learning rate."""

    weight_decay: float
    phase_decay: float
    phase_rate: float  # the phases' learning rate over the weights'
    lasso: float  # a further decay, which takes weak fields out of a wave
    steps: float  # the prior deviation of a number's steps, beside its line's 1
    length: float  # the deviation of a phase over the rows, at the start
    focus: float  # the power of a field's additive strength that gives its scale
    rate: float
    is_boosted: bool = False  # it learns what the additive part leaves
    n_waves: int = _binding.TILE
    epochs: float = 1


@dataclass(frozen=True)
class Bag:
    """The members of one recipe."""

    recipe: Recipe
    members: list[_binding.Waves]
    outputs: np.ndarray  # of the rows of the first folds, each from the member that held it out

    @property
    def n_tiles(self) -> int:
        return len(self.members) * self.recipe.n_waves // _binding.TILE

    @property
    def is_boosted(self) -> bool:
        return self.recipe.is_boosted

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


def _held_rows(task: Task, part: Part) -> int:
    """Return how many rows each member holds out: a fold's, or in a large table a smaller share."""
    n_rows = part.rows.n_rows
    wanted = max(_LEAST_HELD, n_rows // _LEAST_HELD_PART)
    if task.n_classes:  # the rows outside the commonest class are the evidence
        others = n_rows - int(np.bincount(part.targets).max())
        wanted = max(wanted, _LEAST_HELD_OTHERS * n_rows // max(1, others))
    return wanted


class WaveTrainer:
    """Trains members on one sample. A bag's first member holds out the first rows, and so on."""

    def __init__(
        self,
        task: Task,
        fields: Sequence[Field],
        strengths: np.ndarray,
        tuning: Tuning,
        additive_outputs: np.ndarray,
    ) -> None:
        """Prepare the folds. `strengths` are the deviations of the fields' additive effects."""
        part, folds, self._tuning = tuning.part, tuning.even_cuts(), tuning
        self._task, self._fields, self._part, self._strengths = task, fields, part, strengths
        self.rows = positions_in([field.for_waves() for field in fields])
        self.n_folds = len(folds)
        size = _held_rows(task, part)
        is_large = size < part.rows.n_rows // len(folds) and not tuning.is_ordered
        self._folds = tuning.cuts(size, len(folds)) if is_large else folds
        self._offsets = np.ascontiguousarray(additive_outputs, np.float32)
        self._stopped, self._n_bags = threading.Event(), 0
        self._n_training_rows = self.rows.n_rows - self._folds[-1].stop // self.n_folds
        most = 256 if self._n_training_rows > 20_000 else 128
        self._batch = int(np.clip(self._n_training_rows // 8, 8, most))

    @property
    def least_members(self) -> int:
        """The members that a bag needs, for enough rows to be held out."""
        return min(self.n_folds, max(2, 2 * _LEAST_HELD // self._folds[0].stop))

    @property
    def tile_bytes(self) -> int:
        """What one tile of waves adds to a model file."""
        return _binding.tile_bytes(self.rows.n_slots, self._task.n_outputs)

    @property
    def epoch_work(self) -> float:
        """The cost of one tile's epoch. A unit takes about a nanosecond."""
        steps = self.rows.n_slots / self._batch
        # The sines and cosines, the look-ups, the outputs, and a row's share of the slots' steps.
        row_work = 120 + 20 * self.rows.n_fields + 14 * self._task.n_outputs + 32 * steps
        return row_work * self._n_training_rows

    def held(self, n_members: int) -> Part:
        """Return the rows for which a bag of that many members has outputs."""
        return self._part.take(
            slice(min(self._folds[n_members - 1].stop, self._tuning.n_validating))
        )

    def _steps_per_epoch(self, recipe: Recipe) -> float:
        """Return the sum of the learning rates over one epoch at the first rate."""
        return recipe.rate * self._n_training_rows / self._batch

    def _start(self, recipe: Recipe, random: np.random.Generator) -> _binding.Waves:
        """Return a member whose phases are drawn from the prior."""
        fields, task, strengths = self._fields, self._task, self._strengths
        scales = (strengths / (strengths.max() or 1.0) + _LEAST_STRENGTH) ** recipe.focus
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
        bias = np.zeros(task.n_outputs) if recipe.is_boosted else _prior_scores(task, self._part)
        per_epoch = self._steps_per_epoch(recipe)
        return _binding.Waves(
            tiles,
            bias,
            task.loss,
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

    def _member(self, recipe: Recipe, fold: int, key: int, tick: Tick) -> _binding.Waves | None:
        """Return a member that never saw the fold, or None if it diverged."""
        part, held = self._part, self._folds[fold]
        random = generator(self._task.seed, Stream.WAVES, key, fold)
        training = np.delete(np.arange(self.rows.n_rows), held)
        member, batch = self._start(recipe, random), self._batch
        total = int(recipe.epochs * len(training))
        offsets = self._offsets if recipe.is_boosted else None
        cost = recipe.n_waves // _binding.TILE * self.epoch_work / len(training)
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
                    alpha=recipe.weight_decay / self._steps_per_epoch(recipe),
                )
            except _binding.DivergedError:
                return None
            tick(len(order))
        return member

    def _bag(self, recipe: Recipe, members: list[_binding.Waves]) -> Bag | None:
        """Score the members on the rows that they held out. Returns None if one ran away."""
        pairs = zip(members, self._folds, strict=False)
        outputs = np.vstack([member.scores(self.rows.take(held)) for member, held in pairs])
        outputs = outputs[: self._tuning.n_validating]
        if recipe.is_boosted:
            outputs += self._offsets[: len(outputs)]
        is_bounded = all(abs(member.phases).max() < _GREATEST_PHASE for member in members)
        if not (is_bounded and np.isfinite(outputs).all()):
            return None
        return Bag(recipe, members, outputs.astype(np.float64))

    def bags(self, recipes: Sequence[Recipe], n_members: int, tick: Tick) -> list[Bag]:
        """Return a bag for each recipe that did not diverge."""
        jobs = [(place, fold) for place in range(len(recipes)) for fold in range(n_members)]
        first_key, self._n_bags = self._n_bags, self._n_bags + len(recipes)

        def train(job: tuple[int, int]) -> _binding.Waves | None:
            return self._member(recipes[job[0]], job[1], first_key + job[0], tick)

        found = list(in_threads(train, jobs, self._task.threads, len(jobs), self._stopped))
        bags = []
        for recipe, cut in zip(recipes, slices(len(jobs), n_members), strict=True):
            members = [member for member in found[cut] if member]
            if len(members) == n_members and (bag := self._bag(recipe, members)):
                bags.append(bag)
        return bags

    def continued(
        self,
        bags: list[Bag],
        rest: Data,
        locator: _binding.Model,
        additive: _binding.Model,
        tick: Tick,
    ) -> list[Bag]:
        """Show the members the rows beyond the sample, once.

        `locator` gives a row's positions, and `additive` the outputs that a boosted member adds to.
        """
        task, done = self._task, 0
        members = [(bag.recipe, member) for bag in bags for member in bag.members]
        diverged: set[int] = set()

        def visit(
            rows: _binding.Positions, part: Part, offsets: np.ndarray, span: slice, place: int
        ) -> None:
            recipe, member = members[place]
            rate = _CONTINUED_RATE * recipe.rate
            try:
                member.train(
                    rows,
                    part.targets,
                    part.weights,
                    offsets if recipe.is_boosted else None,
                    np.arange(rows.n_rows),
                    batch_size=self._batch,
                    first_rate=rate * (1 - span.start / rest.n_rows),
                    last_rate=rate * (1 - span.stop / rest.n_rows),
                    alpha=recipe.weight_decay / self._steps_per_epoch(recipe),
                )
            except _binding.DivergedError:
                diverged.add(id(member))

        for whole in rest.shuffled_parts(task.seed):
            span, part = slice(done, done := done + whole.rows.n_rows), whole.weighted()
            if not part.rows.n_rows:
                continue
            positions = coded_rows(locator, part.rows).positions()
            rows = _binding.Positions(positions, self.rows.first_slots, self.rows.n_smooth)
            offsets = outputs_of(additive, part.rows, task.threads).astype(np.float32)
            step = partial(visit, rows, part, offsets, span)
            list(in_threads(step, range(len(members)), task.threads))
            tick(whole.rows.n_rows)
        sound = [bag for bag in bags if diverged.isdisjoint(map(id, bag.members))]
        if self._tuning.ends is not None:  # the held-out groups or times have now been seen
            return [bag for bag in sound if self._bag(bag.recipe, bag.members)]
        return [again for bag in sound if (again := self._bag(bag.recipe, bag.members))]
