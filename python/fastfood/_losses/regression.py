"""The objectives of a regression."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastfood._data.batch import Batch
from fastfood._support import checks
from fastfood._support.arrays import Rows
from fastfood._support.summary import summarise

from .base import Objective, Scaler

LOSSES: dict[str, type[Regression]] = {}  # by the name that `loss=` takes
_LOSS_REFIT_GAIN = 0.03
_MIN_SKEW = 0.3  # below it, a sum describes the targets as well as a product


@dataclass(frozen=True)
class LossOptions:
    """The user's choice of a loss, and the arguments that go with some."""

    name: str = "squared_error"
    quantile: float | None = None
    power: float = 1.5

    def __post_init__(self) -> None:
        checks.choice("loss", self.name, LOSSES)
        if self.quantile is not None:
            checks.fraction("quantile", self.quantile)
        elif self.name == "quantile":
            raise ValueError("loss='quantile' needs a quantile between 0 and 1, such as 0.9")
        if not 1 <= checks.number("power", self.power) <= 2:
            raise ValueError(f"power must be from 1 (Poisson) to 2 (gamma), got {self.power}")

    def first_fault(self, y: np.ndarray, weights: np.ndarray) -> tuple[int, str] | None:
        """Return the first row of y (rows, outputs) that the loss cannot take, and the reason."""
        is_outside, accepted = LOSSES[self.name].outside_range(y, self)
        is_outside &= weights[:, None] > 0
        if not is_outside.any():
            return None
        row = int(is_outside.any(axis=1).argmax())
        value = y[row][is_outside[row]][0]
        return row, f"the target is {value:g}, but {self.name} loss needs {accepted}"

    def check_targets(self, batch: Batch, name: str = "y") -> None:
        if fault := self.first_fault(batch.targets, batch.row_weights):
            row, reason = fault
            raise ValueError(f"in row {batch.first_row + row} of {name} {reason}")


def scaler_of(batch: Batch) -> Scaler:
    """Return the targets' weighted means and standard deviations, however small or large."""
    sizes = abs(batch.targets).max(axis=0)
    units = 2.0 ** np.floor(np.log2(np.where(sizes > 0, sizes, 1)))  # which divide exactly
    moments = summarise(Rows(batch.targets / units, "y"), 0, 0, batch.weights)
    return Scaler(units * moments.mean, np.where(moments.variance > 0, units * moments.std, 1))


def error_metrics(
    squares: np.ndarray, variances: np.ndarray, absolute_errors: np.ndarray, unit: np.ndarray
) -> dict[str, float]:
    """Return R^2, RMSE and MAE from means for each output. The first two are in `unit` squared."""
    varies = variances > 1e-24
    unexplained = np.where(varies, squares / np.where(varies, variances, 1), squares > 1e-24)
    return {
        "r2": float(1 - unexplained.mean()),
        "rmse": float(unit.max() * np.sqrt(np.mean(squares * (unit / unit.max()) ** 2))),
        "mae": float(absolute_errors.mean()),
    }


def is_skewed(batch: Batch) -> bool:
    """Return whether the targets have a tail to the right, as products of effects do."""
    cubes = scaler_of(batch).scale(batch.targets) ** 3
    return bool(np.average(cubes.mean(axis=1), weights=batch.weights) > _MIN_SKEW)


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
    def for_sample(cls, sample: Batch, least: np.ndarray, options: LossOptions) -> Regression:
        """Return the objective, scaled for a sample whose targets are still y."""
        return cls(scaler_of(sample), least, options)

    @classmethod
    def outside_range(cls, y: np.ndarray, options: LossOptions) -> tuple[np.ndarray, str]:
        """Mark the values that the loss cannot take, and say what it can."""
        return np.zeros(y.shape, bool), "any number"

    def without_offsets(self, batch: Batch, offsets: np.ndarray) -> Batch:
        return replace(batch, targets=batch.targets - offsets)

    def dispersion(self, scores: np.ndarray, batch: Batch, curvature: np.ndarray) -> float:
        """Estimate the noise at a curvature of 1, as the gradient's variance over the curvature."""
        gradient = self.loss_and_gradient(scores, batch.targets, batch.row_weights)[1]
        return max(float(np.mean(gradient**2) / np.mean(batch.row_weights * curvature)), 1e-12)

    def encode(self, y: np.ndarray) -> np.ndarray:
        return self.scaler.scale(y)

    def decode(self, targets: np.ndarray) -> np.ndarray:
        return self.scaler.unscale(targets)

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        """Apply the inverse link. The result is in y's units, and not yet raised to 0."""
        return self.scaler.unscale(scores)

    @property
    def y_scaler(self) -> Scaler:
        """A typical centre and scale of y itself."""
        return self.scaler

    @property
    def meanings(self) -> list[str]:
        return ["never negative" if least >= 0 else "any value" for least in self.least]

    @classmethod
    @abstractmethod
    def losses_in_units(
        cls, y: np.ndarray, predictions: np.ndarray, options: LossOptions
    ) -> np.ndarray:
        """Return the loss of each prediction as the user knows it, in y's units."""

    def reported_losses(self, y: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        return self.losses_in_units(y, predictions, self.options)

    def describe(self) -> str:
        options, meaning = self.options, self.meanings[0]
        detail = {"quantile": f" at {options.quantile}", "tweedie": f" of power {options.power}"}
        loss = f"The loss is {options.name.replace('_', ' ')}{detail.get(options.name, '')}"
        if meaning == "log value":
            return f"{loss}. The link is the logarithm, and explanations are on that scale."
        if meaning == "hidden log":
            return (
                f"{loss}. Validation chose a log link, so effects multiply: explanations share "
                "a prediction in proportion to their exact values on the log scale."
            )
        return "" if options.name == "squared_error" else f"{loss}."

    def _final_predictions(self, scores: np.ndarray) -> np.ndarray:
        return np.maximum(self.predictions(scores), np.where(self.least >= 0, 0, -np.inf))

    def user_losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        unit, y = self.y_scaler.std.mean(), self.decode(targets)
        return self.reported_losses(y / unit, self._final_predictions(scores) / unit).mean(axis=1)

    @property
    def main_metric(self) -> str:
        return "r2" if self.options.name == "squared_error" else "loss"

    def main_terms(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        y, predictions = self.decode(batch.targets), self._final_predictions(scores)
        if self.main_metric == "loss":
            return self.reported_losses(y, predictions).mean(axis=1), np.ones(len(y))
        deviations = y - np.average(y, axis=0, weights=batch.weights)
        errors, totals = ((each / self.y_scaler.std) ** 2 for each in (y - predictions, deviations))
        return errors.mean(axis=1), totals.mean(axis=1)

    def refit_gain(self, ratio: float) -> float:
        return super().refit_gain(ratio) if self.main_metric == "r2" else _LOSS_REFIT_GAIN * ratio

    def metrics(self, scores: np.ndarray, batch: Batch) -> dict[str, float]:
        y, unit = self.decode(batch.targets), self.y_scaler.std
        predictions = self._final_predictions(scores)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.average(values, axis=0, weights=batch.weights)

        # In standard units the squares can neither overflow nor vanish.
        squares = mean(((y - predictions) / unit) ** 2)
        variances = mean(((y - mean(y)) / unit) ** 2)
        return error_metrics(squares, variances, mean(abs(y - predictions)), unit) | {
            "loss": float(mean(self.reported_losses(y, predictions)).mean())
        }
