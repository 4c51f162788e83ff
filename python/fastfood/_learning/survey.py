"""The first look at the data, from which a map and the scales are chosen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._support.arrays import Rows
from .._support.summary import Summary, summarise
from .data import Data
from .parts import Part


@dataclass(frozen=True)
class Moments:
    """Summaries of the rows whose weight is not 0, and of their targets."""

    rows: Summary
    values: Summary | None  # of a regression's targets

    def merge(self, other: Moments) -> Moments:
        values = self.values.merge(other.values) if self.values and other.values else None
        return Moments(self.rows.merge(other.rows), values)


def survey(data: Data, seed: int, counts_weights: bool = False, threads: int = 1) -> Moments:
    """Return the moments and a sample of the data's rows and targets.

    With `counts_weights`, the means and variances are those of rows repeated that often.
    """
    found = data.total(partial(_survey, seed, counts_weights, threads), Moments.merge)
    if not found.rows.n_rows:
        raise ValueError("the sample and class weights are zero for all rows")
    return found


def _survey(seed: int, counts_weights: bool, threads: int, part: Part) -> Moments:
    weights, values = part.weights, None
    if weights is not None and not counts_weights:
        weights = np.sign(weights)
    if part.targets.ndim == 2:
        values = summarise(Rows(part.targets, "y"), seed, part.first_row, weights)
    return Moments(summarise(part.rows, seed, part.first_row, weights, threads), values)
