"""Ridge regression on hashed words or pairs of levels, for all the folds at once."""

from typing import NamedTuple

import numpy as np

from fastfood import _binding


class Settings(NamedTuple):
    penalty: float
    max_steps: int  # of conjugate gradients
    tolerance: float  # on the residual, over its first size


def solve(
    matrix: _binding.SparseRows,
    row_scales: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each fold's scores for every row, and the folds' mean coefficients.

    A row's features are those of `matrix` times its scale, and `variances` are their coefficients'
    priors, in one column or one for each fold. `weights` (rows, folds) is 0 where a row is held
    out, and `sums` (rows, folds, outputs) are the targets times those weights.

    It solves the dual system, whose vectors have the length of the rows. Each fold and output takes
    a lane of the sparse products.
    """
    penalty, max_steps, tolerance = settings
    n_rows, n_folds, n_outputs = sums.shape
    n_lanes = n_folds * n_outputs
    padding = (0, 0), (0, -n_lanes % _binding.SPARSE_UNIT)
    roots = np.sqrt(weights).repeat(n_outputs, axis=1)
    right = np.pad(sums.reshape(n_rows, -1) / np.maximum(roots, 1e-15), padding).astype(np.float32)
    gains = np.pad(roots * row_scales[:, None], padding).astype(np.float32)
    priors = variances.astype(np.float32)
    if priors.shape[1] > 1:
        priors = np.pad(priors.repeat(n_outputs, axis=1), padding)

    def coefficients(dual: np.ndarray) -> np.ndarray:
        W = matrix.transposed_times(gains * dual)
        return np.multiply(W, priors, out=W)

    def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->j", first, second) + np.float32(1e-30)

    # Jacobi's preconditioner, which evens out the rows that stand for many.
    lengths = matrix.times(np.repeat(priors[:, :1], _binding.SPARSE_UNIT, axis=1))[:, :1]
    inverse_diagonal = 1 / (gains**2 * lengths + np.float32(penalty))
    dual, residual = np.zeros_like(right), right
    direction = inverse_diagonal * residual
    size = first_size = dots(residual, direction)
    for _ in range(max_steps):
        image = gains * matrix.times(coefficients(direction)) + np.float32(penalty) * direction
        step = size / dots(direction, image)
        dual += step * direction
        residual -= step * image
        guess = inverse_diagonal * residual
        last, size = size, dots(residual, guess)
        if size.sum() < tolerance**2 * first_size.sum():
            break
        direction = guess + size / last * direction
    W = coefficients(dual)
    scores = matrix.times(W)[:, :n_lanes] * row_scales[:, None].astype(np.float32)
    by_fold = W[:, :n_lanes].reshape(-1, n_folds, n_outputs)
    return scores.reshape(sums.shape), by_fold.mean(axis=1)
