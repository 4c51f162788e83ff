"""An automatic fit on images or signals: pool patches, and learn from those as from a table."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from .. import _binding
from .._learning.data import Arrays, Data, LocalData
from .._learning.parts import Part, join
from .._maps.patches import pooled
from .._maps.shapes import Shape
from .._support import arrays
from .._support.arrays import Rows
from .._support.progress import Tick
from .sample import draw
from .task import Task

MEMORY_BUDGET = 1 << 30  # bytes of pooled features, beyond which they go to disk
_LEAST_TO_PROJECT = 2500  # rows
_REGIONS = 7  # along each axis, for the importances


def with_projection(task: Task, front: _binding.Front, data: Data) -> _binding.Front:
    """Return the patch stages with a projection of their pooled features.

    It is onto the leading principal components, each divided by the fourth root of its variance.

    Without that a few directions would set every distance. Few rows cannot show the others.
    """
    if data.n_rows < _LEAST_TO_PROJECT:
        return front
    # Five sampled images for every two components, since the last ones of a sample are noise.
    count = min(data.n_rows // 2, 5 * task.effort.n_projected // 2)
    sample = draw(data, replace(task.effort, sample_rows=count), (task.seed + 1) % 2**64)
    F = pooled(front.alone(), sample.part.rows, task.threads)
    F -= F.mean(axis=0)
    values, vectors = linalg.eigh(F @ F.T, overwrite_a=True, check_finite=False, driver="evd")
    count = min(2 * len(F) // 5, F.shape[1], int(np.sum(values > 1e-6 * values[-1])))
    if count < 1:
        return front
    # A power of -1/2 gives the components unit length, and -1/4 more whitens them halfway.
    weights = vectors[:, -count:] * (values[-count:] / values[-1]) ** -0.75
    return replace(front, projection=np.ascontiguousarray(F.T @ weights, np.float32))


def pool(front: _binding.Model, threads: int, part: Part) -> Part:
    return replace(part, rows=Rows(pooled(front, part.rows, threads)))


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


def pool_all(front: _binding.Model, data: Data, threads: int, tick: Tick) -> Data:
    """Return the data with each image replaced by its pooled features.

    Local features are made once. A cluster makes them again for each use.
    """
    if not isinstance(data, LocalData):
        return data.map(partial(pool, front, data.threads_for(threads)))
    features, done, others = _feature_array((data.n_rows, front.n_pooled)), 0, []
    for part in data.parts():
        for cut in arrays.slices(part.rows.n_rows, 4096):
            count = cut.stop - cut.start
            pooled(front, part.rows.subset(cut), threads, features[done : done + count])
            done += count
            tick(count)
        others.append(replace(part, rows=Rows(np.empty((part.rows.n_rows, 0)))))
    return Arrays(replace(join(*others), rows=Rows(features)), data.is_flat)


def regions(shape: Shape) -> np.ndarray:
    """Return, for each value of a flat row, the number of the small block that it lies in."""
    count = _REGIONS if shape[0] > 1 else _REGIONS**2
    down, across = (np.arange(size) * min(count, size) // size for size in shape[:2])
    return np.repeat((down[:, None] * (across[-1] + 1) + across).ravel(), shape[2])
