"""The candidate that is trained in mini-batches, on a wide Fastfood map."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _binding
from .._learning import splits
from .._learning.data import Arrays, Data
from .._learning.parts import Part
from .._learning.passes import Descent, Schedule, with_cache
from .._learning.schedule import automatic_rate
from .._support.progress import Tick
from .column_scaling import ColumnScaling, Term
from .newton import fit_to_loss
from .ridges import MaternKernel
from .task import Task

_WIDE_VISITS = 400_000  # to rows, over all epochs, at full width
_WIDE_EPOCHS = (5, 30)  # the least and the most
_TRIAL_FEATURES = 4096
_ROW_LENGTHS = 0.75, 1.4  # in bandwidths: a smooth kernel, and about scikit-learn's gamma="scale"
_MOST_WEIGHTS = 1 << 20  # so that a model file stays near 4 MB
_CACHE_MEGABYTES = 256  # of features, kept between epochs
_WIDTH_STEP = 1024  # features, of which a full-size width is a multiple
_REGRESSION_ALPHA = 0.2  # times the automatic penalty
_LEARNT_SHARES = 0.3, 1.0  # learnt scales may overfit, so they are tried shrunk as well


def _sweep(
    task: Task,
    model: _binding.Model,
    data: Data,
    epochs: int,
    alpha: float,
    tick: Tick,
) -> _binding.Model:
    """Train the model by SGD at the automatic rate. `alpha` multiplies the automatic penalty."""
    data, weights = splits.normalised(data)
    if not task.objective.classifies:
        data, _, weights = splits.levelled(model, data, int(weights[0]), weights)
    n_rows, squares, most = weights
    batch = 64 if task.objective.classifies else 16
    rate = automatic_rate(
        model, data, batch, squares / n_rows if task.objective.classifies else most
    )
    alpha /= model.rate(1, 1.0) * n_rows
    schedule = Schedule(rate, int(n_rows), epochs, batch, alpha, 0.0, task.threads)
    if data.is_in_memory:
        data = data.map(partial(with_cache, model, schedule, _CACHE_MEGABYTES))
    return data.sweep(Descent(model, schedule), range(epochs), tick).model


@dataclass(frozen=True)
class SGDCandidate:
    """SGD on a wide Fastfood map, whose frequencies cost far less than learnt ones on wide rows."""

    length: float  # of a row, in bandwidths
    learnt_share: float  # of the learnt scales, which are noisy when there are hundreds
    alpha: float
    width: int

    def describe(self) -> str:
        return f"SGD on a Gaussian kernel, {self.width:,} features"

    def fit(self, task: Task, column_scaling: ColumnScaling, part: Part, tick: Tick) -> Term:
        return self.fit_all(task, column_scaling, part, Arrays(part), tick)

    def refit(self, task: Task, term: Term, part: Part, tick: Tick) -> Term:
        return replace(self, learnt_share=1.0).fit(task, term.column_scaling, part, tick)

    def fit_all(
        self, task: Task, column_scaling: ColumnScaling, part: Part, data: Data, tick: Tick
    ) -> Term:
        column_scaling = column_scaling.shrunk(self.learnt_share)
        made = MaternKernel(math.inf, self.length / column_scaling.length).map(
            part.rows.width, self.width, task.seed
        )
        visits = _WIDE_VISITS * self.width // task.effort.wide_width
        epochs = int(np.clip(visits // data.n_rows, *_WIDE_EPOCHS))

        def descend(loss: str, own: Data) -> Term:
            model = column_scaling.model(made, task.n_outputs, loss)
            model.calibrate(part.rows.take(slice(min(512, max(16, part.rows.chunk_rows)))))
            return Term.of(column_scaling, _sweep(task, model, own, epochs, self.alpha, tick))

        if task.objective.classifies:  # the blend turns its margins into probabilities
            return descend("hinge", data)
        return fit_to_loss(
            task, part, data, partial(descend, "squared_error"), max_steps=1
        )  # each is costly

    def at_full_size(self, task: Task, n_folds: int) -> SGDCandidate:
        n_steps = _MOST_WEIGHTS // task.n_outputs // n_folds // _WIDTH_STEP
        fitting = max(1, n_steps) * _WIDTH_STEP
        return replace(self, width=min(task.effort.wide_width, fitting))


def sgd_candidates(task: Task, column_scaling: ColumnScaling) -> list[SGDCandidate]:
    """Return small candidates with two bandwidths, and with more or less of any learnt scales."""
    alpha = 1.0 if task.objective.classifies else _REGRESSION_ALPHA
    learnt_shares = (1.0,) if column_scaling.start is None else _LEARNT_SHARES
    return [
        SGDCandidate(length, learnt_share, alpha, _TRIAL_FEATURES)
        for length in _ROW_LENGTHS
        for learnt_share in learnt_shares
    ]
