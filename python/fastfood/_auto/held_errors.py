"""The held-out errors from which a regression's intervals are learnt."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._learning.objectives.regression import Regression
from .._learning.parts import Part
from .conformal import independent_share_of, quantile_levels, tempered_weights
from .validation import Validation

NEVER_ZERO = -200.0  # the log odds of an exact 0, for an output that has no mass there
_MOST_ROWS = 20_000  # more would not move a quantile
_LEAST_ZEROS = 0.05  # the share of an output's values from which 0 is an outcome of its own
_LEAST_POSITIVE = 10  # rows, for their errors to be learnt apart
_HIGH = 0.9  # the quantile of the errors' size by which periods are compared


@dataclass(frozen=True)
class HeldErrors:
    """Arrays of (rows, outputs) are in the units of the objective's `y_scaler`."""

    places: np.ndarray  # of these rows, among the held-out ones
    part: Part
    folds: list[slice]
    weights: np.ndarray
    predictions: np.ndarray
    errors: np.ndarray
    is_zero: np.ndarray  # all False for an output that has no mass at 0
    independent_share: float  # of the rows, since those of a group or a period err together

    @property
    def levels(self) -> np.ndarray:
        """The levels of the quantiles that the errors of every output can tell."""
        is_zero = self.is_zero[:, self.is_zero.sum(axis=0).argmax()]
        return quantile_levels(self.weights[~is_zero], self.independent_share)


def _as_forecast_errors(errors: np.ndarray, folds: list[slice]) -> np.ndarray:
    """Return errors of all periods as those of a forecast. The first fold is the latest period.

    A whole period's shift could as well have had the other sign, and the earlier periods, which
    were predicted from both sides, are widened to the latest one's errors.
    """
    errors, centre = errors.copy(), np.median(errors, axis=0)
    for fold in folds:
        errors[fold][::2] -= 2 * (np.median(errors[fold], axis=0) - centre)
    earlier = slice(folds[0].stop, None)
    if len(errors[earlier]):
        latest, others = (
            np.quantile(abs(errors[own] - centre), _HIGH, axis=0) for own in (folds[0], earlier)
        )
        errors[earlier] += (errors[earlier] - centre) * (
            np.clip(latest / (others + 1e-300), 1, 10) - 1
        )
    return errors


def held_errors(objective: Regression, scores: np.ndarray, validation: Validation) -> HeldErrors:
    count, scaler = len(scores), objective.y_scaler
    is_forecast = validation.is_ordered and not validation.given
    count = count if is_forecast else min(count, _MOST_ROWS)
    places = np.linspace(0, count - 1, min(count, _MOST_ROWS)).astype(np.intp)
    part = validation.held(count).take(places)
    edges = np.searchsorted(places, [0, *(fold.stop for fold in validation.held_folds(count))])
    folds = [slice(*pair) for pair in pairwise(edges) if pair[0] < pair[1]]
    observed = objective.decode(part.targets)
    predictions = scaler.scale(objective.predictions(scores[places]))
    errors = scaler.scale(observed) - predictions
    is_zero = (objective.least == 0) & (abs(observed) < 1e-9 * scaler.std)
    is_zero &= (is_zero.mean(axis=0) >= _LEAST_ZEROS) & (
        np.sum(~is_zero, axis=0) >= _LEAST_POSITIVE
    )
    weights = tempered_weights(part)
    clusters = validation.clusters(count)[places]
    share = min(independent_share_of(own.mean(axis=1), clusters) for own in (errors, abs(errors)))
    if is_forecast:
        errors = _as_forecast_errors(errors, folds)
    return HeldErrors(places, part, folds, weights, predictions, errors, is_zero, share)
