"""SGD's three ways to train: from scratch, from a warm start, and on a stream."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch, join
from fastfood._data.data import Arrays, Data
from fastfood._data.summary import summarise_data
from fastfood._losses.base import Objective
from fastfood._losses.classification import CLASS_LOSSES
from fastfood._losses.squared_error import FixedHuber, SquaredError
from fastfood._solvers.base import Request, Solution, check_outputs
from fastfood._support import checks
from fastfood._support.arrays import Rows
from fastfood._support.progress import progress
from fastfood._support.warn import Warn

from . import epochs
from . import schedule as schedules
from .passes import run_pass
from .settings import SGDSettings
from .target_scale import scale_targets
from .training_rows import training_rows

_HISTORY = "n_iter", "loss_curve", "validation_scores"
_FIRST_ROWS = "first_rows"  # a key of released pickles
_ROWS_FOR_ROBUST_UNITS = 64


@dataclass(frozen=True)
class SGDSolution(Solution):
    n_iter: int | None = None
    loss_curve: list[float] | None = None
    validation_scores: list[float] | None = None  # of each epoch
    first_rows: Batch | None = None  # of a stream with Huber's loss, while they are few

    def attributes(self) -> dict[str, Any]:
        return {f"{name}_": getattr(self, name) for name in _HISTORY}

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        return ({} if self.n_iter is None else {"n_iter": self.n_iter}), b""

    def pickled(self) -> dict[str, Any]:
        batch = self.first_rows
        return {_FIRST_ROWS: (batch.rows.data, batch.targets, batch.weights)} if batch else {}

    def unpickled(self, state: dict[str, Any]) -> Solution:
        members: dict[str, Any] = {name: state.get(f"{name}_") for name in _HISTORY}
        if _FIRST_ROWS in state:
            X, targets, weights = state.pop(_FIRST_ROWS)
            members["first_rows"] = Batch(Rows(X), targets, weights)
        return replace(self, **members)


class SGDSolver(SGDSettings):
    def fit(self, request: Request) -> SGDSolution:
        if request.earlier is None:
            model = self._cold_start(request)
        else:
            model = self._warm_start(request.earlier.native, request.data)
        objective = self.objective(model.n_outputs)
        validation_fraction = self.validation_fraction if self.early_stopping else None
        rows = training_rows(objective, model, request.data, validation_fraction)
        schedule = schedules.for_fit(self, objective, model, rows)
        stopping = None
        if rows.validation:
            stopping = epochs.EarlyStopping(rows.validation, self.n_iter_no_change, self.tol)
        with progress("training", rows.n_rows * schedule.epochs, request.verbose) as tick:
            state, scores = epochs.train(
                model, rows.data, schedule, self.cache_size, tick, stopping
            )
        if warning := schedule.divergence_warning(state.loss_curve[-1]):
            request.warn(warning)
        return SGDSolution(state.model, len(state.loss_curve), state.loss_curve, scores)

    def partial_fit(self, request: Request, batch: Batch) -> SGDSolution:
        earlier = request.earlier
        if earlier is None:
            if not batch.row_weights.any():  # such rows are better than none to choose a map by
                request = replace(request, data=Arrays(replace(batch, weights=None)))
            earlier = SGDSolution(self._cold_start(request))
        assert isinstance(earlier, SGDSolution)
        model = earlier.native
        if self.loss != model.loss:
            raise ValueError(f"loss changed from {model.loss!r} to {self.loss!r}: call fit")
        is_starting = earlier.first_rows or not model.rows_seen
        if is_starting and self.objective(model.n_outputs).resists_outliers:
            return self._start_robust_stream(earlier, batch, request.warn)
        self._train_on_stream(model, batch, request.warn)
        return replace(earlier, n_iter=1)

    @staticmethod
    def restore(native: _binding.MapModel, notes: dict[str, Any], state: bytes | None) -> Solution:
        n_iter = checks.integer("n_iter", notes["n_iter"], 0) if "n_iter" in notes else None
        return SGDSolution(native, n_iter)

    def _cold_start(self, request: Request) -> _binding.MapModel:
        summary = summarise_data(request.data, request.seed, threads=checks.threads(self.threads))
        model = self.untrained_model(request, summary, self.loss)
        model.calibrate(summary.rows.sample)
        if not self.classifies:
            scale_targets(self.objective(model.n_outputs), model, summary)
        return model

    def _warm_start(self, earlier: _binding.MapModel, data: Data) -> _binding.MapModel:
        """Return a copy of the earlier model, calibrated for these rows."""
        model = earlier.copy()
        if changed := "loss" if self.loss != model.loss else self.difference_from(model.map):
            raise ValueError(
                f"{changed} changed, so there is no model to go on from: unset warm_start"
            )
        summary = summarise_data(data, model.seed)
        if len(summary.rows.mean) != model.n_inputs:
            widths = f"X has {len(summary.rows.mean)} features, and the model {model.n_inputs}"
            raise ValueError(f"{widths}: unset warm_start")
        if summary.values is not None:
            check_outputs(model, summary.values.sample)
        model.calibrate(summary.rows.sample)
        return model

    def _start_robust_stream(self, earlier: SGDSolution, batch: Batch, warn: Warn) -> SGDSolution:
        """Train on the first rows of a stream with Huber's loss.

        Its steps are bounded in y's units, which the first few rows do not show. So those rows
        are kept, and learnt afresh in better units as more arrive.
        """
        batch = batch.weighted()
        if not batch.rows.n_rows:
            return replace(earlier, n_iter=1)
        model = earlier.native.copy()
        batch = join(*filter(None, [earlier.first_rows]), replace(batch, weights=batch.row_weights))
        if earlier.first_rows:
            summary = summarise_data(Arrays(batch), model.seed)
            scale_targets(self.objective(model.n_outputs), model, summary)
            model.calibrate(summary.rows.sample)
            weights, bias = model.weights()
            model.set_weights(np.zeros_like(weights), np.zeros_like(bias), 0)
        self._train_on_stream(model, batch, warn)
        first_rows = batch if batch.rows.n_rows < _ROWS_FOR_ROBUST_UNITS else None
        return replace(earlier, native=model, n_iter=1, first_rows=first_rows)

    def _train_on_stream(self, model: _binding.MapModel, batch: Batch, warn: Warn) -> None:
        """Make one shuffled pass over the batch. An error restores the earlier weights."""
        rows, n_seen = batch.rows, model.rows_seen
        rows.check_finite()
        order = batch.shuffled(model.seed, n_seen)
        order = order[batch.row_weights[order] > 0]
        if not len(order):
            return
        if n_seen:  # later rows may vary more than the first ones
            model.calibrate(rows.take(order[: min(128, max(16, rows.chunk_rows))]))
        schedule = schedules.for_stream(self, self.objective(model.n_outputs), model, batch)
        before = model.weights()
        try:
            loss = run_pass(model, batch, order, schedule, (0, 0))
            if warning := schedule.divergence_warning(loss / rows.n_rows):
                warn(warning)
        except BaseException:
            model.set_weights(*before, n_seen)
            raise


@dataclass(frozen=True)
class SGDClassifierSolver(SGDSolver):
    n_components: int = 16384
    loss: str = "log_loss"
    batch_size: int = 64
    class_weight: Any = None

    estimator = "FastfoodClassifier"
    classifies = True

    def objective(self, n_outputs: int) -> Objective:
        loss = CLASS_LOSSES[checks.choice("loss", self.loss, CLASS_LOSSES)]
        return loss.of(max(2, n_outputs))


@dataclass(frozen=True)
class SGDRegressorSolver(SGDSolver):
    n_components: int = 4096
    epsilon: float = 0.25

    estimator = "FastfoodRegressor"

    def objective(self, n_outputs: int) -> Objective:
        epsilon = checks.positive("epsilon", self.epsilon)
        objectives = (
            SquaredError.standard(n_outputs),
            FixedHuber.standard(n_outputs, epsilon=epsilon),
        )
        by_name = {objective.stored_loss: objective for objective in objectives}
        return by_name[checks.choice("loss", self.loss, by_name)]
