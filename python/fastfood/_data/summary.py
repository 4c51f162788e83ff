"""The first look at the data, from which a map and the scales are chosen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastfood._support.arrays import Rows
from fastfood._support.summary import Summary, summarise

from .batch import Batch
from .data import Data


@dataclass(frozen=True)
class DataSummary:
    """Summaries of the rows whose weight is not 0, and of their targets."""

    rows: Summary
    values: Summary | None  # of a regression's targets

    def merge(self, other: DataSummary) -> DataSummary:
        values = self.values.merge(other.values) if self.values and other.values else None
        return DataSummary(self.rows.merge(other.rows), values)


def summarise_data(
    data: Data, seed: int, counts_weights: bool = False, threads: int = 1
) -> DataSummary:
    """Return the moments and a sample of the data's rows and targets.

    With `counts_weights`, the means and variances are those of rows repeated that often.
    """
    summary = data.total(
        partial(_summarise_batch, seed, counts_weights, threads), DataSummary.merge
    )
    if not summary.rows.n_rows:
        raise ValueError("the sample and class weights are zero for all rows")
    return summary


def _summarise_batch(seed: int, counts_weights: bool, threads: int, batch: Batch) -> DataSummary:
    weights, values = batch.weights, None
    if weights is not None and not counts_weights:
        weights = np.sign(weights)
    if batch.targets.ndim == 2:
        values = summarise(Rows(batch.targets, "y"), seed, batch.first_row, weights)
    return DataSummary(summarise(batch.rows, seed, batch.first_row, weights, threads), values)
