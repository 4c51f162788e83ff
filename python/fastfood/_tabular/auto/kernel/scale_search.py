"""Learns a scale for each column, by the marginal likelihood of a Gaussian process."""

import math
from dataclasses import dataclass

import numpy as np

from fastfood import _binding
from fastfood._solvers.ridge.dense import regularised_inverse
from fastfood._support.parallel import in_threads
from fastfood._support.progress import Tick, no_tick

MAX_SCALED = 2048  # columns
POOL_VALUES = 1 << 22  # in the rows that steps draw from
_STEP_VALUES = 1 << 20  # in the rows of one step
# A normal prior on how far a log scale moves from the others. It decides when the rows are few.
_SCALE_PRIOR = 0.3
_SCALE_RATE = 0.35  # Adam's, on the logarithms
_NOISE_RATE = 0.5
_LOG_SCALES = (-9.0, 3.0)  # the least and the most
_LOG_NOISES = (-7.0, 7.0)
# Adam's 1 - beta1 and 1 - beta2. They are large because there are few steps.
_MEAN_SHARE, _SQUARE_SHARE = 0.4, 0.2
_MIN_THREADED_BATCH = 200  # rows; a smaller draw is quicker than starting a thread


def likelihood_slopes(
    V: np.ndarray, U: np.ndarray, Y: np.ndarray, weights: np.ndarray, noise: float
) -> tuple[np.ndarray, float]:
    """Return the gradient of the negative log marginal likelihood, in the rows U and the log noise.

    With features F of frequencies V, K = F F^T + noise I, a = K^-1 Y and the amplitude profiled
    out, that is (n log(Y.a) + log det K) / 2. Its gradient in F is K^-1 F - n a a^T F / (Y.a).
    """
    n, native_map = len(U), _binding.Map.from_frequencies(V)
    features = np.empty((n, 2 * len(V)), np.float32)
    native_map.transform(U, features, 1)
    roots = np.sqrt(weights)[:, None].astype(np.float32)
    shares = (weights / weights.sum()).astype(np.float32)
    F, Y = features - shares @ features, (Y - shares @ Y) * roots
    F *= roots
    if n < F.shape[1]:
        inverse = regularised_inverse(F @ F.T, noise)
        dF, a, trace = inverse @ F, inverse @ Y, float(inverse.trace())
        W = F.T @ a
    else:  # the same by Woodbury's identity
        inverse = regularised_inverse(F.T @ F, noise)
        dF, W = F @ inverse, inverse @ (F.T @ Y)
        a, trace = (Y - F @ W) / noise, float(inverse.trace()) + (n - len(W)) / noise
    residual = noise * float(np.sum(a * a))
    misfit = residual + float(np.sum(W * W)) + 1e-12
    dF -= np.dot(n / misfit * a, W.T)
    dF *= roots
    # The intercept takes one row's worth of the determinant.
    return native_map.backward(features, dF, 1), (
        noise * trace - 1 - (n - 1) * residual / misfit
    ) / 2


@dataclass(frozen=True)
class ScaleSearch:
    """Adam on the logarithms of the scales and of the noise.

    Each step draws fresh rows and frequencies, so that the scales overfit neither.
    """

    nu: float  # of a Matern kernel; infinite for the Gaussian
    n_steps: int
    n_draws: int  # in each step
    n_rows: int  # of each draw
    n_frequencies: int
    seed: int
    threads: int

    def _frequencies(self, generator: np.random.Generator, width: int) -> np.ndarray:
        count, lengths = self.n_frequencies, np.ones(1, np.float32)
        if self.nu < math.inf:
            squares = generator.chisquare(2 * self.nu, (count, 1))
            lengths = np.sqrt(2 * self.nu / np.maximum(squares, 1e-12)).astype(np.float32)
        return generator.standard_normal((count, width), np.float32) * lengths

    def run(
        self,
        X: np.ndarray,
        Y: np.ndarray,
        weights: np.ndarray,
        scales: np.ndarray,
        rarity: np.ndarray | float = 1.0,
        tick: Tick = no_tick,
    ) -> np.ndarray:
        """Improve the `scales` of the standardised rows X, for targets Y. Both are float32.

        A row of greater `rarity` is drawn less often.
        """
        n_rows, width = X.shape
        batch_size = min(n_rows, self.n_rows, _STEP_VALUES // width)
        start = np.log(np.maximum(scales, np.exp(_LOG_SCALES[0])))
        log_scale = start.copy()
        log_noise = -1.0

        def slopes(key: tuple[int, int]) -> np.ndarray:
            generator = np.random.default_rng([self.seed, *key])
            rows = np.argpartition(generator.exponential(size=n_rows) * rarity, batch_size - 1)[
                :batch_size
            ]
            rows.sort()
            V = self._frequencies(generator, width)
            U = X[rows] * np.exp(log_scale).astype(np.float32)
            dU, for_noise = likelihood_slopes(V, U, Y[rows], weights[rows], math.exp(log_noise))
            return np.append(np.einsum("ij,ij->j", dU, U), for_noise)

        rates = np.repeat([_SCALE_RATE, _NOISE_RATE], [width, 1])
        mean, square = np.zeros((2, len(rates)))
        for step in range(self.n_steps):
            threads = self.threads if batch_size > _MIN_THREADED_BATCH else 1
            draws = in_threads(slopes, [(step, k) for k in range(self.n_draws)], threads)
            moved = log_scale - start
            prior = np.append(_SCALE_PRIOR * (moved - moved.mean()), 0)
            gradient = np.mean(list(draws), axis=0) + prior * batch_size / n_rows
            mean += max(_MEAN_SHARE, 1 / (step + 1)) * (gradient - mean)
            square += max(_SQUARE_SHARE, 1 / (step + 1)) * (gradient**2 - square)
            rate_share = min(1.0, 2 - 2 * step / self.n_steps)
            change = rate_share * rates * mean / np.sqrt(square + 1e-4)
            log_scale = np.clip(log_scale - change[:width], *_LOG_SCALES)
            log_noise = float(np.clip(log_noise - change[-1], *_LOG_NOISES))
            tick(0)
        return np.exp(log_scale)
