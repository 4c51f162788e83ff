"""The objective: all that SGD and the automatic learner know of their loss.

It works on three scales. `y` is in the user's units. `targets` are y as the learner takes it,
which is class indices or standardised values. `scores` are what a model gives before its link.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch

_MAX_LOG_STEP = 1.5  # on the log scale, so that a wild cell cannot give a wild prediction
_REFIT_GAIN = 0.25  # of the error, where there is little noise


@dataclass(frozen=True)
class Scaler:
    """A centre and a unit for each output."""

    mean: np.ndarray
    std: np.ndarray

    @staticmethod
    def identity(n_outputs: int) -> Scaler:
        return Scaler(np.zeros(n_outputs), np.ones(n_outputs))

    def scale(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean) / self.std

    def unscale(self, values: np.ndarray) -> np.ndarray:
        return self.mean + self.std * values


@dataclass(frozen=True)
class Objective(ABC):
    """A loss, with its link and the scaling of its targets. Scores are (rows, outputs)."""

    scaler: Scaler  # between scores and the stored model's outputs

    classifies: ClassVar[bool] = False
    predicts_mean: ClassVar[bool] = True  # and not a quantile or the like
    stored_loss: ClassVar[str] = "squared_error"  # what a C program is told
    # Steps of Newton's method after a least-squares start. With none, the loss is least squares.
    n_newton_steps: ClassVar[int] = 0
    max_prior_variance: ClassVar[float] = 1.0  # of one effect on the scores
    # The strength of SGD's alpha="auto", from cross-validation on scikit-learn's small data sets.
    shrinkage: ClassVar[float] = 0.002
    resists_outliers: ClassVar[bool] = False  # so SGD must measure y in robust units

    @property
    def n_outputs(self) -> int:
        return len(self.scaler.mean)

    @property
    def n_free_outputs(self) -> int:
        """The number of outputs that vary independently."""
        return self.n_outputs

    @property
    @abstractmethod
    def native_loss(self) -> _binding.NativeLoss:
        """The same loss in C."""

    # The targets.

    def encode(self, y: np.ndarray) -> np.ndarray:
        return y

    def encoded(self, batch: Batch) -> Batch:
        return replace(batch, targets=self.encode(batch.targets))

    def as_numbers(self, targets: np.ndarray) -> np.ndarray:
        """Return a matrix (rows, outputs) whose least-squares fit approximates the loss's own."""
        return targets

    def without_offsets(self, batch: Batch, offsets: np.ndarray) -> Batch:
        """Return a batch whose best scores are this one's minus the offsets, if possible."""
        return batch

    def with_log_link(self, sample: Batch) -> Objective | None:
        """Return the same objective with a log link, if this sample of y is positive and skewed."""
        return None

    def softened(self, targets: np.ndarray) -> np.ndarray:
        """Return the targets on which a blend is calibrated."""
        return targets

    # The loss.

    @abstractmethod
    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return each row's loss."""

    def user_losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return each row's loss as the user asked for it, in the same units for any link."""
        return self.losses(scores, targets)

    @abstractmethod
    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the weighted sum of a smooth form of the loss, and its gradient in the scores."""

    @property
    def typical_curvature(self) -> float:
        """About the loss's second derivative before anything is learnt."""
        return 1.0

    def curvature(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, float]:
        """Return each row's second derivative, and the variance of the noise at a curvature of 1.

        One curvature serves all of a row's outputs, so that they can share a Gram matrix.
        """
        return np.ones(len(scores)), 1.0

    def exact_shift(self, scores: np.ndarray, batch: Batch) -> np.ndarray:
        """Return the shift from the smoothed loss's best scores to the exact loss's."""
        return np.zeros(self.n_outputs)

    def newton_targets(
        self, scores: np.ndarray, targets: np.ndarray, curvature: np.ndarray
    ) -> np.ndarray:
        """Return the targets of a Newton step from these scores, times the curvature."""
        gradient = self.loss_and_gradient(scores, targets, np.ones(len(scores)))[1]
        return curvature[:, None] * scores - gradient

    def informative_share(self, batch: Batch) -> float:
        """Return the effective share of the rows: small if a few rows make up most of the loss.

        It is one over the kurtosis of the gradient, before anything is learnt.
        """
        scores = np.tile(self.first_scores(batch), (len(batch.targets), 1))
        gradient = self.loss_and_gradient(scores, batch.targets, batch.row_weights)[1]
        squares = np.sum(gradient**2, axis=1)
        squares /= squares.max() or 1.0
        return float(squares.mean() ** 2 / np.mean(squares**2)) if squares.any() else 1.0

    def adapted(self, scores: np.ndarray, batch: Batch) -> Objective:
        """Return the objective with any smoothing width fitted to the errors of these scores."""
        return self

    def row_quality(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return what early stopping averages: accuracy for classes, or R^2 for squared error."""
        return 1 - self.losses(scores, targets)

    def curvature_at_error(self, squared_error: float) -> float:
        """Return about the second derivative, where least squares on 0 and 1 has this error."""
        return squared_error  # which estimates p (1 - p)

    def untrained_loss(self, mean_squares: Callable[[], np.ndarray]) -> float:
        """Estimate the mean loss at scores of 0. `mean_squares` computes the targets'."""
        return float(np.maximum(1, mean_squares()).sum() / 2)

    # The scores.

    def first_scores(self, batch: Batch) -> np.ndarray:
        """Return the best constant score of each output."""
        return np.zeros(self.n_outputs)

    def bias_directions(self, batch: Batch) -> np.ndarray:
        """Return a basis (n, outputs) of the biases that a blend may have."""
        return np.eye(self.n_outputs)

    def centred(self, scores: np.ndarray) -> np.ndarray:
        """Remove what cannot change a prediction from scores, whose last axis is the outputs."""
        return scores

    @property
    def output_scaler(self) -> Scaler:
        return self.scaler

    @property
    def meanings(self) -> list[str]:
        """What each output of the stored model stands for, as in _binding.MEANINGS."""
        return ["any value"] * self.n_outputs

    def expected_targets(self, scores: np.ndarray) -> np.ndarray:
        """Return the mean of `target_matrix` that the scores predict, if they predict a mean."""
        return scores

    def target_matrix(self, targets: np.ndarray) -> np.ndarray:
        return targets

    def scores_for(self, expected: np.ndarray) -> np.ndarray:
        """Invert `expected_targets`."""
        return expected

    @property
    def max_extrapolation(self) -> float:
        """How far one column may move a score, beyond its training values."""
        is_log = self.meanings[0] in ("log value", "hidden log")
        return _MAX_LOG_STEP / float(self.scaler.std.max()) if is_log else np.inf

    @property
    @abstractmethod
    def main_metric(self) -> str:
        """The one of `metrics` whose margin of error is stated."""

    @abstractmethod
    def main_terms(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's numerator and denominator of the main metric, or of 1 minus it."""

    def refit_gain(self, ratio: float) -> float:
        """Estimate how much lower that ratio is for the final model than for the folds' models."""
        return _REFIT_GAIN * ratio * max(0.0, 1 - ratio)

    def describe(self) -> str:
        """Name the loss and the link in a sentence, unless they are the usual ones."""
        return ""

    @abstractmethod
    def metrics(self, scores: np.ndarray, batch: Batch) -> dict[str, float]:
        """Return the entries of `validation_scores_` for held-out rows."""
