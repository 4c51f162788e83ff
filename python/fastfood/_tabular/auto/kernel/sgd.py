"""The candidate that is trained in mini-batches, on a wide Fastfood map."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Arrays, Data
from fastfood._losses.base import Objective
from fastfood._losses.classification import Hinge
from fastfood._losses.squared_error import SquaredError
from fastfood._solvers.sgd.epochs import train
from fastfood._solvers.sgd.passes import Schedule
from fastfood._solvers.sgd.schedule import automatic_rate
from fastfood._solvers.sgd.training_rows import training_rows
from fastfood._support.progress import Tick
from fastfood._tabular.auto.task import Task

from .column_scaling import ColumnScaling, Term
from .newton import fit_to_loss
from .ridge import MaternKernel

_WIDE_VISITS = 400_000  # to rows, over all epochs, at full width
_WIDE_EPOCHS = (5, 30)  # the least and the most
_TRIAL_FEATURES = 4096
_ROW_LENGTHS = 0.75, 1.4  # in bandwidths: a smooth kernel, and about scikit-learn's gamma="scale"
_MAX_WEIGHTS = 1 << 20  # so that a model file stays near 4 MB
_CACHE_MEGABYTES = 256  # of features, kept between epochs
_WIDTH_STEP = 1024  # features, of which a full-size width is a multiple
_REGRESSION_SHRINKAGE = 0.2  # as Objective.shrinkage
_LEARNT_SHARES = 0.3, 1.0  # learnt scales may overfit, so they are tried shrunk as well


def _train(
    task: Task,
    objective: Objective,
    model: _binding.MapModel,
    data: Data,
    n_epochs: int,
    tick: Tick,
) -> _binding.MapModel:
    """Train the model by SGD at the automatic rate."""
    rows = training_rows(objective, model, data)
    batch_size, shrinkage = (64, 1.0) if objective.classifies else (16, _REGRESSION_SHRINKAGE)
    rate = automatic_rate(objective, model, rows, batch_size)
    alpha = shrinkage / (model.rate(1, 1.0) * rows.n_rows)
    schedule = Schedule(objective, rate, rows.n_rows, n_epochs, batch_size, alpha, task.threads)
    state, _ = train(model, rows.data, schedule, _CACHE_MEGABYTES, tick)
    return state.model


@dataclass(frozen=True)
class SGDCandidate:
    """SGD on a wide Fastfood map, whose frequencies cost far less than learnt ones on wide rows."""

    length: float  # of a row, in bandwidths
    learnt_share: float  # of the learnt scales, which are noisy when there are hundreds
    width: int

    def describe(self) -> str:
        return f"SGD on a Gaussian kernel, {self.width:,} features"

    def fit(self, task: Task, column_scaling: ColumnScaling, batch: Batch, tick: Tick) -> Term:
        return self.fit_all(task, column_scaling, batch, Arrays(batch), tick)

    def refit(self, task: Task, term: Term, batch: Batch, tick: Tick) -> Term:
        return replace(self, learnt_share=1.0).fit(task, term.column_scaling, batch, tick)

    def fit_all(
        self, task: Task, column_scaling: ColumnScaling, batch: Batch, data: Data, tick: Tick
    ) -> Term:
        column_scaling = column_scaling.shrunk(self.learnt_share)
        kernel = MaternKernel(math.inf, self.length / column_scaling.length)
        native_map = kernel.map(batch.rows.width, self.width, task.seed)
        visits = _WIDE_VISITS * self.width // task.effort.wide_width
        epochs = int(np.clip(visits // data.n_rows, *_WIDE_EPOCHS))

        def fit(objective: Objective, rows: Data) -> Term:
            model = column_scaling.model(native_map, task.n_outputs, objective.stored_loss)
            model.calibrate(batch.rows.take(slice(min(512, max(16, batch.rows.chunk_rows)))))
            return Term.of(column_scaling, _train(task, objective, model, rows, epochs, tick))

        if task.objective.classifies:  # the blend turns its margins into probabilities
            return fit(Hinge.of(max(2, task.n_outputs)), data)
        least_squares = partial(fit, SquaredError.standard(task.n_outputs))
        return fit_to_loss(task, batch, data, least_squares, max_steps=1)  # each is costly

    def at_full_size(self, task: Task, n_folds: int) -> SGDCandidate:
        n_steps = _MAX_WEIGHTS // task.n_outputs // n_folds // _WIDTH_STEP
        fitting = max(1, n_steps) * _WIDTH_STEP
        return replace(self, width=min(task.effort.wide_width, fitting))


def sgd_candidates(task: Task, column_scaling: ColumnScaling) -> list[SGDCandidate]:
    """Return small candidates with two bandwidths, and with more or less of any learnt scales."""
    learnt_shares = (1.0,) if column_scaling.start is None else _LEARNT_SHARES
    return [
        SGDCandidate(length, learnt_share, _TRIAL_FEATURES)
        for length in _ROW_LENGTHS
        for learnt_share in learnt_shares
    ]
