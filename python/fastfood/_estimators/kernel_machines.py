"""The kernel machines that learn their kernel and choose their solver."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fastfood._data.data import Arrays
from fastfood._models.base import SolvedModel
from fastfood._solvers.exact.solution import ExactSolution
from fastfood._solvers.exact.solver import KernelClassifierSolver, KernelRegressorSolver
from fastfood._support import checks

from .base import Learner, adopt, names_of, settings_of, unchanged_on_error
from .scores import Classifier, Regressor
from .targets import check_noise

Defaults = KernelRegressorSolver


class KernelMachine(Learner):
    _fitted: SolvedModel

    def _fit(self, X: Any, y: Any, sample_weight: Any, noise_std: Any = None) -> None:
        settings_of(self)  # bad arguments fail before any work
        with unchanged_on_error(self):
            data = self._data(X, y, sample_weight, reset=True)
            if noise_std is not None:
                noise = check_noise(noise_std, data.whole.targets.shape)
                data = Arrays(replace(data.whole, noise_std=noise), data.is_flat)
            adopt(self, self._train(data, None), names_of(self))


class KernelRegressor(Regressor, KernelMachine):
    """Kernel regression that learns its kernel, in time that is linear in the rows.

    It takes the place of SVR, KernelRidge or a Gaussian process, with nothing to tune or scale.
    With numbers for `sigma` and `alpha` and no intercept, it is KernelRidge and
    GaussianProcessRegressor on the columns as they are given.

    The fitted model holds the training rows, and so do its file and its pickle. Far from those
    rows, predictions return to a mean of the targets.

    Parameters
    ----------
    kernel : {"auto", "rbf", "matern"}, default="auto"
        "auto" learns the best of the Gaussian and the three Matern kernels. With a given bandwidth
        it is "rbf".
    nu : {0.5, 1.5, 2.5, inf}, default=1.5
        The smoothness, if `kernel` is "matern".
    sigma : "learn", float or array_like of shape (n_features,), default="learn"
        The bandwidth, or one for each column, in the columns' own units.
    gamma : float or "scale", default=None
        The bandwidth as SVC states it, ``1 / (2 sigma^2)``, in place of `sigma`. "scale" is ``1 /
        (n_features * X.var())``.
    metric : {"auto", "scalar", "diagonal", "full"}, default="auto"
        What is learnt of the distance: one bandwidth for standardised columns, one for each column,
        or a matrix that also mixes them. "auto" takes the simplest that held-out rows do not
        reject.
    alpha : float or "auto", default="auto"
        The variance of the noise over that of the kernel, which is KernelRidge's penalty. "auto"
        learns it.
    fit_intercept : bool, default=True
        Whether to fit an intercept, which is not penalised. The "fastfood" solver always has one.
    solver : {"auto", "cholesky", "local", "fastfood"}, default="auto"
        "cholesky" is exact, for up to 32,768 rows. "local" solves overlapping cells of neighbouring
        rows exactly, and blends them. "fastfood" trains on random features by SGD. "auto" takes the
        first for few rows, the second for many narrow rows, and for many wide rows the third,
        unless the second validates better.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.
    verbose : int, default=0
        Show a progress bar that names the stage, if it is not 0.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_outputs,)
        The variance of the noise over that of the kernel, at a weight of 1.
    noise_std_ : float or ndarray of shape (n_outputs,)
        The standard deviation of a typical row's noise, in y's units, beyond any that `fit` was
        told of.
    validation_scores_ : dict
        "r2", "rmse" and "mae" on held-out rows, each predicted from the other rows. No metric was
        fitted to them, beyond one bandwidth or, for under 300 rows, one for each column.
    kernel_ : {"rbf", "matern"}
        The kernel in use.
    nu_ : float
        Its smoothness, which is infinite for "rbf".
    metric_ : {"scalar", "diagonal", "full"}
        The metric in use.
    solver_ : {"cholesky", "local", "fastfood"}
        The solver that was used.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the mean squared gradient, in units of that column's deviation. They
        sum to 1, or are all 0.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> X = np.random.default_rng(0).uniform(0, 6, (200, 2))
    >>> model = ff.KernelRegressor(random_state=0).fit(X, np.sin(X[:, 0]))
    >>> mean, std = model.predict([[1.5, 3.0]], return_std=True)
    >>> mean.round(2), bool(std[0] < 0.01), model.feature_importances_.round(2)
    (array([1.]), True, array([1., 0.]))
    """

    __module__ = "fastfood"
    _settings = KernelRegressorSolver

    def __init__(
        self,
        kernel: str = Defaults.kernel,
        *,
        nu: float = Defaults.nu,
        sigma: Any = Defaults.sigma,
        gamma: float | str | None = None,
        metric: str = Defaults.metric,
        alpha: float | str = Defaults.alpha,
        fit_intercept: bool = Defaults.fit_intercept,
        solver: str = Defaults.solver,
        threads: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    @property
    def _solution(self) -> ExactSolution:
        assert isinstance(self._fitted.solution, ExactSolution)
        return self._fitted.solution

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, noise_std: Any = None
    ) -> KernelRegressor:
        """Learn the kernel, and solve for the weights.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        y : array_like of shape (n_samples,) or (n_samples, n_outputs)
            The targets. Outputs share the kernel, and each has its own noise.
        sample_weight : array_like of shape (n_samples,), default=None
            A weight of 0 or more for each row. A weight of 2 counts as the row given twice.
        noise_std : float, array_like of shape (n_samples,) or of y's shape, default=None
            The known standard deviation of each target's error, in y's units. Any further noise is
            learnt, unless `alpha` is given.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, sample_weight, noise_std)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the target of each row, and if asked its uncertainty.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        return_std : bool, default=False
            Also return the standard deviation of the function, which leaves out the noise.

        Returns
        -------
        mean : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The posterior mean, in float64.
        std : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            Only with `return_std`.
        """
        rows, model = self._rows(X, reset=False), self._fitted
        mean = model.predict(rows, self.threads)
        if not return_std:
            return mean
        return mean, model.shaped(self._solution.posterior.std(rows, checks.threads(self.threads)))

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """Return an interval for a new target at each row, with its noise.

        Held-out errors set the widths, so the errors need not be normal.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        coverage : float, default=0.9
            The share of new targets that the intervals should hold.

        Returns
        -------
        ndarray of shape (n_samples, 2) or (n_samples, n_outputs, 2)
            The lower and upper bounds.
        """
        coverage = checks.fraction("coverage", coverage)
        rows, threads = self._rows(X, reset=False), checks.threads(self.threads)
        return self._fitted.shaped(self._solution.interval(rows, coverage, threads), 1)

    def gradient(self, X: Any, return_std: bool = False) -> Any:
        """Return the derivative of the prediction in each column of X.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        return_std : bool, default=False
            Also return the derivatives of the standard deviation that `predict` gives.

        Returns
        -------
        of_mean : ndarray of shape (n_samples, n_features) or (n_samples, n_outputs, n_features)
            The derivatives of the mean.
        of_std : ndarray of shape (n_samples, n_features) or (n_samples, n_outputs, n_features)
            Only with `return_std`.
        """
        rows, model = self._rows(X, reset=False), self._fitted
        solution, threads = self._solution, checks.threads(self.threads)
        of_mean = model.shaped(solution.gradients(rows, threads), 1)
        if not return_std:
            return of_mean
        return of_mean, model.shaped(solution.posterior.std_gradients(rows, threads), 1)


class KernelClassifier(Classifier, KernelMachine):
    """A kernel classifier that learns its kernel, in time that is linear in the rows.

    It takes the place of SVC, with nothing to tune or scale. It fits each class against the rest by
    least squares, and turns the scores into probabilities that are calibrated on held-out rows.

    Unless `solver_` is "fastfood", the fitted model holds the training rows, and so do its file and
    its pickle.

    Parameters
    ----------
    kernel : {"auto", "rbf", "matern"}, default="auto"
        "auto" learns the best of the Gaussian and the three Matern kernels. With a given bandwidth
        it is "rbf".
    nu : {0.5, 1.5, 2.5, inf}, default=1.5
        The smoothness, if `kernel` is "matern".
    sigma : "learn", float or array_like of shape (n_features,), default="learn"
        The bandwidth, or one for each column, in the columns' own units.
    gamma : float or "scale", default=None
        The bandwidth as SVC states it, ``1 / (2 sigma^2)``, in place of `sigma`. "scale" is ``1 /
        (n_features * X.var())``.
    metric : {"auto", "scalar", "diagonal", "full"}, default="auto"
        What is learnt of the distance: one bandwidth for standardised columns, one for each column,
        or a matrix that also mixes them. "auto" takes the simplest that held-out rows do not
        reject.
    alpha : float or "auto", default="auto"
        The variance of the noise over that of the kernel, which is KernelRidge's penalty. "auto"
        learns it.
    fit_intercept : bool, default=True
        Whether to fit an intercept, which is not penalised. The "fastfood" solver always has one.
    solver : {"auto", "cholesky", "local", "fastfood"}, default="auto"
        "cholesky" is exact, for up to 32,768 rows. "local" solves overlapping cells of neighbouring
        rows exactly, and blends them. "fastfood" trains on random features by SGD. "auto" takes the
        first for few rows, the second for many narrow rows, and for many wide rows the third,
        unless the second validates better.
    class_weight : dict or "balanced", default=None
        A weight for the rows of each class. "balanced" gives all classes the same total.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.
    verbose : int, default=0
        Show a progress bar that names the stage, if it is not 0.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    alpha_ : float
        The variance of the noise over that of the kernel, at a weight of 1.
    validation_scores_ : dict
        "accuracy" and "log_loss" on held-out rows, each predicted from the other rows.
    kernel_ : {"rbf", "matern"}
        The kernel in use.
    nu_ : float
        Its smoothness, which is infinite for "rbf".
    metric_ : {"scalar", "diagonal", "full"}
        The metric in use.
    solver_ : {"cholesky", "local", "fastfood"}
        The solver that was used.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the mean squared gradient, in units of that column's deviation. They
        sum to 1, or are all 0.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

    Examples
    --------
    >>> import fastfood as ff
    >>> from sklearn.datasets import make_moons
    >>> X, y = make_moons(200, noise=0.1, random_state=0)
    >>> ff.KernelClassifier(random_state=0).fit(X, y).predict([[0, 1], [1, -0.5]]).tolist()
    [0, 1]
    """

    __module__ = "fastfood"
    _settings = KernelClassifierSolver

    def __init__(
        self,
        kernel: str = Defaults.kernel,
        *,
        nu: float = Defaults.nu,
        sigma: Any = Defaults.sigma,
        gamma: float | str | None = None,
        metric: str = Defaults.metric,
        alpha: float | str = Defaults.alpha,
        fit_intercept: bool = Defaults.fit_intercept,
        solver: str = Defaults.solver,
        class_weight: dict[Any, float] | str | None = None,
        threads: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> KernelClassifier:
        """Learn the kernel, solve for the weights, and calibrate the probabilities.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        y : array_like of shape (n_samples,)
            The labels, which may be of any one type.
        sample_weight : array_like of shape (n_samples,), default=None
            A weight of 0 or more for each row. A weight of 2 counts as the row given twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, sample_weight)
        return self
