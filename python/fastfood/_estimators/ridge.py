"""Exact ridge regression on the features, and its reading as a Gaussian process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from fastfood._solvers.ridge.functions import Functions, draw_functions
from fastfood._solvers.ridge.solver import RidgeSolution
from fastfood._solvers.ridge.solver import RidgeSolver as Defaults
from fastfood._support import checks
from fastfood._support.arrays import Rows

from .base import LinearModel, draw_seed
from .scores import Regressor


class FastfoodRidge(Regressor, LinearModel):
    """Kernel ridge regression in memory that does not grow with the rows.

    It minimises ``|y - features @ coef_ - intercept_|^2 + alpha |coef_|^2`` exactly, in float64.
    That is also the posterior mean of a Gaussian process with this kernel, of unit variance, and
    noise of variance `alpha`.

    Parameters
    ----------
    n_components : int, default=2048
        The number of random features. More of them approximate the kernel better, at a proportional
        cost.
    alpha : float, array_like of shape (n_outputs,) or "auto", default=1.0
        The penalty, which is also the variance of the noise. "auto" maximises the marginal
        likelihood, from the same one pass over the data. It fits the noise and the kernel's
        variance for each output, so error bars are in that output's units.
    fit_intercept : bool, default=True
        Whether to fit an intercept, which is not penalised.
    kernel : {"rbf", "rbf_matern", "matern"}, default="rbf"
        The kernel to approximate: that of :func:`rbf`, :func:`rbf_matern` or :func:`matern`.
    sigma : float, array_like of shape (n_features,), "median" or "learn", default=None
        The bandwidth, or one for each column. "median" is the median distance between rows. "learn"
        finds one for each column by marginal likelihood, whatever its units; the default alpha is
        then learnt too, and any other number is kept.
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
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_outputs,)
        The penalty in use.
    log_marginal_likelihood_ : float
        The log density of the training targets under the process, summed over the outputs.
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
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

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
    _settings = Defaults

    def __init__(
        self,
        n_components: int = Defaults.n_components,
        *,
        alpha: Any = Defaults.alpha,
        fit_intercept: bool = Defaults.fit_intercept,
        kernel: str = Defaults.kernel,
        sigma: Any = None,
        gamma: float | str | None = None,
        t: int = Defaults.t,
        nu: float = Defaults.nu,
        method: str = Defaults.method,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    @property
    def _solution(self) -> RidgeSolution:
        assert isinstance(self._fitted.solution, RidgeSolution)
        return self._fitted.solution

    @property
    def alpha_(self) -> Any:
        """The penalty in use: a number, or an array with one for each output."""
        return copy(self._solution.alpha)

    @property
    def log_marginal_likelihood_(self) -> float:
        """The log density of the training targets under the process, summed over the outputs."""
        if (value := self._solution.log_likelihood) is None:
            raise AttributeError("this model was saved without its likelihood: fit it again")
        return value

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> FastfoodRidge:
        """Solve for the weights.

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
        self._fit(X, y, sample_weight)
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> FastfoodRidge:
        """Add rows. The first call fixes the map; the solving waits until a result is wanted.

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

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict the target of each row, and if asked its uncertainty.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        return_std : bool, default=False
            Also return the standard deviation of the function, which leaves out the noise.
        return_cov : bool, default=False
            Also return the covariance of the function between the rows.

        Returns
        -------
        mean : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The posterior mean, in float64.
        std : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            Only with `return_std`.
        cov : ndarray of shape (n_samples, n_samples) or (n_samples, n_samples, n_outputs)
            Only with `return_cov`.
        """
        if return_std and return_cov:
            raise ValueError("ask for return_std or return_cov, not both")
        rows, fitted = self._rows(X, reset=False), self._fitted
        mean = fitted.predict(rows, self.threads)
        if not (return_std or return_cov):
            return mean
        posterior = self._solution.state("the uncertainty").posterior
        return mean, fitted.shaped((posterior.std if return_std else posterior.covariance)(rows))

    def _draws(self, name: str, count: int, random_state: Any) -> Iterator[Functions]:
        check_is_fitted(self)
        count, ridge = checks.integer(name, count, 1), self._solution.state("sampling")
        return draw_functions(ridge, count, draw_seed(random_state))

    def sample_functions(self, n: int, random_state: Any = None) -> SampledFunctions:
        """Draw whole functions from the posterior, which can be evaluated and optimised.

        Parameters
        ----------
        n : int
            The number of functions.
        random_state : int, RandomState or Generator, default=None
            Fixes the draws.

        Returns
        -------
        callable
            ``f(X)`` has the shape (rows, n), and ``f.gradient(X)`` the shape (rows, n, columns).
            With several outputs, their axis follows that of the rows. Further training does not
            change ``f``.
        """
        blocks = list(self._draws("n", n, random_state))
        frozen = FastfoodRidge()  # it checks X as this one does now, and holds no training state
        frozen.__dict__.update(vars(self), _fitted=self._fitted.snapshot())
        return SampledFunctions(
            blocks, partial(FastfoodRidge._new_rows, frozen), self._fitted.is_flat, self.threads
        )

    def _new_rows(self, X: Any) -> Rows:
        return self._rows(X, reset=False)

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> np.ndarray:
        """Draw functions from the posterior, and evaluate them at X.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_rows, n_features)
            The rows at which the functions are evaluated.
        n_samples : int, default=1
            The number of functions.
        random_state : int, RandomState or Generator, default=0
            Fixes the draws.

        Returns
        -------
        ndarray of shape (n_rows, n_samples) or (n_rows, n_outputs, n_samples)
            Their values.
        """
        blocks, rows = self._draws("n_samples", n_samples, random_state), self._new_rows(X)
        values = [block.values(rows, checks.threads(self.threads)) for block in blocks]
        return self._fitted.shaped(np.concatenate(values, axis=2), 1)


class SampledFunctions:
    """Functions from :meth:`FastfoodRidge.sample_functions`.

    A function's value at a row does not depend on the rows that come with it.
    """

    def __init__(
        self,
        blocks: list[Functions],
        read: Callable[[Any], Rows],
        is_flat: bool,
        threads: int | None,
    ) -> None:
        self._blocks, self._read, self._is_flat = blocks, read, is_flat
        self._threads = checks.threads(threads)

    def _joined(self, results: list[np.ndarray]) -> np.ndarray:
        joined = np.concatenate(results, axis=2)
        return joined[:, 0] if self._is_flat else joined

    def __call__(self, X: Any) -> np.ndarray:
        rows = self._read(X)
        return self._joined([block.values(rows, self._threads) for block in self._blocks])

    def gradient(self, X: Any) -> np.ndarray:
        """Return each function's derivative in each column of X."""
        rows = self._read(X)
        return self._joined([block.gradients(rows, self._threads) for block in self._blocks])
