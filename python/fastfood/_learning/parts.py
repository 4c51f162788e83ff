"""A part of the training data: some rows, with their targets and weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _binding
from .._support.arrays import Rows, joined, part_of


@dataclass(frozen=True)
class Part:
    """Rows with their targets: labels, int32 class indices, or float64 of shape (rows, outputs)."""

    rows: Rows
    targets: np.ndarray
    weights: np.ndarray | None = None
    first_row: int = 0  # its place in the whole, which gives it random numbers of its own
    chosen: np.ndarray | None = None  # the rows that a sweep visits, if not all
    features: np.ndarray | None = None  # a cache
    groups: np.ndarray | None = None  # a key for each row; equal ones are held out together
    times: np.ndarray | None = None  # a number for each row; the greatest are held out
    offsets: np.ndarray | None = None  # float32 (rows, outputs), added to the scores of waves

    @property
    def n_chosen(self) -> int:
        return self.rows.n_rows if self.chosen is None else len(self.chosen)

    @property
    def row_weights(self) -> np.ndarray:
        """The weights, or ones if there are none."""
        return np.ones(len(self.targets)) if self.weights is None else self.weights

    def take(self, index: slice | np.ndarray) -> Part:
        return Part(
            self.rows.subset(index),
            self.targets[index],
            part_of(self.weights, index),
            self.first_row,
            groups=part_of(self.groups, index),
            times=part_of(self.times, index),
            offsets=part_of(self.offsets, index),
        )

    def selected(self) -> Part:
        return self if self.chosen is None else self.take(self.chosen)

    def weighted(self) -> Part:
        """Return the part without its rows of weight 0."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    def shuffled(self, seed: int, epoch: int) -> np.ndarray:
        """Return the chosen rows, in an order that differs for each epoch and each part."""
        order = _binding.shuffle(self.n_chosen, seed, (epoch + (self.first_row << 24)) % 2**64)
        return order if self.chosen is None else self.chosen[order]


def join(*parts: Part) -> Part:
    return Part(
        Rows.stacked([part.rows for part in parts]),
        np.concatenate([part.targets for part in parts]),
        joined([part.weights for part in parts]),
        parts[0].first_row,
        groups=joined([part.groups for part in parts]),
        times=joined([part.times for part in parts]),
        offsets=joined([part.offsets for part in parts]),
    )
