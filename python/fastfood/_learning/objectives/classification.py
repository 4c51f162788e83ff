"""The objectives of classes, and of several labels for each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _binding
from ..labels import best_class, log_probabilities, probabilities
from ..parts import Part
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
    found = positives.cumsum()
    precisions = found / np.maximum(found + negatives.cumsum(), 1e-300)
    return {
        "roc_auc": float(negatives @ (found - positives / 2) / found[-1] / negatives.sum()),
        "average_precision": float(positives @ precisions / found[-1]),
    }


@dataclass(frozen=True)
class LogLoss(Objective):
    """Softmax over the classes. Two classes have one score, which is the second's log odds."""

    n_classes: int

    classifies = True
    stored_loss = "log_loss"
    n_newton_steps = 2
    max_prior_variance = 100.0

    @staticmethod
    def of(n_classes: int) -> LogLoss:
        return LogLoss(Scaler.identity(n_classes if n_classes > 2 else 1), n_classes)

    @property
    def n_free_outputs(self) -> int:
        return self.n_classes - 1

    @property
    def native_loss(self) -> _binding.NativeLoss:
        return _binding.NativeLoss("MCK_LOG_LOSS")

    def as_numbers(self, targets: np.ndarray) -> np.ndarray:
        return (targets[:, None] == np.arange(self.n_classes)[-self.n_outputs :]).astype(float)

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

    def curvature(self, scores: np.ndarray, part: Part) -> tuple[np.ndarray, float]:
        variances = probabilities(scores)
        variances *= 1 - variances
        curvature = variances.max(axis=1) + 1e-4
        if self.n_outputs == 1:
            return curvature, 1.0
        curvature *= self.n_classes / self.n_free_outputs
        return curvature, max(variances.sum() / self.n_free_outputs / curvature.sum(), 1e-3)

    def telling_share(self, part: Part) -> float:
        n_rows = len(part.targets)
        return max(1, n_rows - int(np.bincount(part.targets).max())) / n_rows

    def _log_shares(self, part: Part) -> np.ndarray:
        logs = np.log(np.bincount(part.targets, part.weights, self.n_classes) + 0.5)
        return logs - logs.mean()

    def first_scores(self, part: Part) -> np.ndarray:
        return np.diff(self._log_shares(part)) if self.n_outputs == 1 else self._log_shares(part)

    def bias_directions(self, part: Part) -> np.ndarray:
        # A free bias for each of many classes would overfit the held-out rows.
        return np.ones((1, 1)) if self.n_outputs == 1 else self._log_shares(part)[None]

    def centred(self, scores: np.ndarray) -> np.ndarray:
        return scores if self.n_outputs == 1 else scores - scores.mean(axis=-1, keepdims=True)

    def expected_targets(self, scores: np.ndarray) -> np.ndarray:
        return probabilities(scores)

    def target_matrix(self, targets: np.ndarray) -> np.ndarray:
        return (targets[:, None] == np.arange(self.n_classes)).astype(float)

    def scores_for(self, expected: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(expected, 0) + 1e-12)
        return np.diff(logs, axis=1) if self.n_outputs == 1 else logs

    @property
    def main_metric(self) -> str:
        return "accuracy"

    def main_terms(self, scores: np.ndarray, part: Part) -> tuple[np.ndarray, np.ndarray]:
        return best_class(scores) != part.targets, np.ones(len(scores))

    def refit_gain(self, ratio: float) -> float:
        return super().refit_gain(min(1.0, 2 * ratio)) / 2

    def metrics(self, scores: np.ndarray, part: Part) -> dict[str, float]:
        labels, weights = part.targets, part.row_weights
        found = {
            "accuracy": float(np.average(best_class(scores) == labels, weights=weights)),
            "log_loss": float(np.average(self.losses(scores, labels), weights=weights)),
        }
        if self.n_classes == 2:
            found |= ranking_metrics(scores[:, 0], labels == 1, weights)
        return found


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

    def with_log_link(self, sample: Part) -> None:
        return None

    def labels(self, targets: np.ndarray) -> np.ndarray:
        return (self.decode(targets) > 0.5).astype(np.int32)

    @property
    def main_metric(self) -> str:
        return "accuracy"

    def main_terms(self, scores: np.ndarray, part: Part) -> tuple[np.ndarray, np.ndarray]:
        is_wrong = (self.output_scaler.unscale(scores) > 0) != self.labels(part.targets)
        return is_wrong.mean(axis=1), np.ones(len(scores))

    def metrics(self, scores: np.ndarray, part: Part) -> dict[str, float]:
        log_odds = self.output_scaler.unscale(scores)
        margins = np.where(self.labels(part.targets), log_odds, -log_odds)
        by_label = {"accuracy": margins > 0, "log_loss": np.logaddexp(0, -margins)}
        return {
            name: float(np.average(values.mean(axis=1), weights=part.weights))
            for name, values in by_label.items()
        }
