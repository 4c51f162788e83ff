"""Distances and kernel values between points, which are dense rows or a CSR matrix."""

from typing import Any

import numpy as np

from fastfood import _binding


def is_dense(points: Any) -> bool:
    return isinstance(points, np.ndarray)


def squared_lengths(points: Any) -> np.ndarray:
    if is_dense(points):
        return np.einsum("ij,ij->i", points, points)
    return np.asarray(points.multiply(points).sum(axis=1)).ravel()


def _sparse_squares(A: Any, B: Any) -> np.ndarray:
    lengths = squared_lengths(A)[:, None]
    squares = (A @ B.T).toarray(order="C")
    squares *= -2
    squares += lengths
    squares += squared_lengths(B)
    squares[squares <= 1e-14 * lengths] = 0  # within rounding of 0 is a copy of the row
    return squares


def _centred(points: np.ndarray, centre: np.ndarray, dtype: Any) -> np.ndarray:
    """Points that are far from the origin would lose their digits in float32."""
    return np.clip(points - centre, -1e30, 1e30).astype(dtype, copy=False)


def squared_distances(A: Any, B: Any, threads: int = 1) -> np.ndarray:
    """Return a float64 matrix with a row for each point of A."""
    if not is_dense(B):
        return _sparse_squares(A, B)
    if A.dtype == B.dtype == np.float32:  # wide rows
        return _binding.kernel_matrix(None, A, B, threads).astype(np.float64)
    return _binding.kernel_matrix(None, A.astype(np.float64, copy=False), B, threads)


def values_and_slopes(nu: float, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel's values, which replace the squared distances, and its slopes in those."""
    slopes = np.empty_like(squares)
    return _binding.kernel_values(nu, squares, squares, slopes), slopes


def upper_kernel_matrix(nu: float, points: Any, dtype: Any, threads: int) -> np.ndarray:
    """Return a matrix whose upper triangle is the kernel between the points."""
    if is_dense(points):
        centred = _centred(points, points[-1], dtype)
        return _binding.kernel_matrix(nu, centred, centred, threads, is_upper=True)
    matrix = np.empty((points.shape[0],) * 2, dtype)
    for start in range(0, len(matrix), 512):
        squares = _sparse_squares(points[start : start + 512], points[start:])
        matrix[start : start + 512, start:] = _binding.kernel_values(nu, squares, squares)
    return matrix


def kernel_times(nu: float, points: Any, weights: np.ndarray) -> np.ndarray:
    """Return the kernel matrix times the weights, in float64, without storing the matrix."""
    product = np.zeros_like(weights)
    for start in range(0, len(weights), 128):
        rows, end = slice(start, start + 128), min(start + 128, len(weights))
        block = squared_distances(points[rows], points[:end])
        _binding.kernel_values(nu, block, block)
        product[rows] += block @ weights[:end]
        product[:start] += block[:, :start].T @ weights[rows]
    return product
