"""The mini-batch kernel regressor."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastfood._solvers.sgd.solver import SGDRegressorSolver as Defaults

from .base import LinearModel
from .scores import Regressor


class FastfoodRegressor(Regressor, LinearModel):
    """A kernel regressor, trained by mini-batch SGD on features made on the fly.

    Each output is centred and scaled inside, so the defaults suit any units.

    Parameters
    ----------
    loss : {"squared_error", "huber"}
    epsilon : float
        Where the Huber loss turns linear, in robust standard deviations of y.
    n_components, kernel, sigma, gamma, t, nu, method, threads, random_state
        As in :class:`FastfoodSampler`.
    alpha, learning_rate, batch_size, max_iter, early_stopping, validation_fraction,
    n_iter_no_change, tol, cache_size, warm_start, verbose
        As in :class:`FastfoodClassifier`.

    Attributes
    ----------
    coef_, intercept_, feature_map_, sigma_, offset_, scale_, n_iter_, loss_curve_,
    validation_scores_

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> X = np.linspace(0, 6, 200)[:, None]
    >>> y = 1e6 + np.sin(X[:, 0])
    >>> bool(ff.FastfoodRegressor(random_state=0).fit(X, y).score(X, y) > 0.99)
    True
    """

    __module__ = "fastfood"
    _settings = Defaults

    def __init__(
        self,
        n_components: int = Defaults.n_components,
        *,
        kernel: str = Defaults.kernel,
        sigma: Any = None,
        gamma: float | str | None = None,
        t: int = Defaults.t,
        nu: float = Defaults.nu,
        method: str = Defaults.method,
        loss: str = Defaults.loss,
        epsilon: float = Defaults.epsilon,
        alpha: float | str = Defaults.alpha,
        learning_rate: float | str = Defaults.learning_rate,
        batch_size: int = Defaults.batch_size,
        max_iter: int | None = None,
        early_stopping: bool = Defaults.early_stopping,
        validation_fraction: float = Defaults.validation_fraction,
        n_iter_no_change: int = Defaults.n_iter_no_change,
        tol: float = Defaults.tol,
        cache_size: float = Defaults.cache_size,
        warm_start: bool = False,
        verbose: int = 0,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> FastfoodRegressor:
        """Train, from scratch unless `warm_start` is set. y is (rows,) or (rows, outputs)."""
        self._fit(X, y, sample_weight)
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> FastfoodRegressor:
        """Make one pass over these rows. The first call fixes the map and the scale of y."""
        self._partial_fit(X, y, sample_weight)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return predictions in float64, shaped as y was."""
        rows = self._rows(X, reset=False)
        return self._fitted.predict(rows, self.threads)
