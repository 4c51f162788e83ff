"""The ridge as a Gaussian process: its covariance, and draws of its weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fastfood._data.batch import Batch
from fastfood._support.arrays import Rows

from .factors import CONSTANT_AMPLITUDE, EPS, Cholesky, Factor, Spectrum, misfits
from .system import System


@dataclass(frozen=True)
class Group:
    """The outputs that share one alpha."""

    outputs: np.ndarray  # a mask
    factor: Factor
    freedom: float | None = None  # the effective number of parameters, if amplitudes are fitted

    def amplitudes(self, system: System) -> np.ndarray:
        """Return each output's prior variance: 1 or the likeliest, and 0 outside the group."""
        if self.freedom is None:
            return self.outputs.astype(float)
        solution, alpha = self.factor.solve(system.right), self.factor.alpha
        squares = np.sum(solution**2, axis=0)
        if system.is_dual:
            squares = np.sum(solution * system.right, axis=0) - alpha * squares
        # MacKay's form equals the other at the optimum. It also holds for data without noise,
        # whose optimum lies below the least alpha that is tried.
        likeliest = misfits(system, self.factor, solution) / system.free_rows
        variances = np.maximum(likeliest, squares / max(self.freedom, EPS))
        return self.outputs * np.where(system.yy > 0, variances, CONSTANT_AMPLITUDE)


class Posterior:
    """The distribution of the ridge's function about its mean."""

    def __init__(self, system: System, groups: list[Group]) -> None:
        self.system, self.groups = system, groups
        self._amplitudes = [group.amplitudes(system) for group in groups]

    def with_rows(self, system: System, added: Batch) -> Posterior:
        """Return the posterior of `system`, whose data is this one's and the `added` rows."""
        F, weights = system.features.of(added.rows), added.row_weights
        if system.has_intercept and weights.any():
            # The scatter about the new rows' own mean, and that of the two means.
            before, mean = self.system.data.weight, weights @ F / weights.sum()
            F = np.vstack([F - mean, mean - self.system.f_mean])
            weights = np.append(weights, before * weights.sum() / system.data.weight)
        F *= np.sqrt(weights)[:, None]
        groups = []
        for group in self.groups:
            assert isinstance(group.factor, Cholesky)
            groups.append(replace(group, factor=group.factor.with_rows(F)))
        return Posterior(system, groups)

    def _covariance_terms(self, F: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield pairs (c, R): output k's covariance at the rows of F is the sum of c[k] R^T R."""
        system = self.system
        F -= system.f_mean
        if system.is_dual:
            cross = np.vstack([E @ F.T for _, E in system.centred()])
        for amplitude, group in zip(self._amplitudes, self.groups, strict=True):
            factor = group.factor
            noise = amplitude * factor.alpha
            if system.has_intercept:
                yield noise / system.data.weight, np.ones((1, len(F)))
            if system.is_dual:
                yield from [(amplitude, F.T), (-amplitude, factor.root(cross))]
                continue
            if isinstance(factor, Spectrum):  # directions that no row spans keep their prior
                yield from [(amplitude, F.T), (-amplitude, factor.vectors.T @ F.T)]
            yield noise, factor.root(F.T)

    def std(self, rows: Rows) -> np.ndarray:
        """Return the standard deviations, of shape (rows, outputs)."""
        variance = np.zeros((rows.n_rows, len(self.system.yy)))
        for cut, F in self.system.features.chunks(rows):
            for share, root in self._covariance_terms(F):
                variance[cut] += np.outer(np.einsum("ij,ij->j", root, root), share)
        return np.sqrt(np.maximum(variance, 0))

    def covariance(self, rows: Rows) -> np.ndarray:
        """Return the covariances, of shape (rows, rows, outputs)."""
        terms = self._covariance_terms(self.system.features.of(rows))
        return np.asarray(sum((root.T @ root)[..., None] * share for share, root in terms))

    def _shrunk(self, factor: Factor, noise: np.ndarray) -> np.ndarray:
        """Turn standard normal columns into draws of the centred weights, at unit amplitude.

        In the dual form, a column has one further value for each kept row.
        """
        system = self.system
        if not system.is_dual:
            return factor.shrunk(noise)
        # Matheron's rule: a draw from the prior, less the ridge's fit to its noisy values.
        prior, errors = np.split(noise, [system.features.width])
        values = np.vstack([F @ prior for _, F in system.centred()])
        return prior - system.weights_of(factor.solve(values + np.sqrt(factor.alpha) * errors))

    def departures(
        self, count: int, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw how weights (count, outputs, n_components) and biases differ from their means."""
        system, width = self.system, self.system.features.width
        n_errors = system.data.n_rows if system.is_dual else 0
        noise = generator.standard_normal((count, len(system.yy), width + n_errors + 1))
        weights, levels = np.empty((*noise.shape[:2], width)), noise[..., -1]
        for amplitude, group in zip(self._amplitudes, self.groups, strict=True):
            outputs, scale = group.outputs, np.sqrt(amplitude[group.outputs])
            columns = noise[:, outputs, :-1].reshape(-1, width + n_errors).T
            shrunk = self._shrunk(group.factor, columns).T.reshape(count, -1, width)
            weights[:, outputs] = scale[:, None] * shrunk
            level_variance = group.factor.alpha / system.data.weight if system.has_intercept else 0
            levels[:, outputs] *= scale * np.sqrt(level_variance)
        return weights, levels - weights @ system.f_mean
