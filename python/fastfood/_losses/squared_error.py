"""Squared error, which predicts the mean: directly, or as the exponential of the scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch

from .base import Objective, Scaler
from .regression import LossOptions, Regression, is_skewed
from .tweedie import Tweedie

_POWER = 1.5  # between counts and prices, whose variances grow as the mean and as its square


@dataclass(frozen=True)
class SquaredError(Regression):
    name = "squared_error"

    @classmethod
    def standard(cls, n_outputs: int, **settings: float) -> SquaredError:
        """Return the objective of targets that are standardised already."""
        return cls(
            Scaler.identity(n_outputs), np.full(n_outputs, -np.inf), LossOptions(), **settings
        )

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return _binding.NativeLoss("MCK_SQUARED")

    def with_log_link(self, sample: Batch) -> Objective | None:
        if (self.least < 0).any() or not sample.targets.any(axis=0).all() or not is_skewed(sample):
            return None
        return SquaredErrorByLogLink.for_sample(sample, self.least, self.options)

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.mean((scores - targets) ** 2, axis=1)

    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        errors = scores - targets
        return float(weights @ np.sum(errors**2, axis=1)) / 2, errors * weights[:, None]

    @classmethod
    def losses_in_units(
        cls, y: np.ndarray, predictions: np.ndarray, options: LossOptions
    ) -> np.ndarray:
        return (y - predictions) ** 2


@dataclass(frozen=True)
class FixedHuber(SquaredError):
    """SGD's Huber loss, which turns linear at a given error. The automatic learner's adapts."""

    epsilon: float = 0.25

    stored_loss = "huber"
    resists_outliers = True

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return _binding.NativeLoss("MCK_HUBER", (self.epsilon,))

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        slopes = np.clip(scores - targets, -self.epsilon, self.epsilon)
        return np.mean(slopes * (2 * (scores - targets) - slopes), axis=1)

    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        slopes = np.clip(scores - targets, -self.epsilon, self.epsilon)
        loss = weights @ self.losses(scores, targets) * self.n_outputs / 2
        return float(loss), slopes * weights[:, None]


@dataclass(frozen=True)
class SquaredErrorByLogLink(Tweedie):
    """A deviance also finds the mean, and unlike squared error it is convex under a log link."""

    @classmethod
    def power_of(cls, options: LossOptions) -> float:
        return _POWER

    @property
    def meanings(self) -> list[str]:
        return ["hidden log"] * self.n_outputs

    @classmethod
    def losses_in_units(
        cls, y: np.ndarray, predictions: np.ndarray, options: LossOptions
    ) -> np.ndarray:
        return (y - predictions) ** 2
