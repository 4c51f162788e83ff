"""What the estimators share: input checks, and the way to the training core."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from inspect import signature
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._auto.fit import fit_auto
from .._binding import MAX_FEATURES
from .._columns.schema import Schema
from .._learning import fit as core
from .._learning.data import Arrays, Data
from .._learning.model import Fitted, KernelModel
from .._learning.parts import Part
from .._learning.settings import AutoSettings, settings_for
from .._maps.feature_map import FeatureMap, wrap
from .._readers.in_memory import as_frame
from .._support import checks
from .._support.arrays import Rows, as_array, refuse_dask_frame, widened
from . import frames, pickles
from .images import flattened, has_axes, is_ragged, padded
from .records import quick_outputs
from .targets import check_targets, check_weights

_HISTORY = ("n_iter", "loss_curve", "validation_scores")  # of a KernelModel, shown with a _
_CALLER = 7  # frames from a warning in the training core up to the user's call of fit


def draw_seed(random_state: Any) -> int:
    if isinstance(random_state, Integral):
        return checks.seed(random_state, "random_state")
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    return int(check_random_state(random_state).randint(2**63, dtype=np.int64))


@contextmanager
def unchanged_on_error(estimator: BaseEstimator) -> Iterator[None]:
    """Restore the estimator's attributes if the fit within fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


class Estimator(BaseEstimator):
    """scikit-learn's view of one of the core's fitted models."""

    _fitted: Fitted
    threads: int | None
    random_state: Any

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments, given its locals()."""
        self.__dict__.update({k: v for k, v in arguments.items() if k not in ("self", "__class__")})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = isinstance(self, Learner)
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return pickles.state_with(state, state.pop("_fitted")) if "_fitted" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, public = dict(state), _public_class(self)
        fitted = pickles.take_model(state, public.__name__)
        super().__setstate__(_defaults(public) | state)  # it may have gained arguments since
        if not fitted:
            return
        if not fitted.is_multilabel:
            fitted = replace(fitted, classes=state.get("classes_"))
        if fitted.findings:
            self.validation_scores_ = dict(fitted.findings.scores)
        elif isinstance(fitted, KernelModel):
            history: dict[str, Any] = {name: state.get(f"{name}_") for name in _HISTORY}
            fitted = replace(fitted, **history)
        self._fitted = fitted

    def _row_if_series(self, X: Any) -> Any:
        """Return a pandas series whose index has the model's columns as one row."""
        if not (hasattr(X, "iloc") and X.ndim == 1):
            return X
        return [X.to_dict()] if set(getattr(self, "feature_names_in_", ())) & set(X.index) else X

    def _rows(self, X: Any, *, reset: bool) -> Rows:
        """Check X without converting it: that, and the search for NaN, happen in chunks."""
        refuse_dask_frame(X, "X")
        X = as_frame(X if reset else self._row_if_series(X))
        if isinstance(X, np.ndarray) and X.dtype.kind == "V":
            X = widened(as_array(X, "X"))  # bfloat16, which scikit-learn refuses
        if getattr(X, "ndim", 0) == 2 and X.shape[1] > MAX_FEATURES:
            raise ValueError(f"X has {X.shape[1]:,} columns, and the limit is {MAX_FEATURES:,}")
        if not reset:
            check_is_fitted(self)
            findings, shape = self._fitted.findings, self._fitted.shape
            is_signal = shape and (len(shape) == 2 or shape[0] == 1)
            if findings and is_signal and (findings.has_unequal_lengths or is_ragged(X)):
                return padded(X.to_numpy() if hasattr(X, "to_numpy") else X, shape)[0]
            if self._fitted.shape and has_axes(X):
                X = flattened(X, self._fitted.shape)[0]
            if raw := frames.raw_rows(self._fitted, X):
                return raw
        is_frame = hasattr(X, "iloc") and X.ndim == 2 and X.size
        checked = X
        if isinstance(X, np.ma.MaskedArray):
            Rows(X)
        if not (is_frame and all(dtype.kind in "fiub" for dtype in X.dtypes)):
            checked = check_array(
                X, accept_sparse="csr", ensure_all_finite=False, estimator=self, input_name="X"
            )
        named = X if hasattr(X, "columns") else checked
        if reset or not _speaks_of_raw_columns(self._fitted):
            validate_data(self, named, reset=reset, skip_check_array=True)
        elif checked.shape[1] != self._fitted.n_features:
            expected = f"{type(self).__name__} is expecting {self.n_features_in_} features as input"
            raise ValueError(f"X has {checked.shape[1]} features, but {expected}")
        return Rows(checked) if reset else self._fitted.from_listed(Rows(checked))

    def _outputs(self, X: Any) -> tuple[np.ndarray, np.dtype]:
        """Return scores or values of shape (rows, outputs), and the type that X's numbers have."""
        if self.__sklearn_is_fitted__():
            outputs = quick_outputs(self._fitted, X, self.threads)
            if outputs is not None:
                return outputs, outputs.dtype
        rows = self._rows(X, reset=False)
        return self._fitted.outputs(rows, self.threads), rows.dtype


