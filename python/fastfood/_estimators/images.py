"""Images and signals as flat rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._maps.shapes import Shape, find_shape


def has_axes(X: Any) -> bool:
    """Whether each sample has more than one."""
    if isinstance(X, list | tuple):
        return len(X) > 0 and np.ndim(np.array(X[0], object)) > 1
    return getattr(X, "ndim", 2) > 2


def flattened(X: Any, given: Any) -> tuple[Any, Shape]:
    """X as a matrix, with no copy if it is contiguous; and its samples' shape."""
    if has_axes(X):
        X = X if isinstance(X, np.ndarray) else np.asarray(X)
        return X.reshape(len(X), np.prod(X.shape[1:], dtype=int)), find_shape(X.shape[1:], given)
    axes = X.shape if hasattr(X, "shape") else np.asarray(X).shape
    if len(axes) != 2:
        raise ValueError(f"X has the shape {axes}. Reshape your data to one sample in each row")
    return X, find_shape(axes[1:], given)
