"""The bandwidths of a ridge with sigma="learn"."""

from __future__ import annotations

import math
from operator import add

import numpy as np

from .._support import checks
from .data import Data
from .parts import Part
from .sampling import lowest_keys
from .scale_search import MOST_SCALED, POOL_VALUES, ScaleSearch
from .settings import RidgeSettings
from .survey import Moments

_N_STEPS, _N_DRAWS, _N_ROWS = 32, 2, 1024
# The search's features are as many as the ridge's, so that it finds what they can follow.
_FREQUENCIES = 128, 768  # the least and the most; they come in bands of 128


def _count_weighted(part: Part) -> int:
    return int(np.count_nonzero(part.row_weights))


def learn_sigma(settings: RidgeSettings, data: Data, moments: Moments, seed: int) -> np.ndarray:
    """Return each column's bandwidth in its own units, from a bounded sample of the rows."""
    assert moments.values is not None
    width = len(moments.rows.mean)
    if width > MOST_SCALED:
        raise ValueError(
            f"sigma='learn' takes up to {MOST_SCALED:,} columns, but X has {width:,}: "
            "use sigma='median'"
        )
    sample = lowest_keys(data, seed, POOL_VALUES // width, data.total(_count_weighted, add)).part
    lines = (sample.rows.take(slice(None)) - moments.rows.mean) / moments.rows.spread
    Y = (sample.targets - moments.values.mean) / moments.values.spread
    scales = np.full(width, 1 / math.sqrt(width))
    if len(Y) > 2 and Y.any():
        alpha = settings.penalty(Y.shape[1])
        search = ScaleSearch(
            nu=settings.nu if settings.kernel == "matern" else math.inf,
            n_steps=_N_STEPS,
            n_draws=_N_DRAWS,
            n_rows=_N_ROWS,
            n_frequencies=int(np.clip(settings.n_components // 256 * 128, *_FREQUENCIES)),
            seed=seed,
            threads=checks.threads(settings.threads),
            noise=None if alpha is None else float(np.mean(alpha)),
        )
        weights = sample.row_weights
        weights = weights / weights.mean() if alpha is None else weights
        scales = search.run(lines.astype(np.float32), Y.astype(np.float32), weights, scales)
    return moments.rows.spread / scales
