"""The rows that a kernel machine learns from: each distinct one once, with standardised targets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fastfood._data.batch import Batch
from fastfood._losses.base import Scaler
from fastfood._support.arrays import Rows, slices

from .distances import is_dense

MAX_NARROW = 64  # columns
FEW_ROWS = 300  # below which none can be spared to hold out
_MAX_SPARSE_DENSITY = 1 / 3  # beyond which dense rows take no more memory
_SCALING_VALUES = 1 << 22


@dataclass(frozen=True)
class TrainingSet:
    """Copies of a row are merged. That changes no solution, and no copy can vouch for another."""

    X: Any  # an array or a CSR matrix
    Y: np.ndarray  # (rows, outputs): standardised values, or 1 for a row's class and else -1
    weights: np.ndarray
    known_noise: np.ndarray | None  # (rows, outputs): variances, in Y's units
    scaler: Scaler  # from Y to the user's units
    classifies: bool
    given: Batch  # the rows as they came
    merged_into: np.ndarray  # the index of each of those among the distinct ones

    def __len__(self) -> int:
        return len(self.Y)

    @property
    def n_columns(self) -> int:
        return self.X.shape[1]

    def given_targets(self, indices: np.ndarray | slice) -> np.ndarray:
        """Return the targets of some of the rows as they came, in Y's form."""
        targets = self.given.targets[indices]
        return _signs(targets, self.Y.shape[1]) if self.classifies else self.scaler.scale(targets)


def _signs(labels: np.ndarray, n_outputs: int) -> np.ndarray:
    """Two classes have one output, which stands for the second."""
    classes = np.arange(n_outputs) if n_outputs > 1 else 1
    return np.where(labels[:, None] == classes, 1.0, -1.0)


def _mixed(keys: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64."""
    keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return keys ^ keys >> np.uint64(31)


def _row_keys(X: Any) -> np.ndarray:
    """Return a 64-bit hash of each row's values."""
    salts = _mixed(np.arange(1, X.shape[1] + 1, dtype=np.uint64))
    if not is_dense(X):
        totals = np.cumsum(_mixed(X.data.view(np.uint64) ^ salts[X.indices]))
        return np.diff(np.concatenate([np.zeros(1, np.uint64), totals])[X.indptr])
    cuts = slices(len(X), max(1, (1 << 16) // X.shape[1]))
    bits = (np.add(X[cut], 0.0, dtype=np.float64).view(np.uint64) for cut in cuts)  # -0 becomes 0
    return np.concatenate([_mixed(values ^ salts).sum(axis=1) for values in bits])


def _matrix_of(rows: Rows) -> Any:
    if not rows.is_sparse:
        return rows.take(slice(None))
    if rows.width <= MAX_NARROW or rows.data.nnz > _MAX_SPARSE_DENSITY * rows.n_rows * rows.width:
        return rows.take(slice(None))
    X = sparse.csr_array(rows.data, dtype=np.float64, copy=True)
    X.sum_duplicates()
    X.eliminate_zeros()
    return X


def _distinct_rows(X: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each distinct row, and each row's number among those."""
    _, firsts, numbers = np.unique(_row_keys(X), return_index=True, return_inverse=True)
    if len(firsts) < FEW_ROWS:  # in this order, a model does not depend on that of its rows
        return firsts, numbers
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[numbers]


def _targets_scaler(Y: np.ndarray, has_intercept: bool) -> Scaler:
    unit = np.maximum(abs(Y).max(axis=0), np.finfo(float).tiny)  # so that no square overflows
    mean = (Y / unit).mean(axis=0) * has_intercept
    std = np.sqrt(np.mean((Y / unit - mean) ** 2, axis=0))
    return Scaler(mean * unit, np.where(std > 1e-15, std * unit, 1.0))


def training_set(batch: Batch, n_classes: int, has_intercept: bool) -> TrainingSet:
    batch.rows.check_finite()
    if not batch.row_weights.any():
        raise ValueError("the sample and class weights are zero for all rows")
    batch = batch.weighted()
    X, Y, weights = _matrix_of(batch.rows), batch.targets, batch.row_weights
    if n_classes:
        Y = _signs(Y, 1 if n_classes == 2 else n_classes)
    numbers = np.arange(len(Y))
    if batch.noise_std is None:
        firsts, numbers = _distinct_rows(X)
        totals = np.bincount(numbers, weights)
        Y = sparse.csr_array((weights / totals[numbers], (numbers, np.arange(len(Y))))) @ Y
        weights = totals
        if not np.array_equal(firsts, np.arange(X.shape[0])):
            X = X[firsts]
    scaler = Scaler.identity(Y.shape[1]) if n_classes else _targets_scaler(Y, has_intercept)
    known_noise = None if batch.noise_std is None else (batch.noise_std / scaler.std) ** 2
    return TrainingSet(
        X, scaler.scale(Y), weights, known_noise, scaler, bool(n_classes), batch, numbers
    )


def _bulk_deviation(values: np.ndarray) -> float:
    """Return about the deviation of the bulk. A placeholder, however common, is one value."""
    distinct = np.unique(values)
    return 1.48 * float(np.median(abs(distinct - np.median(distinct))))


def column_scaling(X: Any) -> Scaler:
    """Return each column's centre, and a deviation that outliers do not inflate: 0 if constant.

    Sparse columns share one deviation, and are not centred.
    """
    n_rows, n_columns = X.shape
    if not is_dense(X):
        unit = float(abs(X.data).max(initial=0)) or 1.0
        deviation = unit * np.sqrt(np.sum((X.data / unit) ** 2) / (n_rows * n_columns))
        return Scaler(np.zeros(n_columns), np.full(n_columns, deviation or 1.0))
    step = max(1, n_rows // max(1000, min(20_000, _SCALING_VALUES // n_columns)))
    sample = X[::step].astype(np.float64)
    centre, ranges = np.median(sample, axis=0), X.max(axis=0).astype(np.float64) - X.min(axis=0)
    if not np.isfinite(ranges).all():
        raise ValueError(
            f"the values of column {np.isinf(ranges).argmax()} are too far apart to subtract"
        )
    deviations = ranges * ((sample - centre) / np.where(ranges > 0, ranges, 1)).std(axis=0)
    deviations = np.minimum(deviations, [2 * _bulk_deviation(column) for column in sample.T])
    is_rounding = ranges <= 8 * np.finfo(X.dtype).eps * abs(centre)
    return Scaler(centre, np.where(is_rounding, 0.0, np.where(deviations > 0, deviations, ranges)))
