"""What ridge regression keeps of its data: sums over the rows, or the rows while they are few."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from fastfood import _binding
from fastfood._data.batch import Batch, join
from fastfood._data.data import Data
from fastfood._support import arrays
from fastfood._support.arrays import Rows
from fastfood._support.lapack import lower_gram
from fastfood._support.parallel import in_threads
from fastfood._support.progress import Tick

MAX_SIDE = 32768  # of the system, whose matrix then takes 8 GB
_CHUNK_VALUES = 1 << 23


@dataclass(frozen=True)
class Features:
    """Makes the features of a model's centred rows, in the model's type."""

    model: _binding.MapModel
    threads: int

    @property
    def width(self) -> int:
        return self.model.map.n_components

    def of(self, rows: Rows) -> np.ndarray:
        out = arrays.empty((rows.n_rows, self.width), self.model.dtype)
        return rows.apply(self.model.features, out, self.threads)

    def cuts(self, rows: Rows) -> Iterator[slice]:
        return arrays.slices(rows.n_rows, max(64, min(4096, _CHUNK_VALUES // self.width)))

    def chunks(self, rows: Rows) -> Iterator[tuple[slice, np.ndarray]]:
        return ((cut, self.of(rows.subset(cut))) for cut in self.cuts(rows))


@dataclass(frozen=True)
class FeatureSums:
    """Weighted sums over rows of features f and targets y. They add up across batches."""

    n_rows: int
    weight: float
    f: np.ndarray
    y: np.ndarray
    yy: np.ndarray
    fy: np.ndarray
    ff: np.ndarray  # its lower triangle

    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.f, self.y, self.yy, self.fy, self.ff

    def __add__(self, other: FeatureSums) -> FeatureSums:
        arrays = map(np.add, self.arrays(), other.arrays())
        return FeatureSums(self.n_rows + other.n_rows, self.weight + other.weight, *arrays)

    def __sub__(self, other: FeatureSums) -> FeatureSums:
        arrays = map(np.subtract, self.arrays(), other.arrays())
        return FeatureSums(self.n_rows - other.n_rows, self.weight - other.weight, *arrays)


@dataclass(frozen=True)
class KeptRows:
    """The rows themselves, while they are fewer than the columns."""

    batch: Batch

    @property
    def n_rows(self) -> int:
        return self.batch.rows.n_rows

    @property
    def weights(self) -> np.ndarray:
        return self.batch.row_weights

    @property
    def weight(self) -> float:
        return float(self.weights.sum())


Statistics = FeatureSums | KeptRows


def check_side(n_rows: int, width: int) -> None:
    if min(n_rows, width) > MAX_SIDE:
        raise ValueError(
            f"ridge solves a system of side min(rows, n_components) = {min(n_rows, width)}, and "
            f"the limit is {MAX_SIDE}: lower n_components or use FastfoodRegressor"
        )


def gather(features: Features, batch: Batch) -> Statistics:
    """Return one batch's statistics, with the model's offset taken from the targets."""
    batch = replace(batch, targets=batch.targets - features.model.scaling("target_offset"))
    if np.count_nonzero(batch.row_weights) >= features.width:
        return _sum_up(features, batch)
    batch = batch.weighted()
    return KeptRows(Batch(Rows.stacked([batch.rows]), batch.targets, batch.row_weights.copy()))


def combine(features: Features, first: Statistics, second: Statistics) -> Statistics:
    if isinstance(first, KeptRows) and isinstance(second, KeptRows):
        both = KeptRows(join(first.batch, second.batch))
        return both if both.n_rows < features.width else _sum_up(features, both.batch)
    if isinstance(second, KeptRows):
        return _sum_up(features, second.batch, onto=summed(features, first))
    return summed(features, first) + second


def statistics_of(features: Features, data: Data, tick: Tick | None) -> Statistics:
    """Gather and combine the statistics of all the data."""
    features = replace(features, threads=data.threads_for(features.threads))
    return data.total(partial(gather, features), partial(combine, features), tick)


def summed(features: Features, statistics: Statistics) -> FeatureSums:
    return _sum_up(features, statistics.batch) if isinstance(statistics, KeptRows) else statistics


def _sum_up(features: Features, batch: Batch, onto: FeatureSums | None = None) -> FeatureSums:
    """Return the batch's sums, or their total with `onto`, which takes one matrix less."""
    width, Y, weights = features.width, batch.targets, batch.row_weights
    ff = np.array(onto.ff, order="F") if onto else np.zeros((width, width), order="F")
    roots = np.sqrt(weights)[:, None]
    sums, right = np.zeros((width, 1 + Y.shape[1])), np.column_stack([roots, roots * Y])

    def weighted(source: Features, cut: slice) -> np.ndarray:
        F = source.of(batch.rows.subset(cut))
        return F if batch.weights is None else np.multiply(F, roots[cut].astype(F.dtype), out=F)

    def products(cut: slice) -> tuple[np.ndarray, np.ndarray]:
        F = weighted(replace(features, threads=1), cut)
        return lower_gram(F), F.T @ right[cut].astype(F.dtype)

    if features.model.dtype == np.float64:
        for cut in features.cuts(batch.rows):
            F = weighted(features, cut)
            scipy.linalg.blas.dsyrk(1.0, F.T, 1.0, ff, lower=True, overwrite_c=True)
            sums += scipy.linalg.blas.dgemm(1.0, F.T, right[cut])
    else:  # twice as fast; each chunk's rounding stays small, and the total is in float64
        for gram, cross in in_threads(products, features.cuts(batch.rows), features.threads, 4):
            ff += gram
            sums += cross
    y, yy = weights @ Y, np.sum(right[:, 1:] ** 2, axis=0)
    n_rows = int(np.count_nonzero(weights))
    total = FeatureSums(n_rows, weights.sum(), sums[:, 0], y, yy, sums[:, 1:], np.zeros(0))
    if onto:  # its matrix is in `ff` already
        total = replace(onto, ff=np.zeros(0)) + total
    return replace(total, ff=ff)
