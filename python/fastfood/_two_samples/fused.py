"""The statistics of two_sample_test: several bandwidths and each column, on the same splits."""

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from fastfood import _binding
from fastfood._support import streams
from fastfood._support.arrays import Rows
from fastfood._support.progress import Tick
from fastfood._support.summary import Summary, summarise

from .neighbours import MAX_COLUMNS, Cells
from .permutations import SINGLE_GRID, PermutationSums, Splits, check_count, split_sums

N_BANDWIDTHS = 8
_WIDTH = 256  # features for each
_BINS = 128  # of a column's ranks
_MAX_COSINES = 8  # of one column
_ALL_COSINES = 2048  # of all columns
_BULK_ROWS = 1000  # that show where the bulk of a column lies
_ROUNDING = 1e-9  # splits with equal statistics, such as mirror images, differ in their last bits


def bandwidths(standardised: np.ndarray) -> np.ndarray:
    """Return bandwidths from below the near rows' distances up to the far ones'."""
    distances = pdist(standardised)
    distances = distances[distances > 0]
    if not len(distances):
        return np.ones(N_BANDWIDTHS)
    near, far = np.quantile(distances, [0.01, 0.95])
    return np.geomspace(max(near / 4, 1e-6 * far), far, N_BANDWIDTHS)


def standardised(statistics: np.ndarray) -> np.ndarray:
    """Standardise over the splits, along the last axis. What no split changes becomes 0."""
    centred = statistics - statistics.mean(axis=-1, keepdims=True)
    std = centred.std(axis=-1, keepdims=True)
    varies = std > _ROUNDING * abs(statistics).max(axis=-1, keepdims=True) + 1e-15
    return centred / np.where(varies, std, np.inf)


def fuse(statistics: np.ndarray) -> np.ndarray:
    """Return a soft maximum over the first axis, as in MMD-FUSE (Biggs et al., 2023)."""
    return logsumexp(standardised(statistics), axis=0) - np.log(len(statistics))


def share_as_large(null: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return the fraction of the null distribution that is at least each observed value."""
    return (len(null) - np.searchsorted(np.sort(null), observed - _ROUNDING)) / len(null)


class _FusedFeatures:
    """Maps rows to each bandwidth's features, their squared length, and cosines of their ranks."""

    def __init__(self, pooled: Summary, sigmas: np.ndarray, seed: int, threads: int) -> None:
        self._threads, self._models, n_features = threads, [], len(pooled.mean)
        for k, sigma in enumerate(sigmas):
            method = _binding.best_method(n_features)
            spec = _binding.MapSpec(n_features, _WIDTH, np.array(sigma), (seed + k) % 2**64, method)
            model = _binding.MapModel.create(spec.build("rbf"), 1)
            self._models.append(model)
            model.set_scaling(pooled.mean, 1 / pooled.std)
        n_cosines = int(np.clip(_ALL_COSINES // n_features, 2, _MAX_COSINES))
        pairs = zip(pooled.sample.T, pooled.mean, strict=True)
        self._bins = [_rank_cosines(column, mean, n_cosines) for column, mean in pairs]
        self.counts = np.array([cosines.shape[1] for _, cosines in self._bins])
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
        for column, (edges, cosines), end in zip(chunk.T, self._bins, ends, strict=True):
            out[:, end - cosines.shape[1] : end] = cosines[np.searchsorted(edges, column)]
        return out


def _rank_cosines(sample: np.ndarray, mean: float, n_cosines: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of bins, and each bin's cos(k pi rank), as in the Cramer-von Mises test."""
    values = np.unique(np.sort(sample)[:: max(1, len(sample) // _BINS)])
    edges = np.union1d(values, [mean])  # the mean separates a rare value from a common one
    counts = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1) + 0.01
    ranks = (counts.cumsum() - counts / 2) / counts.sum()
    orders = np.arange(1, min(n_cosines, max(1, len(values) - 1)) + 1)
    return edges, np.cos(np.pi * ranks[:, None] * orders).astype(np.float32)


def _by_column(splits: Splits, features: _FusedFeatures, groups: np.ndarray) -> np.ndarray:
    """Return each column's statistic for each split, of shape (columns, splits).

    Smooth differences weigh most, and cube roots even the tails.
    """
    of_ranks = slice(features.n_joint, None)
    differences = splits.sums[:, of_ranks] - splits.total[of_ranks] * (
        splits.m / (splits.m + splits.n)
    )
    squares = np.where(np.ptp(differences, axis=0) > 0, differences**2, 0).T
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
    indices = np.sort(
        streams.generator(seed, streams.Stream.BULK_ROWS).choice(n_rows, count, replace=False)
    )
    ours, theirs = np.split(indices, [np.searchsorted(indices, first.n_rows)])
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
    sigmas = bandwidths((pooled.sample - pooled.mean) / pooled.std)
    cells = Cells(samples, pooled, seed) if first.width <= MAX_COLUMNS else None
    is_local = cells.beat_features(sigmas, _WIDTH) if cells else np.zeros(len(sigmas), bool)
    features = _FusedFeatures(pooled, sigmas[~is_local], seed, threads)
    check_count(n_permutations, features.width + _WIDTH * int(is_local.sum()))
    joint = np.zeros((len(sigmas), n_permutations + 1))
    if cells and is_local.any():
        permutations = PermutationSums(
            first.n_rows, second.n_rows, features.width, SINGLE_GRID, n_permutations, seed
        )
        for members in cells.members:
            dealt = permutations.deal(features(cells.rows[members]), cells.is_first[members])
            joint[is_local] += cells.statistics(members, dealt, sigmas[is_local])
            tick(len(members))
        splits = permutations.splits()
    else:
        splits = split_sums(
            features, features.width, SINGLE_GRID, samples, n_permutations, seed, tick
        )
    for k, index in enumerate(np.flatnonzero(~is_local)):
        joint[index] = splits.mmd(slice(k * _WIDTH, (k + 1) * _WIDTH), features.n_joint - 1)
    columns = _by_column(splits, features, groups)
    greatest = columns.max(axis=0)
    fused = fuse(np.array([*joint, greatest]))
    adjusted = np.where(columns.any(axis=1), share_as_large(greatest, columns[:, 0]), 1.0)
    return float(fused[0]), float(share_as_large(fused, fused[0])), adjusted
