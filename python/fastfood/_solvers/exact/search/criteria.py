"""How well hyperparameters suit a batch of rows: by leaving each out, or by likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._solvers.exact.distances import squared_distances, values_and_slopes
from fastfood._solvers.exact.hyperparameters import Hyperparameters
from fastfood._solvers.exact.process import Process

_TINY = 1e-30
_FAILED = 1e30  # the loss of a matrix that has no factor


@dataclass(frozen=True)
class ScoredRows:
    """A batch. Its last `n_scored` rows are judged, and the others are their neighbours."""

    X: Any
    Y: np.ndarray
    weights: np.ndarray
    known_noise: np.ndarray | None
    n_scored: int

    def squares(self, kernel: Hyperparameters) -> np.ndarray:
        points = kernel.embed(self.X)
        return squared_distances(points, points)


@dataclass(frozen=True)
class Slopes:
    """A loss's derivatives in the points, and in the logarithms of alpha and of the amplitude."""

    points: np.ndarray
    alpha: float
    amplitude: float


@dataclass(frozen=True)
class LeaveOneOut:
    """The squared error of predicting each scored row from all the others, in closed form."""

    has_intercept: bool
    max_weight: float  # of a row in the loss, so that a few heavy ones cannot decide all
    pools_outputs: bool  # otherwise each output's error counts in proportion to its own size

    def process(
        self, values: np.ndarray, batch: ScoredRows, kernel: Hyperparameters
    ) -> Process | None:
        return Process.of_matrix(
            values, kernel.noise(batch.weights, batch.known_noise), self.has_intercept
        )

    def row_losses(self, process: Process, batch: ScoredRows) -> np.ndarray:
        """Return the weighted squared errors, of shape (scored rows, outputs)."""
        scored = slice(-batch.n_scored, None)
        errors = process.fit(batch.Y)[0][scored] / process.last_diagonal(batch.n_scored)[:, None]
        return np.minimum(batch.weights[scored] / self.max_weight, 1)[:, None] * errors**2

    def row_losses_of(self, kernel: Hyperparameters, batch: ScoredRows) -> np.ndarray:
        squares = batch.squares(kernel)
        process = self.process(_binding.kernel_values(kernel.nu, squares, squares), batch, kernel)
        if process is None:
            return np.full((batch.n_scored, batch.Y.shape[1]), _FAILED)
        return self.row_losses(process, batch)

    def _losses(self, process: Process, batch: ScoredRows, kernel: Hyperparameters) -> np.ndarray:
        return self.row_losses(process, batch).sum(axis=0)

    def losses(
        self, squares: np.ndarray, batch: ScoredRows, kernel: Hyperparameters, gain: float = 1.0
    ) -> np.ndarray:
        """Return each output's loss at `gain * squares`. The losses of batches add up."""
        values = _binding.kernel_values(kernel.nu, squares, np.empty_like(squares), gain=gain)
        process = self.process(values, batch, kernel)
        return (
            self._losses(process, batch, kernel) if process else np.full(batch.Y.shape[1], _FAILED)
        )

    def total(self, losses: np.ndarray) -> float:
        """Return what is minimised, given each output's loss."""
        return float(np.mean(np.log(_TINY + (losses.sum() if self.pools_outputs else losses))))

    def _matrix_slopes(
        self, process: Process, batch: ScoredRows, kernel: Hyperparameters
    ) -> tuple[np.ndarray, float]:
        """Return the derivatives in the kernel matrix, and any further one in the log amplitude."""
        count = batch.n_scored
        columns, weights = process.last_columns(count), process.fit(batch.Y)[0]
        precisions = np.maximum(columns[-count:].diagonal(), _TINY)[:, None]
        errors = weights[-count:] / precisions
        pulls = np.minimum(batch.weights[-count:] / self.max_weight, 1)[:, None] * errors
        if not self.pools_outputs:
            pulls /= _TINY + np.sum(pulls * errors, axis=0)
        moved = columns @ (pulls / precisions)
        columns *= np.sqrt(2 * np.sum(pulls * errors, axis=1) / precisions[:, 0])
        left, right = np.hstack([columns, moved, weights]), np.hstack([columns, -weights, -moved])
        return left @ right.T, 0.0

    def slopes(self, points: np.ndarray, batch: ScoredRows, kernel: Hyperparameters) -> Slopes:
        values, in_squares = values_and_slopes(kernel.nu, squared_distances(points, points))
        if not (process := self.process(values, batch, kernel)):
            return Slopes(np.zeros(points.shape), 0.0, 0.0)
        in_matrix, in_amplitude = self._matrix_slopes(process, batch, kernel)
        in_noise = in_matrix.diagonal()
        if batch.known_noise is not None:
            in_amplitude -= in_noise @ batch.known_noise / kernel.amplitude
        in_squares *= in_matrix
        in_squares.flat[:: len(points) + 1] = 0
        centred = points - points[-1]
        in_points = 4 * (in_squares.sum(axis=1)[:, None] * centred - in_squares @ centred)
        return Slopes(in_points, kernel.alpha * float(in_noise @ (1 / batch.weights)), in_amplitude)


@dataclass(frozen=True)
class Likelihood(LeaveOneOut):
    """The negative log marginal likelihood. It is steadier on few rows, and can use a known noise.

    Without one, each output has its likeliest amplitude.
    """

    def _terms(
        self, process: Process, batch: ScoredRows, kernel: Hyperparameters
    ) -> tuple[np.ndarray, np.ndarray, Any, int]:
        """Return the weights, each output's y^T C y and amplitude, and the degrees of freedom."""
        weights, intercept = process.fit(batch.Y)
        misfits, freedom = (
            np.sum(weights * (batch.Y - intercept), axis=0),
            len(weights) - self.has_intercept,
        )
        likeliest = np.maximum(misfits / max(1, freedom), _TINY)
        return (
            weights,
            misfits,
            likeliest if batch.known_noise is None else kernel.amplitude,
            freedom,
        )

    def _losses(self, process: Process, batch: ScoredRows, kernel: Hyperparameters) -> np.ndarray:
        _, misfits, amplitudes, freedom = self._terms(process, batch, kernel)
        return (misfits / amplitudes + freedom * np.log(amplitudes) + process.log_determinant()) / 2

    def total(self, losses: np.ndarray) -> float:
        return float(losses.mean())

    def _matrix_slopes(
        self, process: Process, batch: ScoredRows, kernel: Hyperparameters
    ) -> tuple[np.ndarray, float]:
        weights, misfits, amplitudes, freedom = self._terms(process, batch, kernel)
        fitted = (weights / amplitudes / len(misfits)) @ weights.T
        return (process.last_columns(len(weights)) - fitted) / 2, float(
            np.mean(freedom - misfits / amplitudes)
        ) / 2


def first_unbeaten(losses: np.ndarray) -> int:
    """Return the first candidate whose rows' losses are within a standard error of the best's."""
    excesses = losses - losses[losses.mean(axis=1).argmin()]
    errors = excesses.std(axis=1) / np.sqrt(losses.shape[1])
    return int(np.argmax(excesses.mean(axis=1) <= errors))
