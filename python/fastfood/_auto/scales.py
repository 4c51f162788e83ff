"""Learns a scale for each column, by the marginal likelihood of a Gaussian process."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from .. import _binding
from .._learning.parts import Part
from .._support.parallel import in_threads
from .._support.progress import Tick
from .column_scaling import ColumnScaling
from .ridges import MaternKernel, evidence
from .task import Task

MOST_SCALED = 2048  # columns
_STEP_VALUES = 1 << 20  # in the rows of one step
_POOL_VALUES = 1 << 22  # in the rows that steps draw from
_NU = 1.5  # a Matern smoothness between rough and Gaussian
# A normal prior on how far a log scale moves from the others. It decides when the rows are few.
_SCALE_PRIOR = 0.3
_SCALE_RATE = 0.35  # Adam's, on the logarithms
_NOISE_RATE = 0.5
_LOG_SCALES = (-9.0, 3.0)  # the least and the most
_LOG_NOISES = (-7.0, 7.0)
# Adam's 1 - beta1 and 1 - beta2. They are large because there are few steps.
_MEAN_SHARE, _SQUARE_SHARE = 0.4, 0.2
_LEAST_THREADED_BATCH = 200  # rows; a smaller draw is quicker than starting a thread


def _inverse(gram: np.ndarray, noise: float) -> np.ndarray:
    matrix = gram.astype(np.float64)
    matrix.flat[:: len(matrix) + 1] += noise + 1e-6 * matrix.trace() / len(matrix) ** 0.5
    lower = lapack.dpotri(np.linalg.cholesky(matrix).T, overwrite_c=True)[0].astype(np.float32)
    return lower + lower.T - np.diag(lower.diagonal())


def likelihood_slopes(
    V: np.ndarray, U: np.ndarray, Y: np.ndarray, weights: np.ndarray, noise: float
) -> tuple[np.ndarray, float]:
    """Return the gradient of the negative log marginal likelihood, in the rows U and the log noise.

    With features F of frequencies V, K = F F^T + noise I, a = K^-1 Y and the amplitude profiled
    out, that is (n log(Y.a) + log det K) / 2. Its gradient in F is K^-1 F - n a a^T F / (Y.a).
    """
    n, made = len(U), _binding.Map.from_frequencies(V)
    features = np.empty((n, 2 * len(V)), np.float32)
    made.transform(U, features, 1)
    roots, shares = (
        a.astype(np.float32) for a in (np.sqrt(weights)[:, None], weights / weights.sum())
    )
    F, Y = features - shares @ features, (Y - shares @ Y) * roots
    F *= roots
    if n < F.shape[1]:
        inverse = _inverse(F @ F.T, noise)
        dF, a, trace = inverse @ F, inverse @ Y, float(inverse.trace())
        W = F.T @ a
    else:  # the same by Woodbury's identity
        inverse = _inverse(F.T @ F, noise)
        dF, W = F @ inverse, inverse @ (F.T @ Y)
        a, trace = (Y - F @ W) / noise, float(inverse.trace()) + (n - len(W)) / noise
    residual = noise * float(np.sum(a * a))
    misfit = residual + float(np.sum(W * W)) + 1e-12
    dF -= np.dot(n / misfit * a, W.T)
    dF *= roots
    # The intercept takes one row's worth of the determinant.
    return made.backward(features, dF, 1), (noise * trace - 1 - (n - 1) * residual / misfit) / 2


def _matern_frequencies(generator: np.random.Generator, count: int, width: int) -> np.ndarray:
    lengths = np.sqrt(2 * _NU / generator.chisquare(2 * _NU, (count, 1))).astype(np.float32)
    return generator.standard_normal((count, width), np.float32) * lengths


def _initial_scaling(task: Task, column_scaling: ColumnScaling, part: Part) -> ColumnScaling:
    """Return the scaling from which learning starts.

    It gives unit variances, unless the columns share a unit, as pixels do, and do better in it.
    """
    own = replace(
        column_scaling,
        scale=column_scaling.scale * column_scaling.spread / column_scaling.spread.max(),
    )
    starts = [start.times(1 / start.length) for start in (column_scaling, own)]
    if len(column_scaling.scale) <= 64:  # then the steps can mend any start
        return starts[0]
    few = part.take(slice(task.effort.scale_rows))
    judge = partial(evidence, task, few, MaternKernel(_NU, 1.0))
    standard, shared = (cost for cost, _ in in_threads(judge, starts, task.threads))
    return starts[1] if shared < standard else starts[0]


def _learn_scaling(
    task: Task, column_scaling: ColumnScaling, n_draws: int, tick: Tick, part: Part
) -> ColumnScaling:
    """Learn a scale for each column by Adam.

    Each step draws fresh rows and frequencies, so that the scales overfit neither.
    """
    effort = task.effort
    width = part.rows.width
    column_scaling = _initial_scaling(task, column_scaling, part)
    if width > MOST_SCALED:
        task.limits.add(f"Past {MOST_SCALED:,} columns, kernels learn no scale for each column.")
    if width > MOST_SCALED or not column_scaling.scale.any():
        return column_scaling
    pool = part.take(slice(_POOL_VALUES // width))
    n_rows, Y = pool.rows.n_rows, task.objective.as_numbers(pool.targets).astype(np.float32)
    weights = pool.row_weights
    unit = replace(column_scaling, scale=np.sign(column_scaling.scale))
    lines = unit.of(pool.rows)
    batch = min(n_rows, effort.scale_rows, _STEP_VALUES // width)
    # Rare classes are drawn more often, or a step would hardly see them.
    rarity = np.sqrt(np.bincount(pool.targets)[pool.targets]) if task.objective.classifies else 1.0

    start = np.log(np.maximum(column_scaling.scale, np.exp(_LOG_SCALES[0])))
    log_scale, log_noise = start.copy(), np.array([-1.0])

    def slopes(key: tuple[int, int]) -> np.ndarray:
        generator = np.random.default_rng([task.seed, *key])
        rows = np.argpartition(generator.exponential(size=n_rows) * rarity, batch - 1)[:batch]
        rows.sort()
        V = _matern_frequencies(generator, effort.scale_frequencies, width)
        scale = np.exp(log_scale)
        U = lines[rows] * scale.astype(np.float32)
        dU, for_noise = likelihood_slopes(V, U, Y[rows], weights[rows], float(np.exp(log_noise[0])))
        return np.append(np.einsum("ij,ij->j", dU, U), for_noise)

    rates = np.repeat([_SCALE_RATE, _NOISE_RATE], [width, 1])
    mean, square = np.zeros((2, len(rates)))
    for step in range(effort.scale_steps):
        threads = task.threads if batch > _LEAST_THREADED_BATCH else 1
        draws = in_threads(slopes, [(step, k) for k in range(n_draws)], threads)
        moved = log_scale - start
        prior = np.append(_SCALE_PRIOR * (moved - moved.mean()), 0)
        gradient = np.mean(list(draws), axis=0) + prior * batch / n_rows
        mean += max(_MEAN_SHARE, 1 / (step + 1)) * (gradient - mean)
        square += max(_SQUARE_SHARE, 1 / (step + 1)) * (gradient**2 - square)
        rate_share = min(1.0, 2 - 2 * step / effort.scale_steps)
        change = rate_share * rates * mean / np.sqrt(square + 1e-4)
        log_scale = np.clip(log_scale - change[:width], *_LOG_SCALES)
        log_noise = np.clip(log_noise - change[-1], *_LOG_NOISES)
        tick(0)
    return replace(unit, scale=np.exp(log_scale) * unit.scale, start=column_scaling.scale)


def learn_scalings(
    task: Task, column_scaling: ColumnScaling, parts: list[Part], tick: Tick
) -> list[ColumnScaling]:
    """Learn one scaling for each part.

    Many parts share the threads, and the noise of their draws averages out in the finished model.
    For few, each step makes two draws instead.
    """
    if len(parts) < 3:
        return [_learn_scaling(task, column_scaling, 2, tick, part) for part in parts]
    alone = partial(_learn_scaling, replace(task, threads=1), column_scaling, 1, tick)
    return list(in_threads(alone, parts, task.threads))
