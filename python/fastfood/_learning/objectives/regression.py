"""The objectives of a regression."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ... import _binding
from ..._support.arrays import Rows
from ..._support.summary import summarise
from ..parts import Part
from .base import Objective, Scaler

LOSSES: dict[str, type[Regression]] = {}  # by the name that `loss=` takes


@dataclass(frozen=True)
class LossOptions:
    """The user's choice of a loss, and the arguments that go with some."""

    name: str = "squared_error"
    quantile: float | None = None
    power: float = 1.5


@dataclass(frozen=True)
class Regression(Objective):
    """A loss on values. A subclass that has a `name` can be asked for by it."""

    least: np.ndarray  # of each output's y, over all the data
    options: LossOptions

    name: ClassVar[str]
    has_intervals: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            LOSSES[cls.name] = cls

    @classmethod
    def for_sample(cls, sample: Part, least: np.ndarray, options: LossOptions) -> Regression:
        """Return the objective, scaled for a sample whose targets are still y."""
        moments = summarise(Rows(sample.targets, "y"), 0, 0, sample.weights)
        return cls(Scaler(moments.mean, moments.spread), least, options)

    def encode(self, y: np.ndarray) -> np.ndarray:
        return self.scaler.scale(y)

    def decode(self, targets: np.ndarray) -> np.ndarray:
        return self.scaler.unscale(targets)

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        """Apply the inverse link. The result is in y's units, and not yet raised to 0."""
        return self.scaler.unscale(scores)

    @property
    def y_scaler(self) -> Scaler:
        """A typical centre and spread of y itself."""
        return self.scaler

    @property
    def meanings(self) -> list[str]:
        return ["never negative" if least >= 0 else "any value" for least in self.least]

    @abstractmethod
    def reported_losses(self, y: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        """Return the loss of each prediction as the user knows it, in y's units."""

    def metrics(self, scores: np.ndarray, part: Part) -> dict[str, float]:
        y, unit = self.decode(part.targets), self.y_scaler.std
        predictions = np.maximum(self.predictions(scores), np.where(self.least >= 0, 0, -np.inf))

        def mean(values: np.ndarray) -> np.ndarray:
            return np.average(values, axis=0, weights=part.weights)

        # In standard units the squares can neither overflow nor vanish.
        squares, variances = (
            mean(((y - predictions) / unit) ** 2),
            mean(((y - mean(y)) / unit) ** 2),
        )
        varies = variances > 1e-24
        unexplained = np.where(varies, squares / np.where(varies, variances, 1), squares > 1e-24)
        return {
            "r2": float(1 - unexplained.mean()),
            "rmse": float(unit.max() * np.sqrt(np.mean(squares * (unit / unit.max()) ** 2))),
            "mae": float(mean(abs(y - predictions)).mean()),
            "loss": float(mean(self.reported_losses(y, predictions)).mean()),
        }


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

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.mean((scores - targets) ** 2, axis=1)

    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        errors = scores - targets
        return float(weights @ np.sum(errors**2, axis=1)) / 2, errors * weights[:, None]

    def reported_losses(self, y: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        return (y - predictions) ** 2
