"""The estimators that need no tuning."""

from __future__ import annotations

import html
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from fastfood._data.batch import Batch
from fastfood._data.data import Arrays, Data
from fastfood._data.frames import as_frame, is_frame, with_typed_columns
from fastfood._data.images import flattened, has_axes, is_ragged, padded
from fastfood._estimators.base import (
    Learner,
    adopt,
    draw_seed,
    fitted_of,
    settings_of,
    takes_classes,
    unchanged_on_error,
)
from fastfood._estimators.scores import Classifier, Regressor
from fastfood._estimators.targets import check_targets, check_weights, with_columns_of
from fastfood._support import checks
from fastfood._support.arrays import Rows
from fastfood._support.warn import warn_user
from fastfood._tabular.columns.groups_and_order import (
    check_groups,
    check_order,
    roles_of,
    values_of,
    weights_of,
)
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.models import frames
from fastfood._tabular.models.explanation import Explanation
from fastfood._tabular.readers.frames import rows_where

from .fit import fit_auto
from .model import AutoModel
from .report.explanation import check_explainable
from .selection.wild_targets import row_of
from .settings import AutoClassifierSettings, AutoRegressorSettings, AutoSettings


class Automatic(Learner):
    _fitted: AutoModel
    shape: tuple[int, ...] | None

    def _train(self, data: Data, schema: Any) -> AutoModel:
        return fit_auto(settings_of(self), data, draw_seed(self.random_state), schema, warn_user)

    def _labelled(
        self, y: Any, weights: Any, groups: Any, order: Any, n_rows: int
    ) -> tuple[Batch, bool]:
        """Return the targets, weights, groups and order as a batch, and whether y is flat."""
        has_classes = takes_classes(self, y)
        targets, is_flat = check_targets(y, n_rows, has_classes)
        batch = Batch(Rows(np.empty((n_rows, 0))), targets, check_weights(weights, n_rows))
        groups, times = check_groups(groups, n_rows), check_order(order, n_rows)
        return replace(batch, groups=groups, times=times), is_flat

    def _fit_auto(
        self,
        X: Any,
        y: Any,
        weights: Any,
        groups: Any,
        order: Any,
        validation: tuple[Any, Any, Any],
    ) -> None:
        """`validation` holds X_val, y_val and sample_weight_val."""
        settings, X = settings_of(self), as_frame(X)
        X = with_typed_columns(X) if self.shape is None else X
        roles, (X_val, y_val, val_weights) = roles_of(groups, order, weights, X), validation
        if isinstance(weights, str):
            if self.shape is not None:
                raise ValueError("sample_weight names a column, but X holds images or signals")
            if val_weights is None and weights in list(getattr(as_frame(X_val), "columns", ())):
                val_weights = weights
        weights = weights_of("sample_weight", weights, X)
        val_weights = weights_of("sample_weight_val", val_weights, as_frame(X_val))
        y_val = with_columns_of(y, y_val, "y_val")
        X_val = X_val if self.shape is None else with_columns_of(X, X_val, "X_val")
        beside = y, weights, values_of("groups", groups, X), values_of("order", order, X)
        with unchanged_on_error(self):
            schema, shape, names, locate = None, None, None, None
            if is_frame(X) and self.shape is None:
                batch, is_flat = self._labelled(*beside, len(X))
                if not settings.classifies:  # now, while the rows have the user's numbers
                    settings.loss_options().check_targets(batch)
                locate = partial(row_of, Arrays(batch))
                if batch.weights is not None and batch.weights.any() and not batch.weights.all():
                    # Rows of no weight have no say, not even in what a column is.
                    X, batch = rows_where(X, batch.weights > 0), batch.weighted()
                schema, rows = frames.learn_encoding(X, roles)
                batch = batch.take(slice(rows.n_rows))
            else:
                rows, shape = self._array_rows(X)
                batch, is_flat = self._labelled(*beside, rows.n_rows)
                names = list(getattr(self, "feature_names_in_", ())) if is_frame(X) else None
            batch = replace(batch, rows=rows)
            given = self._given_rows(batch, schema, shape, X_val, y_val, val_weights)
            if given and not settings.classifies:
                settings.loss_options().check_targets(given, "y_val")
            settings, seed = replace(settings, shape=shape), draw_seed(self.random_state)
            fitted = fit_auto(
                settings, Arrays(batch, is_flat), seed, schema, warn_user, given, locate
            )
            adopt(self, fitted, names)

    def _given_rows(
        self,
        training: Batch,
        schema: Schema | None,
        shape: tuple[int, ...] | None,
        X_val: Any,
        y_val: Any,
        weights: Any,
    ) -> Batch | None:
        """Return the user's validation rows, read as the training rows were."""
        if X_val is None and y_val is None and weights is None:
            return None
        if X_val is None or y_val is None:
            raise ValueError("validation rows need both X_val and y_val")
        X_val = as_frame(X_val)
        try:
            if schema:
                rows = frames.rows_in_schema(schema, X_val)
            elif shape and (is_ragged(X_val) or training.rows.lengths is not None):
                rows = padded(X_val, shape)[0]
            else:
                flat = flattened(X_val, shape)[0] if shape else X_val
                rows = Rows(check_array(flat, accept_sparse="csr", ensure_all_finite=False))
            if rows.lengths is None and rows.width != training.rows.width:
                raise ValueError(f"X_val has {rows.width} columns, but X has {training.rows.width}")
            batch = self._labelled(y_val, weights, None, None, rows.n_rows)[0]
            if batch.targets.shape[1:] != training.targets.shape[1:]:
                raise ValueError("y_val and y have different numbers of columns")
        except ValueError as error:
            raise ValueError(f"in the validation rows: {error}") from error
        return replace(batch, rows=rows)

    def _array_rows(self, X: Any) -> tuple[Rows, tuple[int, ...] | None]:
        """Return the rows, and their shape if they are images or signals."""
        if is_ragged(X):
            rows, shape = padded(X, self.shape)
            return rows, (1, *shape)
        if not has_axes(X) and self.shape is None:
            return self._rows(X, reset=True), None
        flat, row_shape = flattened(X, self.shape)
        return self._rows(flat, reset=True), row_shape

    def explain(self, X: Any) -> Explanation:
        """Give each column its exact Shapley value, for each row of X.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.

        Returns
        -------
        Explanation
            The values, which add up to the predictions or the class scores. After a loss with a log
            link, they add up to the logarithms of the predictions.

        Raises
        ------
        ValueError
            If the model learnt from images, or from very many numeric columns.
        """
        check_is_fitted(self)
        check_explainable(self._fitted.native)
        return self._fitted.explain(self._rows(X, reset=False), self.threads)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.shape is None
        return tags

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each column's share of the variance of the outputs. They sum to 1, or are all 0."""
        return fitted_of(self).importances()

    def summary(self) -> str:
        """Describe each column's treatment, the chosen model, and its validation score.

        Returns
        -------
        str
            Text for people to read.
        """
        return fitted_of(self).summary()

    def _with_summary(self, diagram: str) -> str:
        if not self.__sklearn_is_fitted__():
            return diagram
        return f"{diagram}<pre>{html.escape(self.summary())}</pre>"

    @property
    def _repr_html_(self) -> Callable[[], str]:
        diagram = super()._repr_html_
        return lambda: self._with_summary(diagram())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        """Return what a notebook shows: scikit-learn's diagram, and the summary below it."""
        bundle = super()._repr_mimebundle_(**options)
        if "text/html" in bundle:
            bundle["text/html"] = self._with_summary(bundle["text/html"])
        return bundle


