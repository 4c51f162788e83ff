"""Replaces images or signals by their pooled features, which are then learnt from as rows."""

import tempfile
from dataclasses import replace
from functools import partial

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch, join
from fastfood._data.data import Arrays, Data, LocalData
from fastfood._maps.patches import pooled
from fastfood._maps.shapes import Shape
from fastfood._support import arrays
from fastfood._support.arrays import Rows
from fastfood._support.progress import Tick

MEMORY_BUDGET = 1 << 30  # bytes of pooled features, beyond which they go to disk
_REGIONS = 7  # along each axis, for the importances


def pool(front: _binding.MapModel, threads: int, batch: Batch) -> Batch:
    return replace(batch, rows=Rows(pooled(front, batch.rows, threads)))


def _feature_array(shape: tuple[int, int]) -> np.ndarray:
    if 4 * shape[0] * shape[1] <= MEMORY_BUDGET:
        return arrays.empty(shape, arrays.FLOAT32)
    with tempfile.TemporaryFile() as file:
        try:  # a map of a file with holes would crash on a full disk
            for cut in arrays.slices(4 * shape[0] * shape[1], 1 << 24):
                file.write(bytes(cut.stop - cut.start))
            file.flush()
        except OSError as error:
            folder = tempfile.gettempdir()
            raise OSError(
                error.errno, "no room for the pooled features: set TMPDIR", folder
            ) from None
        return np.memmap(file, np.float32, "r+", shape=shape)


def pool_all(front: _binding.MapModel, data: Data, threads: int, tick: Tick) -> Data:
    """Return the data with each image replaced by its pooled features.

    Local features are made once. A cluster makes them again for each use.
    """
    if not isinstance(data, LocalData):
        return data.map(partial(pool, front, data.threads_for(threads)))
    features, done, others = _feature_array((data.n_rows, front.n_pooled)), 0, []
    for batch in data.batches():
        for cut in arrays.slices(batch.rows.n_rows, 4096):
            count = cut.stop - cut.start
            pooled(front, batch.rows.subset(cut), threads, features[done : done + count])
            done += count
            tick(count)
        others.append(replace(batch, rows=Rows(np.empty((batch.rows.n_rows, 0)))))
    return Arrays(replace(join(*others), rows=Rows(features)), data.is_flat)


def regions(shape: Shape) -> np.ndarray:
    """Return, for each value of a flat row, the number of the small block that it lies in."""
    count = _REGIONS if shape[0] > 1 else _REGIONS**2
    down, across = (np.arange(size) * min(count, size) // size for size in shape[:2])
    return np.repeat((down[:, None] * (across[-1] + 1) + across).ravel(), shape[2])
