"""Narrow kernels on few columns, computed exactly within the cells of a k-d tree.

Nearly all of such a kernel's weight is between neighbours, and random features would bury it under
the noise of all the far pairs. Cells of a bounded size keep the time linear.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import pdist, squareform

from fastfood._support import streams
from fastfood._support.arrays import Rows
from fastfood._support.summary import Summary

from .permutations import SINGLE_GRID

MAX_COLUMNS = 8  # in more, a cell holds few of the near pairs
_CELL_ROWS = 512
_SAMPLE_ROWS = 1000  # on which cells and features are compared


def _halve(points: np.ndarray, members: np.ndarray) -> Iterator[np.ndarray]:
    if len(members) <= _CELL_ROWS:
        yield members
        return
    inside = points[members]
    order = np.argsort(inside[:, inside.var(axis=0).argmax()], kind="stable")
    for half in np.array_split(members[order], 2):
        yield from _halve(points, half)


class Cells:
    """The pooled rows in k-d tree cells, shuffled first so that ties cannot reveal their sample."""

    def __init__(self, samples: tuple[Rows, Rows], pooled: Summary, seed: int) -> None:
        order = streams.generator(seed, streams.Stream.TREE_CELLS).permutation(pooled.n_rows)
        self.rows = np.concatenate([rows.take(slice(None)) for rows in samples])[order]
        self.is_first = order < samples[0].n_rows
        self._share = samples[0].n_rows / pooled.n_rows
        self._points = (self.rows - pooled.mean) / pooled.std
        self.members = list(_halve(self._points, np.arange(len(order))))

    def beat_features(self, sigmas: np.ndarray, width: int) -> np.ndarray:
        """Mark each sigma for which cells lose less of the signal than `width` features would.

        Cells keep their pairs' share of the sum of k^2. Features add 1 / width to each pair's.
        """
        cell_of = np.empty(len(self.rows))
        for index, members in enumerate(self.members):
            cell_of[members] = index
        together = pdist(cell_of[:_SAMPLE_ROWS, None]) == 0
        distances = pdist(self._points[:_SAMPLE_ROWS], "sqeuclidean")
        are_better = []
        for sigma in sigmas:
            squares = np.exp(np.maximum(-distances / sigma**2, -60))
            kept = squares[together].sum() / squares.sum()
            are_better.append(kept > 1 / (1 + 1 / (width * squares.mean())))
        return np.array(are_better)

    def statistics(self, members: np.ndarray, dealt: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
        """Return a cell's term of MMD^2 for each sigma and split, up to a factor and a constant.

        That is (d - share)' K (d - share), for a row d of `dealt`. K is rounded to whole numbers,
        which add exactly in any order.
        """
        distances = pdist(self._points[members], "sqeuclidean")
        within, degrees = [], []
        for sigma in sigmas:
            values = np.rint(SINGLE_GRID * np.exp(np.maximum(distances * (-0.5 / sigma**2), -60)))
            kernel = squareform(values.astype(np.float32))
            half_sums = blas.strmm(1, kernel.T, dealt.T).T
            half_sums *= dealt
            within.append(half_sums.sum(axis=1, dtype=np.float64))
            degrees.append(kernel.sum(axis=0))
        return np.array(within) - self._share * (np.array(degrees, np.float64) @ dealt.T)
