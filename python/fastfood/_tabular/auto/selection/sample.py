"""The bounded sample on which a model is chosen."""

import zlib
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._data.holdout import hold_out_order
from fastfood._data.sampling import lowest_keys
from fastfood._support.arrays import Rows, ranks_in_groups, slices, take_optional
from fastfood._support.streams import Stream, generator

from .efforts import Effort
from .validation import Validation

_MAX_MERGED = 8  # copies of a row, unless most rows have more
_MIN_DISTINCT = 200  # rows, for a table that is mostly copies to be merged
_MIN_SPARSE_VALUES = 84  # that a sparse row counts for, which bounds the rows of such a sample
_MIN_ROWS = 2000  # in the sample, however wide they are
# Any large odd numbers mix bits well. The first is 2^64 over the golden ratio.
_MIXER, _RANK_MIXER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


def _has_missing(rows: Rows) -> bool:
    return not rows.is_sparse and any(np.isnan(chunk).any() for chunk in rows.chunks())


def _count_rows_and_values(effort: Effort, allows_missing: bool, batch: Batch) -> np.ndarray:
    """Return the rows with weight, the values in all rows, and 1 if any value is missing."""
    rows = batch.rows
    rows.check_finite(allows_missing and not rows.is_sparse)
    count = np.count_nonzero(batch.row_weights)
    if rows.is_sparse and rows.width > effort.table_up_to:
        return np.array([count, max(2 * rows.data.nnz, _MIN_SPARSE_VALUES * rows.n_rows), 0])
    return np.array([count, rows.n_rows * rows.width, allows_missing and _has_missing(rows)])


def _mix(values: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Hash each value so that 0 gives 0, and sparse and dense rows agree."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    for multiplier in (multipliers, _MIXER):
        bits ^= bits >> np.uint64(32)
        bits *= multiplier
    return bits


def _fingerprints(batch: Batch, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a hash of each row, and one of the row with its target."""
    rows, targets = batch.rows, batch.targets.reshape(len(batch.targets), -1)
    count = rows.width + targets.shape[1]
    odd = generator(seed, Stream.FINGERPRINTS).integers(2**64, size=count, dtype=np.uint64)
    odd |= np.uint64(1)
    prints = np.zeros(rows.n_rows, np.uint64)
    if rows.is_sparse:
        sums = np.cumsum(_mix(rows.data.data, odd[rows.data.indices]))
        prints += np.diff(np.append(np.uint64(0), sums)[rows.data.indptr])
    else:
        for cut in slices(rows.n_rows, max(1, rows.chunk_rows // 16)):
            values = rows.take(cut)
            values = np.where(np.isnan(values), np.inf, values)  # NaN has many bit patterns
            prints[cut] += _mix(values, odd[: rows.width]).sum(axis=1)
    for index, texts in enumerate(() if rows.texts is None else rows.texts.T):
        sums = np.fromiter((zlib.crc32(text.encode(errors="replace")) for text in texts), float)
        prints += _mix(sums, odd[index : index + 1] + np.uint64(2))
    for keys in (batch.groups, batch.times):  # a copy in another group, or later, is another row
        if keys is not None:
            prints += _mix(keys, odd[:1] + np.uint64(4))
    return prints, prints + _mix(targets, odd[rows.width :]).sum(axis=1)


def _merge_copies(batch: Batch, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge duplicate rows, since a copy on the other side of a split would reward memorising.

    A few equal rows with one target become one heavier row. Equal rows that are many, or whose
    targets differ, stay separate: merged, they would outweigh a whole fold.
    Return the rows to keep, each row's index among them, and each kept row's number of copies.
    """
    of_rows, prints = _fingerprints(batch, seed)
    _, firsts, copy_of, counts = np.unique(
        prints, return_index=True, return_inverse=True, return_counts=True
    )
    _, same_row, n_targets = np.unique(of_rows[firsts], return_inverse=True, return_counts=True)
    is_merged = (n_targets[same_row] == 1) & (counts <= max(_MAX_MERGED, 2 * np.median(counts)))
    if len(counts) < 2 or (len(counts) < _MIN_DISTINCT and 4 * len(counts) < len(prints)):
        is_merged[:] = False  # so few different rows are all that there will be
    # The order depends on what the rows hold, and not on where they stood.
    ranks = np.where(is_merged[copy_of], 0, ranks_in_groups(copy_of))
    keys = prints + _mix(ranks, np.array([_RANK_MIXER]))
    _, kept, stand_in = np.unique(keys, return_index=True, return_inverse=True)
    # A table that was stacked on itself has no more repeats than it had.
    return kept, stand_in, np.bincount(stand_in) / np.gcd.reduce(counts)


def _arrange(batch: Batch, rows: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Sort `rows` into the order in which they are held out. Also return `Validation.ends`."""
    if batch.groups is not None or batch.times is not None:
        return hold_out_order(
            take_optional(batch.groups, rows), take_optional(batch.times, rows), seed
        )
    if batch.targets.ndim > 1:
        return np.arange(len(rows)), None
    labels = batch.targets[rows]
    start = generator(seed, Stream.STRATA).random(labels.max() + 1)[labels]
    progress = (ranks_in_groups(labels) + start) / np.bincount(labels)[labels]
    return np.argsort(progress, kind="stable"), None


def draw(
    data: Data, effort: Effort, seed: int, allows_missing: bool = False, given: Batch | None = None
) -> Validation:
    """Return a uniform sample within the effort's bounds, with its copies merged."""
    n_rows, n_values, n_incomplete = data.total(
        partial(_count_rows_and_values, effort, allows_missing), add
    ).tolist()
    if not n_rows:
        raise ValueError("the sample and class weights are zero for all rows")
    if n_rows == 1:
        raise ValueError("a model cannot be chosen on 1 sample: it needs another to validate on")
    fitting = effort.sample_values * data.n_rows // max(1, n_values)
    limit = min(effort.sample_rows, max(_MIN_ROWS, fitting))
    sample = lowest_keys(data, seed, limit, n_rows)
    batch = sample.batch
    weights = batch.row_weights
    unit = float(weights.max())
    order, stand_in, copies = _merge_copies(batch, seed)
    weights = np.bincount(stand_in, weights / unit)
    arranged, ends = _arrange(batch, order, seed)
    order, weights, copies = order[arranged], weights[arranged], copies[arranged]
    batch = replace(batch.take(order), weights=weights / weights.mean(), first_row=0)
    if not batch.rows.is_sparse or batch.rows.n_rows * batch.rows.width <= effort.sample_values:
        batch = replace(batch, rows=batch.rows.dense())
    unit *= float(weights.mean())
    return Validation(
        batch,
        keys=sample.keys[order],
        weight_unit=unit,
        n_beyond=n_rows - len(sample.keys),
        copies=copies,
        has_missing=n_incomplete > 0 or bool(given and _has_missing(given.rows)),
        ends=ends,
        given=given and _like_the_sample(given, batch, allows_missing, seed),
    )


def _like_the_sample(given: Batch, sample: Batch, allows_missing: bool, seed: int) -> Batch:
    """Return the user's validation rows in random order, with weights whose mean is 1."""
    given.rows.check_finite(allows_missing and not given.rows.is_sparse)
    given = given.weighted()
    if not given.rows.n_rows:
        raise ValueError("the weights are zero for all the validation rows")
    weights = given.row_weights / given.row_weights.max()
    given = replace(given, weights=weights / weights.mean()).take(given.shuffled(seed, 0))
    return given if sample.rows.is_sparse else replace(given, rows=given.rows.dense())
