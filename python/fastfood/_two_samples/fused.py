"""The statistics of two_sample_test: several bandwidths and each column, on the same splits."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from .. import _binding
from .._support import streams
from .._support.arrays import Rows
from .._support.progress import Tick
from .._support.summary import Summary, summarise
from .neighbours import MOST_COLUMNS, Cells
from .permutations import SINGLE_GRID, Dealer, Splits, check_count, split_sums

N_BANDWIDTHS = 8
_WIDTH = 256  # features for each
_BINS = 128  # of a column's ranks
_MOST_WAVES = 8  # of one column
_ALL_WAVES = 2048  # of all columns
_BULK_ROWS = 1000  # that show where the bulk of a column lies
_ROUNDING = 1e-9  # splits with equal statistics, such as mirror images, differ in their last bits


def bandwidths(standardised: np.ndarray) -> np.ndarray:
    """Return bandwidths from below the near rows' distances up to the far ones'."""
    distances = pdist(standardised)
    if not len(distances := distances[distances > 0]):
        return np.ones(N_BANDWIDTHS)
    near, far = np.quantile(distances, [0.01, 0.95])
    return np.geomspace(max(near / 4, 1e-6 * far), far, N_BANDWIDTHS)


def standardised(statistics: np.ndarray) -> np.ndarray:
    """Standardise over the splits, along the last axis. What no split changes becomes 0."""
    centred = statistics - statistics.mean(axis=-1, keepdims=True)
    spread = centred.std(axis=-1, keepdims=True)
    varies = spread > _ROUNDING * abs(statistics).max(axis=-1, keepdims=True) + 1e-15
    return centred / np.where(varies, spread, np.inf)


def fuse(statistics: np.ndarray) -> np.ndarray:
    """Return a soft maximum over the first axis, as in MMD-FUSE (Biggs et al., 2023)."""
    return logsumexp(standardised(statistics), axis=0) - np.log(len(statistics))


def share_as_large(null: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return (len(null) - np.searchsorted(np.sort(null), observed - _ROUNDING)) / len(null)


class _Features:
    """Each bandwidth's features, and their one squared length; then waves of each column's rank."""

    def __init__(self, pooled: Summary, sigmas: np.ndarray, seed: int, threads: int) -> None:
        self._threads, self._models, n_features = threads, [], len(pooled.mean)
        for k, sigma in enumerate(sigmas):
            spec = _binding.MapSpec(
                n_features, _WIDTH, np.array(sigma), (seed + k) % 2**64, "orthogonal"
            )
            self._models.append(model := _binding.Model.create(spec.build("rbf"), 1))
            model.set_scaling(pooled.mean, 1 / pooled.spread)
        n_waves = int(np.clip(_ALL_WAVES // n_features, 2, _MOST_WAVES))
        pairs = zip(pooled.sample.T, pooled.mean, strict=True)
        self._bins = [_rank_waves(column, mean, n_waves) for column, mean in pairs]
        self.counts = np.array([waves.shape[1] for _, waves in self._bins])
        self.n_joint = len(sigmas) * _WIDTH + 1
        self.width = self.n_joint + int(self.counts.sum())

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        F = np.empty((len(chunk), _WIDTH), np.float32)
        out = np.empty((len(chunk), self.width), "f4")
        for k, model in enumerate(self._models):
            model.features(chunk, F, self._threads)
            out[:, k * _WIDTH : (k + 1) * _WIDTH] = F
        out[:, self.n_joint - 1] = 1  # cos^2 + sin^2
        ends = self.n_joint + self.counts.cumsum()
        for column, (edges, waves), end in zip(chunk.T, self._bins, ends, strict=True):
            out[:, end - waves.shape[1] : end] = waves[np.searchsorted(edges, column)]
        return out


def _rank_waves(sample: np.ndarray, mean: float, n_waves: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of bins, and each bin's cos(k pi rank), as in the Cramer-von Mises test."""
    values = np.unique(np.sort(sample)[:: max(1, len(sample) // _BINS)])
    edges = np.union1d(values, [mean])  # the mean parts a rare value from a common one
    counts = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1) + 0.01
    ranks = (counts.cumsum() - counts / 2) / counts.sum()
    orders = np.arange(1, min(n_waves, max(1, len(values) - 1)) + 1)
    return edges, np.cos(np.pi * ranks[:, None] * orders).astype(np.float32)


def _by_column(splits: Splits, features: _Features, groups: np.ndarray) -> np.ndarray:
    """Return each column's statistic for each split, of shape (columns, splits).

    Smooth differences weigh most, and cube roots even the tails.
    """
    waves = slice(features.n_joint, None)
    gaps = splits.sums[:, waves] - splits.total[waves] * (splits.m / (splits.m + splits.n))
    squares = np.where(np.ptp(gaps, axis=0) > 0, gaps**2, 0).T
    orders = np.concatenate([np.arange(1, count + 1) for count in features.counts])
    squares /= np.maximum(squares.mean(axis=1, keepdims=True), 1e-300) * orders[:, None]
    starts = np.flatnonzero(np.diff(np.repeat(groups, features.counts), prepend=-1))
    return standardised(np.cbrt(np.add.reduceat(squares, starts)))


class _Clipped(Rows):
    """Rows whose columns are kept between bounds as they are read."""

    def __init__(self, rows: Rows, bounds: np.ndarray) -> None:
        super().__init__(rows.data, rows.name)
        self._bounds = bounds

    def take(self, index: slice | np.ndarray) -> np.ndarray:
        return np.clip(super().take(index), *self._bounds).astype(self.dtype, copy=False)


def _without_wild_cells(samples: tuple[Rows, Rows], seed: int) -> tuple[Rows, Rows]:
    """Clip cells that lie further from the bulk of the pooled rows than the bulk is wide.

    One such cell would set its column's scale, and so hide the column from the joint kernels.
    """
    first, second = samples
    first.check_finite()
    second.check_finite()
    n_rows = first.n_rows + second.n_rows
    count = min(n_rows, max(16, min(_BULK_ROWS, (1 << 21) // first.width)))
    places = np.sort(
        streams.generator(seed, streams.Stream.BULK_ROWS).choice(n_rows, count, replace=False)
    )
    ours, theirs = np.split(places, [np.searchsorted(places, first.n_rows)])
    ordered = np.sort(np.vstack([first.take(ours), second.take(theirs - first.n_rows)]), axis=0)
    depth = max(1, count // 100) if count >= 16 else 0
    low, high = ordered[[depth, -1 - depth]].astype(np.float64)
    reach = np.where(high > low, high - low, np.inf)  # a rare value of a flag is not wild
    bounds = np.array([low - reach, high + reach])
    return _Clipped(first, bounds), _Clipped(second, bounds)


def fused_test(
    samples: tuple[Rows, Rows],
    groups: np.ndarray,
    n_permutations: int,
    seed: int,
    threads: int,
    tick: Tick,
) -> tuple[float, float, np.ndarray]:
    """Return the statistic, its p-value, and each group's p-value adjusted for their number."""
    first, second = samples = _without_wild_cells(samples, seed)
    pooled = summarise(first, seed).merge(summarise(second, seed, first.n_rows))
    sigmas = bandwidths((pooled.sample - pooled.mean) / pooled.spread)
    cells = Cells(samples, pooled, seed) if first.width <= MOST_COLUMNS else None
    is_local = cells.beat_features(sigmas, _WIDTH) if cells else np.zeros(len(sigmas), bool)
    features = _Features(pooled, sigmas[~is_local], seed, threads)
    check_count(n_permutations, features.width + _WIDTH * int(is_local.sum()))
    joint = np.zeros((len(sigmas), n_permutations + 1))
    if cells and is_local.any():
        dealer = Dealer(
            first.n_rows, second.n_rows, features.width, SINGLE_GRID, n_permutations, seed
        )
        for members in cells.members:
            dealt = dealer.deal(features(cells.rows[members]), cells.is_first[members])
            joint[is_local] += cells.statistics(members, dealt, sigmas[is_local])
            tick(len(members))
        splits = dealer.splits()
    else:
        splits = split_sums(
            features, features.width, SINGLE_GRID, samples, n_permutations, seed, tick
        )
    for k, place in enumerate(np.flatnonzero(~is_local)):
        joint[place] = splits.mmd(slice(k * _WIDTH, (k + 1) * _WIDTH), features.n_joint - 1)
    columns = _by_column(splits, features, groups)
    greatest = columns.max(axis=0)
    fused = fuse(np.array([*joint, greatest]))
    adjusted = np.where(columns.any(axis=1), share_as_large(greatest, columns[:, 0]), 1.0)
    return float(fused[0]), float(share_as_large(fused, fused[0])), adjusted
