"""Notices a target so far from the others that a model of the mean would learn little else."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._learning.data import Data
from .._learning.parts import Part

_MOST_WILD = 0.005  # of the rows
_LEAST_ROWS = 20
_JUMP = 10.0  # times as far from the median as all the ordinary targets
_LEAST_SHARE = 0.5  # of the variance


def _first_row_with(value: float, output: int, part: Part) -> float:
    rows = np.flatnonzero((part.targets[:, output] == value) & (part.row_weights > 0))
    return part.first_row + rows[0] if len(rows) else np.inf


def row_of(data: Data, value: float, output: int) -> str:
    """Name the first row that has this target."""
    return f"row {int(data.total(partial(_first_row_with, value, output), min))}"


def wild_target_warning(sample: Part, locate: Callable[[float, int], str]) -> str | None:
    """Return a warning if a few targets stand far apart, and make up most of the variance."""
    if (n_rows := len(sample.targets)) < _LEAST_ROWS:
        return None
    for output, values in enumerate(sample.targets.T):
        distances = abs(values - np.median(values))
        order = np.argsort(-distances)
        sizes = distances[order] / (distances.max() or 1.0)
        top = sizes[: 2 + int(_MOST_WILD * n_rows)]
        jumps = np.flatnonzero((top[:-1] > _JUMP * top[1:]) & (top[1:] > 0))
        if not len(jumps):
            continue
        count, squares = int(jumps[-1]) + 1, sample.row_weights[order] * sizes**2
        if (share := squares[:count].sum() / squares.sum()) > _LEAST_SHARE:
            value, others = values[order[0]], f", and {count - 1} more," * (count > 1)
            return (
                f"the target {value:g} in {locate(value, output)}{others} is far from all the "
                f"others and makes up {share:.0%} of their variance, so the model may learn little "
                "else: correct it, or use the loss 'absolute_error' or 'huber', which resist it"
            )
    return None
