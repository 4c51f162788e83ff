"""The held-out errors from which a regression's intervals are learnt."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fastfood._data.batch import Batch
from fastfood._losses.regression import Regression
from fastfood._tabular.auto.selection.validation import Validation

from .conformal import independent_share_of, quantile_levels, tempered_weights

NEVER_ZERO = -200.0  # the log odds of an exact 0, for an output that has no mass there
_MAX_ROWS = 20_000  # more would not move a quantile
_MIN_ZEROS = 0.05  # the share of an output's values from which 0 is an outcome of its own
_MOSTLY = 0.5  # the share of zeros from which intervals must hold 0, among signed values too
_HIGH = 0.9  # the quantile of the errors' size by which periods are compared


@dataclass(frozen=True)
class HeldOutErrors:
    """Errors on held-out rows. Arrays are (rows, outputs), in units of `Objective.y_scaler`."""

    indices: np.ndarray  # of these rows, among the held-out ones
    batch: Batch
    folds: list[slice]
    weights: np.ndarray
    predictions: np.ndarray
    errors: np.ndarray
    is_zero: np.ndarray  # all False for an output that has no mass at 0
    independent_share: float  # of the rows, since those of a group or a period err together

    @property
    def levels(self) -> np.ndarray:
        """The quantile levels that every output has enough rows to estimate."""
        is_sized = self.is_sized[:, self.is_sized.sum(axis=0).argmin()]
        return quantile_levels(self.weights[is_sized], self.independent_share)

    @property
    def is_sized(self) -> np.ndarray:
        """Marks the errors that the scale is learnt from: those off the mass at 0, if any are."""
        return ~self.is_zero | self.is_zero.all(axis=0)


def _as_forecast_errors(errors: np.ndarray, folds: list[slice]) -> np.ndarray:
    """Adjust the errors of ordered folds to resemble a forecast's. The first fold is the latest.

    A period's median error could as well have had the other sign, so it is flipped for half its
    rows. Earlier periods were predicted from both sides, so they are widened to match the latest.
    """
    errors, centre = errors.copy(), np.median(errors, axis=0)
    for fold in folds:
        errors[fold][::2] -= 2 * (np.median(errors[fold], axis=0) - centre)
    earlier = slice(folds[0].stop, None)
    if len(errors[earlier]):
        latest, others = (
            np.quantile(abs(errors[period] - centre), _HIGH, axis=0)
            for period in (folds[0], earlier)
        )
        widening = np.clip(latest / (others + 1e-300), 1, 10)
        errors[earlier] += (errors[earlier] - centre) * (widening - 1)
    return errors


def held_out_errors(
    objective: Regression, scores: np.ndarray, validation: Validation
) -> HeldOutErrors:
    count, scaler = len(scores), objective.y_scaler
    is_forecast = validation.is_ordered and not validation.given
    count = count if is_forecast else min(count, _MAX_ROWS)
    indices = np.linspace(0, count - 1, min(count, _MAX_ROWS)).astype(np.intp)
    batch = validation.held_out(count).take(indices)
    edges = np.searchsorted(indices, [0, *(fold.stop for fold in validation.held_out_folds(count))])
    folds = [slice(*pair) for pair in pairwise(edges) if pair[0] < pair[1]]
    observed = objective.decode(batch.targets)
    predictions = scaler.scale(objective.predictions(scores[indices]))
    errors = scaler.scale(observed) - predictions
    is_zero = abs(observed) < 1e-9 * scaler.std
    # A mass can only be at the least value. Among signed ones, zeros err on both sides instead.
    for k in np.flatnonzero((objective.least < 0) & (is_zero.mean(axis=0) > _MOSTLY)):
        sizes = abs(errors[is_zero[:, k], k])
        errors[is_zero[:, k], k] = np.resize([-2, 2], len(sizes)) * np.maximum(sizes, sizes.mean())
    is_zero &= (objective.least == 0) & (is_zero.mean(axis=0) >= _MIN_ZEROS)
    weights = tempered_weights(batch)
    clusters = validation.clusters(count)[indices]
    share = min(
        independent_share_of(values.mean(axis=1), clusters) for values in (errors, abs(errors))
    )
    if is_forecast:
        errors = _as_forecast_errors(errors, folds)
    return HeldOutErrors(indices, batch, folds, weights, predictions, errors, is_zero, share)
