"""The linear algebra of ridge regression on features, in its primal and dual forms.

Both forms hold a symmetric matrix of side min(rows, n_components), and make features in chunks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from .._support.arrays import Rows
from .ridge_sums import Features, Kept, Statistics, Sums

_CONSTANT_AMPLITUDE = 1e-5  # a constant y has no units; this is scikit-learn's lower bound
_EPS = float(np.finfo(float).eps)
_ALPHA_GRID = np.logspace(-8, 4, 97)  # eight a decade, in units of the features' variance


@dataclass(frozen=True)
class _System:
    """The equations (matrix + alpha I) solution = right, for centred features and targets."""

    matrix: np.ndarray  # its lower triangle
    right: np.ndarray
    f_mean: np.ndarray
    y_mean: np.ndarray
    yy: np.ndarray


def _primal_system(sums: Sums, has_intercept: bool) -> _System:
    share = has_intercept / sums.weight
    matrix = blas.dsyr(-share, sums.f, lower=True, a=np.array(sums.ff, order="F"), overwrite_a=True)
    right = sums.fy - share * np.outer(sums.f, sums.y)
    return _System(matrix, right, share * sums.f, share * sums.y, sums.yy - share * sums.y**2)


def _centred(
    features: Features, kept: Kept, f_mean: np.ndarray, count: int | None = None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the first `count` kept rows' centred features, times the root of their weight."""
    for cut, F in features.chunks(kept.part.rows.subset(slice(count))):
        F -= f_mean
        F *= np.sqrt(kept.weights[cut])[:, None]
        yield cut, F


def _dual_system(features: Features, kept: Kept, has_intercept: bool) -> _System:
    shares, f_mean = has_intercept * kept.weights / kept.weight, np.zeros(features.width)
    if has_intercept:
        f_mean += sum(shares[cut] @ F for cut, F in features.chunks(kept.part.rows))
    gram = np.zeros((kept.n_rows, kept.n_rows), order="F")
    for cut, F in _centred(features, kept, f_mean):
        gram[cut, cut] = F @ F.T
        for earlier, E in _centred(features, kept, f_mean, cut.start):
            gram[cut, earlier] = F @ E.T
    y_mean = shares @ kept.part.targets
    right = np.sqrt(kept.weights)[:, None] * (kept.part.targets - y_mean)
    return _System(gram, right, f_mean, y_mean, (right**2).sum(axis=0))


class _Factor:
    """A square root R of (matrix + alpha I)^-1 = R^T R, which overwrites the matrix.

    It is Cholesky's while alpha is well above rounding error, and otherwise comes from the
    eigenvectors, where directions that the data do not span can be told apart.
    """

    def __init__(self, system: _System, weight: float, alpha: float | None) -> None:
        matrix = system.matrix
        self.cholesky, self.alpha = None, alpha or 0.0
        # Features have length about 1, so the rows' weight bounds the entries before centring.
        if alpha is not None and alpha > 1e-10 * weight:
            matrix[np.diag_indices_from(matrix)] += alpha
            self.cholesky = linalg.cholesky(
                matrix, lower=True, overwrite_a=True, check_finite=False
            )
            return
        driver = "evd" if len(matrix) > 1 else "ev"  # SciPy 1.11's evd fails on a single value
        values, vectors = linalg.eigh(matrix, overwrite_a=True, check_finite=False, driver=driver)
        spanned = values > 8 * _EPS * weight
        self.values, self.vectors = values[spanned], vectors[:, spanned]

    def root(self, columns: np.ndarray) -> np.ndarray:
        if self.cholesky is not None:
            return linalg.solve_triangular(self.cholesky, columns, lower=True, check_finite=False)
        return self.vectors.T @ columns / np.sqrt(self.values + self.alpha)[:, None]

    def freedom(self) -> float:
        """Return the effective number of parameters."""
        if self.cholesky is None:
            return float(np.sum(self.values / (self.values + self.alpha)))
        inverse = linalg.lapack.dtrtri(self.cholesky, lower=1)[0]
        return len(inverse) - self.alpha * float(np.einsum("ij,ij->", inverse, inverse))

    def solve(self, columns: np.ndarray) -> np.ndarray:
        if self.cholesky is not None:
            return linalg.cho_solve((self.cholesky, True), columns, check_finite=False)
        return self.vectors @ (self.root(columns) / np.sqrt(self.values + self.alpha)[:, None])


def _choose_alpha(system: _System, factor: _Factor, is_dual: bool, free_rows: float) -> float:
    """Return the likeliest noise-to-signal ratio, with each output in units of its variance.

    Generalised cross-validation is as cheap, but interpolates small samples.
    """
    if not system.yy.any():
        return 1.0
    values = factor.values
    energy = (factor.vectors.T @ system.right) ** 2 / (1.0 if is_dual else values[:, None])
    explained = (energy / np.where(system.yy > 0, system.yy, np.inf)).sum(axis=1)
    unexplained = max(0.0, (system.yy > 0).sum() - explained.sum())
    alphas = _ALPHA_GRID * (values.sum() / free_rows if len(values) else 1.0)
    left = alphas[:, None] / (values + alphas[:, None])
    misfit = np.maximum(unexplained + left @ explained, _EPS)
    return float(alphas[np.argmin(free_rows * np.log(misfit) - np.log(left).sum(axis=1))])