class Learner(Estimator):
    """An estimator that the core trains on rows and their targets."""

    def _data(self, rows: Rows, y: Any, sample_weight: Any) -> Arrays:
        targets, is_flat = check_targets(y, rows.n_rows, is_classifier(self))
        return Arrays(Part(rows, targets, check_weights(sample_weight, rows.n_rows)), is_flat)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        settings_of(self)
        with unchanged_on_error(self):
            rows = self._rows(X, reset=not _starts_warm(self))
            adopt(self, train(self, self._data(rows, y, sample_weight)), _names(self))

    def _fit_more(self, X: Any, y: Any, sample_weight: Any, classes: Any = None) -> None:
        settings, earlier = settings_of(self), getattr(self, "_fitted", None)
        with unchanged_on_error(self):
            data = self._data(self._rows(X, reset=earlier is None), y, sample_weight)
            seed = 0 if earlier else draw_seed(self.random_state)
            adopt(self, core.fit_more(settings, data, seed, _warn, earlier, classes), _names(self))


class OnFeatureMap(Estimator):
    """An estimator whose arguments describe its feature map."""

    _fitted: KernelModel

    @property
    def feature_map_(self) -> FeatureMap:
        """The fitted map. Learners apply it to ``(X - offset_) * scale_``."""
        return wrap(self._fitted.native.map)

    @property
    def sigma_(self) -> float | np.ndarray:
        """The fitted bandwidth."""
        sigma = self._fitted.native.map.sigma
        return sigma.copy() if np.ndim(sigma) else sigma


class LinearModel(Learner, OnFeatureMap):
    """A linear model on the features of centred rows."""

    @property
    def offset_(self) -> np.ndarray:
        """The training mean, which is subtracted from each row in float64."""
        return self._fitted.native.scaling("offset")

    @property
    def scale_(self) -> np.ndarray:
        """What each centred column is multiplied by: 1, unless the command line standardised."""
        return self._fitted.native.scaling("scale")

    @property
    def coef_(self) -> np.ndarray:
        """A copy of the weights, one for each output and feature."""
        return self._fitted.coefficients()

    @property
    def intercept_(self) -> Any:
        """The bias of each output."""
        return self._fitted.intercepts()


# What the command line, Dask and saving need of an estimator.


def _public_class(estimator: Estimator) -> type:
    """Return the package's own class behind a user's subclass, which may have other arguments."""
    return next(cls for cls in type(estimator).__mro__ if cls.__module__ == "fastfood")


@cache
def _defaults(cls: type) -> dict[str, Any]:
    return {name: given.default for name, given in signature(cls).parameters.items()}


def arguments_of(estimator: Estimator) -> dict[str, Any]:
    return {name: getattr(estimator, name) for name in _defaults(_public_class(estimator))}


def settings_of(estimator: Estimator) -> Any:
    """Check the estimator's arguments, and return them as the training core's settings."""
    return settings_for(_public_class(estimator).__name__, arguments_of(estimator))


def _names(estimator: Estimator) -> list[str] | None:
    return list(getattr(estimator, "feature_names_in_", ())) or None


def _speaks_of_raw_columns(fitted: Fitted) -> bool:
    """Return whether the estimator's attributes describe raw columns, and not encoded ones."""
    return bool(fitted.schema and fitted.is_automatic)


def _encoded_names(fitted: Fitted) -> list[str]:
    return fitted.schema.encoded_names() if fitted.schema and fitted.is_automatic else []


def _warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=_CALLER)


def warn_of_data(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=_CALLER)


def _starts_warm(estimator: Learner) -> bool:
    return bool(getattr(estimator, "warm_start", False)) and estimator.__sklearn_is_fitted__()


def train(estimator: Learner, data: Data, schema: Schema | None = None) -> Fitted:
    """Return the model that the estimator's arguments give. The estimator does not change.

    `schema` is that of an automatic model's coded rows.
    """
    settings, seed = settings_of(estimator), draw_seed(estimator.random_state)
    if isinstance(settings, AutoSettings):
        return fit_auto(settings, data, seed, schema, warn_of_data)
    earlier = fitted_of(estimator) if _starts_warm(estimator) else None
    assert earlier is None or isinstance(earlier, KernelModel)
    return core.fit(settings, data, seed, _warn, earlier)


def fitted_of(estimator: Estimator) -> Fitted:
    check_is_fitted(estimator)
    return replace(
        estimator._fitted,
        arguments=arguments_of(estimator),
        columns=_encoded_names(estimator._fitted) or _names(estimator),
        classes=None if estimator._fitted.is_multilabel else getattr(estimator, "classes_", None),
    )


def adopt(estimator: Estimator, fitted: Fitted, columns: list[str] | None) -> None:
    n_features = fitted.n_features
    if fitted.schema and _speaks_of_raw_columns(fitted):
        n_features, columns = len(fitted.schema.given), fitted.schema.given_names()
    attributes = {
        "_fitted": fitted,
        "n_features_in_": n_features,
        "feature_names_in_": np.array(columns, object) if columns else None,
        "classes_": fitted.classes,
    }
    if fitted.findings:
        attributes["validation_scores_"] = dict(fitted.findings.scores)
    elif isinstance(fitted, KernelModel):
        attributes |= {f"{name}_": getattr(fitted, name) for name in _HISTORY}
    if fitted.is_multilabel:
        attributes["classes_"] = np.arange(fitted.native.n_outputs)
    if fitted.schema and fitted.schema.has_loose_names:  # scikit-learn's are only strings
        attributes["feature_names_in_"] = None
    for name, value in attributes.items():
        if value is not None:
            setattr(estimator, name, value)
        elif hasattr(estimator, name):
            delattr(estimator, name)
