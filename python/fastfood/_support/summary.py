"""Column means, variances and a random sample of rows, from one pass that can be merged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .arrays import Rows, slices
from .parallel import in_threads

_SAMPLE_ROWS = 1000  # enough for a median distance
_SAMPLE_VALUES = 1 << 21  # so wide rows are fewer
_PIECES_PER_CHUNK = 4  # so that the deviations of one stay near the core


@dataclass(frozen=True)
class Summary:
    """Column means and variances in float64, and a uniform sample of the rows."""

    n_rows: int  # of those whose weight is not 0
    weight: float
    mean: np.ndarray
    variance: np.ndarray
    sample: np.ndarray
    keys: np.ndarray  # random; the sample is the rows with the least keys

    @property
    def std(self) -> np.ndarray:
        """Standard deviations, with 1 for a constant column."""
        return np.where(self.variance > 0, np.sqrt(self.variance), 1.0)

    def merge(self, other: Summary) -> Summary:
        if not (self.n_rows and other.n_rows):
            return self if self.n_rows else other
        n_rows, weight = self.n_rows + other.n_rows, self.weight + other.weight
        share, step = other.weight / weight, other.mean - self.mean
        variance = (1 - share) * self.variance + share * (other.variance + (1 - share) * step**2)
        keys = np.concatenate([self.keys, other.keys])
        kept = _least(keys, len(self.mean))
        ours, theirs = kept[kept < len(self.keys)], kept[kept >= len(self.keys)]
        sample = np.concatenate([self.sample[ours], other.sample[theirs - len(self.keys)]])
        return Summary(n_rows, weight, self.mean + share * step, variance, sample, keys[kept])


def _least(keys: np.ndarray, width: int) -> np.ndarray:
    count = min(_SAMPLE_ROWS, max(16, _SAMPLE_VALUES // width))
    return np.sort(np.argsort(keys)[:count])


def summarise(
    rows: Rows, seed: int, first_row: int = 0, weights: np.ndarray | None = None, threads: int = 1
) -> Summary:
    """Return the rows' moments and a bounded random sample of them.

    Batches of one matrix that are given their `first_row` merge to the sample of the whole.
    `threads` is 0 for the default.
    """
    generator = np.random.Generator(np.random.PCG64(seed).advance(first_row))

    def of_chunk(cut: slice) -> Summary:
        with np.errstate(all="ignore"):
            return _moments(rows.take(cut), None if weights is None else weights[cut])

    cuts = list(slices(max(1, rows.n_rows), max(rows.chunk_rows // _PIECES_PER_CHUNK, 1)))
    is_threaded = threads != 1 and len(cuts) > 2 * _PIECES_PER_CHUNK
    moments = in_threads(of_chunk, cuts, threads) if is_threaded else map(of_chunk, cuts)
    with np.errstate(all="ignore"):
        total = reduce(Summary.merge, moments)
    if total.n_rows < rows.n_rows or not np.isfinite(total.variance).all():
        rows.check_finite()
    if not np.isfinite(total.variance).all():
        raise ValueError(f"{rows.name} has values so large that their variance overflows")
    keys = generator.random(rows.n_rows)
    kept = _least(keys if weights is None else np.where(weights > 0, keys, 2), rows.width)
    kept = kept if weights is None else kept[weights[kept] > 0]
    return replace(total, sample=rows.take(kept).astype(np.float64), keys=keys[kept])


def _moments(values: np.ndarray, weights: np.ndarray | None) -> Summary:
    if weights is not None:
        values, weights = values[weights > 0], weights[weights > 0]
    zeros, no_rows = np.zeros(values.shape[1]), np.empty((0, values.shape[1]))
    if not len(values):
        return Summary(0, 0.0, zeros, zeros, no_rows, np.empty(0))
    # Measured from the first row, a constant column has a variance of exactly 0.
    origin = values[0].astype(np.float64)
    deviations = values - origin
    weight = len(values) if weights is None else float(weights.sum())
    shift = deviations.mean(axis=0) if weights is None else weights / weight @ deviations
    deviations -= shift
    if weights is not None:
        deviations *= np.sqrt(weights / weight * len(values))[:, None]
    variance = np.einsum("ij,ij->j", deviations, deviations) / len(values)
    return Summary(len(values), weight, origin + shift, variance, no_rows, np.empty(0))
