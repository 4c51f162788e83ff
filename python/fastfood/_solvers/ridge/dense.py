"""Ridge regression and its marginal likelihood on a dense Gram matrix, for every learner."""

import numpy as np
import scipy

from fastfood._support.lapack import factorise

_ALPHAS = np.logspace(-4, 3, 29)  # that `best_likelihood` tries


def cholesky(gram: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Return LAPACK's upper Cholesky factor of gram + diag(penalties)."""
    lower = np.tril(gram)
    lower.flat[:: len(lower) + 1] += penalties
    if not factorise(lower.T) and np.isfinite(penalties).all():  # rounding outweighed them
        return cholesky(gram, 100 * penalties + 1e-9)
    return lower.T


def regularised_inverse(gram: np.ndarray, noise: float) -> np.ndarray:
    """Return (gram + noise I)^-1 in float32, with a jitter that covers the Gram's rounding."""
    matrix = gram.astype(np.float64)
    matrix.flat[:: len(matrix) + 1] += noise + 1e-6 * matrix.trace() / len(matrix) ** 0.5
    lower = scipy.linalg.lapack.dpotri(np.linalg.cholesky(matrix).T, overwrite_c=True)[0].astype(
        np.float32
    )
    return lower + lower.T - np.diag(lower.diagonal())


def likelihood_costs(
    alphas: np.ndarray, eigenvalues: np.ndarray, inside: np.ndarray, outside: float, n_free: float
) -> np.ndarray:
    """Return -2 log marginal likelihood for each alpha, up to a constant, at the best amplitude.

    `inside` has the targets' squares along the kernel's eigenvectors, and `outside` the rest.
    """
    residual_shares = alphas[:, None] / (eigenvalues + alphas[:, None])
    misfits = np.maximum(outside + residual_shares @ inside, np.finfo(float).eps)
    return n_free * np.log(misfits) - np.log(residual_shares).sum(axis=1)


def best_likelihood(
    gram: np.ndarray, Y: np.ndarray, features: np.ndarray | None = None
) -> tuple[float, float]:
    """Return the least `likelihood_costs` of centred targets Y (rows, outputs), and its alpha.

    `gram` is the centred kernel matrix, or else features^T features.
    """
    values, vectors = np.linalg.eigh(gram)
    values = np.maximum(values.astype(np.float64), 1e-6)
    right = Y if features is None else features.T @ Y
    inside = np.asarray(np.sum((vectors.T @ right) ** 2, axis=1, dtype=np.float64))
    if features is not None:
        inside /= values
    outside = max(0.0, np.sum(Y**2, dtype=np.float64) - inside.sum())
    costs = likelihood_costs(_ALPHAS, values, inside, outside + 1e-12, len(Y) - 1)
    return float(costs.min()), float(_ALPHAS[costs.argmin()])


def held_out_residuals(
    kernel: np.ndarray, Y: np.ndarray, alpha: float, folds: list[slice] | None
) -> np.ndarray:
    """Return a float32 kernel ridge's residuals on each fold, or else each row, when left out."""
    lapack = scipy.linalg.lapack
    factor, _ = lapack.spotrf(kernel + np.float32(alpha) * np.eye(len(Y), dtype="f4"), lower=1)
    root, _ = lapack.strtri(factor, lower=1)
    dual = root.T @ (root @ Y)
    if folds is None:
        return dual / np.einsum("ij,ij->j", root, root)[:, None]
    return np.vstack([np.linalg.solve(root[:, f].T @ root[:, f], dual[f]) for f in folds])
