"""Candidates that are trained in mini-batches: a wide Fastfood map, and learnt frequencies."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _binding
from .._arrays import slices
from .._learning import splits
from .._learning.data import Arrays, Data, Part
from .._learning.passes import Descent, Schedule, with_cache
from .._learning.ridge_sums import Features
from .._progress import Tick
from .ridges import Smoothness, solve, statistics_of
from .space import Space, Term
from .task import Task

_WIDE_VISITS, _WIDE_EPOCHS = 400_000, (5, 30)
_MOST_WEIGHTS, _CACHE_MEGABYTES = 1 << 20, 256
_LENGTH, _RATE = 2.0, 0.03  # of a row, when frequencies are learnt; and Adam's first rate
_WORK_PER_CALL, _ALPHA_PER_ROW = 5e9, 3e-7


def _sweep(
    task: Task,
    model: _binding.Model,
    data: Data,
    epochs: int,
    pace: float,
    alpha: float,
    tick: Tick,
) -> _binding.Model:
    """SGD at `pace` times the automatic rate, with `alpha` in units of the automatic one's."""
    data, weights = splits.normalised(data)
    if not task.n_classes:
        data, _, weights = splits.levelled(model, data, int(weights[0]), weights)
    n_rows, squares, most = weights
    batch = 64 if task.n_classes else 16
    rate = pace * model.rate(batch, squares / n_rows if task.n_classes else most)
    alpha /= model.rate(1, 1.0) * n_rows
    schedule = Schedule(rate, int(n_rows), epochs, batch, alpha, 0.0, task.threads)
    if data.is_in_memory:
        data = data.map(partial(with_cache, model, schedule, _CACHE_MEGABYTES))
    return data.sweep(Descent(model, schedule), range(epochs), tick).model


