"""The objectives that resist wild targets: a quantile, the median, and Huber's loss.

All three are the pinball loss with a rounded corner, whose width follows the held-out errors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch

from .base import Objective, Scaler
from .regression import LossOptions, Regression, is_skewed

_DEVIATIONS_PER_RANGE = 1 / 2.563  # between a normal distribution's first and last deciles
_MIN_WIDTH = 1e-3  # of the corner, since many errors may be exactly 0
_MIN_CORNER_ROWS = 20
_HUBER_SHARE = 0.75  # of the errors, which Huber's loss squares
_REACH = 4.0  # times the size of the scores


def _pinball(errors: np.ndarray, level: float) -> np.ndarray:
    return errors * ((errors > 0) - level)


def weighted_quantiles(values: np.ndarray, levels: list[float], weights: np.ndarray) -> np.ndarray:
    """Return the quantiles (levels, columns) of each column of the values."""
    quantiles = []
    for column in values.T:
        order = np.argsort(column)
        shares = weights[order].cumsum() / weights.sum()
        quantiles.append(column[order[np.searchsorted(shares[:-1], levels)]])
    return np.column_stack(quantiles)


@dataclass(frozen=True)
class Quantile(Regression):
    """The pinball loss. A quantile of log y is the log of y's, so either scale can be learnt."""

    bulk: tuple[np.ndarray, np.ndarray]  # the least and greatest targets that least squares sees
    # Targets are clipped here, far beyond any score. That changes no gradient, and keeps a wild
    # target from adding a constant to every loss, which would hide their ratios.
    reach: float
    raw_scaler: Scaler  # of y, even where its logarithm is learnt
    has_log_link: bool = False
    width: float = 0.5  # of the corner
    density: float = 0.5  # of the errors in it, which is the loss's expected curvature

    name = "quantile"
    predicts_mean = False
    n_newton_steps = 2

    @classmethod
    def level_of(cls, options: LossOptions) -> float:
        assert options.quantile is not None
        return options.quantile

    @property
    def level(self) -> float:
        return self.level_of(self.options)

    @property
    def corner_share(self) -> float:
        """The share of the rows whose errors lie in the rounded corner."""
        return min(0.3, 1.5 * self.level, 1.5 * (1 - self.level))

    @classmethod
    def for_sample(cls, sample: Batch, least: np.ndarray, options: LossOptions) -> Quantile:
        level, y, weights = cls.level_of(options), sample.targets, sample.row_weights
        levels = [min(0.1, level), 0.1, level, 0.9, max(0.9, level)]
        lowest, low, centre, high, highest = weighted_quantiles(y, levels, weights)
        # Where most targets are equal, only the others can give a unit.
        typical = [np.median(abs(e[e != 0])) if e.any() else 0 for e in (y - centre).T]
        fallback = np.sqrt(np.mean(y != centre, axis=0)) * typical
        unit = np.where(high > low, _DEVIATIONS_PER_RANGE * (high - low), fallback)
        scaler = Scaler(centre, np.where(unit > 0, unit, 1.0))
        margin = np.where(high > low, (highest - lowest) / 2, np.inf)
        bulk = scaler.scale(lowest - margin), scaler.scale(highest + margin)
        reach = _REACH * abs(np.clip(scaler.scale(y), *bulk)).max()
        return cls(scaler, least, options, bulk, float(reach), scaler)

    def with_log_link(self, sample: Batch) -> Regression | None:
        clipped = replace(sample, targets=self.as_numbers(self.encode(sample.targets)))
        if not ((self.least > 0).all() and is_skewed(clipped)):
            return None
        logs = replace(sample, targets=np.log(sample.targets))
        on_logs = self.for_sample(logs, self.least, self.options)
        return replace(on_logs, raw_scaler=self.scaler, has_log_link=True)

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return _binding.NativeLoss("MCK_PINBALL", (self.level, self.width))

    def encode(self, y: np.ndarray) -> np.ndarray:
        # A row of no weight may be negative.
        return self.scaler.scale(np.log(np.maximum(y, self.least)) if self.has_log_link else y)

    def decode(self, targets: np.ndarray) -> np.ndarray:
        values = self.scaler.unscale(targets)
        return np.exp(np.minimum(values, 700)) if self.has_log_link else values

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        return self.decode(scores)

    @property
    def y_scaler(self) -> Scaler:
        return self.raw_scaler

    @property
    def meanings(self) -> list[str]:
        return ["hidden log"] * self.n_outputs if self.has_log_link else super().meanings

    def as_numbers(self, targets: np.ndarray) -> np.ndarray:
        return np.clip(targets, *self.bulk)

    def _errors(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return scores - np.clip(targets, -self.reach, self.reach)

    def _rounded(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the loss with its corner rounded, and its slope."""
        line = errors / self.width + 0.5 - self.level
        slopes = np.clip(line, -self.level, 1 - self.level)
        return self.width * slopes * (line - slopes / 2), slopes

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return _pinball(self._errors(scores, targets), self.level).mean(axis=1)

    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        losses, slopes = self._rounded(self._errors(scores, targets))
        return float(weights @ losses.sum(axis=1)), slopes * weights[:, None]

    @property
    def typical_curvature(self) -> float:
        return self.density

    def curvature(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, float]:
        curvature = np.full(len(scores), self.density)
        return curvature, self.dispersion(scores, batch, curvature)

    def exact_shift(self, scores: np.ndarray, batch: Batch) -> np.ndarray:
        return weighted_quantiles(batch.targets - scores, [self.level], batch.row_weights)[0]

    def adapted(self, scores: np.ndarray, batch: Batch) -> Objective:
        sizes = abs(scores - batch.targets)
        share = max(self.corner_share, min(0.5, _MIN_CORNER_ROWS / len(sizes)))
        width = max(2 * float(np.quantile(sizes, share)), _MIN_WIDTH)
        density = float(np.mean(sizes <= width / 2 + 1e-12)) / width
        reach = max(self.reach, _REACH * float(abs(scores).max()))
        return replace(self, width=width, density=density, reach=reach)

    @classmethod
    def losses_in_units(
        cls, y: np.ndarray, predictions: np.ndarray, options: LossOptions
    ) -> np.ndarray:
        return _pinball(predictions - y, cls.level_of(options))


@dataclass(frozen=True)
class AbsoluteError(Quantile):
    name = "absolute_error"

    @classmethod
    def level_of(cls, options: LossOptions) -> float:
        return 0.5

    @classmethod
    def losses_in_units(
        cls, y: np.ndarray, predictions: np.ndarray, options: LossOptions
    ) -> np.ndarray:
        return abs(y - predictions)


@dataclass(frozen=True)
class Huber(AbsoluteError):
    """Squared error for most rows, and absolute error for the others."""

    name = "huber"

    @property
    def corner_share(self) -> float:
        return _HUBER_SHARE

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self._rounded(self._errors(scores, targets))[0].mean(axis=1)

    def exact_shift(self, scores: np.ndarray, batch: Batch) -> np.ndarray:
        return np.zeros(self.n_outputs)  # this loss is the rounded one

    @classmethod
    def losses_in_units(
        cls, y: np.ndarray, predictions: np.ndarray, options: LossOptions
    ) -> np.ndarray:
        """Return Huber's loss over its threshold, which is in y's units."""
        sizes = abs(y - predictions)
        threshold = np.maximum(np.quantile(sizes, _HUBER_SHARE, axis=0), 1e-300)
        inner = np.minimum(sizes, threshold)
        return inner / threshold * (sizes - inner / 2)
