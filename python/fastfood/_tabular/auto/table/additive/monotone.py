"""Solves the additive model so that some features' effects only rise, or only fall."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from fastfood._tabular.auto.table.features.feature import Feature, first_bins


def constrained_solution(factor: np.ndarray, free: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """Return the best weights W (parameters, outputs) for which `rises` @ W is never negative.

    `free` is the solution without constraints, and `factor` the upper Cholesky factor R of the
    equations' matrix. The dual problem is a non-negative least squares: with A = R^-T rises^T, the
    multipliers m minimise |A m + R free|, and W = free + R^-1 A m.
    """
    if (rises @ free >= 0).all():
        return free
    A = solve_triangular(factor, rises.T, trans="T", check_finite=False)
    A /= np.linalg.norm(A, axis=0) + 1e-300
    # Only the part of the problem that A spans matters, and that is small.
    Q, small = np.linalg.qr(A)
    multipliers = [
        nnls(small, -right, maxiter=100 * A.shape[1])[0] for right in (Q.T @ factor @ free).T
    ]
    return free + solve_triangular(factor, A @ np.transpose(multipliers), check_finite=False)


def made_monotone(features: Sequence[Feature], effects: np.ndarray) -> np.ndarray:
    """Return effects (bins, outputs) that keep to the constraints exactly, despite rounding."""
    effects = effects.copy()
    for feature, first in zip(features, first_bins(features), strict=False):
        if feature.monotone:
            at_knots = effects[first : first + len(feature.knots)]
            at_knots[:] = feature.monotone * np.maximum.accumulate(feature.monotone * at_knots)
    return effects
