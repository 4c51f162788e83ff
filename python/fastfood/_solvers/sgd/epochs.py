"""The loop over SGD's epochs, with early stopping."""

import math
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
    validation: Data
    patience: int  # epochs in which the score does not rise by `tol`
    tol: float


def train(
    model: _binding.MapModel,
    data: Data,
    schedule: Schedule,
    cache_megabytes: float,
    tick: Tick,
    stopping: EarlyStopping | None = None,
) -> tuple[SGDState, list[float]]:
    """Train a calibrated model. Return the final state, and each epoch's validation score."""
    if data.is_in_memory:
        data = data.map(partial(with_cache, model, schedule, cache_megabytes))
    state = SGDState(model, schedule)
    if stopping is None:
        return data.run_epochs(state, range(schedule.epochs), tick), []
    scores: list[float] = []
    n_stale_epochs, best_weights = 0, model.weights()
    for epoch in range(schedule.epochs):
        state = data.run_epochs(state, range(epoch, epoch + 1), tick)
        quality, weight = stopping.validation.total(partial(_summed_quality, state), add).tolist()
        best_score = max(scores, default=-math.inf)
        scores.append(quality / weight)
        if scores[-1] >= best_score:
            best_weights = state.model.weights()
        n_stale_epochs = 0 if scores[-1] > best_score + stopping.tol else n_stale_epochs + 1
        if n_stale_epochs >= stopping.patience:
            break
    state.model.set_weights(*best_weights, state.model.rows_seen)
    return state, scores


def _summed_quality(state: SGDState, batch: Batch) -> np.ndarray:
    """Return the chosen rows' weighted sum of `Objective.row_quality`, and their total weight."""
    assert batch.chosen is not None
    model, objective = state.model, state.schedule.objective
    sums = np.zeros(2)
    for cut in slices(batch.n_chosen, batch.rows.chunk_rows):
        piece = batch.take(batch.chosen[cut])
        scores, targets = outputs_of(model, piece.rows, state.schedule.threads), piece.targets
        if not objective.classifies:
            scores, targets = standardised(model, scores), standardised(model, targets)
        sums += objective.row_quality(scores, targets) @ piece.row_weights, piece.row_weights.sum()
    return sums
