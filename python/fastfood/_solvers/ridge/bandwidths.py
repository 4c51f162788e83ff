"""The bandwidths of a ridge with sigma="learn", by the search of the exact kernel machines."""

import math
from dataclasses import replace
from functools import cache
from operator import add

import numpy as np

from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._data.sampling import lowest_keys
from fastfood._data.summary import DataSummary
from fastfood._maps.bandwidth import MapSettings, nearest_exact_nu
from fastfood._solvers.exact.hyperparameters import Hyperparameters
from fastfood._solvers.exact.search.batches import Sampler
from fastfood._solvers.exact.search.stages import Search, limits_for, starting_points
from fastfood._solvers.exact.training_set import TrainingSet, column_scaling, training_set
from fastfood._support import checks
from fastfood._support.parallel import serial_blas, thread_map
from fastfood._support.progress import no_tick
from fastfood._support.streams import Stream

from .dense import best_likelihood

_MAX_COLUMNS = 2048
_SAMPLE_VALUES, _SAMPLE_ROWS = 1 << 22, 10_000
_BATCH_ROWS = 256, 640  # the least and the most
_MAX_SIGMA = 1e4  # in a column's deviations
_ENOUGH_FEATURES = 4096  # more than these want the exact kernel's bandwidths
_TRIAL_FEATURES, _TRIAL_ROWS, _TRIAL_FACTOR, _MAX_TRIAL_STEPS = 1280, 4096, 1.5, 6
_MIN_GAIN = 10  # in -2 log likelihood


class _SearchForFeatures(Search):
    """Features follow about as much detail as so many rows show. So batches are drawn at random."""

    prefers_likelihood = True
    batch_rows = _BATCH_ROWS[0]

    def sampler(self, kernel: Hyperparameters | None) -> Sampler:
        return Sampler(self.pool, self.batch_rows, None)


def _count_weighted(batch: Batch) -> int:
    return int(np.count_nonzero(batch.row_weights))


def _factor_for_features(
    settings: MapSettings, rows: TrainingSet, summary: DataSummary, sigma: np.ndarray, seed: int
) -> float:
    """Return the multiple of the exact kernel's bandwidths that is likeliest for a few features."""
    settings = replace(settings, n_components=min(settings.n_components, _TRIAL_FEATURES))
    X = (rows.X[:_TRIAL_ROWS] - summary.rows.mean) / sigma
    X, Y = X.astype(np.float32), rows.Y[:_TRIAL_ROWS] - rows.Y[:_TRIAL_ROWS].mean(axis=0)

    @cache
    def cost(step: int) -> float:
        learnt = np.full(len(sigma), _TRIAL_FACTOR**step)
        F = settings.build(summary.rows, seed, centres=True, learnt=learnt).transform(X, threads=1)
        F -= F.mean(axis=0)
        value, _ = (
            best_likelihood(F @ F.T, Y) if len(F) < F.shape[1] else best_likelihood(F.T @ F, Y, F)
        )
        return value

    step = 0
    for direction in (1, -1):
        while abs(step) < _MAX_TRIAL_STEPS and cost(step + direction) < cost(step) - _MIN_GAIN:
            step += direction
    return _TRIAL_FACTOR**step


def learn_sigma(
    settings: MapSettings,
    alpha: float | np.ndarray | None,
    data: Data,
    summary: DataSummary,
    seed: int,
) -> np.ndarray:
    """Return each column's bandwidth in its units, from a bounded sample of the rows.

    With no `alpha`, the noise is learnt too.
    """
    width = len(summary.rows.mean)
    if width > _MAX_COLUMNS:
        raise ValueError(
            f"sigma='learn' takes up to {_MAX_COLUMNS:,} columns, but X has {width:,}: "
            "use sigma='median'"
        )
    limit = min(_SAMPLE_ROWS, _SAMPLE_VALUES // width)
    sample = lowest_keys(data, seed, limit, data.total(_count_weighted, add)).batch
    rows = training_set(replace(sample, rows=sample.rows.dense()), 0, has_intercept=True)
    nu = nearest_exact_nu(settings.nu if settings.kernel == "matern" else math.inf)
    limits = limits_for(rows, (nu,), True, None if alpha is None else float(np.mean(alpha)))
    starts = starting_points(rows, column_scaling(rows.X), limits)
    kernel = starts[0]
    if len(rows) > 2 and rows.Y.any():
        generator = np.random.default_rng([seed, int(Stream.KERNEL_SEARCH)])
        none = np.zeros(len(rows), bool)
        with thread_map(checks.threads(settings.threads)) as mapper:
            search = _SearchForFeatures(
                rows, none, limits, True, generator, mapper, lambda _: no_tick
            )
            search.batch_rows = int(np.clip(settings.n_components // 2, *_BATCH_ROWS))
            kernel = search.diagonal(search.scalar(starts).kernel, starts[0]).kernel
    sigma = 1 / np.maximum(kernel.scales, 1 / (_MAX_SIGMA * summary.rows.std))
    if alpha is None and settings.n_components <= min(_ENOUGH_FEATURES, 4 * len(rows)):
        with serial_blas():
            return sigma * _factor_for_features(settings, rows, summary, sigma, seed)
    return sigma
