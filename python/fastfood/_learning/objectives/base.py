"""The objective: all that the automatic learner knows of its loss.

It works on three scales. `y` is in the user's units. `targets` are y as the learner takes it,
which is class indices or standardised values. `scores` are what a model gives before its link.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ... import _binding
from ..parts import Part

_GREATEST_LOG_STEP = 1.5  # on the log scale, so that a wild cell cannot give a wild prediction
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
        """The same loss in C, on which waves train."""

    # The targets.

    def encode(self, y: np.ndarray) -> np.ndarray:
        return y

    def encoded(self, part: Part) -> Part:
        return replace(part, targets=self.encode(part.targets))

    def as_numbers(self, targets: np.ndarray) -> np.ndarray:
        """Return a matrix (rows, outputs) whose least-squares fit approximates the loss's own."""
        return targets

    def without_offsets(self, part: Part, offsets: np.ndarray) -> Part:
        """Return a part whose best scores are this one's less the offsets, if there is one."""
        return part

    def with_log_link(self, sample: Part) -> Objective | None:
        """Return the same aim by way of a log link, if a sample of y suggests trying that."""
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

    def curvature(self, scores: np.ndarray, part: Part) -> tuple[np.ndarray, float]:
        """Return each row's second derivative, and the variance of the noise at a curvature of 1.

        One curvature serves all of a row's outputs, so that they can share a Gram matrix.
        """
        return np.ones(len(scores)), 1.0

    def exact_shift(self, scores: np.ndarray, part: Part) -> np.ndarray:
        """Return the constant that corrects the best scores of a rounded loss, for the true one."""
        return np.zeros(self.n_outputs)

    def newton_targets(
        self, scores: np.ndarray, targets: np.ndarray, curvature: np.ndarray
    ) -> np.ndarray:
        """Return the targets of a Newton step from these scores, times the curvature."""
        gradient = self.loss_and_gradient(scores, targets, np.ones(len(scores)))[1]
        return curvature[:, None] * scores - gradient

    def telling_share(self, part: Part) -> float:
        """Return the share of the rows that carry the evidence: small if few make up the loss.

        It is one over the kurtosis of the gradient, before anything is learnt.
        """
        scores = np.tile(self.first_scores(part), (len(part.targets), 1))
        gradient = self.loss_and_gradient(scores, part.targets, part.row_weights)[1]
        squares = np.sum(gradient**2, axis=1)
        squares /= squares.max() or 1.0
        return float(squares.mean() ** 2 / np.mean(squares**2)) if squares.any() else 1.0

    def adapted(self, scores: np.ndarray, part: Part) -> Objective:
        """Return the objective with any width of its own suited to the errors of these scores."""
        return self

    # The scores.

    def first_scores(self, part: Part) -> np.ndarray:
        """Return the best constant score of each output."""
        return np.zeros(self.n_outputs)

    def bias_directions(self, part: Part) -> np.ndarray:
        """Return rows (any number, outputs) whose combinations are the biases of a blend."""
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
        return _GREATEST_LOG_STEP / float(self.scaler.std.max()) if is_log else np.inf

    @property
    @abstractmethod
    def main_metric(self) -> str:
        """The one of `metrics` whose margin of error is stated."""

    @abstractmethod
    def main_terms(self, scores: np.ndarray, part: Part) -> tuple[np.ndarray, np.ndarray]:
        """Return two values for each row, the ratio of whose sums is that metric, or 1 less it."""

    def refit_gain(self, ratio: float) -> float:
        """Return about how much lower that ratio may be for the final model than for the folds'."""
        return _REFIT_GAIN * ratio * max(0.0, 1 - ratio)

    def describe(self) -> str:
        """Name the loss and the link in a sentence, unless they are the usual ones."""
        return ""

    @abstractmethod
    def metrics(self, scores: np.ndarray, part: Part) -> dict[str, float]:
        """Return the entries of `validation_scores_` for held-out rows."""
