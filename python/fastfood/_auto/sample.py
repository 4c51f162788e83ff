"""The bounded sample that tuning sees, and its folds."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from .._learning.data import Data, Sample
from .._learning.holdout import hold_out_order, nearest_cuts
from .._learning.parts import Part
from .._support.arrays import ceil_div, part_of, ranks_in_groups, slices
from .._support.streams import Stream, generator
from .efforts import Effort

_MOST_MERGED = 8  # copies of a row, unless most rows have more
_LEAST_DISTINCT = 200  # rows, for a table that is mostly copies to be merged
_LEAST_SPARSE_VALUES = 84  # that a sparse row counts for, which bounds the rows of such a sample
_FOLDS = 5
_LEAST_ROWS = 2000  # in the sample, however wide they are
_MOST_HELD = 5000  # rows of a single fold, which are enough to rank the candidates
_LEAST_OTHERS = 50  # held-out rows outside the commonest class
# Any large odd numbers mix bits well. The first is 2^64 over the golden ratio.
_MIXER, _RANK_MIXER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


@dataclass(frozen=True)
class Fold:
    training: Part
    held: Part


@dataclass(frozen=True)
class Tuning:
    """The sample that tuning sees. Its rows are in held-out order, so a fold is a run of them.

    That is whole groups, or the latest rows first. Otherwise it is a random order, in which any
    run has each class in proportion.
    """

    part: Part  # its weights have a mean of 1
    keys: np.ndarray  # by which the rows can be found in the data again
    weight_unit: float
    is_whole: bool  # no row that has weight was left out
    copies: np.ndarray  # how many repeats of itself each row stands for
    has_gaps: bool  # anywhere in the data
    ends: np.ndarray | None = None  # of the groups or times, at which alone a fold may end

    @property
    def is_ordered(self) -> bool:
        return self.part.times is not None

    @property
    def n_validating(self) -> int:
        """The first rows that may judge a model: with an order, only the latest fold."""
        return self.even_cuts()[0].stop if self.is_ordered else self.part.rows.n_rows

    def cuts(self, size: float, count: int) -> list[slice]:
        """Return up to `count` successive runs of about `size` rows, which split no group."""
        ends = np.floor(size * np.arange(1, count + 1) + 1e-6).astype(np.intp)
        if self.ends is not None:
            allowed = self.ends if count > 1 else self.ends[:-1]
            ends = nearest_cuts(ends[-len(allowed) :], allowed)
        return list(map(slice, [0, *ends.tolist()], ends.tolist()))

    def even_cuts(self, n_rows: int | None = None) -> list[slice]:
        """Divide all the rows, or the first `n_rows`, into five folds."""
        n_rows = n_rows or self.part.rows.n_rows
        inner = None if self.ends is None else np.append(self.ends[self.ends < n_rows], n_rows)
        if inner is not None and len(inner) < 2:  # one group must be split after all
            inner = None
        count = min(_FOLDS, n_rows if inner is None else len(inner))
        return replace(self, ends=inner).cuts(n_rows / count, count)

    def held_cuts(self, effort: Effort) -> list[slice]:
        n_rows = self.part.rows.n_rows
        if self.is_ordered and self.is_whole:
            return self.even_cuts()[:1]
        wanted = effort.held_rows
        if self.part.targets.ndim == 1:  # the rows outside the commonest class are the evidence
            others = n_rows - np.bincount(self.part.targets).max()
            wanted = max(wanted, _LEAST_OTHERS * n_rows // max(1, int(others)))
        size = max(min(n_rows // _FOLDS, wanted), min(n_rows // 10, _MOST_HELD), 1)
        count = min(_FOLDS if self.is_whole else 1, n_rows, ceil_div(wanted, size))
        return self.even_cuts() if count == _FOLDS else self.cuts(size, count)

    def folds(self, effort: Effort) -> list[Fold]:
        places = np.arange(self.part.rows.n_rows)
        return [
            Fold(
                self.part.take(np.delete(places, cut) if cut.start else slice(cut.stop, None)),
                self.part.take(cut),
            )
            for cut in self.held_cuts(effort)
        ]


def row_keys(seed: int, part: Part) -> np.ndarray:
    return np.random.Generator(np.random.PCG64(seed).advance(part.first_row)).random(
        len(part.targets)
    )


def _count_rows_and_values(effort: Effort, allows_gaps: bool, part: Part) -> np.ndarray:
    """Count the rows that have weight, the values that all rows hold, and the parts with gaps."""
    rows = part.rows
    rows.check_finite(allows_gaps and not rows.is_sparse)
    count = rows.n_rows if part.weights is None else np.count_nonzero(part.weights)
    if rows.is_sparse and rows.width > effort.table_up_to:
        return np.array([count, max(2 * rows.data.nnz, _LEAST_SPARSE_VALUES * rows.n_rows), 0])
    has_gaps = allows_gaps and any(np.isnan(chunk).any() for chunk in rows.chunks())
    return np.array([count, rows.n_rows * rows.width, has_gaps])


def _draw(seed: int, limit: int, part: Part) -> Sample:
    places = np.arange(part.rows.n_rows) if part.weights is None else np.flatnonzero(part.weights)
    return Sample.of(part, places, row_keys(seed, part)[places], limit)


def _mix(values: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Hash each value so that 0 gives 0, and sparse and dense rows agree."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    for multiplier in (multipliers, _MIXER):
        bits ^= bits >> np.uint64(32)
        bits *= multiplier
    return bits


def _fingerprints(part: Part, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a hash of each row, and one of the row with its target."""
    rows, targets = part.rows, part.targets.reshape(len(part.targets), -1)
    count = rows.width + targets.shape[1]
    odd = generator(seed, Stream.FINGERPRINTS).integers(2**64, size=count, dtype=np.uint64)
    odd |= np.uint64(1)
    prints = np.zeros(rows.n_rows, np.uint64)
    if rows.is_sparse:
        sums = np.cumsum(_mix(rows.data.data, odd[rows.data.indices]))
        prints += np.diff(np.append(np.uint64(0), sums)[rows.data.indptr])
    for cut in slices(0 if rows.is_sparse else rows.n_rows, max(1, rows.chunk_rows // 16)):
        values = rows.take(cut)  # NaN has many spellings
        prints[cut] += _mix(np.where(np.isnan(values), np.inf, values), odd[: rows.width]).sum(1)
    for place, texts in enumerate(() if rows.texts is None else rows.texts.T):
        sums = np.fromiter((zlib.crc32(text.encode(errors="replace")) for text in texts), float)
        prints += _mix(sums, odd[place : place + 1] + np.uint64(2))
    for keys in (part.groups, part.times):  # a copy in another group, or later, is another row
        if keys is not None:
            prints += _mix(keys, odd[:1] + np.uint64(4))
    return prints, prints + _mix(targets, odd[rows.width :]).sum(axis=1)


def _merge_copies(part: Part, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows to keep, the kept row that stands for each of all, and their `copies`.

    A copy of a row on the other side of a split would reward memorising, so a few equal rows with
    one target become one heavier row. Equal rows that are many, or whose targets differ, are
    separate observations: merged, they would outweigh a whole fold.
    """
    of_rows, prints = _fingerprints(part, seed)
    _, firsts, copy_of, counts = np.unique(
        prints, return_index=True, return_inverse=True, return_counts=True
    )
    _, same_row, n_targets = np.unique(of_rows[firsts], return_inverse=True, return_counts=True)
    is_merged = (n_targets[same_row] == 1) & (counts <= max(_MOST_MERGED, 2 * np.median(counts)))
    if len(counts) < 2 or (len(counts) < _LEAST_DISTINCT and 4 * len(counts) < len(prints)):
        is_merged[:] = False  # so few different rows are all that there will be
    # The order depends on what the rows hold, and not on where they stood.
    ranks = np.where(is_merged[copy_of], 0, ranks_in_groups(copy_of))
    keys = prints + _mix(ranks, np.array([_RANK_MIXER]))
    _, kept, stand_in = np.unique(keys, return_index=True, return_inverse=True)
    # A table that was stacked on itself has no more repeats than it had.
    return kept, stand_in, np.bincount(stand_in) / np.gcd.reduce(counts)


def _arrange(part: Part, rows: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the order of the part's `rows` that Tuning describes, and its `ends`."""
    if part.groups is not None or part.times is not None:
        return hold_out_order(part_of(part.groups, rows), part_of(part.times, rows), seed)
    if part.targets.ndim > 1:
        return np.arange(len(rows)), None
    labels = part.targets[rows]
    start = generator(seed, Stream.STRATA).random(labels.max() + 1)[labels]
    progress = (ranks_in_groups(labels) + start) / np.bincount(labels)[labels]
    return np.argsort(progress, kind="stable"), None


def draw(data: Data, effort: Effort, seed: int, allows_gaps: bool = False) -> Tuning:
    """Return a uniform sample within the effort's bounds, with its copies merged."""
    n_rows, n_values, n_with_gaps = data.total(
        partial(_count_rows_and_values, effort, allows_gaps), add
    ).tolist()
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
    order, stand_in, copies = _merge_copies(part, seed)
    weights = np.bincount(stand_in, weights / unit)
    arranged, ends = _arrange(part, order, seed)
    order, weights, copies = order[arranged], weights[arranged], copies[arranged]
    part = replace(part.take(order), weights=weights / weights.mean(), first_row=0)
    if not part.rows.is_sparse or part.rows.n_rows * part.rows.width <= effort.sample_values:
        part = replace(part, rows=part.rows.dense())
    unit *= float(weights.mean())
    return Tuning(part, sample.keys[order], unit, n_rows <= limit, copies, n_with_gaps > 0, ends)


def _without(
    seed: int, keys: np.ndarray, groups: np.ndarray | None, start: float, unit: float, part: Part
) -> Part:
    is_held = np.isin(row_keys(seed, part), keys)
    if groups is not None and part.groups is not None:
        is_held |= np.isin(part.groups, groups)
    elif part.times is not None:
        is_held |= part.times >= start
    weights = 1.0 if part.weights is None else part.weights
    return replace(part, weights=weights / unit * ~is_held)


def all_but_held(data: Data, tuning: Tuning, effort: Effort, seed: int) -> Data:
    """Return the data without the sample's held-out rows.

    This is for data that is larger than its sample, which then has one fold.
    """
    (cut,) = tuning.held_cuts(effort)
    held = tuning.part.take(cut)
    start = np.inf if held.times is None else held.times.min()
    rest = data.map(
        partial(_without, seed, tuning.keys[cut], held.groups, start, tuning.weight_unit)
    )
    rest.is_weighted = True
    return rest


def beyond_the_sample(data: Data, tuning: Tuning, seed: int) -> Data:
    """Return the data in the sample's unit of weight, with none on the rows that were drawn."""
    rest = data.map(partial(_after_key, seed, tuning.keys.max(), tuning.weight_unit))
    rest.is_weighted = True
    return rest


def _after_key(seed: int, last_key: float, unit: float, part: Part) -> Part:
    weights = 1.0 if part.weights is None else part.weights
    return replace(part, weights=weights / unit * (row_keys(seed, part) > last_key))
