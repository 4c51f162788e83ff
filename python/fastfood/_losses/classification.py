"""The objectives of classes, and of several labels for each row."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._data.labels import best_class, log_probabilities, probabilities

from .base import Objective, Scaler
from .squared_error import SquaredError


def ranking_metrics(
    scores: np.ndarray, is_positive: np.ndarray, weights: np.ndarray
) -> dict[str, float]:
    """Return the area under the ROC curve and the average precision. Equal scores tie."""
    ranks = np.unique(-scores, return_inverse=True)[1]
    positives = np.bincount(ranks, weights * is_positive)
    negatives = np.bincount(ranks, weights * ~is_positive)
    if not (positives.any() and negatives.any()):
        return {"roc_auc": np.nan, "average_precision": np.nan}
    true_positives = positives.cumsum()
    precisions = true_positives / np.maximum(true_positives + negatives.cumsum(), 1e-300)
    return {
        "roc_auc": float(
            negatives @ (true_positives - positives / 2) / true_positives[-1] / negatives.sum()
        ),
        "average_precision": float(positives @ precisions / true_positives[-1]),
    }


@dataclass(frozen=True)
class Classification(Objective):
    """A loss on class indices. Two classes have one score, which is positive for the second."""

    n_classes: int

    classifies = True

    @classmethod
    def of(cls, n_classes: int) -> Classification:
        return cls(Scaler.identity(n_classes if n_classes > 2 else 1), n_classes)

    def as_numbers(self, targets: np.ndarray) -> np.ndarray:
        return (targets[:, None] == np.arange(self.n_classes)[-self.n_outputs :]).astype(float)

    def row_quality(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return best_class(scores) == targets

    @property
    def main_metric(self) -> str:
        return "accuracy"

    def main_terms(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        return best_class(scores) != batch.targets, np.ones(len(scores))

    def metrics(self, scores: np.ndarray, batch: Batch) -> dict[str, float]:
        hits = self.row_quality(scores, batch.targets)
        return {"accuracy": float(np.average(hits, weights=batch.row_weights))}


@dataclass(frozen=True)
class Hinge(Classification):
    """A linear SVM for each class against the rest."""

    stored_loss = "hinge"
    shrinkage = 1.0

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return _binding.NativeLoss("MCK_HINGE")

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.maximum(1 - (2 * self.as_numbers(targets) - 1) * scores, 0).sum(axis=1)

    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        signs = 2 * self.as_numbers(targets) - 1
        slopes = np.where(signs * scores < 1, -signs, 0)
        return float(weights @ self.losses(scores, targets)), slopes * weights[:, None]

    def untrained_loss(self, mean_squares: Callable[[], np.ndarray]) -> float:
        return self.n_outputs

    def curvature_at_error(self, squared_error: float) -> float:
        return 0.4  # its slope is about 2.5 times that of least squares on -1 and 1


@dataclass(frozen=True)
class LogLoss(Classification):
    """Softmax over the classes. With two classes, the score is the second's log odds."""

    stored_loss = "log_loss"
    n_newton_steps = 2
    max_prior_variance = 100.0
    shrinkage = 0.5

    @property
    def n_free_outputs(self) -> int:
        return self.n_classes - 1

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return _binding.NativeLoss("MCK_LOG_LOSS")

    def untrained_loss(self, mean_squares: Callable[[], np.ndarray]) -> float:
        return math.log(self.n_classes)

    def curvature_at_error(self, squared_error: float) -> float:
        return squared_error * self.n_outputs / self.n_free_outputs

    def softened(self, targets: np.ndarray) -> np.ndarray:
        # As in Platt's scaling, n rows without a mistake do not prove certainty.
        smoothing = 0.25 / (len(targets) + 2)
        return (1 - smoothing) * self.as_numbers(targets) + smoothing / self.n_classes

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return -log_probabilities(scores)[np.arange(len(scores)), targets]

    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """`targets` are class indices, or the matrix that `softened` gives."""
        logs = log_probabilities(scores)
        wanted = targets if targets.ndim == 2 else self.as_numbers(targets)
        losses = scores[:, -1] - logs[:, -1] - np.einsum("ij,ij->i", wanted, scores)
        gradient = np.exp(logs, out=logs)[:, -self.n_outputs :]
        gradient -= wanted
        gradient *= weights[:, None]
        return float(weights @ losses), gradient

    @property
    def typical_curvature(self) -> float:
        return 1 / max(4, self.n_classes)

    def curvature(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, float]:
        variances = probabilities(scores)
        variances *= 1 - variances
        curvature = variances.max(axis=1) + 1e-4
        if self.n_outputs == 1:
            return curvature, 1.0
        curvature *= self.n_classes / self.n_free_outputs
        return curvature, max(variances.sum() / self.n_free_outputs / curvature.sum(), 1e-3)

    def informative_share(self, batch: Batch) -> float:
        n_rows = len(batch.targets)
        return max(1, n_rows - int(np.bincount(batch.targets).max())) / n_rows

    def _log_shares(self, batch: Batch) -> np.ndarray:
        logs = np.log(np.bincount(batch.targets, batch.weights, self.n_classes) + 0.5)
        return logs - logs.mean()

    def first_scores(self, batch: Batch) -> np.ndarray:
        return np.diff(self._log_shares(batch)) if self.n_outputs == 1 else self._log_shares(batch)

    def bias_directions(self, batch: Batch) -> np.ndarray:
        # A free bias for each of many classes would overfit the held-out rows.
        return np.ones((1, 1)) if self.n_outputs == 1 else self._log_shares(batch)[None]

    def centred(self, scores: np.ndarray) -> np.ndarray:
        return scores if self.n_outputs == 1 else scores - scores.mean(axis=-1, keepdims=True)

    def expected_targets(self, scores: np.ndarray) -> np.ndarray:
        return probabilities(scores)

    def target_matrix(self, targets: np.ndarray) -> np.ndarray:
        return (targets[:, None] == np.arange(self.n_classes)).astype(float)

    def scores_for(self, expected: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(expected, 0) + 1e-12)
        return np.diff(logs, axis=1) if self.n_outputs == 1 else logs

    def refit_gain(self, ratio: float) -> float:
        return super().refit_gain(min(1.0, 2 * ratio)) / 2

    def metrics(self, scores: np.ndarray, batch: Batch) -> dict[str, float]:
        labels, weights = batch.targets, batch.row_weights
        metrics = super().metrics(scores, batch)
        metrics["log_loss"] = float(np.average(self.losses(scores, labels), weights=weights))
        if self.n_classes == 2:
            metrics |= ranking_metrics(scores[:, 0], labels == 1, weights)
        return metrics


