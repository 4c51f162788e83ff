"""The bandwidths of a ridge with sigma="learn"."""

import math
from operator import add

import numpy as np

from fastfood._data.batch import Batch
from fastfood._data.data import Data
from fastfood._data.sampling import lowest_keys
from fastfood._data.summary import DataSummary
from fastfood._maps.bandwidth import MapSettings
from fastfood._support import checks

from .scale_search import MAX_SCALED, POOL_VALUES, ScaleSearch

_N_STEPS, _N_DRAWS, _N_ROWS = 32, 2, 1024
# The search's features are as many as the ridge's, so that it finds what they can follow.
_FREQUENCIES = 128, 768  # the least and the most; they come in bands of 128


def _count_weighted(batch: Batch) -> int:
    return int(np.count_nonzero(batch.row_weights))


def learn_sigma(
    settings: MapSettings,
    alpha: float | np.ndarray | None,
    data: Data,
    summary: DataSummary,
    seed: int,
) -> np.ndarray:
    """Return each column's bandwidth in its units, from a bounded sample of the rows.

    With no `alpha`, the noise is learnt too.
    """
    assert summary.values is not None
    width = len(summary.rows.mean)
    if width > MAX_SCALED:
        raise ValueError(
            f"sigma='learn' takes up to {MAX_SCALED:,} columns, but X has {width:,}: "
            "use sigma='median'"
        )
    sample = lowest_keys(data, seed, POOL_VALUES // width, data.total(_count_weighted, add)).batch
    X = (sample.rows.take(slice(None)) - summary.rows.mean) / summary.rows.std
    Y = (sample.targets - summary.values.mean) / summary.values.std
    scales = np.full(width, 1 / math.sqrt(width))
    if len(Y) > 2 and Y.any():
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
        scales = search.run(X.astype(np.float32), Y.astype(np.float32), weights, scales)
    return summary.rows.std / scales
