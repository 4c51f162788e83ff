"""What the two-sample tests share: sums of features over random splits of the pooled rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _arrays, _checks
from ._arrays import Rows
from ._progress import Tick

_MAX_SUMS, _CHUNK_ROWS = 1 << 28, 1024
SINGLE_GRID = 2.0**14  # on which float32 adds a chunk of values up to 1 exactly


def check_count(n_permutations: int, width: int) -> None:
    _checks.integer("n_permutations", n_permutations, 1, _MAX_SUMS // max(width, _CHUNK_ROWS))


def as_sample(values: Any, name: str) -> Rows:
    rows = Rows(values, name)
    if rows.was_vector:
        rows = Rows(rows.data.T, name)
    if rows.n_rows < 2 or not rows.width:
        raise ValueError(f"{name} needs at least 2 rows and 1 column, got {rows.data.shape}")
    return rows


@dataclass(frozen=True)
class Splits:
    """Row 0 is the observed split, into groups of m and n rows."""

    sums: np.ndarray  # of the first group's features
    total: np.ndarray
    m: int
    n: int

    def mmd(self, features: slice, squares: int) -> np.ndarray:
        """Unbiased MMD^2. Column `squares` has the features' squared length."""
        m, n, a = self.m, self.n, self.sums[:, features]
        b, own = self.total[features] - a, self.sums[:, squares]
        within_a = (np.einsum("ij,ij->i", a, a) - own) / (m * (m - 1))
        within_b = (np.einsum("ij,ij->i", b, b) - (self.total[squares] - own)) / (n * (n - 1))
        return within_a + within_b - 2 * np.einsum("ij,ij->i", a, b) / (m * n)


def split_sums(
    features_of: Callable[[np.ndarray], np.ndarray],
    width: int,
    grid: float,
    samples: tuple[Rows, Rows],
    n_permutations: int,
    seed: int,
    tick: Tick,
) -> Splits:
    """Features are rounded to a `grid` on which they add exactly, so that BLAS's order of summation
    cannot matter."""
    first, second = samples
    m, n, generator = first.n_rows, second.n_rows, np.random.default_rng([seed, 1])
    sums, total = np.zeros((n_permutations + 1, width)), np.zeros(width)
    rows_left, to_choose = m + n, np.full(n_permutations, m)
    for rows in samples:
        step = min(_CHUNK_ROWS, rows.chunk_rows, max(16, (1 << 22) // max(1, width - 1)))
        for chunk in map(rows.take, _arrays.slices(rows.n_rows, step)):
            F = features_of(chunk)
            np.rint(np.multiply(F, grid, out=F), out=F)
            # Dealing each chunk its hypergeometric share makes every split equally likely.
            counts = generator.hypergeometric(to_choose, rows_left - to_choose, len(F))
            members = np.full((n_permutations + 1, len(F)), float(rows is first))
            members[1:] = np.arange(len(F)) < counts[:, None]
            generator.permuted(members[1:], axis=1, out=members[1:])
            sums += members.astype(F.dtype, copy=False) @ F
            total += F.sum(axis=0)
            rows_left, to_choose = rows_left - len(F), to_choose - counts
            tick(len(F))
    sums /= grid
    return Splits(sums, total / grid, m, n)