class AutoRegressor(Regressor, Automatic):
    """A regressor that learns its kernel from raw, unscaled columns, and gives intervals.

    Parameters
    ----------
    loss : str, default="squared_error"
        "squared_error", "absolute_error", "huber", "quantile", "poisson", "gamma" or "tweedie". The
        last three have a log link, and need y of 0 or more; gamma, of more than 0.
    quantile : float, default=None
        The level between 0 and 1 that ``loss="quantile"`` needs.
    power : float, default=1.5
        The power of ``loss="tweedie"``, from 1 to 2.
    effort : {"quick", "normal", "thorough"} or float, default="normal"
        The work that the search may do. A number is so many times that of "normal": "quick" is
        about 0.25, and "thorough" 12. It stops sooner where more work does not pay.
    shape : tuple of int, default=None
        (length, channels) or (height, width, channels), if flat rows are signals or images. It is
        not needed if X has those axes.
    monotonic_cst : dict or array_like, default=None
        1 for a column with which the prediction may only rise, -1 for one with which it may only
        fall, and 0 for the others: by name, or one for each column. Such a column must be a number
        or a time.
    verbose : int, default=0
        Show a progress bar that names the stage, if it is not 0.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.

    Attributes
    ----------
    validation_scores_ : dict
        "r2", "rmse", "mae" and "loss", on held-out rows.
    feature_importances_ : ndarray of shape (n_features_in_,)
        Each column's share of the variance of the outputs. They sum to 1, or are all 0.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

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
    _settings = AutoRegressorSettings
    loss: str

    def __init__(
        self,
        *,
        loss: str = AutoRegressorSettings.loss,
        quantile: float | None = None,
        power: float = AutoRegressorSettings.power,
        effort: str | float = AutoSettings.effort,
        shape: tuple[int, ...] | None = None,
        monotonic_cst: Any = None,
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
        groups: Any = None,
        order: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        sample_weight_val: Any = None,
    ) -> AutoRegressor:
        """Choose a model and train it.

        Parameters
        ----------
        X : array_like, sparse matrix, frame or list
            Numbers, a pandas or polars frame of any columns, a list of dicts, images, or a list of
            series.
        y : array_like of shape (n_samples,) or (n_samples, n_outputs)
            The targets.
        sample_weight : str or array_like of shape (n_samples,), default=None
            A weight of 0 or more for each row, or the name of the column that has them, which is
            then no feature. A weight of 2 counts as the row given twice.
        groups : array_like of shape (n_samples,) or str, default=None
            A value for each row, or a column's name. Rows of one group are held out together. Such
            a column is no feature.
        order : array_like of shape (n_samples,) or str, default=None
            A number or a time for each row, or a column's name. The latest rows are held out.
        X_val : like X, default=None
            Rows of your own that choose the model, calibrate it and score it. It is not trained on
            them.
        y_val : like y, default=None
            The targets of those rows.
        sample_weight_val : str or array_like, default=None
            The weights of those rows.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit_auto(X, y, sample_weight, groups, order, (X_val, y_val, sample_weight_val))
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in ("poisson", "gamma", "tweedie")
        return tags

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the target of each row.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.
        return_std : bool, default=False
            Also return the standard deviation of a new observation about each prediction.

        Returns
        -------
        predictions : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            In float64, shaped as y was.
        std : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            Only with `return_std`.
        """
        if not return_std:
            outputs = self._outputs(X)[0]
            return self._fitted.shaped(outputs)
        rows, model = self._rows(X, reset=False), self._fitted
        _, std = model.quantiles_and_std(rows, np.zeros(0), self.threads)
        return model.predict(rows, self.threads), model.shaped(std)

    def predict_quantiles(self, X: Any, quantiles: Any) -> np.ndarray:
        """Return the values below which a new observation falls with given probabilities.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.
        quantiles : array_like of shape (n_levels,)
            The probabilities, between 0 and 1.

        Returns
        -------
        ndarray of shape (n_samples, n_levels) or (n_samples, n_outputs, n_levels)
            The quantiles. They never cross.
        """
        levels, rows = checks.levels("quantiles", quantiles), self._rows(X, reset=False)
        quantiles, _ = self._fitted.quantiles_and_std(rows, np.array(levels), self.threads)
        return self._fitted.shaped(quantiles, 1)

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """Return an interval for a new observation at each row.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.
        coverage : float, default=0.9
            The share of new observations that the intervals should hold.

        Returns
        -------
        ndarray of shape (n_samples, 2) or (n_samples, n_outputs, 2)
            The lower and upper bounds.
        """
        coverage = checks.fraction("coverage", coverage)
        rows = self._rows(X, reset=False)
        model = self._fitted
        return model.shaped(model.interval(rows, coverage, self.threads), 1)


class AutoClassifier(Classifier, Automatic):
    """A classifier that learns its kernel from raw columns, and gives calibrated probabilities.

    Parameters
    ----------
    effort : {"quick", "normal", "thorough"} or float, default="normal"
        The work that the search may do. A number is so many times that of "normal": "quick" is
        about 0.25, and "thorough" 12. It stops sooner where more work does not pay.
    shape : tuple of int, default=None
        (length, channels) or (height, width, channels), if flat rows are signals or images. It is
        not needed if X has those axes.
    monotonic_cst : dict or array_like, default=None
        For two classes: 1 for a column with which the second's probability may only rise, -1 for
        one with which it may only fall, and 0 for the others. They go by name, or one for each
        column.
    class_weight : dict or "balanced", default=None
        A weight for the rows of each class. "balanced" gives all classes the same total.
    verbose : int, default=0
        Show a progress bar that names the stage, if it is not 0.
    threads : int, default=None
        The most threads to use. By default, all the CPUs that the process may use. The result does
        not depend on it.
    random_state : int, RandomState or Generator, default=None
        Fixes all that is random. An integer is the seed itself.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    validation_scores_ : dict
        "accuracy" and "log_loss" on held-out rows, with "roc_auc" and "average_precision" for two
        classes.
    feature_importances_ : ndarray of shape (n_features_in_,)
        Each column's share of the variance of the outputs. They sum to 1, or are all 0.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns. It exists only if X had names.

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
    _settings = AutoClassifierSettings

    def __init__(
        self,
        *,
        effort: str | float = AutoSettings.effort,
        shape: tuple[int, ...] | None = None,
        monotonic_cst: Any = None,
        class_weight: dict[Any, float] | str | None = None,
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
        groups: Any = None,
        order: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        sample_weight_val: Any = None,
    ) -> AutoClassifier:
        """Choose a model and train it.

        Parameters
        ----------
        X : array_like, sparse matrix, frame or list
            Numbers, a pandas or polars frame of any columns, a list of dicts, images, or a list of
            series.
        y : array_like of shape (n_samples,) or (n_samples, n_labels)
            A label of one type for each row, or a matrix of 0 and 1 with a column for each label.
        sample_weight : str or array_like of shape (n_samples,), default=None
            A weight of 0 or more for each row, or the name of the column that has them, which is
            then no feature. A weight of 2 counts as the row given twice.
        groups : array_like of shape (n_samples,) or str, default=None
            A value for each row, or a column's name. Rows of one group are held out together. Such
            a column is no feature.
        order : array_like of shape (n_samples,) or str, default=None
            A number or a time for each row, or a column's name. The latest rows are held out.
        X_val : like X, default=None
            Rows of your own that choose the model, calibrate it and score it. It is not trained on
            them.
        y_val : like y, default=None
            The targets of those rows.
        sample_weight_val : str or array_like, default=None
            The weights of those rows.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit_auto(X, y, sample_weight, groups, order, (X_val, y_val, sample_weight_val))
        return self

    def predict_set(self, X: Any, coverage: float = 0.9, *, by_class: bool = False) -> np.ndarray:
        """Return a conformal set of plausible classes for each row.

        Parameters
        ----------
        X : array_like, sparse matrix or frame of shape (n_samples, n_features)
            The input rows, in the form that `fit` was given.
        coverage : float, default=0.9
            The share of new rows whose set should hold their class. The best class is always
            marked, so a model that is more accurate than this covers more.
        by_class : bool, default=False
            Keep that share within each class. Otherwise a rare class may never be in its own set.
            No set is empty then, but one may lack the best class.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            True for the classes in each row's set.
        """
        coverage, chances = checks.fraction("coverage", coverage), self.predict_proba(X)
        if self._fitted.is_multilabel:
            raise ValueError("predict_set needs one class for each row, but y was a matrix")
        if by_class:
            return self._fitted.sets_by_class(chances, coverage)
        return self._fitted.class_sets(chances, coverage)
