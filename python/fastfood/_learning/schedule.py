"""What "auto" means for SGD: the epochs, the rate and the penalty."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from .. import _binding
from .._support import checks
from .._support.arrays import CHUNK_VALUES, ceil_div, slices
from .data import Data, Sample
from .parts import Part
from .passes import Schedule
from .ridge_equations import Ridge
from .ridge_sums import Features, gather
from .settings import CLASS_LOSSES, SGDSettings
from .splits import mixed

_MIN_EPOCHS, _MAX_EPOCHS = 10, 200
_ENOUGH_ROWS = 100_000  # visits to rows that a default fit makes, within those epochs
# The strength of alpha="auto", chosen by cross-validation on scikit-learn's small data sets.
_SHRINKAGE = {"log_loss": 0.5, "hinge": 1.0, "squared_error": 0.002, "huber": 0.002}
_SETTLING_ROWS = 20_000  # a stream's rate falls as 1 / sqrt(1 + rows seen / this)
_PROBE_ROWS = 512  # on which a ridge estimates the noise
_MOST_NOISE = 10.0  # over the signal, since a few rows can look like noise alone
_LEAST_STREAM_ROWS = 1000  # that a stream is assumed to bring
_STREAM_SLACK = 10  # on the loss that counts as divergence, since one batch's loss is noisy


def standardised(model: _binding.Model, values: np.ndarray) -> np.ndarray:
    return (values - model.scaling("target_offset")) / model.scaling("target_scale")


def _heavy_weight(settings: SGDSettings, total: float, squares: float, most: float) -> float:
    """Return the weight that limits the rate.

    A classifier's slopes are bounded, so a few heavy rows cannot make it run away.
    """
    return squares / total if settings.classifies else most


def _greatest_rate(model: _binding.Model, part: Part) -> float:
    order = np.arange(part.rows.n_rows) if part.chosen is None else part.chosen
    order = order if part.weights is None else order[part.weights[order] > 0]
    chunks = (part.rows.take(order[cut]) for cut in slices(len(order), part.rows.chunk_rows))
    return min(map(model.greatest_rate, chunks), default=math.inf)


def automatic_rate(model: _binding.Model, data: Data, batch_size: int, heavy: float) -> float:
    """Return the rate that suits a typical batch, or less if a regression would diverge.

    `heavy` is the row weight that limits it.
    """
    rate = model.rate(batch_size, heavy)
    if model.loss in CLASS_LOSSES:
        return rate
    return min(rate, data.total(partial(_greatest_rate, model), min) / heavy)


def _schedule(
    settings: SGDSettings, model: _binding.Model, data: Data, n_rows: int, heavy: float
) -> Schedule:
    batch, rate, alpha = min(settings.batch_size, n_rows), settings.learning_rate, settings.alpha
    if isinstance(alpha, str):  # with the features' variance, so a wide kernel is not smothered
        alpha = _SHRINKAGE[settings.loss] / model.rate(1, 1.0) / n_rows
    return Schedule(
        automatic_rate(model, data, batch, heavy) if isinstance(rate, str) else float(rate),
        n_rows,
        settings.max_iter or min(_MAX_EPOCHS, max(_MIN_EPOCHS, ceil_div(_ENOUGH_ROWS, n_rows))),
        batch,
        float(alpha),
        float(settings.epsilon),
        checks.threads(settings.threads),
    )


def _squared_targets(model: _binding.Model, part: Part) -> np.ndarray:
    return np.sum(standardised(model, part.targets) ** 2, axis=0)


def _untrained_loss(settings: SGDSettings, model: _binding.Model, data: Data) -> float:
    """Return about the mean loss of an untrained model, by which divergence is judged.

    The automatic rate is stable, so for it the result is infinite.
    """
    if isinstance(settings.learning_rate, str):
        return math.inf
    if settings.classifies:
        return model.n_outputs if settings.loss == "hinge" else math.log(max(2, model.n_outputs))
    squares = data.total(partial(_squared_targets, model), add)
    return float(np.maximum(1, squares / data.n_rows).sum() / 2)


def _first_rows(seed: int, limit: int, part: Part) -> Sample:
    order = mixed(part, seed)
    start = np.random.default_rng([seed, part.first_row]).random()  # so that no part goes first
    keys = (start + np.arange(min(limit, len(order)))) / max(1, len(order))
    return Sample.of(part, order[:limit], keys, limit)


def _noise_alpha(settings: SGDSettings, model: _binding.Model, data: Data, n_rows: int) -> float:
    """Return the penalty that ridge picks on a few rows.

    It fades as the rows outnumber those, since more rows support more detail than the few could
    show.
    """
    count = min(n_rows, _PROBE_ROWS, max(16, CHUNK_VALUES // model.map.n_features))
    if settings.loss == "huber":
        return 0.1 / n_rows**2 * count  # outliers would mislead the ridge
    few = data.total(partial(_first_rows, model.map.seed, count), Sample.merge).part
    probe = _binding.Model.create(model.map, model.n_outputs, is_double=True)
    probe.set_scaling(model.scaling("offset"), model.scaling("scale"))
    features = Features(probe, checks.threads(settings.threads))
    statistics = gather(features, Part(few.rows, standardised(model, few.targets)))
    alpha = float(Ridge(features, statistics, None, True).chosen_alpha)
    return min(alpha, _MOST_NOISE) * (count / n_rows) ** 2 / n_rows


def for_fit(
    settings: SGDSettings,
    model: _binding.Model,
    training: Data,
    n_rows: int,
    weights: tuple[float, float, float],
) -> Schedule:
    """Return the schedule of a whole fit.

    `weights` are the sum, the sum of squares and the greatest of weights whose mean is 1.
    """
    schedule = _schedule(settings, model, training, n_rows, _heavy_weight(settings, *weights))
    alpha = schedule.alpha
    if isinstance(settings.alpha, str) and not settings.classifies:
        alpha += _noise_alpha(settings, model, training, n_rows)
    return replace(schedule, alpha=alpha, untrained_loss=_untrained_loss(settings, model, training))


def for_stream(
    settings: SGDSettings, model: _binding.Model, data: Data, weights: np.ndarray | None
) -> Schedule:
    """Return the schedule of one pass over the next rows of a stream."""
    seen, heavy, mean = model.rows_seen, 1.0, 1.0
    if weights is not None and weights.any():
        heavy = max(1.0, _heavy_weight(settings, weights.sum(), weights @ weights, weights.max()))
        mean = float(weights.mean())
    schedule = _schedule(settings, model, data, max(seen + data.n_rows, _LEAST_STREAM_ROWS), heavy)
    rate = schedule.rate / math.sqrt(1 + seen / _SETTLING_ROWS)
    if isinstance(settings.learning_rate, str):  # there is no last, gentle epoch to undo boldness
        rate /= 2 * max(1.0, mean)
    untrained_loss = _STREAM_SLACK * mean * _untrained_loss(settings, model, data)
    return replace(schedule, rate=rate, fall=0.0, untrained_loss=untrained_loss)
