"""The units in which SGD measures a regression's errors."""

import numpy as np

from fastfood import _binding
from fastfood._data.summary import DataSummary
from fastfood._losses.base import Objective

_DEVIATIONS_PER_MAD = 1.4826  # for a normal distribution
_NEIGHBOURS = 10  # of a far target, that show whether it stands alone
_FAR = 5  # robust deviations


def standardised(model: _binding.Model, values: np.ndarray) -> np.ndarray:
    return (values - model.scaling("target_offset")) / model.scaling("target_scale")


def scale_targets(objective: Objective, model: _binding.MapModel, summary: DataSummary) -> None:
    """Give the model the targets' centre and unit: robust ones, if the loss resists outliers."""
    values = summary.values
    assert values is not None
    # A stream may start with one row, whose size is then the only hint of y's units.
    offset = values.mean
    scale = np.where((values.variance == 0) & (offset != 0), abs(offset), values.std)
    if objective.resists_outliers:
        offset = np.median(values.sample, axis=0)
        robust = _DEVIATIONS_PER_MAD * np.median(abs(values.sample - offset), axis=0)
        _, rows, targets = np.intersect1d(summary.rows.keys, values.keys, return_indices=True)
        X = summary.rows.sample[rows] * model.scaling("scale")
        signal = _size_of_signal(X, abs(values.sample[targets] - offset), robust)
        scale = np.where(robust > 0, np.where(signal > 2 * robust, signal, robust), scale)
    model.set_scaling(target_offset=offset, target_scale=scale)


def _size_of_signal(X: np.ndarray, deviations: np.ndarray, robust: np.ndarray) -> np.ndarray:
    """Return the size of the far targets if they are signal, and 0 if they are outliers.

    When most targets are near one value, the others are outliers only if they are scattered. If
    their rows lie together, they are the signal.
    """
    sizes, n_rows = np.zeros(len(robust)), len(X)
    is_far = deviations > _FAR * robust
    if n_rows <= 2 * _NEIGHBOURS or not is_far.any():
        return sizes
    X = X - X.mean(axis=0)
    distances = np.einsum("ij,ij->i", X, X) - 2 * X @ X.T
    np.fill_diagonal(distances, np.inf)
    neighbours = np.argpartition(distances, _NEIGHBOURS)[:, :_NEIGHBOURS]
    for output, far in enumerate(is_far.T):
        around = far[neighbours].mean(axis=1)
        if far.std() and around.std() and np.corrcoef(far, around)[0, 1] > 4 / np.sqrt(n_rows):
            sizes[output] = np.median(deviations[far, output]) * np.sqrt(far.mean())
    return sizes
