"""The bounded sample that tuning sees, and its folds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from .._arrays import Rows, ranks_in_groups, slices
from .._learning.data import Data, Part, Sample
from .efforts import Effort

_FOLDS, _LEAST_ROWS, _MOST_HELD, _LEAST_OTHERS = 5, 2000, 5000, 50


@dataclass(frozen=True)
class Fold:
    training: Part
    held: Part


@dataclass(frozen=True)
class Tuning:
    """Its rows are in random order, and any run of them has each class in proportion."""

    part: Part  # its weights have a mean of 1
    keys: np.ndarray  # by which the rows can be found in the data again
    weight_unit: float
    is_whole: bool  # no row that has weight was left out

    def held_cuts(self, effort: Effort) -> list[slice]:
        n_rows = self.part.rows.n_rows
        wanted = effort.held_rows
        if self.part.targets.ndim == 1:  # the rows outside the commonest class are the evidence
            others = n_rows - np.bincount(self.part.targets).max()
            wanted = max(wanted, _LEAST_OTHERS * n_rows // max(1, int(others)))
        size = max(min(n_rows // _FOLDS, wanted), min(n_rows // 10, _MOST_HELD), 1)
        count = min(_FOLDS if self.is_whole else 1, n_rows, -(-wanted // size))
        if count == _FOLDS:
            return [slice(k * n_rows // count, (k + 1) * n_rows // count) for k in range(count)]
        return list(slices(count * size, size))

    def folds(self, effort: Effort) -> list[Fold]:
        places = np.arange(self.part.rows.n_rows)
        return [
            Fold(
                self.part.take(np.delete(places, cut) if cut.start else slice(cut.stop, None)),
                self.part.take(cut),
            )
            for cut in self.held_cuts(effort)
        ]


def _keys(seed: int, part: Part) -> np.ndarray:
    return np.random.Generator(np.random.PCG64(seed).advance(part.first_row)).random(
        len(part.targets)
    )


def _census(part: Part) -> np.ndarray:
    """The rows that have weight, and the values that all rows take in memory."""
    rows = part.rows
    rows.check_finite()
    count = rows.n_rows if part.weights is None else np.count_nonzero(part.weights)
    return np.array([count, 2 * rows.data.nnz if rows.is_sparse else rows.n_rows * rows.width])


def _draw(seed: int, limit: int, part: Part) -> Sample:
    places = np.arange(part.rows.n_rows) if part.weights is None else np.flatnonzero(part.weights)
    return Sample.of(part, places, _keys(seed, part)[places], limit)


def _mix(values: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """A hash of each value that is 0 for 0, so that sparse and dense rows agree."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    for multiplier in (multipliers, np.uint64(0x9E3779B97F4A7C15)):
        bits ^= bits >> np.uint64(32)
        bits *= multiplier
    return bits


def _fingerprints(part: Part, seed: int) -> np.ndarray:
    rows, targets = part.rows, part.targets.reshape(len(part.targets), -1)
    generator = np.random.default_rng([seed, 3])
    odd = generator.integers(
        2**64, size=rows.width + targets.shape[1], dtype=np.uint64
    ) | np.uint64(1)
    prints = _mix(targets, odd[rows.width :]).sum(axis=1)
    if rows.is_sparse:
        sums = np.cumsum(_mix(rows.data.data, odd[rows.data.indices]))
        return prints + np.diff(np.append(np.uint64(0), sums)[rows.data.indptr])
    for cut in slices(rows.n_rows, max(1, rows.chunk_rows // 16)):
        prints[cut] += _mix(rows.take(cut), odd[: rows.width]).sum(axis=1)
    return prints


def draw(data: Data, effort: Effort, seed: int) -> Tuning:
    n_rows, n_values = data.total(_census, add).tolist()
    if not n_rows:
        raise ValueError("the sample and class weights are zero for all rows")
    if n_rows == 1:
        raise ValueError("a model cannot be chosen on 1 sample: it needs another to validate on")
    fitting = effort.sample_values * data.n_rows // max(1, n_values)
    limit = min(effort.sample_rows, max(_LEAST_ROWS, fitting))
    sample = data.total(partial(_draw, seed, limit), Sample.merge)
    part = sample.part
    weights = np.ones(len(sample.keys)) if part.weights is None else part.weights
    unit = float(weights.max())

    # A copy of a row on the other side of a split would reward memorising, so copies become one
    # heavier row. If the table is mostly copies, new rows will be too, and they are left alone.
    prints = _fingerprints(part, seed)
    _, order, copy_of = np.unique(prints, return_index=True, return_inverse=True)
    if 4 * len(order) >= len(prints) and len(order) > 1:
        weights = np.bincount(copy_of, weights / unit)
    else:
        order, weights = np.arange(len(prints)), weights / unit
    if part.targets.ndim == 1:
        labels = part.targets[order]
        start = np.random.default_rng([seed, 4]).random(labels.max() + 1)[labels]
        even = np.argsort(
            (ranks_in_groups(labels) + start) / np.bincount(labels)[labels], kind="stable"
        )
        order, weights = order[even], weights[even]
    rows = part.rows.subset(order)
    if not rows.is_sparse or rows.n_rows * rows.width <= effort.sample_values:
        rows = Rows(rows.take(slice(None)))
    part = Part(rows, part.targets[order], weights / weights.mean())
    return Tuning(part, sample.keys[order], unit * float(weights.mean()), n_rows <= limit)


def _without(seed: int, keys: np.ndarray, unit: float, part: Part) -> Part:
    weights = 1.0 if part.weights is None else part.weights
    return replace(part, weights=weights / unit * ~np.isin(_keys(seed, part), keys))


def all_but_held(data: Data, tuning: Tuning, effort: Effort, seed: int) -> Data:
    """For data that is larger than its sample, which then has one fold."""
    (cut,) = tuning.held_cuts(effort)
    rest = data.map(partial(_without, seed, tuning.keys[cut], tuning.weight_unit))
    rest.is_weighted = True
    return rest
