"""Finds the numeric columns that matter, and the values at which the target jumps.

A few small regression trees are grown on binned columns. A split counts only if it is far beyond
chance, and stays so without each fold in turn, so that no fold's own labels can have chosen it.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastfood import _binding
from fastfood._tabular.auto.selection.validation import Validation
from fastfood._tabular.auto.task import Task

from .statistics import folded_targets

_N_BINS = 32  # of a column's values; one more holds the missing ones
_ROWS = 1500, 10_000  # the least and the most that the trees see
_MAX_VALUES = 1 << 21
_N_TREES, _DEPTH = 8, 3
_MIN_LEAF = 8  # rows
_EVIDENCE = 12.0  # in chi-squared, beyond what the best of so many splits has by chance
_MAX_TARGET = 4.0  # deviations, so that a few wild rows cannot make a split
_WINDOW = 0.03  # of a node's rows, on each side of a jump
_MAX_JUMPS = 4  # of one column
_FINE_BINS = 32, 64, 128, 256, 512  # any column's knots can follow the first
_MIN_DETAIL = 0.1  # of the variance that the trees leave


@dataclass(frozen=True)
class Screening:
    """What the trees found, by column.

    `gains` has the columns that matter, `jumps` the values on both sides of each jump, and
    `fine_knots` the knots that a column needs, if its effect has more detail than most.
    """

    gains: Counter[int] = field(default_factory=Counter)
    jumps: dict[int, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    fine_knots: dict[int, int] = field(default_factory=dict)


def _binned(X: np.ndarray) -> _binding.Positions:
    bins = np.full(X.shape, _N_BINS, np.float32)
    for column, values in enumerate(X.T):
        is_known = ~np.isnan(values)
        if len(ordered := np.sort(values[is_known])):
            edges = ordered[np.arange(1, _N_BINS) * len(ordered) // _N_BINS]
            bins[is_known, column] = np.searchsorted(edges, values[is_known])
    return _binding.Positions(bins, np.arange(X.shape[1] + 1) * (_N_BINS + 1), 0)


def _gains(left: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return how far splits lower the squared error. The last axis has a weight, and then sums."""
    weight, whole = left[..., 0], total[..., 0]
    excess = left[..., 1:] - (weight / np.maximum(whole, 1e-12))[..., None] * total[..., 1:]
    smaller = np.minimum(weight, whole - weight)
    gains = np.sum(excess**2, axis=-1) * whole / np.maximum(weight * (whole - weight), 1e-12)
    return np.where(smaller >= _MIN_LEAF / 2, gains, 0)


