"""The SGD solver: a new model, its epochs, early stopping, and the passes of a stream."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import add, attrgetter

import numpy as np

from .. import _binding
from .._support.arrays import slices
from .._support.progress import Tick, progress
from . import schedule as schedules
from . import splits
from .data import Arrays, Data
from .labels import best_class
from .parts import Part
from .passes import Descent, outputs_of, run_pass, with_cache
from .settings import SGDSettings

Warn = Callable[[str], object]


def descend(
    settings: SGDSettings, model: _binding.Model, data: Data, warn: Warn
) -> tuple[Descent, list[float]]:
    """Train a calibrated model. Returns the finished descent, and the validation scores."""
    training, weights = splits.normalised(data)
    n_rows, validation = int(weights[0]), None
    if settings.early_stopping:
        training, validation = splits.split(training, model.map.seed, settings.validation_fraction)
        n_held = validation.total(attrgetter("n_chosen"), add)
        if not n_held:
            raise ValueError(f"early_stopping cannot split {n_rows} sample(s) in two")
        n_rows -= n_held
    if not settings.classifies:
        training, n_rows, weights = splits.levelled(model, training, n_rows, weights)
    schedule = schedules.for_fit(settings, model, training, n_rows, weights)
    if training.is_in_memory:
        training = training.map(partial(with_cache, model, schedule, settings.cache_size))
    descent, scores = Descent(model, schedule), list[float]()
    with progress("training", n_rows * schedule.epochs, settings.verbose) as tick:
        if validation is None:
            descent = training.sweep(descent, range(schedule.epochs), tick)
        else:
            descent, scores = _stop_early(settings, descent, training, validation, tick)
    if divergence_warning := schedule.divergence_warning(descent.loss_curve[-1]):
        warn(divergence_warning)
    return descent, scores


def _stop_early(
    settings: SGDSettings, descent: Descent, training: Data, validation: Data, tick: Tick
) -> tuple[Descent, list[float]]:
    scores, stale_epochs, best = list[float](), 0, descent.model.weights()
    for epoch in range(descent.schedule.epochs):
        descent = training.sweep(descent, range(epoch, epoch + 1), tick)
        quality, weight = validation.total(partial(_validation_score, descent), add).tolist()
        score, record = quality / weight, max(scores, default=-math.inf)
        scores.append(score)
        best = descent.model.weights() if score >= record else best
        stale_epochs = 0 if score > record + settings.tol else stale_epochs + 1
        if stale_epochs >= settings.n_iter_no_change:
            break
    descent.model.set_weights(*best, descent.model.rows_seen)
    return descent, scores


def _validation_score(descent: Descent, part: Part) -> np.ndarray:
    """Return the chosen rows' weighted sum of scores, and the sum of their weights.

    A score is the accuracy, or 1 minus twice the loss, which is R^2 for squared error.
    """
    assert part.chosen is not None
    model, sums = descent.model, np.zeros(2)
    for cut in slices(part.n_chosen, part.rows.chunk_rows):
        piece = part.take(part.chosen[cut])
        outputs = outputs_of(model, piece.rows, descent.schedule.threads)
        if piece.targets.ndim == 1:
            quality = best_class(outputs) == piece.targets
        else:
            errors = abs(outputs - piece.targets) / model.scaling("target_scale")
            slopes = np.minimum(
                errors, descent.schedule.epsilon if model.loss == "huber" else np.inf
            )
            quality = 1 - np.mean(slopes * (2 * errors - slopes), axis=1)
        weights = np.ones(len(quality)) if piece.weights is None else piece.weights
        sums += quality @ weights, weights.sum()
    return sums


def continue_stream(settings: SGDSettings, model: _binding.Model, part: Part, warn: Warn) -> None:
    """Train one shuffled pass over the part. An error restores the earlier weights."""
    rows, seen = part.rows, model.rows_seen
    rows.check_finite()
    order = part.shuffled(model.map.seed, seen)
    order = order if part.weights is None else order[part.weights[order] > 0]
    if not len(order):
        return
    if seen:  # later rows may be spread wider than the first ones
        model.calibrate(rows.take(order[: min(128, max(16, rows.chunk_rows))]))
    schedule = schedules.for_stream(settings, model, Arrays(part), part.weights)
    before = model.weights()
    try:
        loss = run_pass(model, part, order, schedule, (0, 0))
        if divergence_warning := schedule.divergence_warning(loss / rows.n_rows):
            warn(divergence_warning)
    except BaseException:
        model.set_weights(*before, seen)
        raise
