"""Which rows SGD trains on, which it validates on, and their weights."""

import math
from dataclasses import dataclass, replace
from functools import partial
from operator import add, attrgetter

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._data.sampling import Sample
from fastfood._losses.base import Objective
from fastfood._support.arrays import CHUNK_VALUES, ranks_in_groups

_NO_EPOCH = 2**64 - 1  # gives a shuffle that training never uses
_MAX_WEIGHT_RATIO = 4.0  # the greatest weight over the mean, before heavy rows are repeated
_CHEAP_VISITS = 10_000  # in an epoch
_MIN_CAP = 1 / 16  # on a visit's weight, so an epoch has at most 17 visits a row


@dataclass(frozen=True)
class TrainingRows:
    """The rows of an epoch, with weights whose mean is 1."""

    data: Data
    n_rows: int  # a repeated row counts each time
    heavy_weight: float  # the weight that the learning rate must suit
    total_weight: float  # before the weights were scaled
    validation: Data | None = None


def training_rows(
    objective: Objective,
    model: _binding.MapModel,
    data: Data,
    validation_fraction: float | None = None,
) -> TrainingRows:
    """Drop the rows of no weight, hold out any validation rows, and repeat very heavy rows."""
    rows = _normalised(objective, data)
    if validation_fraction:
        split = partial(_one_side, model.seed, validation_fraction)
        validation = rows.data.map(partial(split, True))
        n_held_out = validation.total(attrgetter("n_chosen"), add)
        if not n_held_out:
            raise ValueError(f"early_stopping cannot split {rows.n_rows} sample(s) in two")
        training = rows.data.map(partial(split, False))
        n_rows = rows.n_rows - n_held_out
        total_weight = rows.total_weight * n_rows / rows.n_rows
        rows = TrainingRows(training, n_rows, rows.heavy_weight, total_weight, validation)
    if not objective.classifies and rows.heavy_weight > _MAX_WEIGHT_RATIO:
        return _with_heavy_rows_repeated(model, rows)
    return rows


def heavy_weight(objective: Objective, weighted_mean: float, greatest: float) -> float:
    """Return the weight that limits the rate, from the weights' self-weighted mean and maximum.

    A classifier's slopes are bounded, so a few heavy rows cannot make it diverge.
    """
    return weighted_mean if objective.classifies else greatest


def stable_order(batch: Batch, seed: int) -> np.ndarray:
    """Shuffle the chosen rows, into an order that does not depend on which others are chosen."""
    order = replace(batch, chosen=None).shuffled(seed, _NO_EPOCH)
    return order if batch.chosen is None else order[np.isin(order, batch.chosen, kind="table")]


def _greatest_weight(batch: Batch) -> float:
    return float(batch.row_weights.max(initial=0))


def _weight_sums(unit: float, batch: Batch) -> np.ndarray:
    weights = batch.row_weights / unit
    return np.array([np.count_nonzero(weights), weights.sum(), weights @ weights])


def _rescaled(unit: float, batch: Batch) -> Batch:
    weights = batch.row_weights / unit
    return replace(batch, weights=weights, chosen=np.flatnonzero(weights))


def _normalised(objective: Objective, data: Data) -> TrainingRows:
    if not data.is_weighted:
        return TrainingRows(data, data.n_rows, 1.0, data.n_rows)
    greatest = data.total(_greatest_weight, max)
    if not greatest:
        raise ValueError("the sample and class weights are zero for all rows")
    # In units of the greatest weight, the squares can neither overflow nor vanish.
    count, total, squares = data.total(partial(_weight_sums, greatest), add).tolist()
    mean = total / count
    heavy = heavy_weight(objective, squares / mean**2 / count, 1 / mean)
    return TrainingRows(
        data.map(partial(_rescaled, greatest * mean)), int(count), heavy, greatest * total
    )


def _repeated(cap: float, unit: float, batch: Batch) -> Batch:
    """Split each row into visits that weigh at most `cap`, and divide the weights by `unit`."""
    assert batch.chosen is not None
    repeats = np.maximum(1, np.ceil(batch.row_weights / cap)).astype(np.intp)
    chosen = np.repeat(batch.chosen, repeats[batch.chosen])
    return replace(batch, chosen=chosen, weights=batch.row_weights / repeats / unit)


def _count_visits(cap: float, batch: Batch) -> np.ndarray:
    visits = _repeated(cap, 1.0, batch)
    return np.array([visits.n_chosen, visits.row_weights[visits.chosen].sum()])


def _sample_visits(seed: int, limit: int, batch: Batch) -> Sample:
    assert batch.chosen is not None
    keys = np.random.default_rng([seed, batch.first_row]).random(batch.n_chosen)
    return Sample.of(batch, batch.chosen, keys, limit)


def _with_heavy_rows_repeated(model: _binding.MapModel, rows: TrainingRows) -> TrainingRows:
    """Visit heavy rows several times an epoch, since a rate that suits them starves the others."""
    cap = max(_MIN_CAP, min(1.0, rows.n_rows / _CHEAP_VISITS))
    count, total = rows.data.total(partial(_count_visits, cap), add).tolist()
    data = rows.data.map(partial(_repeated, cap, total / count))
    # Mini-batches now hold rows that are more alike, which lowers the safe rate.
    limit = max(16, min(512, CHUNK_VALUES // model.n_inputs))
    sample = data.total(partial(_sample_visits, model.seed, limit), Sample.merge)
    model.calibrate(sample.batch.rows.take(slice(None)))
    return replace(rows, data=data, n_rows=int(count), heavy_weight=cap * count / total)


def _one_side(seed: int, fraction: float, is_validation: bool, batch: Batch) -> Batch:
    """Choose the validation rows or the training rows of a random split."""
    order = stable_order(batch, seed)
    if batch.targets.ndim == 2:
        is_held_out = np.arange(len(order)) < min(math.ceil(fraction * len(order)), len(order) - 1)
    else:  # the same fraction of each class, but never its only row
        labels = batch.targets[order]
        counts = np.bincount(labels)
        n_held_out = np.minimum(np.ceil(fraction * counts), counts - 1)
        is_held_out = ranks_in_groups(labels) < n_held_out[labels]
    return replace(batch, chosen=np.sort(order[is_held_out == is_validation]))
