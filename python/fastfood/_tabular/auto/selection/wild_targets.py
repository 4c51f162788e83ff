"""Finds outliers among the targets that would dominate a model of the mean."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastfood._data.batch import Batch
from fastfood._data.data import Data

LEARNS_LITTLE_ELSE = (
    ", so the model may learn little else: correct it, or use the loss 'absolute_error' or "
    "'huber', which resist it"
)
ONLY_SCORED = ", so it has no say in the choice of model, but it does count in the scores"
_MIN_ROWS = 20
# For a share of the rows to be wild, they must be so many times as far out as all the others.
_REACHES = {0.005: 10.0, 0.05: 30.0}
_MIN_SHARE = 0.5  # of the loss


def _first_row_with(value: float, output: int, batch: Batch) -> float:
    rows = np.flatnonzero((batch.targets[:, output] == value) & (batch.row_weights > 0))
    return batch.first_row + rows[0] if len(rows) else np.inf


def row_of(data: Data, value: float, output: int) -> str:
    """Name the first row that has this target."""
    return f"row {int(data.total(partial(_first_row_with, value, output), min))}"


@dataclass(frozen=True)
class WildTargets:
    output: int
    rows: np.ndarray
    wildest: float
    share: float  # of the loss of a constant

    def warning(self, locate: Callable[[float, int], str]) -> str:
        others = f", and {len(self.rows) - 1} more," if len(self.rows) > 1 else ""
        return (
            f"the target {self.wildest:g} in {locate(self.wildest, self.output)}{others} is far "
            f"from all the others and makes up {self.share:.0%} of their variance"
        )


def _wild_in(batch: Batch, output: int, power: int) -> WildTargets | None:
    values = batch.targets[:, output]
    distances = abs(values - np.median(values))
    order = np.argsort(-distances)
    sizes = distances[order] / (distances.max() or 1.0)
    n_varying = int(np.count_nonzero(sizes))
    if len(values) < _MIN_ROWS or n_varying < 2:
        return None
    # Where most targets are equal, the others give the measure.
    bound = min(
        reach * sizes[min(1 + int(share * len(values)), n_varying // 2)]
        for share, reach in _REACHES.items()
    )
    is_wild, weights = sizes > bound, batch.row_weights[order]
    if weights @ (is_wild * sizes**power) <= _MIN_SHARE * (weights @ sizes**power):
        return None
    share = weights @ (is_wild * sizes**2) / (weights @ sizes**2)
    return WildTargets(output, order[is_wild], values[order[0]], float(share))


def _each_output(batch: Batch, power: int) -> Iterator[WildTargets]:
    return filter(None, (_wild_in(batch, k, power) for k in range(batch.targets.shape[1])))


def find_wild_targets(batch: Batch, power: int) -> WildTargets | None:
    """Find a few far targets that make up most of a loss that grows as this power of the error."""
    return next(_each_output(batch, power), None)


def without_wild_targets(batch: Batch, power: int) -> np.ndarray:
    """Return the targets, with the median in place of the wild ones."""
    targets = batch.targets.copy()
    for wild in _each_output(batch, power):
        targets[wild.rows, wild.output] = np.median(batch.targets[:, wild.output])
    return targets
