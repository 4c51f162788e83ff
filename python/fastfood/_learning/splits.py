"""Which rows SGD trains on, which it validates on, and their weights."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from .._arrays import ranks_in_groups
from .data import Data, Part

_NO_EPOCH = 2**64 - 1


def mixed(part: Part, seed: int) -> np.ndarray:
    """The chosen rows, in an order that does not depend on which others are chosen."""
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
    """The rows that have weight, with a mean weight of 1; and the sum, the sum of squares and the
    greatest of those weights."""
    if not data.is_weighted:
        return data, (data.n_rows, data.n_rows, 1.0)
    if not (most := data.total(_heaviest, max)):
        raise ValueError("the sample and class weights are zero for all rows")
    count, total, squares = data.total(partial(_moments, most), add).tolist()
    mean = total / count
    return data.map(partial(_reweighed, most * mean)), (count, squares / mean**2, 1 / mean)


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
    """Training and validation rows."""
    return data.map(partial(_side, seed, share, False)), data.map(partial(_side, seed, share, True))
