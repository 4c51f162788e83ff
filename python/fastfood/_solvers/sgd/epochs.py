"""The loop over SGD's epochs, with validation and early stopping."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._maps.prediction import outputs_of
from fastfood._support.arrays import slices
from fastfood._support.progress import Tick

from .passes import Schedule, SGDState, with_cache
from .target_scale import standardised


@dataclass(frozen=True)
class EarlyStopping:
    patience: int  # epochs in which the score does not rise by `tol`
    tol: float


@dataclass(frozen=True)
class Watcher:
    """What happens between the epochs."""

    validation: Data | None
    stopping: EarlyStopping | None  # which needs the validation rows
    report: Callable[[SGDState, list[float]], object]  # a true result stops the training


def train(
    model: _binding.MapModel,
    data: Data,
    schedule: Schedule,
    cache_megabytes: float,
    tick: Tick,
    watcher: Watcher | None = None,
) -> tuple[SGDState, list[float]]:
    """Train a calibrated model. Return the final state, and each epoch's validation score."""
    if data.is_in_memory:
        data = data.map(partial(with_cache, model, schedule, cache_megabytes))
    state = SGDState(model, schedule)
    if watcher is None:
        return data.run_epochs(state, range(schedule.epochs), tick), []
    scores: list[float] = []
    stopping, n_stale_epochs, best_weights = watcher.stopping, 0, None
    for epoch in range(schedule.epochs):
        state = data.run_epochs(state, range(epoch, epoch + 1), tick)
        best_score = max(scores, default=-math.inf)
        if watcher.validation:
            quality, weight = watcher.validation.total(
                partial(_summed_quality, state), add
            ).tolist()
            scores.append(quality / weight)
        if stopping:
            if scores[-1] >= best_score:
                best_weights = state.model.weights()
            n_stale_epochs = 0 if scores[-1] > best_score + stopping.tol else n_stale_epochs + 1
        if watcher.report(state, scores) or (stopping and n_stale_epochs >= stopping.patience):
            break
    if best_weights:
        state.model.set_weights(*best_weights, state.model.rows_seen)
    return state, scores


def _summed_quality(state: SGDState, batch: Batch) -> np.ndarray:
    """Return the chosen rows' weighted sum of `Objective.row_quality`, and their total weight."""
    chosen = np.arange(batch.rows.n_rows) if batch.chosen is None else batch.chosen
    model, objective = state.model, state.schedule.objective
    sums = np.zeros(2)
    for cut in slices(batch.n_chosen, batch.rows.chunk_rows):
        piece = batch.take(chosen[cut])
        scores, targets = outputs_of(model, piece.rows, state.schedule.threads), piece.targets
        if not objective.classifies:
            scores, targets = standardised(model, scores), standardised(model, targets)
        sums += objective.row_quality(scores, targets) @ piece.row_weights, piece.row_weights.sum()
    return sums
