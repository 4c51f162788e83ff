"""A uniform sample of the rows, which does not depend on how they are divided into batches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from fastfood._support.streams import Stream

from .batch import Batch, join
from .data import Data


def row_keys(seed: int, batch: Batch) -> np.ndarray:
    """Return a random number for each row, which depends only on its index in the data."""
    # Not the seed's plain stream, from which made-up data may itself have been drawn.
    bits = np.random.PCG64([seed, int(Stream.ROW_KEYS)]).advance(batch.first_row)
    return np.random.Generator(bits).random(len(batch.targets))


def _with_low_keys(seed: int, bound: float, batch: Batch) -> list[tuple[Batch, np.ndarray]]:
    keys = row_keys(seed, batch)
    is_low = (keys < bound) & (batch.row_weights > 0)
    return [(batch, keys) if is_low.all() else (batch.take(np.flatnonzero(is_low)), keys[is_low])]


def lowest_keys(data: Data, seed: int, limit: int, n_rows: int) -> Sample:
    """Return the rows with the least keys, gathering only each batch's candidates."""
    bound = (limit + 8 * limit**0.5) / n_rows  # eight deviations more than enough
    batches, keys = zip(*data.total(partial(_with_low_keys, seed, bound), add), strict=True)
    whole = batches[0] if len(batches) == 1 else join(*batches)
    del batches
    return Sample.of(whole, np.arange(whole.rows.n_rows), np.concatenate(keys), limit)


@dataclass(frozen=True)
class Sample:
    """The rows with the least keys, in the order of their keys."""

    batch: Batch
    keys: np.ndarray
    limit: int

    @staticmethod
    def of(batch: Batch, indices: np.ndarray, keys: np.ndarray, limit: int) -> Sample:
        least = np.argsort(keys, kind="stable")[:limit]
        return Sample(batch.take(indices[least]), keys[least], limit)

    def merge(self, other: Sample) -> Sample:
        keys = np.concatenate([self.keys, other.keys])
        return Sample.of(join(self.batch, other.batch), np.arange(len(keys)), keys, self.limit)
