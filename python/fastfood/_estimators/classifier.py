"""The mini-batch kernel classifier."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastfood._data.labels import find_classes
from fastfood._solvers.sgd.solver import SGDClassifierSolver as Defaults

from .base import LinearModel
from .scores import Classifier


class FastfoodClassifier(Classifier, LinearModel):
    """A kernel classifier, trained by mini-batch SGD on features made on the fly.

    Parameters
    ----------
    n_components, kernel, sigma, gamma, t, nu, method, threads, random_state
        As in :class:`FastfoodSampler`.
    loss : {"log_loss", "hinge"}
        Softmax regression, or a linear SVM for each class against the rest.
    alpha : float or "auto"
        The objective is the mean loss plus ``alpha * |coef_|^2 / 2``.
    learning_rate : float or "auto"
        The first step's rate, applied to the gradient summed over the batch. `fit` lowers it
        linearly to 0. "auto" derives it from the spread of the features.
    batch_size : int
    max_iter : int, optional
        Epochs. By default 10, and up to 200 for fewer than 10,000 rows.
    class_weight : dict or "balanced", optional
    early_stopping : bool
        Hold out `validation_fraction` of the rows, stop after `n_iter_no_change` epochs that do
        not raise their score by `tol`, and keep the best epoch.
    validation_fraction : float
    n_iter_no_change : int
    tol : float
    cache_size : float
        The most megabytes to spend on keeping features between epochs, where that is faster. The
        model is the same either way.
    warm_start : bool
        `fit` goes on from the fitted model, with its map and classes, and starts the rate afresh.
    verbose : int
        Show a progress bar.

    Attributes
    ----------
    classes_, coef_, intercept_, feature_map_, sigma_, offset_, scale_, n_iter_, loss_curve_,
    validation_scores_

    Examples
    --------
    >>> import fastfood as ff
    >>> X, y = [[0, 0], [1, 1], [0, 1], [1, 0]], ["same", "same", "differ", "differ"]
    >>> ff.FastfoodClassifier(random_state=0).fit(X, y).predict([[0.9, 0.1]]).tolist()
    ['differ']
    """

    __module__ = "fastfood"
    _settings = Defaults
    loss: str
    class_weight: dict[Any, float] | str | None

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
        alpha: float | str = Defaults.alpha,
        learning_rate: float | str = Defaults.learning_rate,
        batch_size: int = Defaults.batch_size,
        max_iter: int | None = None,
        class_weight: dict[Any, float] | str | None = None,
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> FastfoodClassifier:
        """Train, from scratch unless `warm_start` is set. Labels may be of any one type."""
        self._fit(X, y, sample_weight)
        return self

    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> FastfoodClassifier:
        """Make one pass over these rows. The first call needs `classes`, and fixes the map."""
        if isinstance(self.class_weight, str):
            raise ValueError("partial_fit cannot know 'balanced' class weights: pass a dict")
        if not self.__sklearn_is_fitted__():
            if classes is None:
                raise ValueError("classes must be passed on the first call to partial_fit")
            classes = find_classes(classes)
        elif classes is None or np.array_equal(np.unique(classes), self.classes_):
            classes = self.classes_
        else:
            raise ValueError(f"classes={classes!r} differs from before: {self.classes_!r}")
        self._partial_fit(X, y, sample_weight, classes)
        return self
