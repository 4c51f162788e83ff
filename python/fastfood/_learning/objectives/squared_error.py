"""Squared error, which predicts the mean: directly, or as the exponential of the scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _binding
from ..parts import Part
from .base import Objective, Scaler
from .regression import LossOptions, Regression, is_skewed
from .tweedie import Tweedie

_POWER = 1.5  # between counts and prices, whose variances grow as the mean and as its square


@dataclass(frozen=True)
class SquaredError(Regression):
    name = "squared_error"

    @staticmethod
    def standard(n_outputs: int) -> SquaredError:
        """Return the objective of targets that are standardised already."""
        return SquaredError(Scaler.identity(n_outputs), np.full(n_outputs, -np.inf), LossOptions())

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return _binding.NativeLoss("MCK_SQUARED")

    def with_log_link(self, sample: Part) -> Objective | None:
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

    def reported_losses(self, y: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        return (y - predictions) ** 2


@dataclass(frozen=True)
class SquaredErrorByLogLink(Tweedie):
    """A deviance also finds the mean, and unlike squared error it is convex under a log link."""

    @classmethod
    def power_of(cls, options: LossOptions) -> float:
        return _POWER

    @property
    def meanings(self) -> list[str]:
        return ["hidden log"] * self.n_outputs

    def reported_losses(self, y: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        return (y - predictions) ** 2
