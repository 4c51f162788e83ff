"""What the estimators share: input checks, pickling, and the way to the solvers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import fields, replace
from functools import cache, partial
from inspect import signature
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_random_state, get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from fastfood import _binding
from fastfood._compat.pickles import take_first_release_model
from fastfood._data.batch import Batch
from fastfood._data.data import Arrays, Data
from fastfood._data.frames import as_frame
from fastfood._data.images import flattened, has_axes
from fastfood._maps.feature_map import FeatureMap, wrap
from fastfood._models import model_file
from fastfood._models.base import FittedModel, KernelModel
from fastfood._models.training import fit_model, partial_fit_model
from fastfood._solvers.base import Request
from fastfood._support import checks
from fastfood._support.arrays import Rows, as_array, refuse_dask_frame, widened
from fastfood._support.warn import warn_user

from .targets import check_targets, check_weights, is_label_matrix, with_columns_of

_MODEL_FILE = "model_file"  # the key under which a pickle holds the model
_warn_of_training = partial(warn_user, category=ConvergenceWarning)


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
    """scikit-learn's view of a fitted model."""

    _settings: ClassVar[type]  # the dataclass that checks the arguments
    _fitted: FittedModel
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
        if model := state.pop("_fitted", None):
            # The attributes hold the arguments, labels and names, of which a file takes fewer
            # kinds.
            bare = replace(model, arguments={}, classes=None, columns=None)
            state |= model.pickled() | {_MODEL_FILE: model_file.encode(bare)}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, public = dict(state), _public_class(self)
        model = None
        if _MODEL_FILE in state:
            model = model_file.decode(state.pop(_MODEL_FILE))
        elif "_model" in state:
            model = take_first_release_model(state, public.__name__)
        if model:
            classes = None if model.is_multilabel else state.get("classes_")
            state["_fitted"] = replace(model, classes=classes).unpickled(state)
        super().__setstate__(_defaults(public) | state)  # it may have gained arguments since

    def _rows(self, X: Any, *, reset: bool) -> Rows:
        """Check X without converting it: that, and the search for NaN, happen in chunks."""
        if reset:
            X = _as_matrix_or_frame(X)
            checked = self._checked(X)
            validate_data(self, X if hasattr(X, "columns") else checked, skip_check_array=True)
            return Rows(checked)
        X = _as_matrix_or_frame(self._row_if_series(X))
        check_is_fitted(self)
        model = self._fitted
        if rows := model.read(X):
            return rows
        if model.shape and has_axes(X):
            X, _ = flattened(X, model.shape)
        checked = self._checked(X)
        if not model.takes_raw_columns:
            named = X if hasattr(X, "columns") else checked
            validate_data(self, named, reset=False, skip_check_array=True)
        elif checked.shape[1] != model.n_features:
            expected = f"{type(self).__name__} is expecting {self.n_features_in_} features as input"
            raise ValueError(f"X has {checked.shape[1]} features, but {expected}")
        return model.from_listed(Rows(checked))

    def _row_if_series(self, X: Any) -> Any:
        """Return a pandas series whose index has the model's columns as one row."""
        if not (hasattr(X, "iloc") and X.ndim == 1):
            return X
        return [X.to_dict()] if set(names_of(self) or ()) & set(X.index) else X

    def _checked(self, X: Any) -> Any:
        """Apply scikit-learn's checks, except to a numeric frame, which they would copy."""
        if isinstance(X, np.ma.MaskedArray):
            Rows(X)  # which refuses masked values
        is_frame = hasattr(X, "iloc") and X.ndim == 2 and X.size
        if is_frame and all(dtype.kind in "fiub" for dtype in X.dtypes):
            return X
        return check_array(
            X, accept_sparse="csr", ensure_all_finite=False, estimator=self, input_name="X"
        )

    def _outputs(self, X: Any) -> tuple[np.ndarray, np.dtype]:
        """Return scores or values of shape (rows, outputs), and the type that X's numbers have."""
        if self.__sklearn_is_fitted__():
            outputs = self._fitted.quick_outputs(X, self.threads)
            if outputs is not None:
                return outputs, outputs.dtype
        rows = self._rows(X, reset=False)
        return self._fitted.outputs(rows, self.threads), rows.dtype


def _as_matrix_or_frame(X: Any) -> Any:
    refuse_dask_frame(X, "X")
    X = as_frame(X)
    if isinstance(X, np.ndarray) and X.dtype.kind == "V":
        X = widened(as_array(X, "X"))  # bfloat16, which scikit-learn refuses
    if getattr(X, "ndim", 0) == 2 and X.shape[1] > _binding.MAX_FEATURES:
        raise ValueError(
            f"X has {X.shape[1]:,} columns, and the limit is {_binding.MAX_FEATURES:,}"
        )
    return X


