"""The estimators that need no tuning."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin

from .. import _checks
from .._auto.fit import fit_auto
from .._learning.data import Arrays, Part
from .._tables.frames import is_frame, rows_where
from . import frames
from .base import Learner, adopt, draw_seed, fitted_of, settings_of, train, unchanged_on_error
from .images import flattened, has_axes
from .scores import Classifier
from .targets import check_targets, check_weights


class Automatic(Learner):
    shape: tuple[int, ...] | None

    def _fit_images(self, X: Any, y: Any, sample_weight: Any) -> None:
        settings, (flat, shape) = settings_of(self), flattened(X, self.shape)
        with unchanged_on_error(self):
            data = self._data(self._rows(flat, reset=True), y, sample_weight)
            seed, names = draw_seed(self.random_state), list(getattr(self, "feature_names_in_", ()))
            adopt(self, fit_auto(replace(settings, shape=shape), data, seed, None), names)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        if has_axes(X) or self.shape is not None:
            return self._fit_images(X, y, sample_weight)
        if not is_frame(X):
            return super()._fit(X, y, sample_weight)
        settings = settings_of(self)
        targets, is_flat = check_targets(y, len(X), settings.classifies)
        weights = check_weights(sample_weight, len(X))
        if weights is not None and weights.any() and not weights.all():
            # Rows of no weight have no say, not even in what a column is.
            has_weight = weights > 0
            X, targets, weights = (
                rows_where(X, has_weight),
                targets[has_weight],
                weights[has_weight],
            )
        schema, rows = frames.learn_encoding(X)
        kept = slice(rows.n_rows)
        part = Part(rows, targets[kept], None if weights is None else weights[kept])
        adopt(self, train(self, Arrays(part, is_flat), schema), None)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.shape is None
        return tags

    @property
    def feature_importances_(self) -> np.ndarray:
        """How far the outputs move when a column takes another row's value. They sum to 1."""
        return fitted_of(self).importances()

    def summary(self) -> str:
        """What was done to each column, which model was chosen, and its validation score."""
        return fitted_of(self).summary()


class AutoRegressor(MultiOutputMixin, RegressorMixin, Automatic):
    """A regressor that learns its kernel from raw, unscaled columns, and gives intervals.

    Parameters
    ----------
    effort : {"quick", "normal", "thorough"}
        Each takes several times as long as the one before.
    shape : tuple of int, optional
        (length, channels) or (height, width, channels), if flat rows are signals or images. It
        is not needed if X has those axes.
    verbose : int
        Show a progress bar that names the stage.
    threads : int, optional
        The most threads to use. The model does not depend on it.
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    feature_importances_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> import numpy as np, fastfood as ff
    >>> X = np.random.default_rng(0).normal(size=(300, 3)) * [1, 1000, 0.01]
    >>> model = ff.AutoRegressor(effort="quick", random_state=0).fit(X, np.sin(X[:, 1] / 500))
    >>> model.feature_importances_.round(2).tolist()
    [0.0, 1.0, 0.0]
    >>> model.predict_interval(X[:5]).shape
    (5, 2)
    """

    __module__ = "fastfood"

    def __init__(
        self,
        *,
        effort: str = "normal",
        shape: tuple[int, ...] | None = None,
        verbose: int = 0,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> AutoRegressor:
        """Choose a model and train it. X is numbers, or a pandas or polars frame of any columns.

        y is (rows,) or (rows, outputs).
        """
        self._fit(X, y, sample_weight)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predictions in float64, shaped as y was; and with `return_std`, the standard deviation
        of a new observation about each, in y's units."""
        rows = self._rows(X, reset=False)
        model = self._fitted
        outputs = model.outputs(rows, self.threads)
        if not return_std:
            return model.shaped(outputs)
        return model.shaped(outputs), model.shaped(model.std(rows, outputs, self.threads))

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """Lower and upper bounds that hold this share of new observations.

        The shape is (rows, 2), or (rows, outputs, 2) if y had two dimensions.
        """
        coverage, rows = _checks.fraction("coverage", coverage), self._rows(X, reset=False)
        model = self._fitted
        outputs = model.outputs(rows, self.threads)
        return model.shaped(model.interval(rows, outputs, coverage, self.threads), 1)


class AutoClassifier(Classifier, Automatic):
    """A classifier that learns its kernel from raw columns, and gives calibrated probabilities.

    Parameters
    ----------
    effort, shape, verbose, threads, random_state
        As in :class:`AutoRegressor`.
    class_weight : dict or "balanced", optional

    Attributes
    ----------
    classes_, feature_importances_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> import fastfood as ff
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True)
    >>> model = ff.AutoClassifier(effort="quick", random_state=0).fit(X[::2], y[::2])
    >>> bool(model.score(X[1::2], y[1::2]) > 0.9)
    True
    """

    __module__ = "fastfood"

    def __init__(
        self,
        *,
        effort: str = "normal",
        shape: tuple[int, ...] | None = None,
        class_weight: dict[Any, float] | str | None = None,
        verbose: int = 0,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> AutoClassifier:
        """Choose a model and train it. X is as for the regressor; labels are of one type."""
        self._fit(X, y, sample_weight)
        return self