@dataclass(frozen=True)
class Ridge:
    """The data's statistics and the settings. The solution and its spread are found on demand."""

    features: Features
    statistics: Statistics
    alpha: float | np.ndarray | None  # one for all outputs, one for each, or None to choose it
    has_intercept: bool
    solved_alpha: Any = None  # given if the model already has the weights

    @property
    def _free_rows(self) -> float:
        """The rows' degrees of freedom. Weights count as repeats, but small ones remove no rows."""
        return max(1, max(self.statistics.n_rows, self.statistics.weight) - self.has_intercept)

    def _system(self) -> _System:
        if isinstance(self.statistics, Kept):
            return _dual_system(self.features, self.statistics, self.has_intercept)
        return _primal_system(self.statistics, self.has_intercept)

    def _factors(self, system: _System, alpha: Any) -> Iterator[tuple[np.ndarray, _Factor]]:
        """Return a factor for each distinct alpha, with the mask of its outputs."""
        weight, every = self.statistics.weight, np.ones(len(system.yy), bool)
        if alpha is None:
            factor = _Factor(system, weight, None)
            is_dual = isinstance(self.statistics, Kept)
            factor.alpha = _choose_alpha(system, factor, is_dual, self._free_rows)
            yield every, factor
            return
        *others, last = np.unique(alpha).tolist()
        for value in others:
            spare = replace(system, matrix=system.matrix.copy("F"))
            yield alpha == value, _Factor(spare, weight, value)
        yield every & (alpha == last), _Factor(system, weight, last)

    @cached_property
    def chosen_alpha(self) -> Any:
        """The penalty in use. Finding it solves the ridge, and puts the weights in the model."""
        if self.solved_alpha is not None:
            return self.solved_alpha
        data, system = self.statistics, self._system()
        weights = solution = np.empty_like(system.right)
        for outputs, factor in self._factors(system, self.alpha):
            solution[:, outputs] = factor.solve(system.right[:, outputs])
        if isinstance(data, Kept):
            chunks = _centred(self.features, data, system.f_mean)
            weights = np.asarray(sum(F.T @ solution[cut] for cut, F in chunks))
        bias = system.y_mean - system.f_mean @ weights
        self.features.model.set_weights(weights.T, bias, data.n_rows)
        return factor.alpha if self.alpha is None else self.alpha

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, list[tuple[np.ndarray, _Factor]]]:
        """The mean feature, and each factor with the kernel's variance for each of its outputs."""
        alpha, system = self.chosen_alpha, self._system()
        return system.f_mean, [
            (outputs * self._amplitudes(system, factor), factor)
            for outputs, factor in self._factors(system, alpha)
        ]

    def _amplitudes(self, system: _System, factor: _Factor) -> np.ndarray | float:
        """Return each output's prior variance: 1, or the likeliest if alpha is automatic."""
        if self.alpha is not None:
            return 1.0
        solution, alpha = factor.solve(system.right), factor.alpha
        fit = np.sum(solution * system.right, axis=0)
        squares = np.sum(solution**2, axis=0)
        if isinstance(self.statistics, Kept):
            squares = fit - alpha * squares
        else:
            fit = np.maximum(system.yy - fit, 0) / alpha
        # MacKay's form equals the other at the optimum. It also holds for data without noise,
        # whose optimum lies below the least alpha that is tried.
        found = np.maximum(fit / self._free_rows, squares / max(factor.freedom(), _EPS))
        return np.where(system.yy > 0, found, _CONSTANT_AMPLITUDE)

    def _covariance_terms(self, F: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield pairs (c, R): output k's covariance at the rows of F is the sum of c[k] R^T R."""
        (f_mean, factors), data = self._posterior, self.statistics
        F -= f_mean
        if isinstance(data, Kept):
            cross = np.vstack([E @ F.T for _, E in _centred(self.features, data, f_mean)])
        for amplitude, factor in factors:
            noise = amplitude * factor.alpha
            yield noise / data.weight * self.has_intercept, np.ones((1, len(F)))
            if isinstance(data, Kept):
                yield from [(amplitude, F.T), (-amplitude, factor.root(cross))]
                continue
            if factor.cholesky is None:  # directions that no row spans keep their prior variance
                yield from [(amplitude, F.T), (-amplitude, factor.vectors.T @ F.T)]
            yield noise, factor.root(F.T)

    def std(self, rows: Rows) -> np.ndarray:
        """Return the posterior standard deviations, of shape (rows, outputs)."""
        variance = np.zeros((rows.n_rows, self.features.model.n_outputs))
        for cut, F in self.features.chunks(rows):
            for share, root in self._covariance_terms(F):
                variance[cut] += np.outer(np.einsum("ij,ij->j", root, root), share)
        return np.sqrt(np.maximum(variance, 0))

    def covariance(self, rows: Rows) -> np.ndarray:
        """Return the posterior covariances, of shape (rows, rows, outputs)."""
        terms = self._covariance_terms(self.features.of(rows))
        return np.asarray(sum((root.T @ root)[..., None] * share for share, root in terms))

    def draws(self, rows: Rows, noise: np.ndarray) -> np.ndarray:
        """Turn normal noise of shape (rows, outputs, draws) into departures from the mean."""
        values, vectors = np.linalg.eigh(self.covariance(rows).transpose(2, 0, 1))
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        return (roots @ noise.transpose(1, 0, 2)).transpose(1, 0, 2)
