"""The mini-batch kernel classifier."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fastfood._data.labels import find_classes
from fastfood._solvers.sgd.solver import SGDClassifierSolver as Defaults

from .base import LinearModel
from .scores import Classifier
from .targets import is_label_matrix


class FastfoodClassifier(Classifier, LinearModel):
    """A kernel classifier, trained by mini-batch SGD on features made on the fly.

    Parameters
    ----------
    n_components : int, default=16384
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
    loss : {"log_loss", "hinge"}, default="log_loss"
        Softmax regression, or a linear SVM for each class against the rest. Only "log_loss" gives
        probabilities.
    alpha : float or "auto", default="auto"
        The strength of the penalty: the objective is the mean loss plus ``alpha * |coef_|^2 / 2``.
        "auto" follows the noise of the labels, and weakens as the rows grow in number. In
        `partial_fit`, which sees each row once, it stays weak.
    C : float, default=None
        The penalty as SVC and SVR state it, in place of `alpha`, which is then
        ``1 / (C * total weight)``.
    learning_rate : float or "auto", default="auto"
        The first step's rate, applied to the gradient summed over the batch. `fit` lowers it
        linearly to 0. "auto" derives it from the variance of the features.
    batch_size : int, default=64
        The number of rows in each step.
    max_iter : int, default=None
        The number of epochs. By default 10, and up to 200 for fewer than 10,000 rows.
    class_weight : dict or "balanced", default=None
        A weight for the rows of each class. "balanced" gives all classes the same total.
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
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted; or for a matrix of labels, its columns' indices.
    coef_ : ndarray of shape (n_classes, n_components), or (1, n_components) for two classes
        The weight of each random feature.
    intercept_ : ndarray of shape (n_classes,), or (1,) for two classes
        The bias of each score.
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
        With early stopping or `X_val`, the accuracy on the held-out rows after each epoch.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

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
        C: float | None = None,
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        X_val: Any = None,
        y_val: Any = None,
        callback: Callable[[Any], object] | None = None,
    ) -> FastfoodClassifier:
        """Train, from scratch unless `warm_start` is set.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        y : array_like of shape (n_samples,) or (n_samples, n_labels)
            The labels, which may be of any one type; or a matrix of 0 and 1, for several labels.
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

    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> FastfoodClassifier:
        """Make one pass over these rows. The first call fixes the map.

        Parameters
        ----------
        X : {array_like, sparse matrix} of shape (n_samples, n_features)
            The input rows.
        y : array_like of shape (n_samples,) or (n_samples, n_labels)
            The labels, which may be of any one type; or a matrix of 0 and 1, for several labels.
        classes : array_like of shape (n_classes,), default=None
            All the labels that the stream will hold. The first call needs them.
        sample_weight : array_like of shape (n_samples,), default=None
            A weight of 0 or more for each row. A weight of 2 counts as the row given twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        if isinstance(self.class_weight, str):
            raise ValueError("partial_fit cannot know 'balanced' class weights: pass a dict")
        if is_label_matrix(y):
            classes = None
        elif not self.__sklearn_is_fitted__():
            if classes is None:
                raise ValueError("classes must be passed on the first call to partial_fit")
            classes = find_classes(classes)
        elif classes is None or np.array_equal(np.unique(classes), self.classes_):
            classes = self.classes_
        else:
            raise ValueError(f"classes={classes!r} differs from before: {self.classes_!r}")
        self._partial_fit(X, y, sample_weight, classes)
        return self
