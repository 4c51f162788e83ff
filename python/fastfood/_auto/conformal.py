"""Split conformal prediction: quantiles of what held-out rows showed, which hold for new ones."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from .._learning.labels import best_class, probabilities
from .._learning.parts import Part

_MOST_LEVELS = 201  # that a model stores, and interpolates between
_ENOUGH_ROWS = 1000  # for a quantile, by their effective number
_ENOUGH_SHARE = 0.7  # of the rows, where they are fewer
_CAP_LEVELS = np.linspace(1, 0, 21)  # quantiles of the weights, tried as the cap from the top down


def _effective_rows(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered_weights(part: Part) -> np.ndarray:
    """Return the weights, with a mean of 1, capped so that a few rows cannot set the quantiles."""
    weights = part.row_weights + 1e-100
    wanted = min(_ENOUGH_ROWS, _ENOUGH_SHARE * len(weights))
    for cap in np.quantile(weights, _CAP_LEVELS):
        if _effective_rows(capped := np.minimum(weights, cap) / cap) >= wanted:
            break
    return capped / capped.mean()


def quantile_levels(weights: np.ndarray) -> np.ndarray:
    """Return the levels that so many rows can tell, more of them in the tails."""
    count = max(2.0, _effective_rows(weights))
    reach = logit(count / (count + 1))
    return expit(np.linspace(-reach, reach, _MOST_LEVELS))


def quantiles_at(levels: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted quantiles of the values at each level.

    The i-th of n equal rows stands at i / (n + 1): a new row is that likely to fall below it.
    """
    order, count = np.argsort(values, kind="stable"), _effective_rows(weights)
    ranks = (weights[order].cumsum() - weights[order] / 2) / weights.sum() * count + 0.5
    return np.maximum.accumulate(np.interp(levels, ranks / (count + 1), values[order]))


def set_thresholds(held: Part, scores: np.ndarray) -> list[tuple[float, float]]:
    """Return shares of rows that may be missed, each with the least probability for a set.

    The best class is in every set, so a row that has it is never missed.
    """
    chances = probabilities(scores)[np.arange(len(scores)), held.targets]
    chances[best_class(scores) == held.targets] = 1
    weights = tempered_weights(held)
    levels = quantile_levels(weights)[::2]
    return list(zip(levels.tolist(), quantiles_at(levels, chances, weights).tolist(), strict=True))
