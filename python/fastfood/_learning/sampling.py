"""A uniform sample of data in parts, which does not depend on how it is cut."""

from __future__ import annotations

from functools import partial
from operator import add

import numpy as np

from .._support.streams import Stream
from .data import Data, Sample
from .parts import Part, join


def row_keys(seed: int, part: Part) -> np.ndarray:
    """Return a random number for each row, which depends only on its place in the data."""
    # Not the seed's plain stream, from which made-up data may itself have been drawn.
    bits = np.random.PCG64([seed, int(Stream.ROW_KEYS)]).advance(part.first_row)
    return np.random.Generator(bits).random(len(part.targets))


def _with_low_keys(seed: int, bound: float, part: Part) -> list[tuple[Part, np.ndarray]]:
    keys = row_keys(seed, part)
    is_low = (keys < bound) & (part.row_weights > 0)
    return [(part, keys) if is_low.all() else (part.take(np.flatnonzero(is_low)), keys[is_low])]


def lowest_keys(data: Data, seed: int, limit: int, n_rows: int) -> Sample:
    """Return the rows with the least keys. Only those that may be among them leave their parts."""
    bound = (limit + 8 * limit**0.5) / n_rows  # eight deviations more than enough
    parts, keys = zip(*data.total(partial(_with_low_keys, seed, bound), add), strict=True)
    whole = parts[0] if len(parts) == 1 else join(*parts)
    del parts
    return Sample.of(whole, np.arange(whole.rows.n_rows), np.concatenate(keys), limit)
