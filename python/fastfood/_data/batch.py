"""A batch of the training data: some rows, with their targets and weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastfood import _binding
from fastfood._support.arrays import Rows, joined, take_optional


@dataclass(frozen=True)
class Batch:
    """Rows with their targets: labels, int32 class indices, or float64 of shape (rows, outputs)."""

    rows: Rows
    targets: np.ndarray
    weights: np.ndarray | None = None
    first_row: int = 0  # its index in the whole, which gives it random numbers of its own
    chosen: np.ndarray | None = None  # the rows that an epoch visits, if not all
    features: np.ndarray | None = None  # a cache
    groups: np.ndarray | None = None  # a key for each row; equal ones are held out together
    times: np.ndarray | None = None  # a number for each row; the greatest are held out
    offsets: np.ndarray | None = None  # float32 (rows, outputs), added to a model's scores
    noise_std: np.ndarray | None = None  # (rows, outputs): each target's known error

    @property
    def n_chosen(self) -> int:
        return self.rows.n_rows if self.chosen is None else len(self.chosen)

    @property
    def row_weights(self) -> np.ndarray:
        """The weights, or ones if there are none."""
        return np.ones(len(self.targets)) if self.weights is None else self.weights

    def take(self, index: slice | np.ndarray) -> Batch:
        return Batch(
            self.rows.subset(index),
            self.targets[index],
            take_optional(self.weights, index),
            self.first_row,
            groups=take_optional(self.groups, index),
            times=take_optional(self.times, index),
            offsets=take_optional(self.offsets, index),
            noise_std=take_optional(self.noise_std, index),
        )

    def selected(self) -> Batch:
        return self if self.chosen is None else self.take(self.chosen)

    def weighted(self) -> Batch:
        """Return the batch without its rows of weight 0."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    def shuffled(self, seed: int, epoch: int) -> np.ndarray:
        """Return the chosen rows, in an order that differs for each epoch and each batch."""
        order = _binding.shuffle(self.n_chosen, seed, (epoch + (self.first_row << 24)) % 2**64)
        return order if self.chosen is None else self.chosen[order]


def join(*batches: Batch) -> Batch:
    return Batch(
        Rows.stacked([batch.rows for batch in batches]),
        np.concatenate([batch.targets for batch in batches]),
        joined([batch.weights for batch in batches]),
        batches[0].first_row,
        groups=joined([batch.groups for batch in batches]),
        times=joined([batch.times for batch in batches]),
        offsets=joined([batch.offsets for batch in batches]),
        noise_std=joined([batch.noise_std for batch in batches]),
    )