@dataclass(frozen=True)
class Wide:
    """Where inputs are wide, a Fastfood frequency costs far less than a learnt one."""

    length: float  # of a row, in bandwidths
    trust: float  # in the learnt scales, which are noisy when there are hundreds
    alpha: float
    width: int

    def describe(self) -> str:
        return f"SGD on a Gaussian kernel, {self.width:,} features"

    def fit(self, task: Task, space: Space, part: Part, tick: Tick) -> Term:
        return self.fit_all(task, space, part, Arrays(part), tick)

    def refit(self, task: Task, term: Term, part: Part, tick: Tick) -> Term:
        return replace(self, trust=1.0).fit(task, term.space, part, tick)

    def fit_all(self, task: Task, space: Space, part: Part, data: Data, tick: Tick) -> Term:
        space = space.trusted(self.trust)
        made = Smoothness(math.inf, self.length / space.length).map(
            part.rows.width, self.width, task.seed
        )
        model = space.model(made, task.n_outputs, "hinge" if task.n_classes else "squared_error")
        model.calibrate(part.rows.take(slice(min(512, max(16, part.rows.chunk_rows)))))
        visits = _WIDE_VISITS * self.width // task.effort.wide_width
        epochs = int(np.clip(visits // data.n_rows, *_WIDE_EPOCHS))
        return Term.of(space, _sweep(task, model, data, epochs, 1.0, self.alpha, tick))

    def at_full_size(self, task: Task, n_folds: int) -> Wide:
        fitting = max(1024, _MOST_WEIGHTS // task.n_outputs // n_folds // 1024 * 1024)
        return replace(self, width=min(task.effort.wide_width, fitting))


def wide_trials(task: Task, space: Space) -> list[Wide]:
    alpha, trusts = 1.0 if task.n_classes else 0.2, [1.0] if space.start is None else [0.3, 1.0]
    return [Wide(length, trust, alpha, 4096) for length in (0.75, 1.4) for trust in trusts]


@dataclass(frozen=True)
class Learnt:
    """Adam moves the frequencies along with the weights."""

    weight_decay: float  # in an epoch at the first rate
    frequency_decay: float
    pace: float  # of the frequencies
    n_frequencies: int
    epochs: int
    work: float

    def describe(self) -> str:
        decays = f"decays {self.weight_decay:g} and {self.frequency_decay:g}"
        return f"{self.n_frequencies:,} learnt frequencies, {decays}"

    def _train(self, task: Task, start: Term, part: Part, share: float, tick: Tick) -> Term:
        """For `share` of the budget, from that share of the rate."""
        U, n_rows, V = start.space.of(part.rows), part.rows.n_rows, start.map.frequencies()
        per_row = len(V) * _cost_of_a_frequency(task, U.shape[1])
        epochs = max(1, round(share * min(self.epochs, self.work / per_row / n_rows)))
        batch = int(np.clip(n_rows // 8, 8, 128))
        per_epoch = _RATE * n_rows / batch
        spectrum = _binding.Spectrum(
            V, start.weights, start.bias, task.loss, self.pace, self.frequency_decay / per_epoch
        )
        generator, total = np.random.default_rng([task.seed, 5]), epochs * n_rows
        piece = max(1, int(_WORK_PER_CALL / per_row / batch)) * batch
        rate, order = share * _RATE / total, np.empty(0, np.intp)
        for cut in slices(total, piece):
            count = cut.stop - cut.start
            more = [generator.permutation(n_rows) for _ in range(-((len(order) - count) // n_rows))]
            now, order = np.split(np.concatenate([order, *more]), [count])
            spectrum.train(
                U,
                part.targets,
                part.weights,
                now,
                batch_size=batch,
                first_rate=rate * (total - cut.start),
                last_rate=rate * (total - cut.stop),
                alpha=self.weight_decay / per_epoch,
                threads=task.threads,
            )
            tick(count)
        made = _binding.Map.from_frequencies(spectrum.frequencies)
        return Term(start.space, made, spectrum.weights, spectrum.bias)

    def fit(self, task: Task, space: Space, part: Part, tick: Tick) -> Term:
        generator = np.random.default_rng([task.seed, 6, int(1000 * self.weight_decay)])
        V = generator.standard_normal((self.n_frequencies, part.rows.width), np.float32)
        weights = np.zeros((task.n_outputs, 2 * len(V)), np.float32)
        space, made = space.times(_LENGTH / space.length), _binding.Map.from_frequencies(V)
        return self._train(
            task, Term(space, made, weights, _prior_scores(task, part)), part, 1.0, tick
        )

    def refit(self, task: Task, term: Term, part: Part, tick: Tick) -> Term:
        return self._train(task, term, part, 0.35, tick)

    def fit_all(self, task: Task, space: Space, part: Part, data: Data, tick: Tick) -> Term:
        """The sample gives the frequencies, and all the rows the weights."""
        term = self.fit(task, space, part, tick)
        model = term.model(task.loss)
        if task.n_classes:
            model = term.space.model(term.map, task.n_outputs, task.loss)
            model.calibrate(part.rows.take(slice(512)))
            model.set_uncentred_weights(term.weights, term.bias)
            return Term.of(term.space, _sweep(task, model, data, 2, 0.1, 0.0, tick))
        features = Features(model, task.threads)
        solve(features, statistics_of(task, features, data, tick), _ALPHA_PER_ROW * data.n_rows)
        return Term.of(term.space, model)

    def at_full_size(self, task: Task, n_folds: int) -> Learnt:
        effort = task.effort
        count = max(256, effort.frequencies // math.isqrt(n_folds) // _binding.BAND * _binding.BAND)
        return replace(self, n_frequencies=count, epochs=effort.epochs, work=effort.work / n_folds)


def _cost_of_a_frequency(task: Task, n_features: int) -> int:
    """In multiply-adds for a row, forward and back; the waves cost about 60."""
    return 2 * n_features + 6 * task.n_outputs + 60


def _prior_scores(task: Task, part: Part) -> np.ndarray:
    if not task.n_classes:
        return np.zeros(task.n_outputs)
    logs = np.log(np.bincount(part.targets, part.weights, task.n_classes) + 0.5)
    return np.diff(logs) if task.n_outputs == 1 else logs - logs.mean()


def learnt_trials(task: Task, n_folds: int) -> list[Learnt]:
    """From little regularisation to much."""
    size = 256, task.effort.epochs // 3, task.effort.work / 18 / n_folds
    settings = (0.05, 0.003, 3.0), (0.4, 0.015, 2.5), (0.6, 0.1, 1.0)
    return [Learnt(*setting, *size) for setting in settings]
