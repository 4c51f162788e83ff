"""Draws the batches on which the search judges a kernel."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastfood._solvers.exact.distances import is_dense, squared_lengths
from fastfood._solvers.exact.hyperparameters import Hyperparameters
from fastfood._solvers.exact.training_set import TrainingSet

from .criteria import ScoredRows

_POOL_ROWS, _POOL_VALUES = 100_000, 1 << 23
_MAX_DRAWS = 16  # in search of a batch whose targets vary


def _tamed(Y: np.ndarray) -> np.ndarray:
    """Clip wild targets, whose errors would otherwise be all that the search sees."""
    low, high = np.quantile(Y, [0.03, 0.97], axis=0, method="nearest")
    reach = np.where(high > low, 3 * (high - low), np.inf)
    clipped = np.clip(Y, low - reach, high + reach)
    return clipped * (Y.std(axis=0) + 1e-300) / (clipped.std(axis=0) + 1e-300)


@dataclass(frozen=True)
class Pool:
    """A bounded sample of the training rows."""

    rows: ScoredRows
    is_held_out: np.ndarray

    @staticmethod
    def of(data: TrainingSet, is_held_out: np.ndarray, generator: np.random.Generator) -> Pool:
        width = data.n_columns if is_dense(data.X) else max(1, data.X.nnz // len(data))
        limit = max(4096, min(_POOL_ROWS, _POOL_VALUES // width))
        chosen = np.sort(generator.permutation(len(data))[:limit])
        Y, known = (
            data.Y[chosen],
            None if data.known_noise is None else data.known_noise[chosen].mean(axis=1),
        )
        if not data.classifies and known is None:
            Y = _tamed(Y)
        return Pool(
            ScoredRows(data.X[chosen], Y, data.weights[chosen], known, len(Y)), is_held_out[chosen]
        )

    def __len__(self) -> int:
        return len(self.is_held_out)

    def take(self, indices: np.ndarray, n_scored: int) -> ScoredRows:
        rows = self.rows
        known = None if rows.known_noise is None else rows.known_noise[indices]
        return ScoredRows(rows.X[indices], rows.Y[indices], rows.weights[indices], known, n_scored)

    def without_held_out(self) -> Pool:
        kept = np.flatnonzero(~self.is_held_out)
        return replace(self, rows=self.take(kept, len(kept)), is_held_out=self.is_held_out[kept])


class Sampler:
    """Draws batches of one size from a pool: at random, or around a row under a metric.

    Neighbours are as close as the rows of the final model, so they call for the same kernel.
    """

    def __init__(self, pool: Pool, size: int, kernel: Hyperparameters | None) -> None:
        self.pool, self.size = pool, size
        self.is_whole = len(pool) <= size * 4 // 3
        self._points: Any = None
        if kernel and not self.is_whole:
            self._points = kernel.embed(pool.rows.X, np.float32)
            self._lengths = squared_lengths(self._points)

    def _neighbours(self, row: int) -> np.ndarray:
        centre = self._points[[row]]
        distances = self._lengths - 2 * (
            self._points @ (centre if is_dense(centre) else centre.toarray())[0]
        )
        nearest = np.argpartition(distances, self.size - 1)[: self.size]
        return nearest[np.argsort(-distances[nearest])]

    def _indices(self, generator: np.random.Generator) -> np.ndarray:
        """Return a batch's rows, of which the later ones are the nearer to its centre."""
        if self._points is None:
            return generator.choice(len(self.pool), self.size, replace=False)
        for _ in range(_MAX_DRAWS):
            indices = self._neighbours(int(generator.integers(len(self.pool))))
            if np.ptp(self.pool.rows.Y[indices], axis=0).any():  # or any kernel would suit them
                break
        return indices

    def draw(self, generator: np.random.Generator) -> ScoredRows:
        if self.is_whole:
            return self.pool.rows
        return self.pool.take(self._indices(generator), self.size // 2)

    def draw_held_out(self, generator: np.random.Generator) -> ScoredRows:
        """Return a batch as `draw` does, but score only its held-out rows."""
        indices = np.arange(len(self.pool)) if self.is_whole else self._indices(generator)
        is_scored = self.pool.is_held_out[indices]
        if not self.is_whole:
            is_scored[: self.size // 2] = False
        return self.pool.take(
            indices[np.argsort(is_scored, kind="stable")], max(1, int(is_scored.sum()))
        )