class Learner(Estimator):
    """An estimator that is trained on rows and their targets."""

    @property
    def _starts_warm(self) -> bool:
        return bool(getattr(self, "warm_start", False)) and self.__sklearn_is_fitted__()

    def _data(self, X: Any, y: Any, sample_weight: Any, reset: bool) -> Arrays:
        rows = self._rows(X, reset=reset)
        targets, is_flat = check_targets(y, rows.n_rows, takes_classes(self, y))
        return Arrays(Batch(rows, targets, check_weights(sample_weight, rows.n_rows)), is_flat)

    def _request(self, data: Data) -> Request:
        seed, verbose = draw_seed(self.random_state), getattr(self, "verbose", 0)
        return Request(data, seed, _warn_of_training, verbose=verbose)

    def _train(self, data: Data, schema: Any) -> FittedModel:
        """Return the model that the arguments give. `schema` describes a raw table's columns."""
        earlier = fitted_of(self) if self._starts_warm else None
        return fit_model(settings_of(self), self._request(data), earlier)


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
        return copy(self._fitted.native.map.sigma)


class LinearModel(Learner, OnFeatureMap):
    """A linear model on the features of centred rows, which a solver trains."""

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
        model = self._fitted.solved()
        weights, _ = model.weights()
        return self._fitted.shaped(weights * model.scaling("target_scale")[:, None], 0)

    @property
    def intercept_(self) -> Any:
        """The bias of each output."""
        model = self._fitted.solved()
        _, bias = model.uncentred_weights()
        offset, scale = model.scaling("target_offset"), model.scaling("target_scale")
        return self._fitted.shaped(offset + scale * bias)

    def _validation(self, X_val: Any, y_val: Any, data: Arrays) -> Arrays | None:
        """Check the validation rows against the training rows, which have just been read."""
        if X_val is None and y_val is None:
            return None
        if X_val is None or y_val is None:
            raise ValueError("give both X_val and y_val, or neither")
        X_val = _as_matrix_or_frame(X_val)
        try:
            rows = Rows(self._checked(X_val), "X_val")
            named = X_val if hasattr(X_val, "columns") else rows.data
            validate_data(self, named, reset=False, skip_check_array=True)
            rows.check_finite()
            targets, is_flat = check_targets(y_val, rows.n_rows, takes_classes(self, y_val))
            if targets.shape[1:] != data.whole.targets.shape[1:]:
                raise ValueError("y_val has another number of outputs than y")
        except ValueError as error:
            raise ValueError(f"in X_val and y_val: {error}") from None
        return Arrays(Batch(rows, targets), is_flat)

    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        X_val: Any = None,
        y_val: Any = None,
        callback: Callable[[Any], object] | None = None,
    ) -> None:
        solver = settings_of(self)  # bad arguments fail before any work
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the estimator, got {callback!r}")

        def after_epoch(model: FittedModel) -> object:
            adopt(self, model, names_of(self))
            return callback and callback(self)

        with unchanged_on_error(self):
            earlier = fitted_of(self) if self._starts_warm else None
            data = self._data(X, y, sample_weight, reset=earlier is None)
            X_val, y_val = with_columns_of(X, X_val, "X_val"), with_columns_of(y, y_val, "y_val")
            request = replace(self._request(data), validation=self._validation(X_val, y_val, data))
            model = fit_model(solver, request, earlier, after_epoch if callback else None)
            adopt(self, model, names_of(self))

    def _partial_fit(self, X: Any, y: Any, sample_weight: Any, classes: Any = None) -> None:
        solver, earlier = settings_of(self), getattr(self, "_fitted", None)
        with unchanged_on_error(self):
            data = self._data(X, y, sample_weight, reset=earlier is None)
            seed = earlier.native.seed if earlier else draw_seed(self.random_state)
            request = Request(data, seed, _warn_of_training)
            adopt(self, partial_fit_model(solver, request, earlier, classes), names_of(self))


def _public_class(estimator: Estimator) -> type:
    """Return the package's class behind a user's subclass, which may have other arguments."""
    return next(cls for cls in type(estimator).__mro__ if cls.__module__ == "fastfood")


@cache
def _defaults(cls: type) -> dict[str, Any]:
    return {name: given.default for name, given in signature(cls).parameters.items()}


def names_of(estimator: Estimator) -> list[str] | None:
    return list(getattr(estimator, "feature_names_in_", ())) or None


# What Dask and saving need of an estimator.


def settings_of(estimator: Estimator) -> Any:
    """Check the estimator's arguments, and return them as its solver or its settings."""
    names = (field.name for field in fields(estimator._settings))
    return estimator._settings(**{name: getattr(estimator, name) for name in names})


def takes_classes(estimator: Estimator, y: Any) -> bool:
    """Return whether y is one class for each row, and not values or a matrix of labels."""
    if not is_classifier(estimator):
        return False
    return not (get_tags(estimator).classifier_tags.multi_label and is_label_matrix(y))


def train(estimator: Learner, data: Data, schema: Any) -> FittedModel:
    return estimator._train(data, schema)


def fitted_of(estimator: Estimator) -> Any:
    """Return the estimator's model, with the arguments, names and labels that it has now."""
    check_is_fitted(estimator)
    model = estimator._fitted.with_names(names_of(estimator))
    arguments = {name: getattr(estimator, name) for name in _defaults(_public_class(estimator))}
    classes = None if model.is_multilabel else getattr(estimator, "classes_", None)
    return replace(model, arguments=arguments, classes=classes)


def adopt(estimator: Estimator, model: FittedModel, columns: list[str] | None) -> None:
    """Give the estimator this model, and its fitted attributes."""
    estimator._fitted = model
    for name, value in replace(model, columns=columns).attributes().items():
        if value is not None:
            setattr(estimator, name, value)
        elif hasattr(estimator, name):
            delattr(estimator, name)
