"""The objectives of counts and amounts, which learn the logarithm of the mean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch

from .base import Scaler
from .regression import LossOptions, Regression, scaler_of

_MAX_LOG = 30.0  # of a mean over the average, as in model/training/loss.c
_MIN_SHIFT = 0.02  # of the median, added before a logarithm


def _deviances(y: np.ndarray, means: np.ndarray, power: float) -> np.ndarray:
    """Return the deviances, in a form that is accurate for a power at or near 1 or 2."""
    logs = np.log(np.where(y > 0, y / means, 1))

    def box_cox(exponent: float) -> np.ndarray:
        return np.expm1(exponent * logs) / exponent if exponent else logs

    relative = y / means * box_cox(1 - power) - box_cox(2 - power)
    relative = np.where(y > 0, relative, 1 / max(2 - power, 1e-12))
    return 2 * means ** (2 - power) * relative


@dataclass(frozen=True)
class Tweedie(Regression):
    """The deviance of a variance that grows as a power of the mean. Targets are y over its mean.

    A score of 1 is `unit` on the log scale, so that scores vary about as standardised values do.
    """

    shift: np.ndarray  # added to the targets, where least squares is fitted to their logarithm
    raw_scaler: Scaler  # of y

    name = "tweedie"
    n_newton_steps = 2
    max_prior_variance = 4.0

    @classmethod
    def power_of(cls, options: LossOptions) -> float:
        return options.power

    @property
    def power(self) -> float:
        return self.power_of(self.options)

    @property
    def unit(self) -> float:
        return float(self.scaler.std[0])

    @classmethod
    def outside_range(cls, y: np.ndarray, options: LossOptions) -> tuple[np.ndarray, str]:
        return (y < 0, "0 or more") if cls.power_of(options) < 2 else (y <= 0, "more than 0")

    @classmethod
    def for_sample(cls, sample: Batch, least: np.ndarray, options: LossOptions) -> Tweedie:
        raw_scaler = scaler_of(sample)
        if not (raw_scaler.mean > 0).all():
            raise ValueError(f"loss={options.name!r} needs a target above 0, but all are 0")
        targets = sample.targets / raw_scaler.mean
        medians = np.array([np.median(column[column > 0]) for column in targets.T])
        shift = (_MIN_SHIFT + np.mean(targets == 0, axis=0)) * medians
        # Zeros hide how far the log mean varies.
        unit = float(np.log(targets + shift).std(axis=0).mean()) if targets.all() else 1.0
        scaler = Scaler(np.log(raw_scaler.mean), np.full(len(least), max(unit, 1e-9)))
        return cls(scaler, least, options, shift, raw_scaler)

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return _binding.NativeLoss("MCK_TWEEDIE", (self.power, self.unit))

    def encode(self, y: np.ndarray) -> np.ndarray:
        return np.maximum(y, 0) / self.raw_scaler.mean  # a row of no weight may be negative

    def decode(self, targets: np.ndarray) -> np.ndarray:
        return targets * self.raw_scaler.mean

    def expected_targets(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(self.unit * scores, -_MAX_LOG, _MAX_LOG))

    def scores_for(self, expected: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(expected, 1e-12)) / self.unit

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        return self.decode(self.expected_targets(scores))

    @property
    def y_scaler(self) -> Scaler:
        return self.raw_scaler

    @property
    def meanings(self) -> list[str]:
        return ["log value"] * self.n_outputs

    def as_numbers(self, targets: np.ndarray) -> np.ndarray:
        # The factor gives a slope of 1 at the mean, as the scores have.
        return np.log((targets + self.shift) / (1 + self.shift)) * (1 + self.shift) / self.unit

    def without_offsets(self, batch: Batch, offsets: np.ndarray) -> Batch:
        factors = self.expected_targets(offsets)
        weights = batch.row_weights * np.mean(factors ** (2 - self.power), axis=1)
        return replace(batch, targets=batch.targets / factors, weights=weights)

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        deviances = _deviances(targets, self.expected_targets(scores), self.power)
        return deviances.mean(axis=1) / self.unit**2

    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        means = self.expected_targets(scores)
        loss = weights @ _deviances(targets, means, self.power).sum(axis=1) / (2 * self.unit**2)
        slopes = means ** (1 - self.power) * (means - targets) / self.unit
        return float(loss), slopes * weights[:, None]

    def curvature(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, float]:
        # Between the expected and the observed curvature, which is Halley's method. A step is then
        # nearly the logarithm of y over the mean, and never more than 2.
        means = self.expected_targets(scores)
        curvature = np.max(means ** (1 - self.power) * (means + batch.targets) / 2, axis=1)
        return curvature, self.dispersion(scores, batch, curvature)

    @classmethod
    def losses_in_units(
        cls, y: np.ndarray, predictions: np.ndarray, options: LossOptions
    ) -> np.ndarray:
        return _deviances(y, predictions, cls.power_of(options))


@dataclass(frozen=True)
class Poisson(Tweedie):
    name = "poisson"

    @classmethod
    def power_of(cls, options: LossOptions) -> float:
        return 1.0


@dataclass(frozen=True)
class Gamma(Tweedie):
    name = "gamma"

    @classmethod
    def power_of(cls, options: LossOptions) -> float:
        return 2.0