class _Trees:
    def __init__(self, X: np.ndarray, weights: np.ndarray, folds: np.ndarray) -> None:
        self._X, self._bins, self._weights, self._folds = X, _binned(X), weights, folds
        self._chance = 2 * math.log(X.shape[1] * _N_BINS) + _EVIDENCE
        self._tried: set[tuple[int, int]] = set()  # the columns and bins of earlier splits
        self.result = Screening()

    def grow(
        self, targets: np.ndarray, depth: int = _DEPTH, finds_jumps: bool = True
    ) -> np.ndarray:
        """Fit one tree, and return its predictions."""
        predictions, nodes = np.zeros_like(targets), [(np.arange(len(targets)), 0)]
        while nodes:
            rows, level = nodes.pop()
            mean = np.average(targets[rows], axis=0, weights=self._weights[rows])
            predictions[rows] = mean
            if level < depth and len(rows) >= 2 * _MIN_LEAF:
                sides = self._split(rows, targets[rows] - mean, finds_jumps)
                nodes += [(side, level + 1) for side in sides]
        return predictions

    def _split(self, rows: np.ndarray, centred: np.ndarray, finds_jumps: bool) -> list[np.ndarray]:
        """Note the columns that could split these rows, and return the best split's two sides."""
        weights = self._weights[rows, None]
        terms = np.hstack([weights, weights * centred])
        threshold = self._chance + 3 * (centred.shape[1] - 1)
        least = threshold * np.mean(terms[:, 1:] ** 2) / weights.mean()
        sums = self._bins.take(rows).transposed_times(terms)
        sums = sums.reshape(-1, _N_BINS + 1, terms.shape[1])
        # Each split has the values up to a bin on its left. The last has all that are not missing.
        gains = _gains(sums[:, :-1].cumsum(axis=1), terms.sum(axis=0))
        gains[:, -1] *= 1 + 1e-9  # before an empty bin that splits alike
        best = gains.max(axis=1)
        sides: list[np.ndarray] = []
        for column in np.argsort(-best)[: np.sum(best > max(least, 1e-9))].tolist():
            last_bin = int(gains[column].argmax())
            is_left = self._bins.values[rows, column] <= last_bin
            left = self._without_each_fold(rows[is_left], terms[is_left])
            total = self._without_each_fold(rows, terms)
            if _gains(left, total).min() < least / 2:
                continue
            self.result.gains[column] += best[column]
            if sides:
                continue
            may_jump = finds_jumps and last_bin < _N_BINS - 1
            if may_jump and (jump := self._jump(rows, column, terms, last_bin)):
                is_left = self._X[rows, column] <= sum(jump) / 2
            sides = [side for side in (rows[is_left], rows[~is_left]) if len(side)]
        return sides

    def _without_each_fold(self, rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
        inside = [np.bincount(self._folds[rows], term, self._folds[-1] + 1) for term in terms.T]
        return terms.sum(axis=0) - np.transpose(inside)

    def _jump(
        self, rows: np.ndarray, column: int, terms: np.ndarray, last_bin: int
    ) -> tuple[float, float] | None:
        """Record and return the two values between which the target jumps, if it does."""
        jumps = self.result.jumps[column]
        is_known = ~np.isnan(self._X[rows, column])
        order = np.argsort(self._X[rows[is_known], column])
        rows, terms = rows[is_known][order], terms[is_known][order]
        values, brackets = self._X[rows, column], []
        for fold in range(self._folds[-1] + 1):
            is_seen = self._folds[rows] != fold
            seen, running = values[is_seen], terms[is_seen].cumsum(axis=0)
            if len(seen) < 2:
                return None
            at = int(np.argmax(_gains(running[:-1], running[-1]) * (np.diff(seen) > 0)))
            brackets.append(seen[at : at + 2])
        # The widest of the folds' brackets tells no row more than the other folds do.
        low, high = float(np.min(brackets)), float(np.max(brackets))
        if any(low <= known_high and known_low <= high for known_low, known_high in jumps):
            return low, high
        # An earlier split leaves a jump of its own making in the residuals.
        is_new = self._tried.isdisjoint((column, last_bin + step) for step in (-1, 0, 1))
        self._tried.add((column, last_bin))
        stop, start = np.searchsorted(values, low, "right"), np.searchsorted(values, high)
        window = max(_MIN_LEAF, int(_WINDOW * len(rows)))
        if not (is_new and low < high and start - stop <= window and len(jumps) < _MAX_JUMPS):
            return None
        overall = _mean(terms[start:]) - _mean(terms[:stop])
        local = _mean(terms[start : start + window]) - _mean(terms[max(0, stop - window) : stop])
        if local @ overall < 0.6 * overall @ overall:
            return None
        jumps.append((low, high))
        return low, high


def _mean(terms: np.ndarray) -> np.ndarray:
    return terms[:, 1:].sum(axis=0) / terms[:, 0].sum()


def _knots_for_detail(values: np.ndarray, residuals: np.ndarray, folds: np.ndarray) -> int:
    """Return the knots that a column needs, or 0 if finer bins explain little more.

    A binning is scored by how well its means in the odd folds agree with those in the even folds.
    """
    rows = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    counts = [count for count in _FINE_BINS if count * _MIN_LEAF <= len(rows)]
    if len(counts) < 2 or np.count_nonzero(np.diff(values[rows])) < len(rows) // 10:
        return 0  # values that repeat so often have their own means
    ordered, is_odd = residuals[rows] - residuals[rows].mean(axis=0), folds[rows, None] % 2
    unit, shares = np.sum(ordered**2) * is_odd.var() + 1e-12, []
    for count in counts:
        starts = np.arange(count) * len(rows) // count
        odd, even = (np.add.reduceat(ordered * side, starts) for side in (is_odd, 1 - is_odd))
        shares.append(np.sum(odd * even) * count / len(rows) / unit)
    detail = np.array(shares) - shares[0]
    if detail.max() < _MIN_DETAIL:
        return 0
    return counts[int(np.argmax(detail >= 0.85 * detail.max()))] * 2


def screen(task: Task, columns: Sequence[_binding.ColumnSpec], validation: Validation) -> Screening:
    """Screen the sample's numbers and times. Its targets are still y."""
    objective = task.objective.with_log_link(validation.batch) or task.objective
    X, targets = (
        validation.batch.rows.data,
        folded_targets(replace(task, objective=objective), validation.encoded(objective)),
    )
    numeric = [index for index, column in enumerate(columns) if column.kind != "category"]
    if not numeric:
        return Screening()
    count = min(len(X), int(np.clip(_MAX_VALUES // len(numeric), *_ROWS)))
    rows = np.linspace(0, len(X) - 1, count).astype(np.intp)
    weights = targets.weights[rows] + 1e-12
    trees = _Trees(X[rows][:, numeric].astype(float), weights / weights.mean(), targets.folds[rows])
    residuals = targets.values[rows].clip(-_MAX_TARGET, _MAX_TARGET)
    for _ in range(_N_TREES):
        predictions = trees.grow(residuals)
        residuals -= predictions
        if not np.ptp(predictions, axis=0).any():
            break
    # A column that acts only together with another still shows in the size of the errors.
    trees.grow(np.linalg.norm(residuals, axis=1, keepdims=True), finds_jumps=False)
    result = trees.result
    knots = {k: _knots_for_detail(X[rows, k], residuals, targets.folds[rows]) for k in numeric}
    fine_knots = {k: count for k, count in knots.items() if count}
    gains = Counter({numeric[k]: gain for k, gain in result.gains.items()})
    gains.update(dict.fromkeys(fine_knots, len(rows)))
    return Screening(
        gains, {numeric[k]: jumps for k, jumps in result.jumps.items() if jumps}, fine_knots
    )
