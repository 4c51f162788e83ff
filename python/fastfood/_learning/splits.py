"""Which rows SGD trains on, which it validates on, and their weights."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from .. import _binding
from .._support.arrays import CHUNK_VALUES, ranks_in_groups
from .data import Data, Sample
from .parts import Part

_NO_EPOCH = 2**64 - 1  # gives a shuffle that training never uses
_MOST_UNEVEN = 4.0  # the greatest weight over the mean, before rows are revisited
_CHEAP_VISITS = 10_000  # in an epoch
_LEAST_CAP = 1 / 16  # on a visit's weight, so an epoch has at most 17 visits a row


def mixed(part: Part, seed: int) -> np.ndarray:
    """Return the chosen rows, in an order that does not depend on which others are chosen."""
    order = replace(part, chosen=None).shuffled(seed, _NO_EPOCH)
    return order if part.chosen is None else order[np.isin(order, part.chosen, kind="table")]


def _heaviest(part: Part) -> float:
    return 0.0 if part.weights is None else float(part.weights.max(initial=0))


def _moments(unit: float, part: Part) -> np.ndarray:
    assert part.weights is not None
    weights = part.weights / unit
    return np.array([np.count_nonzero(weights), weights.sum(), weights @ weights])


def _reweighed(unit: float, part: Part) -> Part:
    assert part.weights is not None
    weights = part.weights / unit
    return replace(part, weights=weights, chosen=np.flatnonzero(weights))


def normalised(data: Data) -> tuple[Data, tuple[float, float, float]]:
    """Return the rows that have weight, scaled to a mean weight of 1, and three figures.

    These are the sum, the sum of squares and the greatest of the weights.
    """
    if not data.is_weighted:
        return data, (data.n_rows, data.n_rows, 1.0)
    if not (most := data.total(_heaviest, max)):
        raise ValueError("the sample and class weights are zero for all rows")
    count, total, squares = data.total(partial(_moments, most), add).tolist()
    mean = total / count
    return data.map(partial(_reweighed, most * mean)), (count, squares / mean**2, 1 / mean)


def _visits(cap: float, part: Part) -> tuple[np.ndarray, np.ndarray]:
    """Return the chosen rows, heavy ones repeated; and what each visit to a row then weighs."""
    assert part.weights is not None and part.chosen is not None
    repeats = np.maximum(1, np.ceil(part.weights / cap)).astype(np.intp)
    return np.repeat(part.chosen, repeats[part.chosen]), part.weights / repeats


def _visit_sums(cap: float, part: Part) -> np.ndarray:
    rows, weights = _visits(cap, part)
    return np.array([len(rows), weights[rows].sum()])


def _revisited(cap: float, mean: float, part: Part) -> Part:
    rows, weights = _visits(cap, part)
    return replace(part, chosen=rows, weights=weights / mean)


def _visited(seed: int, limit: int, part: Part) -> Sample:
    assert part.chosen is not None
    keys = np.random.default_rng([seed, part.first_row]).random(part.n_chosen)
    return Sample.of(part, part.chosen, keys, limit)


def levelled(
    model: _binding.Model, data: Data, n_rows: int, weights: tuple[float, float, float]
) -> tuple[Data, int, tuple[float, float, float]]:
    """Return the data with heavy rows repeated, the number of visits, and `normalised`'s figures.

    A regression's rate must suit its heaviest row, which starves the others. So a heavy row is
    visited several times an epoch instead.
    """
    if weights[2] <= _MOST_UNEVEN:
        return data, n_rows, weights
    cap = max(_LEAST_CAP, min(1.0, n_rows / _CHEAP_VISITS))
    count, total = data.total(partial(_visit_sums, cap), add).tolist()
    heaviest = cap * count / total
    levelled = data.map(partial(_revisited, cap, total / count))
    # Batches now hold rows that are more alike, which lowers the safe rate.
    visited = partial(
        _visited, model.map.seed, max(16, min(512, CHUNK_VALUES // model.map.n_features))
    )
    model.calibrate(levelled.total(visited, Sample.merge).part.rows.take(slice(None)))
    return levelled, int(count), (count, count * heaviest, heaviest)


def _side(seed: int, share: float, wants_held: bool, part: Part) -> Part:
    order = mixed(part, seed)
    if part.targets.ndim == 2:
        is_held = np.arange(len(order)) < min(math.ceil(share * len(order)), len(order) - 1)
    else:  # the same share of each class, but never its only row
        labels = part.targets[order]
        counts = np.bincount(labels)
        is_held = ranks_in_groups(labels) < np.minimum(np.ceil(share * counts), counts - 1)[labels]
    return replace(part, chosen=np.sort(order[is_held == wants_held]))


def split(data: Data, seed: int, share: float) -> tuple[Data, Data]:
    """Split the data at random into training and validation rows."""
    return data.map(partial(_side, seed, share, False)), data.map(partial(_side, seed, share, True))
