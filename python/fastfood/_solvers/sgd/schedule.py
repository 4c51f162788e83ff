"""What "auto" means for SGD: the epochs, the learning rate and the penalty."""

import math
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Arrays, Data
from fastfood._data.sampling import Sample
from fastfood._losses.base import Objective
from fastfood._solvers.ridge.equations import Ridge
from fastfood._solvers.ridge.sums import Features, gather
from fastfood._support import checks
from fastfood._support.arrays import CHUNK_VALUES, ceil_div, slices

from .label_noise import penalty_for_noise
from .passes import Schedule
from .settings import SGDSettings
from .target_scale import standardised
from .training_rows import TrainingRows, heavy_weight, stable_order

_MIN_EPOCHS, _MAX_EPOCHS = 10, 200
_ENOUGH_ROWS = 100_000  # visits to rows that a default fit makes, within those epochs
_SETTLING_ROWS = 20_000  # a stream's rate falls as 1 / sqrt(1 + rows seen / this)
_PROBE_ROWS = 512  # on which a ridge estimates the noise
_MAX_SAMPLE_VALUES = 1 << 22
_MAX_NOISE = 10.0  # over the signal, since a few rows can look like noise alone
_MIN_STREAM_ROWS = 1000  # that a stream is assumed to bring
_STREAM_SLACK = 10  # on the loss that counts as divergence, since one batch's loss is noisy


def _greatest_rate(model: _binding.MapModel, batch: Batch) -> float:
    order = np.arange(batch.rows.n_rows) if batch.chosen is None else batch.chosen
    order = order[batch.row_weights[order] > 0]
    chunks = (batch.rows.take(order[cut]) for cut in slices(len(order), batch.rows.chunk_rows))
    return min(map(model.greatest_rate, chunks), default=math.inf)


def automatic_rate(
    objective: Objective, model: _binding.MapModel, rows: TrainingRows, batch_size: int
) -> float:
    """Return the rate that suits a typical mini-batch, or less if a regression would diverge."""
    rate = model.rate(batch_size, rows.heavy_weight)
    if objective.classifies:
        return rate
    return min(rate, rows.data.total(partial(_greatest_rate, model), min) / rows.heavy_weight)


def _summed_squares(model: _binding.MapModel, batch: Batch) -> np.ndarray:
    return np.sum(standardised(model, batch.targets) ** 2, axis=0)


def _schedule(
    settings: SGDSettings, objective: Objective, model: _binding.MapModel, rows: TrainingRows
) -> Schedule:
    batch_size = min(settings.batch_size, rows.n_rows)
    if isinstance(settings.learning_rate, str):
        rate = automatic_rate(objective, model, rows, batch_size)
        untrained_loss = math.inf  # this rate cannot diverge
    else:
        rate = float(settings.learning_rate)
        untrained_loss = objective.untrained_loss(
            lambda: rows.data.total(partial(_summed_squares, model), add) / rows.data.n_rows
        )
    alpha = settings.alpha
    if settings.C is not None:
        alpha = 1 / (settings.C * rows.total_weight)
    elif isinstance(alpha, str):  # with the features' variance, so a wide kernel is not smothered
        alpha = objective.shrinkage / model.rate(1, 1.0) / rows.n_rows
    default_epochs = min(_MAX_EPOCHS, max(_MIN_EPOCHS, ceil_div(_ENOUGH_ROWS, rows.n_rows)))
    epochs, threads = settings.max_iter or default_epochs, checks.threads(settings.threads)
    return Schedule(
        objective, rate, rows.n_rows, epochs, batch_size, float(alpha), threads, untrained_loss
    )


def _sample_evenly(seed: int, limit: int, batch: Batch) -> Sample:
    order = stable_order(batch, seed)
    start = np.random.default_rng([seed, batch.first_row]).random()  # so no batch goes first
    keys = (start + np.arange(min(limit, len(order)))) / max(1, len(order))
    return Sample.of(batch, order[:limit], keys, limit)


def _alpha_for_noise(schedule: Schedule, model: _binding.MapModel, data: Data) -> float:
    """Return the penalty that a ridge picks on a few rows, faded as the rows outnumber those.

    More rows support more detail than the few could show.
    """
    n_rows = schedule.n_rows
    count = min(n_rows, _PROBE_ROWS, max(16, CHUNK_VALUES // model.n_inputs))
    if schedule.objective.resists_outliers:
        return 0.1 / n_rows**2 * count  # outliers would mislead the ridge
    sample = data.total(partial(_sample_evenly, model.seed, count), Sample.merge).batch
    probe = _binding.MapModel.create(model.map, model.n_outputs, is_double=True)
    probe.set_scaling(model.scaling("offset"), model.scaling("scale"))
    features = Features(probe, schedule.threads)
    statistics = gather(features, Batch(sample.rows, standardised(model, sample.targets)))
    alpha = float(
        Ridge(features, statistics, alpha=None, has_intercept=True, shares_alpha=True).solve()
    )
    return min(alpha, _MAX_NOISE) * (count / n_rows) ** 2 / n_rows


def _alpha_for_labels(schedule: Schedule, model: _binding.MapModel, data: Data) -> float:
    """Return the schedule's penalty, or a stronger one if the labels are noisy."""
    n_rows, limit = schedule.n_rows, max(64, _MAX_SAMPLE_VALUES // model.n_inputs)

    def sample(count: int) -> Batch:
        return data.total(
            partial(_sample_evenly, model.seed, min(count, limit)), Sample.merge
        ).batch

    return (
        penalty_for_noise(model, schedule.objective, sample, n_rows, schedule.alpha * n_rows)
        / n_rows
    )


def for_fit(
    settings: SGDSettings, objective: Objective, model: _binding.MapModel, rows: TrainingRows
) -> Schedule:
    """Return the schedule of a whole fit."""
    schedule = _schedule(settings, objective, model, rows)
    if settings.C is not None or not isinstance(settings.alpha, str):
        return schedule
    if objective.classifies:
        return replace(schedule, alpha=_alpha_for_labels(schedule, model, rows.data))
    return replace(schedule, alpha=schedule.alpha + _alpha_for_noise(schedule, model, rows.data))


def for_stream(
    settings: SGDSettings, objective: Objective, model: _binding.MapModel, batch: Batch
) -> Schedule:
    """Return the schedule of one pass over the next rows of a stream, at a constant rate."""
    weights = batch.row_weights
    heavy = max(1.0, heavy_weight(objective, weights @ weights / weights.sum(), weights.max()))
    n_rows = max(model.rows_seen + batch.rows.n_rows, _MIN_STREAM_ROWS)
    # The weights are not scaled here, so a row's loss already has its weight.
    rows = TrainingRows(
        Arrays(batch), n_rows, heavy, model.rows_seen + int(np.count_nonzero(weights))
    )
    schedule = _schedule(settings, objective, model, rows)
    rate = schedule.rate / math.sqrt(1 + model.rows_seen / _SETTLING_ROWS)
    if isinstance(settings.learning_rate, str):  # no last, gentle epoch will undo bold steps
        rate /= 2 * max(1.0, weights.mean())
    untrained_loss = _STREAM_SLACK * weights.mean() * schedule.untrained_loss
    return replace(schedule, rate=rate, fall=0.0, untrained_loss=untrained_loss)
