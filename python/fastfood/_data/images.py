"""Flattens images and signals into rows, and keeps their shape."""

from typing import Any

import numpy as np

from fastfood._maps.shapes import Shape, find_shape
from fastfood._support.arrays import Rows, real_type


def has_axes(X: Any) -> bool:
    """Return whether each sample of X has more than one axis."""
    if isinstance(X, list | tuple):
        return len(X) > 0 and np.ndim(np.array(X[0], object)) > 1
    return getattr(X, "ndim", 2) > 2


def flattened(X: Any, given: Any) -> tuple[Any, Shape]:
    """Return X as a matrix, with no copy if it is contiguous, and its samples' shape."""
    if has_axes(X):
        X = X if isinstance(X, np.ndarray) else np.asarray(X)
        return X.reshape(len(X), np.prod(X.shape[1:], dtype=int)), find_shape(X.shape[1:], given)
    axes = X.shape if hasattr(X, "shape") else np.asarray(X).shape
    if len(axes) != 2:
        raise ValueError(f"X has the shape {axes}. Reshape your data to one sample in each row")
    return X, find_shape(axes[1:], given)


def is_ragged(X: Any) -> bool:
    is_list = isinstance(X, list | tuple) or (getattr(X, "ndim", 0) == 1 and X.dtype == object)
    return is_list and len({np.shape(sample) for sample in X}) > 1


def as_signals(X: Any) -> list[np.ndarray]:
    """Return each sequence as an array of shape (1, length, channels)."""
    arrays = list(map(np.asarray, X))
    if not arrays or any(array.ndim not in (1, 2) or not array.size for array in arrays):
        raise ValueError("each sequence must have the shape (length,) or (length, channels)")
    sequences = [array.reshape(1, len(array), -1) for array in arrays]
    if len(counts := {sequence.shape[2] for sequence in sequences}) > 1:
        raise ValueError(f"the sequences have {sorted(counts)[:5]} channels, which must come last")
    return sequences


def padded(X: Any, shape: Any = None) -> tuple[Rows, tuple[int, int]]:
    """Return signals of any lengths as rows, and the longest's length and channels.

    `shape` is one whose channels they must have.
    """
    signals = as_signals(X)
    n_channels, lengths = signals[0].shape[2], np.array([signal.size for signal in signals])
    if shape and shape[-1] != n_channels:
        raise ValueError(f"X has {n_channels} channel(s), last, but {shape[-1]} are expected")
    dtype = np.result_type(*{real_type(signal.dtype, "X") for signal in signals})
    matrix = np.zeros((len(signals), lengths.max()), dtype)
    for row, signal in zip(matrix, signals, strict=True):
        row[: signal.size] = signal.ravel()
    rows = Rows(matrix, lengths=lengths)
    rows.check_finite()
    return rows, (rows.width // n_channels, n_channels)
