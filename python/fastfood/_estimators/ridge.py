"""Exact ridge regression on the features, and its reading as a Gaussian process."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin

from .._support import checks
from .base import LinearModel, draw_seed


class FastfoodRidge(MultiOutputMixin, RegressorMixin, LinearModel):
    """Kernel ridge regression in memory that does not grow with the rows.

    It minimises ``|y - features @ coef_ - intercept_|^2 + alpha |coef_|^2`` exactly, in float64.
    That is also the posterior mean of a Gaussian process with this kernel, of unit variance, and
    noise of variance `alpha`.

    Parameters
    ----------
    alpha : float, array_like of shape (outputs,) or "auto"
        "auto" maximises the marginal likelihood, from the same one pass over the data. It also
        fits the kernel's variance for each output, so error bars are in that output's units.
    fit_intercept : bool
        The intercept is not penalised.
    n_components, kernel, sigma, gamma, t, nu, method, threads, random_state
        As in :class:`FastfoodSampler`.

    Attributes
    ----------
    alpha_, coef_, intercept_, feature_map_, sigma_, offset_, scale_

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> X = np.linspace(0, 6, 50)[:, None]
    >>> ridge = ff.FastfoodRidge(alpha=1e-4, sigma=1.0, random_state=0).fit(X, np.sin(X[:, 0]))
    >>> mean, std = ridge.predict([[3.0], [20.0]], return_std=True)
    >>> bool(std[0] < 0.01 and std[1] > 0.9)
    True
    """

    __module__ = "fastfood"

    def __init__(
        self,
        n_components: int = 2048,
        *,
        alpha: Any = 1.0,
        fit_intercept: bool = True,
        kernel: str = "rbf",
        sigma: Any = None,
        gamma: float | str | None = None,
        t: int = 40,
        nu: float = 1.5,
        method: str = "fastfood",
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    @property
    def alpha_(self) -> Any:
        """The penalty in use: a number, or an array with one for each output."""
        return copy(self._fitted.alpha)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> FastfoodRidge:
        """Solve for y of shape (rows,) or (rows, outputs). A weight of 2 is a row given twice."""
        self._fit(X, y, sample_weight)
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> FastfoodRidge:
        """Add rows. The first call fixes the map; the solving waits until a result is wanted."""
        self._fit_more(X, y, sample_weight)
        return self

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Return the mean in float64, and if asked the function's deviation or covariance.

        These leave out the noise, and are shaped as ``GaussianProcessRegressor`` shapes them.
        """
        if return_std and return_cov:
            raise ValueError("ask for return_std or return_cov, not both")
        rows, fitted = self._rows(X, reset=False), self._fitted
        mean = fitted.predict(rows, self.threads)
        if not (return_std or return_cov):
            return mean
        ridge = fitted.state("the uncertainty")
        return mean, fitted.shaped(ridge.std(rows) if return_std else ridge.covariance(rows))

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> np.ndarray:
        """Draw from the posterior, in the shape (rows, n_samples) or (rows, outputs, n_samples)."""
        n_samples = checks.integer("n_samples", n_samples, 1)
        rows = self._rows(X, reset=False)
        ridge = self._fitted.state("sample_y")
        mean = self._fitted.outputs(rows, self.threads)
        noise = np.random.default_rng(draw_seed(random_state)).normal(size=(*mean.shape, n_samples))
        return self._fitted.shaped(mean[..., None] + ridge.draws(rows, noise), 1)
