"""What the two-sample tests share: sums of features over random splits of the pooled rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood._support import arrays, checks, streams
from fastfood._support.arrays import Rows
from fastfood._support.progress import Tick

_MAX_SUMS = 1 << 28  # 2 GB of float64
_CHUNK_ROWS = 1024
SINGLE_GRID = 2.0**14  # on which float32 adds a chunk of values up to 1 exactly


def check_count(n_permutations: int, width: int) -> None:
    checks.integer("n_permutations", n_permutations, 1, _MAX_SUMS // max(width, _CHUNK_ROWS))


def as_sample(values: Any, name: str) -> Rows:
    rows = Rows(values, name)
    if rows.was_vector:
        rows = Rows(rows.data.T, name)
    if rows.n_rows < 2 or not rows.width:
        raise ValueError(f"{name} needs at least 2 rows and 1 column, got {rows.data.shape}")
    return rows


@dataclass(frozen=True)
class Splits:
    """Sums of features for each split. Row 0 is the observed one, into groups of m and n rows."""

    sums: np.ndarray  # of the first group's features
    total: np.ndarray
    m: int
    n: int

    def mmd(self, features: slice, squares: int) -> np.ndarray:
        """Return each split's unbiased MMD^2. Column `squares` has the features' squared length."""
        m, n, a = self.m, self.n, self.sums[:, features]
        b, squares_a = self.total[features] - a, self.sums[:, squares]
        within_a = (np.einsum("ij,ij->i", a, a) - squares_a) / (m * (m - 1))
        within_b = (np.einsum("ij,ij->i", b, b) - (self.total[squares] - squares_a)) / (n * (n - 1))
        return within_a + within_b - 2 * np.einsum("ij,ij->i", a, b) / (m * n)


class PermutationSums:
    """Splits chunks of the pooled rows in two for each permutation, and sums their features."""

    def __init__(
        self, m: int, n: int, width: int, grid: float, n_permutations: int, seed: int
    ) -> None:
        self._grid = grid
        self._sizes, self._generator = (m, n), streams.generator(seed, streams.Stream.PERMUTATIONS)
        self._sums, self._total = np.zeros((n_permutations + 1, width)), np.zeros(width)
        self._rows_left, self._to_choose = m + n, np.full(n_permutations, m)

    def deal(self, F: np.ndarray, is_first: bool | np.ndarray) -> np.ndarray:
        """Return an array of shape (splits, rows) that is 1 where a row is in the first group.

        F is rounded to the grid, on which it adds exactly, so that BLAS's order cannot matter.
        """
        np.rint(np.multiply(F, self._grid, out=F), out=F)
        # Dealing each chunk its hypergeometric share makes every split equally likely.
        others = self._rows_left - self._to_choose
        counts = self._generator.hypergeometric(self._to_choose, others, len(F))
        members = np.empty((len(self._sums), len(F)))
        members[0], members[1:] = is_first, np.arange(len(F)) < counts[:, None]
        self._generator.permuted(members[1:], axis=1, out=members[1:])
        members = members.astype(F.dtype, copy=False)
        self._sums += members @ F
        self._total += F.sum(axis=0)
        self._rows_left, self._to_choose = self._rows_left - len(F), self._to_choose - counts
        return members

    def splits(self) -> Splits:
        """Call it once, after the last chunk."""
        self._sums /= self._grid  # in place, since they may fill gigabytes
        return Splits(self._sums, self._total / self._grid, *self._sizes)


def split_sums(
    features_of: Callable[[np.ndarray], np.ndarray],
    width: int,
    grid: float,
    samples: tuple[Rows, Rows],
    n_permutations: int,
    seed: int,
    tick: Tick,
) -> Splits:
    first, second = samples
    permutations = PermutationSums(first.n_rows, second.n_rows, width, grid, n_permutations, seed)
    for rows in samples:
        step = min(_CHUNK_ROWS, rows.chunk_rows, max(16, (1 << 22) // max(1, width - 1)))
        for chunk in map(rows.take, arrays.slices(rows.n_rows, step)):
            permutations.deal(features_of(chunk), rows is first)
            tick(len(chunk))
    return permutations.splits()
