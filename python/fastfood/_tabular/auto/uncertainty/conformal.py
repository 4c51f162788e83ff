"""Split conformal prediction: quantiles and class thresholds from the held-out rows."""

import numpy as np
from scipy.special import expit, logit

from fastfood._data.batch import Batch
from fastfood._data.labels import best_class, probabilities
from fastfood._tabular.auto.report.findings import CLASS_SET_LEVELS

_MAX_LEVELS = 201  # that a model stores, and interpolates between
_ENOUGH_ROWS = 1000  # for a quantile, by their effective number
_ENOUGH_SHARE = 0.7  # of the rows, where they are fewer
_CAP_LEVELS = np.linspace(1, 0, 21)  # quantiles of the weights, tried as the cap from the top down


def _effective_rows(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered_weights(batch: Batch) -> np.ndarray:
    """Return the weights, with a mean of 1, capped so that a few rows cannot set the quantiles."""
    weights = batch.row_weights + 1e-100
    wanted = min(_ENOUGH_ROWS, _ENOUGH_SHARE * len(weights))
    for cap in np.quantile(weights, _CAP_LEVELS):
        if _effective_rows(capped := np.minimum(weights, cap) / cap) >= wanted:
            break
    return capped / capped.mean()


def quantile_levels(weights: np.ndarray, independent_share: float = 1) -> np.ndarray:
    """Return the quantile levels that this many rows can estimate, closer in the tails."""
    count = max(2.0, independent_share * _effective_rows(weights))
    reach = logit(count / (count + 1))
    return expit(np.linspace(-reach, reach, _MAX_LEVELS))


def quantiles_at(
    levels: np.ndarray, values: np.ndarray, weights: np.ndarray, independent_share: float = 1
) -> np.ndarray:
    """Return the weighted quantiles of the values at each level.

    The i-th of n equal rows stands at i / (n + 1): a new row is that likely to fall below it.
    """
    order, count = np.argsort(values, kind="stable"), independent_share * _effective_rows(weights)
    ranks = (weights[order].cumsum() - weights[order] / 2) / weights.sum() * count + 0.5
    return np.maximum.accumulate(np.interp(levels, ranks / (count + 1), values[order]))


def independent_share_of(values: np.ndarray, clusters: np.ndarray) -> float:
    """Return the share of the rows that count as independent: one over the design effect."""
    n_clusters = len(np.unique(clusters))
    if not 1 < n_clusters < len(values) or not np.ptp(values):
        return 1.0
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
    ranks = ranks - ranks.mean()
    sums = np.bincount(clusters, ranks)
    return 1 / max(1.0, sums @ sums / (ranks @ ranks) * n_clusters / (n_clusters - 1))


def _chances_of_truth(held_out: Batch, scores: np.ndarray) -> np.ndarray:
    return probabilities(scores)[np.arange(len(scores)), held_out.targets]


def set_thresholds(
    held_out: Batch, scores: np.ndarray, clusters: np.ndarray
) -> list[tuple[float, float]]:
    """Return pairs of a miss rate and the least probability that puts a class in the set.

    The best class is in every set, so a row whose class is the best is never missed.
    """
    chances, weights = _chances_of_truth(held_out, scores), tempered_weights(held_out)
    chances[best_class(scores) == held_out.targets] = 1
    share = independent_share_of(chances, clusters)
    levels = quantile_levels(weights, share)[::2]
    thresholds = quantiles_at(levels, chances, weights, share)
    return list(zip(levels.tolist(), thresholds.tolist(), strict=True))


def class_thresholds(held_out: Batch, scores: np.ndarray) -> list[list[float]]:
    """Return the least probability that puts each class in the set, at CLASS_SET_LEVELS.

    A class with too few rows to estimate a level gets 0, and so is in every set.
    """
    chances, levels = _chances_of_truth(held_out, scores), np.array(CLASS_SET_LEVELS)
    thresholds = np.zeros((max(2, scores.shape[1]), len(levels)))
    weights = tempered_weights(held_out)
    for label in np.unique(held_out.targets):
        in_class = held_out.targets == label
        can_tell = levels * (_effective_rows(weights[in_class]) + 1) >= 1
        thresholds[label] = can_tell * quantiles_at(levels, chances[in_class], weights[in_class])
    return thresholds.tolist()
