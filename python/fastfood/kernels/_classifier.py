"""Logistic regression with a kernel, by SGD, in six ways that trade time for memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from fastfood._data.labels import best_class, class_indices, find_classes, probabilities
from fastfood._estimators.base import draw_seed, unchanged_on_error
from fastfood._estimators.targets import check_labels
from fastfood._support import checks, streams
from fastfood._support.arrays import CHUNK_VALUES, slices

from ._algebra import MAX_WIDTH, Kernel, KernelFeatures, NoFeatureMapError
from ._radial import RBF

STRATEGIES = ("features", "cached_features", "kernel", "gram", "approximate", "cached_approximate")


class Cost(NamedTuple):
    """The cost of one strategy, beyond the training set."""

    operations: int
    megabytes: float


class KernelSGDClassifier(ClassifierMixin, BaseEstimator):
    """Kernel logistic regression, one row a step, with no bias.

    With n rows of d columns, D features and T steps, the strategies cost:

    =====================  ==========================================  ==========  ======
    strategy               what it does                                time        memory
    =====================  ==========================================  ==========  ======
    "features"             exact features, made at each step           d D T       D
    "cached_features"      exact features, made once                   n d D + DT  n D
    "kernel"               kernel values, computed at each step        n d T       n
    "gram"                 kernel values, computed once                n^2 d + nT  n^2
    "approximate"          as "features", on random features           d D T       D
    "cached_approximate"   as "cached_features", on random features    n d D + DT  n D
    =====================  ==========================================  ==========  ======

    With one seed, the first four give the same model.

    Parameters
    ----------
    kernel : Kernel, default=None
        Any kernel of this module. By default it is ``RBF(1.0)``.
    strategy : str, default="auto"
        One of the above, or "auto" for the quickest that fits `memory_budget`.
    learning_rate : float, default=0.1
        The size of each step.
    max_iter : int, default=20
        The number of passes. T is this times n, and each step draws a row at random.
    n_components : int, default=2048
        The number of random features, for the approximate strategies.
    method : {"fastfood", "orthogonal", "butterfly", "dense"}, default="fastfood"
        How the random frequencies are built. "dense" is ``sqrt(2 / D) cos(W x + b)`` with
        independent rows of W.
    memory_budget : float, default=1024
        The megabytes that "auto" may use.
    verbose : int, default=0
        Print the costs and the choice, if it is not 0.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.

    Attributes
    ----------
    strategy_ : str
        The strategy that was used.
    costs_ : dict
        The operations and megabytes of each strategy that this kernel allows.
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    n_iter_ : int
        The number of epochs that were run.
    n_features_in_ : int
        The number of columns seen in `fit`.

    Examples
    --------
    >>> from fastfood.kernels import KernelSGDClassifier, Polynomial
    >>> X, y = [[1, 1], [-1, -1], [1, -1], [-1, 1]], [0, 0, 1, 1]
    >>> model = KernelSGDClassifier(Polynomial(2), random_state=0).fit(X, y)
    >>> model.strategy_, model.predict([[2, -2]]).tolist()
    ('gram', [1])
    """

    __module__ = "fastfood.kernels"

    def __init__(
        self,
        kernel: Kernel | None = None,
        strategy: str = "auto",
        *,
        learning_rate: float = 0.1,
        max_iter: int = 20,
        n_components: int = 2048,
        method: str = "fastfood",
        memory_budget: float = 1024,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.kernel = kernel
        self.strategy = strategy
        self.learning_rate = learning_rate
        self.max_iter = max_iter
        self.n_components = n_components
        self.method = method
        self.memory_budget = memory_budget
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> KernelSGDClassifier:
        """Train from scratch. More than two classes share one softmax.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The input rows.
        y : array_like of shape (n_samples,)
            The labels, which may be of any one type.

        Returns
        -------
        self
            The fitted estimator.
        """
        kernel = RBF() if self.kernel is None else self.kernel
        if not isinstance(kernel, Kernel):
            raise TypeError(f"kernel must come from fastfood.kernels, got {kernel!r}")
        checks.choice("strategy", self.strategy, ("auto", *STRATEGIES))
        checks.positive("learning_rate", self.learning_rate)
        checks.integer("n_components", self.n_components, 1)
        with unchanged_on_error(self):
            self.n_iter_ = checks.integer("max_iter", self.max_iter, 1)
            X = validate_data(self, X, dtype=np.float64, order="C", copy=True)
            labels, seed = check_labels(y, len(X)), draw_seed(self.random_state)
            self.classes_ = find_classes(labels)
            self.costs_ = self._costs(kernel, *X.shape)
            self.strategy_ = self._choose() if self.strategy == "auto" else self.strategy
            if self.verbose:
                for name, cost in self.costs_.items():
                    mark = "  <- used" if name == self.strategy_ else ""
                    print(
                        f"{name:19}{cost.operations:9.2g} operations{cost.megabytes:9.2g} MB{mark}"
                    )
            self._basis: KernelFeatures | tuple[Kernel, np.ndarray] = kernel, X
            if self.strategy_ not in ("kernel", "gram"):
                width = self.n_components if "approximate" in self.strategy_ else None
                self._basis = kernel.feature_map(X.shape[1], width, method=self.method, seed=seed)
            self._weights = self._descend(X, class_indices(labels, self.classes_), seed)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return each class's score for each row.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The input rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes) or (n_samples,)
            The scores. With two classes there is one, which is positive for the second.
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> np.ndarray:
        """Return the best class of each row.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The input rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The classes.
        """
        best = best_class(self._scores(X))
        return self.classes_[best]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability for each row.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The input rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, in the order of `classes_`.
        """
        return probabilities(self._scores(X))

    def _costs(self, kernel: Kernel, n: int, d: int) -> dict[str, Cost]:
        steps, megabyte = self.max_iter * n, 2**20 / 8
        costs = {
            "kernel": Cost(n * d * steps, n / megabyte),
            "gram": Cost(n * n * d + n * steps, n * n / megabyte),
        }
        for name, n_components in (("features", None), ("approximate", self.n_components)):
            try:
                width = kernel._width(d, n_components)
            except NoFeatureMapError:
                continue
            if width <= MAX_WIDTH:
                costs[name] = Cost(d * width * steps, width / megabyte)
                costs[f"cached_{name}"] = Cost(n * d * width + width * steps, n * width / megabyte)
        return {name: costs[name] for name in STRATEGIES if name in costs}

    def _choose(self) -> str:
        budget = checks.positive("memory_budget", self.memory_budget)
        fitting = [name for name, cost in self.costs_.items() if cost.megabytes <= budget]
        if not fitting:
            least = min(cost.megabytes for cost in self.costs_.values())
            raise ValueError(f"no strategy fits memory_budget={budget:g}: the least is {least:.3g}")
        return min(fitting, key=lambda name: self.costs_[name].operations)

    def _expand(self, X: np.ndarray) -> np.ndarray:
        """Return what the weights multiply: features, or kernel values with the training rows."""
        if isinstance(self._basis, KernelFeatures):
            return self._basis._embed(X)
        kernel, training_rows = self._basis
        return kernel._gram(X, training_rows)

    def _descend(self, X: np.ndarray, labels: np.ndarray, seed: int) -> np.ndarray:
        expand: Callable[[slice], np.ndarray] = lambda rows: self._expand(X[rows])  # noqa: E731
        n_classes = len(self.classes_)
        generator = streams.generator(seed, streams.Stream.KERNEL_SGD)
        is_dual = not isinstance(self._basis, KernelFeatures)
        with np.errstate(all="ignore"):
            if self.strategy_ in ("gram", "cached_features", "cached_approximate"):
                expand = self._expand(X).__getitem__
            weights = np.zeros((1 if n_classes == 2 else n_classes, expand(slice(1)).shape[1]))
            for _ in range(self.max_iter):
                for row in generator.integers(len(X), size=len(X)).tolist():
                    vector = expand(slice(row, row + 1))[0]
                    step = self.learning_rate * _slopes(weights @ vector, labels[row])
                    if is_dual:
                        weights[:, row] -= step
                    else:
                        weights -= step[:, None] * vector
                if not np.isfinite(weights).all():
                    raise ValueError("training diverged: scale X down or lower learning_rate")
        return weights

    def _scores(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        cuts = slices(len(X), max(1, CHUNK_VALUES // self._weights.shape[1]))
        scores = np.vstack([self._expand(X[cut]) @ self._weights.T for cut in cuts])
        if not np.isfinite(scores).all():
            raise ValueError("the kernel overflows on these rows: scale them down")
        return scores


def _slopes(scores: np.ndarray, label: int) -> np.ndarray:
    if len(scores) == 1:
        return expit(scores) - label
    slopes = np.exp(scores - scores.max())
    slopes /= slopes.sum()
    slopes[label] -= 1
    return slopes
