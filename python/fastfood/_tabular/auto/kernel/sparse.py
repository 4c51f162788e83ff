"""Wide sparse rows, such as counts of words. A Fastfood map works on all their zeros too."""

from dataclasses import replace

import numpy as np

from fastfood._data.batch import Batch
from fastfood._solvers.ridge.dense import best_likelihood
from fastfood._tabular.auto.task import Task

from .column_scaling import ColumnScaling

_ALIKE = 30.0  # the greatest ratio of a column's typical value to the median column's
_PROBE_ROWS = 1200
_CLEAR_GAIN = 10.0  # in twice the log marginal likelihood


def sparse_scaling(standard: ColumnScaling, batch: Batch) -> ColumnScaling:
    """Return a scaling that leaves a rare column short, where unit variance would blow it up.

    Columns keep their own units, unless those differ widely.
    """
    X = batch.rows.data
    counts = np.bincount(X.indices, minlength=X.shape[1])
    sizes = np.bincount(X.indices, abs(X.data), X.shape[1]) / np.maximum(counts, 1)
    if not sizes.any():
        return standard
    typical = np.median(sizes[sizes > 0])
    units = np.where((sizes > _ALIKE * typical) | (sizes * _ALIKE < typical), sizes, typical)
    return replace(standard, scale=standard.scale * standard.std / np.where(units > 0, units, 1))


def rewards_a_kernel(task: Task, scaling: ColumnScaling, batch: Batch) -> bool:
    """Return whether an exact Gaussian kernel explains a few rows clearly better than a line."""
    few = batch.take(slice(_PROBE_ROWS))
    X = few.rows.data.multiply(scaling.scale / scaling.std).tocsr()
    products = (X @ X.T).toarray()
    lengths = products.diagonal()
    distances = lengths + lengths[:, None] - 2 * products
    if not (unit := distances.mean()) > 0:
        return False
    Y, costs = task.objective.as_numbers(few.targets), []
    for gram in (-distances / unit, np.exp(-2 * distances / unit)):
        gram = gram - gram.mean(axis=0)
        gram = gram - gram.mean(axis=1, keepdims=True)
        cost, _ = best_likelihood(gram.astype(np.float32), Y - Y.mean(axis=0))
        costs.append(cost)
    linear, gaussian = costs
    return gaussian < linear - _CLEAR_GAIN
