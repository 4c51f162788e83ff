"""The mini-batch kernel regressor."""

from __future__ import annotations

from collections.abc import Callable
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
    n_components : int, default=4096
        The number of random features. More of them approximate the kernel better, at a proportional
        cost.
    kernel : {"rbf", "rbf_matern", "matern"}, default="rbf"
        The kernel to approximate: that of :func:`rbf`, :func:`rbf_matern` or :func:`matern`.
    sigma : float, array_like of shape (n_features,) or "median", default=None
        The bandwidth, or one for each column. "median" is the median distance between rows, from a
        sample. Give `sigma` or `gamma`, not both.
    gamma : float or "scale", default=None
        The bandwidth as scikit-learn states it, ``1 / (2 sigma^2)``. "scale", which applies if
        neither is given, is ``1 / (n_features * X.var())``.
    t : int, default=40
        The shape of the "rbf_matern" kernel. A larger one makes it narrower.
    nu : float, default=1.5
        The smoothness of the "matern" kernel.
    method : {"fastfood", "orthogonal", "butterfly"}, default="fastfood"
        How the frequencies are built. The last two approximate the kernel better at the same
        width, and "butterfly" is the quickest on more than 128 columns.
    loss : {"squared_error", "huber"}, default="squared_error"
        The loss to minimise. Huber's resists outliers in y.
    epsilon : float, default=0.25
        Where the Huber loss turns linear, in robust standard deviations of y.
    alpha : float or "auto", default="auto"
        The strength of the penalty: the objective is the mean loss plus ``alpha * |coef_|^2 / 2``.
        "auto" weakens it as the rows grow in number.
    C : float, default=None
        The penalty as SVC and SVR state it, in place of `alpha`, which is then
        ``1 / (C * total weight)``.
    learning_rate : float or "auto", default="auto"
        The first step's rate, applied to the gradient summed over the batch. `fit` lowers it
        linearly to 0. "auto" derives it from the variance of the features.
    batch_size : int, default=16
        The number of rows in each step.
    max_iter : int, default=None
        The number of epochs. By default 10, and up to 200 for fewer than 10,000 rows.
    early_stopping : bool, default=False
        Hold out some rows, stop when their score no longer rises, and keep the best epoch.
    validation_fraction : float, default=0.1
        The share of the rows that early stopping holds out.
    n_iter_no_change : int, default=5
        Early stopping ends after this many epochs with no gain.
    tol : float, default=0.0001
        The least rise in the validation score that counts as a gain.
    cache_size : float, default=128
        The most megabytes to spend on keeping features between epochs, where that is faster. The
        model is the same either way.
    warm_start : bool, default=False
        Let `fit` go on from the fitted model, with its map. The learning rate starts afresh.
    verbose : int, default=0
        Show a progress bar if it is not 0.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.

    Attributes
    ----------
    coef_ : ndarray of shape (n_components,) or (n_outputs, n_components)
        The weight of each random feature, in y's units.
    intercept_ : float or ndarray of shape (n_outputs,)
        The bias of each output.
    feature_map_ : FeatureMap
        The fitted map. The model applies it to ``(X - offset_) * scale_``.
    sigma_ : float or ndarray of shape (n_features,)
        The bandwidth in use.
    offset_ : ndarray of shape (n_features,)
        The training mean, which is subtracted from each row.
    scale_ : ndarray of shape (n_features,)
        The factor on each centred column: 1, unless the command line standardised it.
    alpha_ : float
        The penalty in use.
    n_iter_ : int
        The number of epochs that were run.
    loss_curve_ : list of float
        The mean training loss of each epoch. `partial_fit` and a warm start add to it.
    validation_scores_ : list of float
        With early stopping or `X_val`, the score on the held-out rows after each epoch: R^2, or its
        counterpart for the Huber loss.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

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
        C: float | None = None,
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

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        X_val: Any = None,
        y_val: Any = None,
        callback: Callable[[Any], object] | None = None,
    ) -> FastfoodRegressor:
        """Train, from scratch unless `warm_start` is set.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        y : array_like of shape (n_samples,) or (n_samples, n_outputs)
            The targets.
        sample_weight : array_like of shape (n_samples,), default=None
            A weight of 0 or more for each row. A weight of 2 counts as the row given twice.
        X_val : {array_like, sparse matrix} of shape (n_validation, n_features), default=None
            Rows to score after each epoch. Early stopping uses them, and then holds none out.
        y_val : array_like of n_validation rows, default=None
            Their targets.
        callback : callable, default=None
            Called as ``callback(estimator)`` after each epoch, when the estimator can predict and
            be saved. A true result stops the training.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, sample_weight, X_val, y_val, callback)
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> FastfoodRegressor:
        """Make one pass over these rows. The first call fixes the map and the scale of y.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        y : array_like of shape (n_samples,) or (n_samples, n_outputs)
            The targets.
        sample_weight : array_like of shape (n_samples,), default=None
            A weight of 0 or more for each row. A weight of 2 counts as the row given twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._partial_fit(X, y, sample_weight)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict the target of each row.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The predictions in float64, shaped as y was.
        """
        rows = self._rows(X, reset=False)
        return self._fitted.predict(rows, self.threads)
