"""A classifier's automatic penalty, from the noise of its labels.

Kernel ridge regression on a few batches finds the penalty with the least leave-one-out error, in
closed form. Near its optimum a loss is a least squares weighted by its curvature, so the same
penalty times that curvature suits it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._losses.base import Objective
from fastfood._maps.bandwidth import in_bandwidths
from fastfood._solvers.exact.process import Process
from fastfood._support.parallel import serial_blas

_BATCH_ROWS = 1024
_MANY_FEATURES = 2048  # with fewer, several batches would take longer than the training
_GLANCE_ROWS = 384  # which are enough to see that labels are clean
_MIN_ROWS = 30
_MAX_OUTPUTS = 32
_FACTOR = 10**0.5  # between the ridge's penalties that are tried
_LEAST_STEP, _MOST_STEP = -5, 3
_MARGIN = 1.7  # too strong a penalty costs less than too weak a one
_FADING = 0.25  # the power of the sample's share, since more rows support more detail
_UNEVEN_FADING = 0.12  # more, where a few heavy rows leave a batch less to go on


@dataclass(frozen=True)
class _Trial:
    kernel: np.ndarray  # its upper triangle
    Y: np.ndarray  # 0 or 1
    weights: np.ndarray

    @staticmethod
    def of(model: _binding.MapModel, objective: Objective, batch: Batch) -> "_Trial":
        nu, points = in_bandwidths(model, batch.rows.take(slice(None)))
        Y = objective.as_numbers(batch.targets)
        commonest = np.argsort(-Y.var(axis=0), kind="stable")[:_MAX_OUTPUTS]
        kernel = _binding.kernel_matrix(nu, points, points, threads=1, is_upper=True)
        return _Trial(kernel, Y[:, commonest], batch.row_weights)

    def squared_error(self, penalty: float) -> float:
        """Return the weighted mean, over rows and outputs, of the squared leave-one-out errors."""
        process = Process.of_matrix(self.kernel.copy(), penalty / self.weights, has_intercept=True)
        if process is None:
            return math.inf
        errors = process.fit(self.Y)[0] / process.last_diagonal(len(self.Y))[:, None]
        return float(np.average(np.mean(errors**2, axis=1), weights=self.weights))


def _best_penalty(trials: list[_Trial], start: int) -> tuple[float, float]:
    """Descend a grid of penalties. Return the best one's step, with a fraction, and its error."""

    @cache
    def error(step: int) -> float:
        return float(np.mean([trial.squared_error(_FACTOR**step) for trial in trials]))

    step = start
    for move in (1, -1):
        while _LEAST_STEP <= step + move <= _MOST_STEP and error(step + move) < error(step):
            step += move
    if step in (_LEAST_STEP, _MOST_STEP):
        return step, error(step)
    below, at, above = error(step - 1), error(step), error(step + 1)
    bend = below - 2 * at + above
    return step + ((below - above) / (2 * bend) if 0 < bend < math.inf else 0), at


def penalty_for_noise(
    model: _binding.MapModel,
    objective: Objective,
    sample: Callable[[int], Batch],
    n_rows: int,
    least: float,
) -> float:
    """Return a penalty on the loss summed over `n_rows`, of at least `least`.

    `sample` gives up to so many of those rows.
    """

    def estimate(rows: Batch, start: int) -> tuple[int, float]:
        count = rows.rows.n_rows
        batches = np.array_split(np.arange(count), max(1, round(count / _BATCH_ROWS)))
        trials = [_Trial.of(model, objective, rows.take(batch)) for batch in batches]
        step, error = _best_penalty(trials, start)
        penalty = _MARGIN * _FACTOR**step * objective.curvature_at_error(min(error, 0.25))
        unevenness = np.mean(rows.row_weights**2) / np.mean(rows.row_weights) ** 2
        fading = _FADING + _UNEVEN_FADING * math.log(unevenness)
        return round(step), penalty * (len(batches[0]) / n_rows) ** fading

    if n_rows < _MIN_ROWS:
        return least
    with serial_blas():
        step, penalty = estimate(sample(_GLANCE_ROWS), _LEAST_STEP + 1)
        if n_rows > _GLANCE_ROWS and _FACTOR * penalty > least:
            n_batches = 4 if model.map.n_components >= _MANY_FEATURES else 1
            _, penalty = estimate(sample(n_batches * _BATCH_ROWS), step)
    return max(least, penalty)
