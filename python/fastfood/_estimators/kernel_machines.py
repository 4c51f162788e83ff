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
        """Learn the kernel, and solve for the weights."""
        self._fit(X, y, sample_weight, noise_std)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the target of each row, and if asked its uncertainty."""
        rows, model = self._rows(X, reset=False), self._fitted
        mean = model.predict(rows, self.threads)
        if not return_std:
            return mean
        return mean, model.shaped(self._solution.posterior.std(rows, checks.threads(self.threads)))

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """Return an interval for a new target at each row, with its noise.

        Held-out errors set the widths, so the errors need not be normal.
        """
        coverage = checks.fraction("coverage", coverage)
        rows, model = self._rows(X, reset=False), self._fitted
        means, threads = model.outputs(rows, self.threads), checks.threads(self.threads)
        return model.shaped(self._solution.interval(means, rows, coverage, threads), 1)

    def gradient(self, X: Any, return_std: bool = False) -> Any:
        """Return the derivative of the prediction in each column of X."""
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
        """Learn the kernel, solve for the weights, and calibrate the probabilities."""
        self._fit(X, y, sample_weight)
        return self
