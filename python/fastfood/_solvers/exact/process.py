"""A Gaussian process on one set of points, by Cholesky's factorisation."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from fastfood._support import lapack
from fastfood._support.arrays import slices
from fastfood._support.parallel import Mapper, serial_map
from fastfood._support.progress import Tick, no_tick

from .distances import upper_kernel_matrix

# Noise below this, over the kernel's variance, is drowned by float32's rounding.
MIN_FLOAT32_NOISE = 5e-5
_MIN_NOISE = 1e-12
_MAX_UNBLOCKED, _BLOCK = 2560, 512  # rows
_INVERTED_COLUMNS = 64  # at a time, which is quicker than LAPACK's inverse


def _update_block(matrix: np.ndarray, columns: slice, rows: slice) -> None:
    done = slice(columns.start)
    lapack.subtract_product(matrix[rows, columns], matrix[rows, done], matrix[columns, done])
    lapack.solve_rows(matrix[columns, columns], matrix[rows, columns])


def _factorise(matrix: np.ndarray, mapper: Mapper, tick: Tick) -> bool:
    """Factorise the lower triangle. A large one goes in blocks: on threads, and hearing Ctrl-C."""
    if len(matrix) <= _MAX_UNBLOCKED:
        return lapack.factorise(matrix, b"L")
    blocks = list(slices(len(matrix), _BLOCK))
    for index, block in enumerate(blocks):
        left = matrix[block, : block.start]
        lapack.subtract_product(matrix[block, block], left, left)
        if not lapack.factorise(matrix[block, block], b"L"):
            return False
        mapper(partial(_update_block, matrix, block), blocks[index + 1 :])
        tick(0)
    return True


class Process:
    """The inverse C of the kernel matrix plus its noise.

    An intercept has a flat prior. It takes from C its part along C 1, so that weights sum to 0.
    """

    def __init__(self, lower: np.ndarray, has_intercept: bool) -> None:
        self.lower, self.has_intercept = lower, has_intercept
        self.solved_ones = (
            self._solve(np.ones((len(lower), 1)))[:, 0] if has_intercept else np.zeros(len(lower))
        )
        # The variance of the intercept.
        self.intercept_variance = 1 / self.solved_ones.sum() if has_intercept else 0.0

    @staticmethod
    def of_matrix(
        matrix: np.ndarray,
        noise: np.ndarray,
        has_intercept: bool,
        mapper: Mapper = serial_map,
        tick: Tick = no_tick,
    ) -> Process | None:
        """Factorise the matrix's upper triangle in place. Fail if rounding outweighs the noise."""
        matrix.flat[:: len(matrix) + 1] = 1 + noise
        return Process(matrix.T, has_intercept) if _factorise(matrix.T, mapper, tick) else None

    @staticmethod
    def of_points(
        nu: float,
        points: Any,
        noise: np.ndarray,
        has_intercept: bool,
        dtype: Any = np.float64,
        threads: int = 1,
        mapper: Mapper = serial_map,
        tick: Tick = no_tick,
    ) -> Process:
        """Factorise in `dtype` if that works, else in float64, and else with more noise."""
        least = 0.0
        while True:
            matrix = upper_kernel_matrix(nu, points, dtype, threads)
            if process := Process.of_matrix(
                matrix, np.maximum(noise, least), has_intercept, mapper, tick
            ):
                return process
            if dtype == np.float64:
                least = max(_MIN_NOISE, 100 * least)
            dtype = np.float64
            del matrix

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """Return R columns, where R^T R is the inverse before an intercept is taken from it."""
        columns = np.array(columns, self.lower.dtype, order="F")
        lapack.solve_lower(self.lower, columns)
        return columns

    def _solve(self, columns: np.ndarray) -> np.ndarray:
        columns = self.whitened(columns)
        lapack.solve_lower(self.lower, columns, is_transposed=True)
        return columns.astype(np.float64, copy=False)

    def fit(self, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights C Y, and the intercept."""
        intercept = self.intercept_variance * (self.solved_ones @ Y)
        weights = self._solve(Y - intercept)
        rest = self.intercept_variance * weights.sum(axis=0)  # that rounding has left
        return weights - np.outer(self.solved_ones, rest), intercept + rest

    def log_determinant(self) -> float:
        value = 2 * float(np.log(self.lower.diagonal()).sum())
        return value - np.log(self.intercept_variance) if self.has_intercept else value

    def _last_inverse(self, count: int) -> np.ndarray:
        """Return the last block of the factor's inverse, above which its columns are 0."""
        inverse = np.eye(count, dtype=self.lower.dtype, order="F")
        for cut in slices(count, _INVERTED_COLUMNS):
            rest = slice(cut.start - count, None)
            lapack.solve_lower(self.lower[rest, rest], inverse[rest, cut])
        return inverse

    def last_diagonal(self, count: int) -> np.ndarray:
        """Return the end of C's diagonal: the precisions of leaving each of those rows out."""
        inverse = self._last_inverse(count)
        diagonal = np.einsum("ij,ij->j", inverse, inverse).astype(np.float64)
        return np.maximum(
            diagonal - self.intercept_variance * self.solved_ones[-count:] ** 2, 1e-12 * diagonal
        )

    def last_columns(self, count: int) -> np.ndarray:
        """Return the last `count` columns of C."""
        columns = np.zeros((len(self.lower), count), self.lower.dtype, order="F")
        columns[-count:] = self._last_inverse(count)
        lapack.solve_lower(self.lower, columns, is_transposed=True)
        shares = self.intercept_variance * self.solved_ones[-count:]
        columns -= np.outer(shares, self.solved_ones).T
        return columns

    def variances(self, values: np.ndarray) -> np.ndarray:
        """Return the function's variances at points whose kernel values are these rows."""
        whitened = self.whitened(values.T)
        explained = np.einsum("ij,ij->j", whitened, whitened, dtype=np.float64)
        return np.maximum(
            1 - explained + self.intercept_variance * (1 - values @ self.solved_ones) ** 2, 0
        )

    def variance_slopes(self, values: np.ndarray) -> np.ndarray:
        """Return the derivative of each of those variances in its kernel values."""
        missing = self.intercept_variance * (1 - values @ self.solved_ones)
        return -2 * (self._solve(values.T).T + np.outer(missing, self.solved_ones))
