"""Warns of outliers among the targets that would dominate a model of the mean."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastfood._data.batch import Batch
from fastfood._data.data import Data

_MAX_WILD = 0.005  # of the rows
_MIN_ROWS = 20
_JUMP = 10.0  # times as far from the median as all the ordinary targets
_MIN_SHARE = 0.5  # of the variance


def _first_row_with(value: float, output: int, batch: Batch) -> float:
    rows = np.flatnonzero((batch.targets[:, output] == value) & (batch.row_weights > 0))
    return batch.first_row + rows[0] if len(rows) else np.inf


def row_of(data: Data, value: float, output: int) -> str:
    """Name the first row that has this target."""
    return f"row {int(data.total(partial(_first_row_with, value, output), min))}"


def wild_target_warning(sample: Batch, locate: Callable[[float, int], str]) -> str | None:
    """Return a warning if a few targets stand far apart, and make up most of the variance."""
    n_rows = len(sample.targets)
    if n_rows < _MIN_ROWS:
        return None
    for output, values in enumerate(sample.targets.T):
        distances = abs(values - np.median(values))
        order = np.argsort(-distances)
        sizes = distances[order] / (distances.max() or 1.0)
        top = sizes[: 2 + int(_MAX_WILD * n_rows)]
        jumps = np.flatnonzero((top[:-1] > _JUMP * top[1:]) & (top[1:] > 0))
        if not len(jumps):
            continue
        count, squares = int(jumps[-1]) + 1, sample.row_weights[order] * sizes**2
        share = squares[:count].sum() / squares.sum()
        if share > _MIN_SHARE:
            value, others = values[order[0]], f", and {count - 1} more," if count > 1 else ""
            return (
                f"the target {value:g} in {locate(value, output)}{others} is far from all the "
                f"others and makes up {share:.0%} of their variance, so the model may learn little "
                "else: correct it, or use the loss 'absolute_error' or 'huber', which resist it"
            )
    return None
