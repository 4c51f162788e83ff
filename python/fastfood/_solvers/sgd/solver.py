"""SGD's three ways to train: from scratch, from a warm start, and on a stream."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch, join
from fastfood._data.data import Arrays, Data
from fastfood._data.summary import summarise_data
from fastfood._losses.base import Objective, Scaler
from fastfood._losses.classification import CLASS_LOSSES, EachLabel
from fastfood._losses.squared_error import FixedHuber, SquaredError
from fastfood._solvers.base import Request, Solution, check_outputs
from fastfood._support import checks
from fastfood._support.arrays import Rows
from fastfood._support.progress import progress_with_note
from fastfood._support.warn import Warn

from . import epochs
from . import schedule as schedules
from .passes import SGDState, run_pass
from .settings import SGDSettings
from .target_scale import scale_targets
from .training_rows import training_rows

_HISTORY = "n_iter", "loss_curve", "validation_scores", "alpha"
_FIRST_ROWS = "first_rows"  # a key of released pickles
_ROWS_FOR_ROBUST_UNITS = 64


@dataclass(frozen=True)
class SGDSolution(Solution):
    n_iter: int | None = None
    loss_curve: list[float] | None = None
    validation_scores: list[float] | None = None  # of each epoch
    alpha: float | None = None
    first_rows: Batch | None = None  # of a stream with Huber's loss, while they are few

    def attributes(self) -> dict[str, Any]:
        return {f"{name}_": getattr(self, name) for name in _HISTORY}

    def export(self, keep_state: bool) -> tuple[dict[str, Any], bytes]:
        return {"n_iter": self.n_iter, "alpha": self.alpha}, b""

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
        objective = self.objective_of(model)
        splits = self.early_stopping and request.validation is None
        if (
            self.early_stopping
            and not splits
            and self.validation_fraction != SGDSettings.validation_fraction
        ):
            request.warn("validation_fraction has no effect, since X_val is given")
        rows = training_rows(
            objective, model, request.data, self.validation_fraction if splits else None
        )
        schedule = schedules.for_fit(self, objective, model, rows)
        earlier_losses = getattr(request.earlier, "loss_curve", None) or []

        def solution_of(state: SGDState, scores: list[float]) -> SGDSolution:
            losses = earlier_losses + state.loss_curve
            return SGDSolution(
                state.model, len(state.loss_curve), losses, list(scores), schedule.alpha
            )

        n_visits = rows.n_rows * schedule.epochs
        with progress_with_note("training", n_visits, request.verbose) as (tick, note):

            def report(state: SGDState, scores: list[float]) -> object:
                note(
                    f"loss {state.loss_curve[-1]:.4g}"
                    + (f", validation {scores[-1]:.4g}" if scores else "")
                )
                return request.after_epoch and request.after_epoch(
                    solution_of(state, scores).snapshot()
                )

            validation, watcher = request.validation or rows.validation, None
            if validation or request.after_epoch or request.verbose:
                stopping = epochs.EarlyStopping(self.n_iter_no_change, self.tol)
                watcher = epochs.Watcher(
                    validation, stopping if self.early_stopping else None, report
                )
            state, scores = epochs.train(model, rows.data, schedule, self.cache_size, tick, watcher)
        if warning := schedule.divergence_warning(state.loss_curve[-1]):
            request.warn(warning)
        return solution_of(state, scores)

    def partial_fit(self, request: Request, batch: Batch) -> SGDSolution:
        earlier = request.earlier
        if self.early_stopping:
            request.warn("early_stopping has no effect on partial_fit, which makes one pass")
        if earlier is None:
            if self.max_iter not in (None, 1):
                request.warn("max_iter has no effect on partial_fit, which makes one pass")
            if not batch.row_weights.any():  # such rows are better than none to choose a map by
                request = replace(request, data=Arrays(replace(batch, weights=None)))
            earlier = SGDSolution(self._cold_start(request))
        assert isinstance(earlier, SGDSolution)
        model = earlier.native
        if self.loss != model.loss:
            raise ValueError(f"loss changed from {model.loss!r} to {self.loss!r}: call fit")
        is_starting = earlier.first_rows or not model.rows_seen
        if is_starting and self.objective_of(model).resists_outliers:
            return self._start_robust_stream(earlier, batch, request.warn)
        return self._train_on_stream(earlier, batch, request.warn)

    @staticmethod
    def restore(native: _binding.MapModel, notes: dict[str, Any], state: bytes | None) -> Solution:
        n_iter = checks.integer("n_iter", notes["n_iter"], 0) if "n_iter" in notes else None
        alpha = float(notes["alpha"]) if "alpha" in notes else math.nan
        return SGDSolution(native, n_iter, alpha=None if math.isnan(alpha) else alpha)

    def _cold_start(self, request: Request) -> _binding.MapModel:
        summary = summarise_data(request.data, request.seed, threads=checks.threads(self.threads))
        model = self.untrained_model(request, summary, self.loss)
        model.calibrate(summary.rows.sample)
        if self.classifies and not request.n_classes:
            model.set_meanings(["log odds"] * model.n_outputs)
        if not self.classifies:
            scale_targets(self.objective_of(model), model, summary)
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
            scale_targets(self.objective_of(model), model, summary)
            model.calibrate(summary.rows.sample)
            weights, bias = model.weights()
            model.set_weights(np.zeros_like(weights), np.zeros_like(bias), 0)
        first_rows = batch if batch.rows.n_rows < _ROWS_FOR_ROBUST_UNITS else None
        return self._train_on_stream(
            replace(earlier, native=model, first_rows=first_rows), batch, warn
        )

    def _train_on_stream(self, earlier: SGDSolution, batch: Batch, warn: Warn) -> SGDSolution:
        """Make one shuffled pass over the batch. An error restores the earlier weights."""
        model = earlier.native
        rows, n_seen = batch.rows, model.rows_seen
        rows.check_finite()
        order = batch.shuffled(model.seed, n_seen)
        order = order[batch.row_weights[order] > 0]
        if not len(order):
            return replace(earlier, n_iter=1)
        if n_seen:  # later rows may vary more than the first ones
            model.calibrate(rows.take(order[: min(128, max(16, rows.chunk_rows))]))
        schedule = schedules.for_stream(self, self.objective_of(model), model, batch)
        before = model.weights()
        try:
            loss = run_pass(model, batch, order, schedule, (0, 0))
            if warning := schedule.divergence_warning(loss / rows.n_rows):
                warn(warning)
        except BaseException:
            model.set_weights(*before, n_seen)
            raise
        losses = [*(earlier.loss_curve or ()), loss / float(batch.row_weights.sum())]
        return replace(earlier, n_iter=1, loss_curve=losses, alpha=schedule.alpha)


@dataclass(frozen=True)
class SGDClassifierSolver(SGDSolver):
    n_components: int = 16384
    loss: str = "log_loss"
    batch_size: int = 64
    class_weight: Any = None

    estimator = "FastfoodClassifier"
    classifies = True

    def objective(self, n_outputs: int, is_multilabel: bool = False) -> Objective:
        loss = CLASS_LOSSES[checks.choice("loss", self.loss, CLASS_LOSSES)]
        if is_multilabel:
            return EachLabel(Scaler.identity(n_outputs), loss.of(2))
        return loss.of(max(2, n_outputs))


@dataclass(frozen=True)
class SGDRegressorSolver(SGDSolver):
    n_components: int = 4096
    epsilon: float = 0.25

    estimator = "FastfoodRegressor"

    def unused_arguments(self) -> list[str]:
        remarks = super().unused_arguments()
        if self.loss != "huber" and self.epsilon != SGDRegressorSolver.epsilon:
            remarks.append("epsilon has no effect without loss='huber'")
        return remarks

    def objective(self, n_outputs: int, is_multilabel: bool = False) -> Objective:
        epsilon = checks.positive("epsilon", self.epsilon)
        objectives = (
            SquaredError.standard(n_outputs),
            FixedHuber.standard(n_outputs, epsilon=epsilon),
        )
        by_name = {objective.stored_loss: objective for objective in objectives}
        return by_name[checks.choice("loss", self.loss, by_name)]
