"""Factorises the ridge's matrix + alpha I, and finds its marginal likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.linalg import lapack

from fastfood._support.lapack import diagonalise
from fastfood._support.parallel import interruptibly

from .dense import likelihood_costs
from .system import System

EPS = float(np.finfo(float).eps)
CONSTANT_AMPLITUDE = 1e-5  # a constant y has no units; this is scikit-learn's lower bound
_ALPHA_GRID = np.logspace(-8, 4, 97)  # eight a decade, in units of the features' variance
_MIN_CHOLESKY_ALPHA = 1e-10  # for each row. Features have length about 1, so rows bound entries.
_UPDATE_BLOCK = 16  # columns
_QUICK_SIDE = 600  # of a matrix whose eigenvectors take no noticeable time
# An output has an alpha of its own, on a coarser grid, if that lowers -2 log likelihood by so much.
_OWN_ALPHA_STEP, _MIN_OWN_ALPHA_GAIN = 4, 6.0


@dataclass(frozen=True)
class Cholesky:
    """matrix + alpha I = upper^T upper. It serves while alpha is well above rounding error."""

    upper: np.ndarray
    alpha: float

    def root(self, columns: np.ndarray) -> np.ndarray:
        """Return R columns, where R^T R is the inverse of matrix + alpha I."""
        return scipy.linalg.solve_triangular(self.upper, columns, trans="T", check_finite=False)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return scipy.linalg.solve_triangular(self.upper, self.root(columns), check_finite=False)

    def shrunk(self, noise: np.ndarray) -> np.ndarray:
        """Turn standard normal columns into ones of covariance alpha (matrix + alpha I)^-1."""
        signs = np.sign(self.upper.diagonal())[:, None]  # which `with_rows` may flip
        return scipy.linalg.solve_triangular(
            self.upper, math.sqrt(self.alpha) * signs * noise, check_finite=False
        )

    @cached_property
    def values(self) -> np.ndarray:
        """Numbers whose product, with alpha added to each, is the determinant."""
        return self.upper.diagonal() ** 2 - self.alpha

    def freedom(self) -> float:
        """Return the effective number of parameters."""
        inverse = scipy.linalg.lapack.dtrtri(self.upper.T, lower=1)[0]
        return len(inverse) - self.alpha * float(np.einsum("ij,ij->", inverse, inverse))

    def with_rows(self, rows: np.ndarray) -> Cholesky:
        """Return the factor after rows^T rows is added to the matrix, at quadratic cost."""
        block = min(_UPDATE_BLOCK, len(self.upper))
        return Cholesky(lapack.dtpqrt(0, block, self.upper, rows)[0], self.alpha)


@dataclass(frozen=True)
class Spectrum:
    """The matrix's eigenvectors, without the directions that the data do not span."""

    values: np.ndarray
    vectors: np.ndarray
    alpha: float

    def root(self, columns: np.ndarray) -> np.ndarray:
        return self.vectors.T @ columns / np.sqrt(self.values + self.alpha)[:, None]

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return self.vectors @ (self.root(columns) / np.sqrt(self.values + self.alpha)[:, None])

    def shrunk(self, noise: np.ndarray) -> np.ndarray:
        lost = 1 - np.sqrt(self.alpha / (self.values + self.alpha))
        return noise - self.vectors @ (lost[:, None] * (self.vectors.T @ noise))

    def freedom(self) -> float:
        return float(np.sum(self.values / (self.values + self.alpha)))


Factor = Cholesky | Spectrum


def allows_cholesky(alpha: float, weight: float) -> bool:
    return alpha > _MIN_CHOLESKY_ALPHA * weight


def factorise(system: System, matrix: np.ndarray, alpha: float | None) -> Factor:
    """Factorise the system's `matrix`, which is overwritten. With no alpha, give its Spectrum."""
    if alpha is not None and allows_cholesky(alpha, system.data.weight):
        matrix[np.diag_indices_from(matrix)] += alpha
        lower, failure = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if not failure:
            return Cholesky(lower.T, alpha)
        matrix = system.matrix()  # its sums were rounded to float32, for a larger alpha
    vectors = np.asfortranarray(matrix, np.float64)
    values = (
        interruptibly(diagonalise, vectors) if len(vectors) > _QUICK_SIDE else diagonalise(vectors)
    )
    spanned = values > 8 * EPS * system.data.weight
    return Spectrum(values[spanned], vectors[:, spanned], alpha or 0.0)


def likeliest_alphas(system: System, factor: Spectrum, is_shared: bool) -> np.ndarray:
    """Return each output's likeliest noise-to-signal ratio. Outputs that are alike share one.

    Generalised cross-validation is as cheap, but interpolates small samples.
    """
    if not system.yy.any():
        return np.ones(len(system.yy))
    values, varies = factor.values, system.yy > 0
    energy = (factor.vectors.T @ system.right) ** 2 / (1.0 if system.is_dual else values[:, None])
    explained = energy / np.where(varies, system.yy, np.inf)
    alphas = _ALPHA_GRID * (values.sum() / system.free_rows if len(values) else 1.0)

    def costs(inside: np.ndarray, n_outputs: int) -> np.ndarray:
        outside = max(0.0, n_outputs - inside.sum())
        return likelihood_costs(alphas, values, inside, outside, system.free_rows)

    shared = costs(explained.sum(axis=1), varies.sum()).argmin()
    chosen = np.full(len(varies), shared)
    coarse = np.arange(shared % _OWN_ALPHA_STEP, len(alphas), _OWN_ALPHA_STEP)
    if not is_shared and len(varies) > 1:
        for output in np.flatnonzero(varies):
            alone = costs(explained[:, output], 1)
            if alone[coarse].min() < alone[shared] - _MIN_OWN_ALPHA_GAIN:
                chosen[output] = coarse[alone[coarse].argmin()]
    return alphas[chosen]


def misfits(system: System, factor: Factor, solution: np.ndarray) -> np.ndarray:
    """Return y^T K^-1 y for each output, where K is the features' Gram matrix + alpha I."""
    fit = np.sum(solution * system.right, axis=0)
    if not system.is_dual:
        return np.maximum(system.yy - fit, 0) / max(factor.alpha, np.finfo(float).tiny)
    if isinstance(factor, Cholesky):
        return fit
    outside = system.yy - np.sum((factor.vectors.T @ system.right) ** 2, axis=0)
    outside[outside < 1e3 * EPS * system.yy] = 0
    return fit + outside / max(factor.alpha, np.finfo(float).tiny)


def log_likelihoods(
    system: System, factor: Factor, solution: np.ndarray, fits_amplitude: bool
) -> np.ndarray:
    """Return each output's log marginal likelihood. An intercept has a flat prior."""
    n, n_unspanned = system.n_observations, system.n_observations - len(factor.values)
    if not factor.alpha and n_unspanned > 0:  # without noise such targets have no density
        return np.full(len(system.yy), -np.inf)
    log_determinant = np.log(factor.values + factor.alpha).sum()
    log_determinant += n_unspanned * math.log(factor.alpha or 1.0)
    if system.has_intercept:
        log_determinant += math.log(system.data.weight)
    with np.errstate(over="ignore"):
        misfit = misfits(system, factor, solution)
    amplitude = np.ones_like(misfit)
    if fits_amplitude:
        amplitude = np.where(misfit > 0, misfit / system.free_rows, CONSTANT_AMPLITUDE)
    return -(n * np.log(2 * np.pi * amplitude) + log_determinant + misfit / amplitude) / 2