CLASS_LOSSES: dict[str, type[Classification]] = {"log_loss": LogLoss, "hinge": Hinge}


@dataclass(frozen=True)
class EachLabel(Objective):
    """A loss on two classes, summed over the columns of a matrix of 0 and 1."""

    binary: Classification

    classifies = True

    @property
    def shrinkage(self) -> float:  # type: ignore[override]
        return self.binary.shrinkage

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return self.binary.native_loss

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        losses = self.binary.losses(scores.reshape(-1, 1), targets.ravel().astype(np.int32))
        return losses.reshape(scores.shape).sum(axis=1)

    def loss_and_gradient(
        self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        labels, weights = targets.ravel().astype(np.int32), np.repeat(weights, self.n_outputs)
        loss, gradient = self.binary.loss_and_gradient(scores.reshape(-1, 1), labels, weights)
        return loss, gradient.reshape(scores.shape)

    def row_quality(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.mean((scores > 0) == targets, axis=1)

    def curvature_at_error(self, squared_error: float) -> float:
        return self.binary.curvature_at_error(squared_error)

    def untrained_loss(self, mean_squares: Callable[[], np.ndarray]) -> float:
        return self.n_outputs * self.binary.untrained_loss(mean_squares)

    @property
    def main_metric(self) -> str:
        return "accuracy"

    def main_terms(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        return 1 - self.row_quality(scores, batch.targets), np.ones(len(scores))

    def metrics(self, scores: np.ndarray, batch: Batch) -> dict[str, float]:
        hits = self.row_quality(scores, batch.targets)
        return {"accuracy": float(np.average(hits, weights=batch.row_weights))}


@dataclass(frozen=True)
class MultiLabel(SquaredError):
    """Several labels for each row. They are learnt as one regression, and then calibrated."""

    calibration: Scaler | None = None  # from scores to log odds

    has_intervals = False

    @property
    def output_scaler(self) -> Scaler:
        return self.calibration or self.scaler

    @property
    def meanings(self) -> list[str]:
        return ["log odds"] * self.n_outputs

    def with_log_link(self, sample: Batch) -> None:
        return None

    def labels(self, targets: np.ndarray) -> np.ndarray:
        return (self.decode(targets) > 0.5).astype(np.int32)

    @property
    def main_metric(self) -> str:
        return "accuracy"

    def main_terms(self, scores: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        is_wrong = (self.output_scaler.unscale(scores) > 0) != self.labels(batch.targets)
        return is_wrong.mean(axis=1), np.ones(len(scores))

    def metrics(self, scores: np.ndarray, batch: Batch) -> dict[str, float]:
        log_odds = self.output_scaler.unscale(scores)
        margins = np.where(self.labels(batch.targets), log_odds, -log_odds)
        by_label = {"accuracy": margins > 0, "log_loss": np.logaddexp(0, -margins)}
        return {
            name: float(np.average(values.mean(axis=1), weights=batch.weights))
            for name, values in by_label.items()
        }
