"""The candidate that is trained in mini-batches, on a wide Fastfood map."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _binding
from .._learning import splits
from .._learning.data import Arrays, Data, Part
from .._learning.passes import Descent, Schedule, with_cache
from .._learning.schedule import automatic_rate
from .._support.progress import Tick
from .ridges import Smoothness
from .space import Space, Term
from .task import Task

_WIDE_VISITS, _WIDE_EPOCHS = 400_000, (5, 30)
_MOST_WEIGHTS, _CACHE_MEGABYTES = 1 << 20, 256


def _sweep(
    task: Task,
    model: _binding.Model,
    data: Data,
    epochs: int,
    alpha: float,
    tick: Tick,
) -> _binding.Model:
    """SGD at the automatic rate, with `alpha` in units of the automatic one's."""
    data, weights = splits.normalised(data)
    if not task.n_classes:
        data, _, weights = splits.levelled(model, data, int(weights[0]), weights)
    n_rows, squares, most = weights
    batch = 64 if task.n_classes else 16
    rate = automatic_rate(model, data, batch, squares / n_rows if task.n_classes else most)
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
        return Term.of(space, _sweep(task, model, data, epochs, self.alpha, tick))

    def at_full_size(self, task: Task, n_folds: int) -> Wide:
        fitting = max(1024, _MOST_WEIGHTS // task.n_outputs // n_folds // 1024 * 1024)
        return replace(self, width=min(task.effort.wide_width, fitting))


def wide_trials(task: Task, space: Space) -> list[Wide]:
    alpha, trusts = 1.0 if task.n_classes else 0.2, [1.0] if space.start is None else [0.3, 1.0]
    return [Wide(length, trust, alpha, 4096) for length in (0.75, 1.4) for trust in trusts]
