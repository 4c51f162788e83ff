"""A NumPy stand-in for Falkon (Rudi, Carratino and Rosasco, 2017), which has no wheel.

It is kernel ridge regression on m centres, by conjugate gradients in float32. Two triangular
factors of the centres' kernel matrix precondition it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import blas, lapack

_BLOCK_ROWS = 256  # whose kernel values stay in the cache
_KEPT_VALUES = 375_000_000  # of the kernel: 1.5 GB. Further rows are computed at each step.
_N_STEPS = 20
_TUNING_ROWS = 50_000


@dataclass(frozen=True)
class Falkon:
    is_laplace: bool
    sigma: float
    penalty: float

    def _blocks(self, X: np.ndarray, centres: np.ndarray) -> Iterator[np.ndarray]:
        """Yield kernel values. One product of padded rows gives the negated squared distances."""
        X, Z = X / np.float32(self.sigma), centres / np.float32(self.sigma)
        left = np.column_stack([X, np.sum(X**2, axis=1), np.ones(len(X), np.float32)])
        right = np.column_stack([2 * Z, -np.ones(len(Z), np.float32), -np.sum(Z**2, axis=1)]).T
        for start in range(0, len(X), _BLOCK_ROWS):
            block = left[start : start + _BLOCK_ROWS] @ right
            if self.is_laplace:
                np.sqrt(np.abs(block, out=block), out=block)
                block *= -1
            yield np.exp(np.maximum(block, -30, out=block), out=block)

    def fit_predict(self, X: np.ndarray, Y: np.ndarray, new: np.ndarray, m: int) -> np.ndarray:
        centres = X[:m]
        m, diagonal = len(centres), np.diag_indices(len(centres))
        T = np.vstack(list(self._blocks(centres, centres))).T
        T[diagonal] = 1 + m * (3e-6 if self.is_laplace else 3e-7)
        T, _ = lapack.spotrf(T, overwrite_a=True)
        A, _ = lapack.slauum(T)
        A *= len(X) / m
        A[diagonal] += self.penalty
        A, _ = lapack.spotrf(A, overwrite_a=True)
        n_kept = _KEPT_VALUES // m // _BLOCK_ROWS * _BLOCK_ROWS
        kept = list(self._blocks(X[:n_kept], centres))

        def blocks() -> Iterator[np.ndarray]:
            yield from kept
            yield from self._blocks(X[n_kept:], centres)

        def apply(direction: np.ndarray) -> np.ndarray:
            half = _solve(A, direction)
            weights = _solve(T, half)
            product = sum(block.T @ (block @ weights) for block in blocks())
            return _solve(A, _solve(T, product, 1) + np.float32(self.penalty) * half, 1)

        targets = np.split(Y, range(_BLOCK_ROWS, len(Y), _BLOCK_ROWS))
        right = sum(block.T @ y for block, y in zip(blocks(), targets, strict=True))
        residual = _solve(A, _solve(T, right, 1), 1)
        solution, direction = np.zeros_like(residual), residual
        square = first_square = np.sum(residual**2, axis=0)
        for _ in range(_N_STEPS):
            if np.any(square <= 1e-10 * first_square):
                break
            image = apply(direction)
            step = square / np.sum(direction * image, axis=0)
            solution, residual = solution + step * direction, residual - step * image
            earlier, square = square, np.sum(residual**2, axis=0)
            direction = residual + square / earlier * direction
        weights = _solve(T, _solve(A, solution))
        return np.vstack([block @ weights for block in self._blocks(new, centres)])


def _solve(upper: np.ndarray, columns: np.ndarray, transposed: int = 0) -> np.ndarray:
    if columns.shape[1] == 1:
        return blas.strsv(upper, columns[:, 0], trans=transposed)[:, None]
    return blas.strsm(1, upper, columns, trans_a=transposed)


def tuned(X: np.ndarray, Y: np.ndarray) -> Falkon:
    """Climb on a held-out tenth: both kernels with 1,024 centres, and the better with 4,096."""
    X, Y = X[:_TUNING_ROWS], Y[:_TUNING_ROWS]
    cut = len(X) // 10

    @cache
    def error(model: Falkon, m: int) -> float:
        misses = model.fit_predict(X[cut:], Y[cut:], X[:cut], m) - Y[:cut]
        return float(np.nan_to_num(np.mean(misses**2), nan=np.inf))

    def climb(model: Falkon, m: int, moves: list[tuple[float, float]]) -> Falkon:
        for of_sigma, of_penalty in moves:
            while True:
                moved = replace(
                    model, sigma=model.sigma * of_sigma, penalty=model.penalty * of_penalty
                )
                if error(moved, m) >= 0.995 * error(model, m):
                    break
                model = moved
        return model

    moves = [(0.5, 1), (2, 1), (1, 0.1), (1, 10)]
    starts = (Falkon(is_laplace, X.shape[1] ** 0.5, 0.01) for is_laplace in (False, True))
    best = min((climb(start, 1024, 2 * moves) for start in starts), key=lambda at: error(at, 1024))
    return climb(best, 4096, [(0.5**0.5, 1), *moves[2:]])
