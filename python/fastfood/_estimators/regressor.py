"""The mini-batch kernel regressor."""

from __future__ import annotations

from typing import Any

import numpy as np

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

    def __init__(
        self,
        n_components: int = 4096,
        *,
        kernel: str = "rbf",
        sigma: Any = None,
        gamma: float | str | None = None,
        t: int = 40,
        nu: float = 1.5,
        method: str = "fastfood",
        loss: str = "squared_error",
        epsilon: float = 0.25,
        alpha: float | str = "auto",
        learning_rate: float | str = "auto",
        batch_size: int = 16,
        max_iter: int | None = None,
        early_stopping: bool = False,
        validation_fraction: float = 0.1,
        n_iter_no_change: int = 5,
        tol: float = 1e-4,
        cache_size: float = 128,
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
        self._fit_more(X, y, sample_weight)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return predictions in float64, shaped as y was."""
        rows = self._rows(X, reset=False)
        return self._fitted.predict(rows, self.threads)
