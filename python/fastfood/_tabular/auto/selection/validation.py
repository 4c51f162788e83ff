"""The validation plan: which rows train a model, and which choose, calibrate and score it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._data.holdout import nearest_cuts
from fastfood._data.sampling import row_keys
from fastfood._losses.base import Objective
from fastfood._support.arrays import ceil_div

from .efforts import Effort

_FOLDS = 5
_N_PERIODS = 10  # within each of which ordered rows may err together
_KERNEL_PERIODS = 3  # that kernel models hold out in turn, so that no one period decides
_MAX_HELD_OUT = 5000  # rows of a kernel model's single fold, which are enough to rank candidates
_MIN_INFORMATIVE = 50  # rows that kernel models hold out
# The same for each model of a large table's ensemble, which also holds out one row in 50.
MIN_ENSEMBLE_ROWS, _MIN_ENSEMBLE_INFORMATIVE, _MAX_ROWS_PER_HELD_OUT = 2500, 150, 50


@dataclass(frozen=True)
class Split:
    training: Batch
    held_out: Batch


@dataclass(frozen=True)
class Validation:
    """A bounded sample of the data, sorted so that each fold is a run of consecutive rows.

    Rows are sorted by group, or latest first, or else at random with the classes in proportion.
    Candidates are judged on the first folds, or on the user's validation rows if there are any.
    With an order every period helps to choose, but only the latest gives the reported score.
    """

    batch: Batch  # its weights have a mean of 1
    keys: np.ndarray  # by which the rows can be found in the data again
    weight_unit: float
    n_beyond: int  # the rows that have weight, and were left out
    copies: np.ndarray  # how many repeats of itself each row stands for
    has_missing: bool  # anywhere in the data
    ends: np.ndarray | None = None  # of the groups or times, at which alone a fold may end
    given: Batch | None = None  # the user's own validation rows, which nothing is trained on
    given_targets: np.ndarray | None = None  # their y, if wild ones were replaced in `given`
    informative_share: float = 1.0  # of the rows, as the objective counts them

    def encoded(self, objective: Objective) -> Validation:
        given = self.given and objective.encoded(self.given)
        batch = objective.encoded(self.batch)
        return replace(
            self, batch=batch, given=given, informative_share=objective.informative_share(batch)
        )

    @property
    def n_rows(self) -> int:
        return self.batch.rows.n_rows

    @property
    def is_whole(self) -> bool:
        return not self.n_beyond

    @property
    def is_ordered(self) -> bool:
        return self.batch.times is not None

    @property
    def units(self) -> np.ndarray:
        """A number for each row, which is the same for rows that are held out together."""
        if self.ends is None:
            return np.arange(self.n_rows)
        return np.repeat(np.arange(len(self.ends)), np.diff(self.ends, prepend=0))

    def held_out(self, count: int) -> Batch:
        """Return the first `count` rows on which candidates are judged."""
        return (self.given or self.batch).take(slice(count))

    def n_scored(self, count: int) -> int:
        """Return how many of `count` held-out rows give the score: with an order, the latest."""
        return min(count, self.folds()[0].stop) if self.is_ordered and not self.given else count

    def clusters(self, count: int) -> np.ndarray:
        """Label the first `count` held-out rows. Rows with correlated errors share a label."""
        if self.given:
            return np.arange(count)
        units = self.units[:count]
        n_units = int(units[-1]) + 1
        return units * min(n_units, _N_PERIODS) // n_units if self.is_ordered else units

    def describe(self, count: int) -> str:
        """Say in a sentence how those rows were held out."""
        held_out = self.held_out(count)
        if self.given:
            return "They are the validation rows that were given."
        if held_out.groups is not None:
            which = "whole groups" if held_out.times is None else "the latest whole groups"
            return f"They were held out as {which}, {len(np.unique(held_out.groups)):,} in all."
        if held_out.times is not None:
            return "They are the latest rows, predicted from the earlier ones."
        return "They were held out at random, which assumes that rows are independent."

    def _runs(self, size: float, count: int, allowed: np.ndarray | None) -> list[slice]:
        """Return up to `count` successive runs of about `size` rows, with `allowed` ends."""
        ends = np.floor(size * np.arange(1, count + 1) + 1e-6).astype(np.intp)
        if allowed is not None:
            allowed = allowed if count > 1 else allowed[:-1]
            ends = nearest_cuts(ends[-len(allowed) :], allowed)
        return list(map(slice, [0, *ends.tolist()], ends.tolist()))

    def folds(self, n_rows: int | None = None) -> list[slice]:
        """Divide all the sample's rows, or the first `n_rows`, into five folds."""
        n_rows = n_rows or self.n_rows
        inner = None if self.ends is None else np.append(self.ends[self.ends < n_rows], n_rows)
        if inner is not None and len(inner) < 2:  # one group must be split after all
            inner = None
        count = min(_FOLDS, n_rows if inner is None else len(inner))
        return self._runs(n_rows / count, count, inner)

    def held_out_folds(self, count: int) -> list[slice]:
        """Divide the rows that `held_out` returns into five folds."""
        return (replace(self, ends=None) if self.given else self).folds(count)

    def ensemble_folds(self) -> list[slice]:
        """Return what each model of an ensemble holds out: a fold, or in a large table less."""
        folds = self.folds()
        size = max(
            MIN_ENSEMBLE_ROWS,
            self.n_rows // _MAX_ROWS_PER_HELD_OUT,
            int(_MIN_ENSEMBLE_INFORMATIVE / self.informative_share),
        )
        is_large = size < self.n_rows // len(folds) and not self.is_ordered
        return self._runs(size, len(folds), self.ends) if is_large else folds

    def _kernel_folds(self, effort: Effort) -> list[slice]:
        if self.is_ordered and self.is_whole:
            return self.folds()[:_KERNEL_PERIODS]
        wanted = max(effort.held_out_rows, int(_MIN_INFORMATIVE / self.informative_share))
        least = max(min(self.n_rows // 10, _MAX_HELD_OUT), 1)
        size = max(min(self.n_rows // _FOLDS, wanted), least)
        count = min(_FOLDS if self.is_whole else 1, self.n_rows, ceil_div(wanted, size))
        return self.folds() if count == _FOLDS else self._runs(size, count, self.ends)

    def kernel_splits(self, effort: Effort) -> list[Split]:
        """Return the splits for kernel models, which are costly: as few as the effort allows."""
        if self.given:
            return [Split(self.batch, self.given)]
        rows = np.arange(self.n_rows)
        return [
            Split(
                self.batch.take(np.delete(rows, fold) if fold.start else slice(fold.stop, None)),
                self.batch.take(fold),
            )
            for fold in self._kernel_folds(effort)
        ]

    @property
    def refits_kernels(self) -> bool:
        """Whether the sample is all the data, and some of it was held out from kernel models."""
        return self.is_whole and not self.given

    def all_but_held_out(self, data: Data, effort: Effort, seed: int) -> Data:
        """Return the data without the rows that kernel models hold out.

        This is for data that is larger than its sample, which then has one split.
        """
        (fold,) = [slice(0)] if self.given else self._kernel_folds(effort)
        held_out = self.batch.take(fold)
        start = np.inf if held_out.times is None else held_out.times.min(initial=np.inf)
        rest = data.map(
            partial(_without, seed, self.keys[fold], held_out.groups, start, self.weight_unit)
        )
        rest.is_weighted = True
        return rest

    def beyond_the_sample(self, data: Data, seed: int) -> Data:
        """Return the data with the sample's rows at weight 0, and the others' rescaled."""
        rest = data.map(partial(_after_key, seed, self.keys.max(), self.weight_unit))
        rest.is_weighted = True
        return rest

    def fold_finder(self, folds: list[slice]) -> Callable[[Batch], np.ndarray]:
        """Return a function that gives the fold of each row beyond the sample, or -1.

        Such a row is held out with its group or its period.
        """
        numbers = fold_numbers(folds, self.n_rows)
        if self.batch.groups is not None:
            groups, firsts = np.unique(self.batch.groups, return_index=True)
            return partial(_fold_of_group, groups, numbers[firsts])
        times = self.batch.times
        return partial(_fold_of_time, [] if times is None else [times[f].min() for f in folds[:-1]])


def fold_numbers(folds: list[slice], n_rows: int) -> np.ndarray:
    """Return each row's fold, or -1."""
    numbers = np.full(n_rows, -1, np.int8)
    for number, fold in enumerate(folds):
        numbers[fold] = number
    return numbers


def _fold_of_group(groups: np.ndarray, folds: np.ndarray, batch: Batch) -> np.ndarray:
    assert batch.groups is not None
    indices = np.searchsorted(groups, batch.groups).clip(max=len(groups) - 1)
    return np.where(groups[indices] == batch.groups, folds[indices], np.int8(-1))


def _fold_of_time(starts: list[float], batch: Batch) -> np.ndarray:
    """`starts` are those of all the periods but the earliest, from the latest back."""
    if batch.times is None:
        return np.full(batch.rows.n_rows, -1, np.int8)
    return np.searchsorted(-np.array(starts), -batch.times).astype(np.int8)


def _without(
    seed: int, keys: np.ndarray, groups: np.ndarray | None, start: float, unit: float, batch: Batch
) -> Batch:
    is_held_out = np.isin(row_keys(seed, batch), keys)
    if groups is not None and batch.groups is not None:
        is_held_out |= np.isin(batch.groups, groups)
    elif batch.times is not None:
        is_held_out |= batch.times >= start
    return replace(batch, weights=batch.row_weights / unit * ~is_held_out)


def _after_key(seed: int, last_key: float, unit: float, batch: Batch) -> Batch:
    return replace(batch, weights=batch.row_weights / unit * (row_keys(seed, batch) > last_key))
