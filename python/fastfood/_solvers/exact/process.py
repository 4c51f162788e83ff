"""A Gaussian process on one set of points, by Cholesky's factorisation."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from fastfood._support import lapack
from fastfood._support.arrays import slices
from fastfood._support.parallel import Mapper, serial_map
from fastfood._support.progress import Tick, no_tick

from .distances import lower_kernel_matrix

# Noise below this, over the kernel's variance, is drowned by float32's rounding.
MIN_FLOAT32_NOISE = 5e-5
_MIN_NOISE = 1e-12
_MAX_UNBLOCKED, _BLOCK = 2560, 512  # rows


def _update_block(matrix: np.ndarray, rows: slice, columns: slice) -> None:
    done = slice(rows.start)
    lapack.subtract_product(matrix[rows, columns], matrix[done, rows], matrix[done, columns])
    lapack.solve_triangle(matrix[rows, rows], matrix[rows, columns], is_transposed=True)


def _factorise(matrix: np.ndarray, mapper: Mapper, tick: Tick) -> bool:
    """As lapack.factorise, but a large matrix goes in blocks: on threads, and with Ctrl-C heard."""
    if len(matrix) <= _MAX_UNBLOCKED:
        return lapack.factorise(matrix)
    blocks = list(slices(len(matrix), _BLOCK))
    for index, rows in enumerate(blocks):
        above = matrix[: rows.start, rows]
        lapack.subtract_product(matrix[rows, rows], above, above)
        if not lapack.factorise(matrix[rows, rows]):
            return False
        mapper(partial(_update_block, matrix, rows), blocks[index + 1 :])
        tick(0)
    return True


class Process:
    """The inverse C of the kernel matrix plus its noise.

    An intercept has a flat prior. It takes from C its part along C 1, so that weights sum to 0.
    """

    def __init__(self, upper: np.ndarray, has_intercept: bool) -> None:
        self.upper, self.has_intercept = upper, has_intercept
        self.solved_ones = (
            self._solve(np.ones((len(upper), 1)))[:, 0] if has_intercept else np.zeros(len(upper))
        )
        # The variance of the intercept.
        self.intercept_variance = 1 / self.solved_ones.sum() if has_intercept else 0.0

    @staticmethod
    def of_matrix(
        lower: np.ndarray,
        noise: np.ndarray,
        has_intercept: bool,
        mapper: Mapper = serial_map,
        tick: Tick = no_tick,
    ) -> Process | None:
        """Factorise the kernel matrix in place. Return None if rounding outweighs the noise."""
        lower.flat[:: len(lower) + 1] = 1 + noise
        return Process(lower.T, has_intercept) if _factorise(lower.T, mapper, tick) else None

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
        """Factorise in `dtype` if that works, else in float64, and else with a little more noise."""
        least = 0.0
        while True:
            lower = lower_kernel_matrix(nu, points, dtype, threads)
            if process := Process.of_matrix(
                lower, np.maximum(noise, least), has_intercept, mapper, tick
            ):
                return process
            if dtype == np.float64:
                least = max(_MIN_NOISE, 100 * least)
            dtype = np.float64
            del lower

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """Return R columns, where R^T R is the inverse before an intercept is taken from it."""
        columns = np.array(columns, self.upper.dtype, order="F")
        lapack.solve_triangle(self.upper, columns, is_transposed=True)
        return columns

    def _solve(self, columns: np.ndarray) -> np.ndarray:
        columns = self.whitened(columns)
        lapack.solve_triangle(self.upper, columns)
        return columns.astype(np.float64, copy=False)

    def fit(self, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights C Y, and the intercept."""
        intercept = self.intercept_variance * (self.solved_ones @ Y)
        weights = self._solve(Y - intercept)
        rest = self.intercept_variance * weights.sum(axis=0)  # that rounding has left
        return weights - np.outer(self.solved_ones, rest), intercept + rest

    def log_determinant(self) -> float:
        value = 2 * float(np.log(self.upper.diagonal()).sum())
        return value - np.log(self.intercept_variance) if self.has_intercept else value

    def _last_inverse(self, count: int) -> np.ndarray:
        """Return the factor's inverse in its last rows, which needs only the last block."""
        inverse = np.tril(self.upper[-count:, -count:].T).T
        lapack.invert_triangle(inverse)
        return inverse

    def last_diagonal(self, count: int) -> np.ndarray:
        """Return the last `count` values of C's diagonal: the precisions of leaving each row out."""
        inverse = self._last_inverse(count)
        diagonal = np.einsum("ij,ij->i", inverse, inverse).astype(np.float64)
        return np.maximum(
            diagonal - self.intercept_variance * self.solved_ones[-count:] ** 2, 1e-12 * diagonal
        )

    def last_columns(self, count: int) -> np.ndarray:
        """Return the last `count` columns of C."""
        columns = np.zeros((len(self.upper), count), self.upper.dtype, order="F")
        columns[-count:] = self._last_inverse(count).T
        lapack.solve_triangle(self.upper, columns)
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
