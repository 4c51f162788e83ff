"""Finds a ridge penalty for each block of the additive model, by MacKay's updates."""

from dataclasses import dataclass

import numpy as np

from fastfood._solvers.ridge.dense import cholesky
from fastfood._support.lapack import invert_triangle

from .basis import INTERCEPT, Basis

_FIRST_PENALTY = 30.0  # in rows
_PENALTIES = 1e-7, 1e3  # the least and the greatest, for each row
_POOLING = 1.0  # parameters' worth of belief that a block is like the others of its kind


def first_penalties(basis: Basis) -> np.ndarray:
    return np.where(basis.kinds == INTERCEPT, 0, _FIRST_PENALTY)


@dataclass(frozen=True)
class Equations:
    """The normal equations of weighted least squares."""

    gram: np.ndarray
    right: np.ndarray
    n_rows: int
    squares: float  # of the targets
    n_free: int  # outputs that vary independently
    noise: float | None  # its variance, if that is known
    max_prior_variance: float


def updated_penalties(basis: Basis, equations: Equations, penalties: np.ndarray) -> np.ndarray:
    """Return the blocks' penalties after one of MacKay's updates.

    Each is the noise over the block's prior variance.
    """
    each, n_rows = penalties[basis.blocks], equations.n_rows
    root = cholesky(equations.gram, each)
    invert_triangle(root)
    W = root @ (root.T @ equations.right)
    determined = np.bincount(basis.blocks, 1 - each * np.einsum("ij,ij->i", root, root)).clip(1e-9)
    sizes = np.bincount(basis.blocks, np.sum(W**2, axis=1)) / equations.n_free
    noise = equations.noise
    if noise is None:
        misfit = (equations.squares - np.sum(W * equations.right)) / equations.n_free
        noise = max(misfit - penalties @ sizes, 1e-12) / max(n_rows - determined.sum(), 0.5)
    # The blocks of a kind are pooled, or the few rows of a small table would overfit them all.
    logs = np.bincount(basis.kinds, determined * np.log(sizes / determined + 1e-30))
    pooled = np.exp(logs / np.bincount(basis.kinds, determined).clip(1e-9))[basis.kinds]
    variances = (sizes + _POOLING * pooled) / (determined + _POOLING)
    # Without a bound, collinear columns would cancel each other to fit a single outlier.
    variances = np.minimum(variances, equations.max_prior_variance)
    least, greatest = (bound * n_rows for bound in _PENALTIES)
    return np.where(basis.kinds == INTERCEPT, least, np.clip(noise / variances, least, greatest))
