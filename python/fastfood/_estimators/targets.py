"""Checks of y and of row weights."""

from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from fastfood._data.frames import as_frame, is_frame
from fastfood._support.arrays import text_array
from fastfood._support.table_layer import table_layer


def _check_present(y: Any) -> None:
    if y is None:
        raise ValueError("this estimator requires y to be passed, but the target y is None")


def check_unmasked(values: Any, name: str) -> None:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values: fill them, or drop their rows")


def as_numbers(values: Any, name: str) -> Any:
    """Read targets or weights as a column of numbers is read: durations are seconds, "$5" is 5."""
    check_unmasked(values, name)
    values = as_frame(values)
    array = values.to_numpy() if is_frame(values) else np.asarray(values)
    if array.dtype.kind not in "mMOUS" or not array.size or array.ndim not in (1, 2):
        return array if is_frame(values) or not hasattr(values, "shape") else values
    return (
        table_layer().read_numbers(values if is_frame(values) else array, name).reshape(array.shape)
    )


def _check_length(y: np.ndarray, n_rows: int) -> np.ndarray:
    if len(y) != n_rows:
        raise ValueError(f"inconsistent numbers of samples: X has {n_rows} rows and y {len(y)}")
    return y


def check_labels(y: Any, n_rows: int) -> np.ndarray:
    _check_present(y)
    check_unmasked(y, "y")
    if hasattr(getattr(y, "dtype", None), "numpy_dtype") and y.dtype.kind in "iu":
        y = y.to_numpy(object)  # or scikit-learn would make floats of pandas' nullable integers
    if isinstance(y, list | tuple) and y and all(isinstance(label, str) for label in y):
        y = text_array(y)
    labels = _check_length(column_or_1d(y, warn=True), n_rows)
    if labels.dtype.kind in "mM" and (missing := np.isnat(labels)).any():
        raise ValueError(f"y has a missing label (NaT) at row {missing.argmax()}")
    if labels.dtype.kind == "O":
        import pandas as pd

        if (missing := pd.isna(labels)).any():
            raise ValueError(f"y has a missing label (None or NaN) at row {missing.argmax()}")
        if len({isinstance(label, str) for label in labels}) > 1:
            raise ValueError("y mixes text with other labels: convert them to one type")
        if all(isinstance(label, Real | Decimal | np.bool_) for label in labels):
            numbers = np.array(labels.tolist())
            is_whole = all(isinstance(label, Integral | np.bool_) for label in labels)
            labels = numbers if is_whole else numbers.astype(float)
    if labels.dtype.kind == "f":  # continuous values are a regression's targets
        check_classification_targets(check_array(labels, ensure_2d=False, input_name="y"))
    return labels


def check_values(y: Any, n_rows: int) -> np.ndarray:
    """Check regression targets, and return them in float64 with their own dimensions."""
    _check_present(y)
    y = y.toarray() if hasattr(y, "toarray") else as_numbers(y, "y")
    values = check_array(y, ensure_2d=False, dtype=np.float64, order="C", input_name="y")
    return np.require(_check_length(values, n_rows), requirements="A")


def is_label_matrix(y: Any) -> bool:
    """Return whether y has several columns, each of which is then a label of its own."""
    if hasattr(y, "columns"):  # a Dask frame's shape would be computed
        return len(y.columns) > 1
    shape = y.shape if hasattr(y, "shape") else np.asarray(y, object).shape
    return len(shape) == 2 and shape[1] > 1


def check_targets(y: Any, n_rows: int, has_labels: bool) -> tuple[np.ndarray, bool]:
    """Return the labels, or values of shape (rows, outputs), and whether y had one dimension."""
    if has_labels:
        return check_labels(y, n_rows), True
    values = check_values(y, n_rows)
    return values.reshape(n_rows, -1), values.ndim == 1


def check_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    if sample_weight is None:
        return None
    weights = np.array(np.asarray(as_numbers(sample_weight, "sample_weight")), np.float64)
    weights = np.full(n_rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), got {weights.shape}")
    if not (usable := (weights >= 0) & np.isfinite(weights)).all():
        raise ValueError(
            f"sample_weight must be finite and not negative, got {weights[~usable][0]}"
        )
    return weights


def check_noise(noise_std: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the known error of each target, of that shape (rows, outputs)."""
    noise = np.array(np.asarray(as_numbers(noise_std, "noise_std")), np.float64)
    if noise.shape not in ((), shape[:1], shape, (shape[0], 1)):
        raise ValueError(
            f"noise_std must be a number, or of shape {shape[:1]} or {shape}; got {noise.shape}"
        )
    if not (usable := (noise >= 0) & np.isfinite(noise)).all():
        raise ValueError(f"noise_std must be finite and not negative, got {noise[~usable][0]}")
    return np.broadcast_to(noise[:, None] if noise.ndim == 1 else noise, shape)


def with_columns_of(model: Any, values: Any, name: str) -> Any:
    """If both are frames, return the values' columns in the order of the `model` frame's."""
    model, frame = as_frame(model), as_frame(values)
    if not (is_frame(model) and is_frame(frame)) or list(frame.columns) == list(model.columns):
        return values
    if frame.shape[1] == model.shape[1] == 1:
        return values
    if missing := [column for column in model.columns if column not in frame.columns]:
        raise ValueError(f"{name} lacks the column {missing[0]!r}")
    return frame[list(model.columns)]
