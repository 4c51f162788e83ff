"""Shortens the cells of a stage's grid to their principal components."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from fastfood import _binding
from fastfood._maps.patches import pooled
from fastfood._support.arrays import Rows
from fastfood._support.streams import Stream, generator

_POWER_STEPS = 2
_MIN_ROWS = 100
_MIN_VARIANCE = 1e-6  # of the greatest; a component below it is rounding error
_CELLS_PER_COMPONENT = 32  # in the sample from which they are estimated


def _principal_components(
    cells: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` greatest variances of centred rows, and their directions as columns.

    This is the randomised subspace iteration of Halko, Martinsson and Tropp.
    """
    shape = cells.shape[1], min(cells.shape[1], count + count // 2)
    basis = generator(seed, Stream.PROJECTION).standard_normal(shape, np.float32)
    for _ in range(_POWER_STEPS):
        basis = linalg.qr(cells.T @ (cells @ basis), mode="economic", check_finite=False)[0]
    reduced = cells @ basis
    variances, directions = np.linalg.eigh(reduced.T @ reduced / len(cells))
    return variances[::-1][:count], basis @ directions[:, ::-1][:, :count]


def n_rows_to_project(n_components: int, n_cells: int) -> int:
    """Return how many images it takes to estimate so many components of their cells."""
    return max(_MIN_ROWS, _CELLS_PER_COMPONENT * n_components // n_cells)


def projected(
    stage: _binding.Stage, rows: Rows, count: int, seed: int, threads: int
) -> _binding.Stage:
    """Return the stage with a projection onto at most `count` components, which its cells share.

    Each is divided by the fourth root of its variance, or a few would set every distance.
    `rows` are a sample of the stage's own images.
    """
    height, width, n_components = stage.result_shape
    sample = rows.subset(slice(n_rows_to_project(count, height * width)))
    alone = _binding.PatchStages([replace(stage, is_stacked=False, is_mirrored=False)]).alone()
    cells = pooled(alone, sample, threads).reshape(-1, n_components)
    cells -= cells.mean(axis=0)
    variances, directions = _principal_components(cells, count, seed)
    is_kept = variances > _MIN_VARIANCE * variances[0]
    if not is_kept.any():  # the images are all alike
        return replace(stage, projection=np.eye(n_components, 1, dtype=np.float32))
    matrix = directions[:, is_kept] / variances[is_kept] ** 0.25
    return replace(stage, projection=np.ascontiguousarray(matrix, np.float32))
