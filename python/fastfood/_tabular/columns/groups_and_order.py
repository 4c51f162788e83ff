"""The arguments `groups` and `order`, which say how rows may be held out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastfood._estimators.targets import check_unmasked
from fastfood._tabular.readers.frames import Frame
from fastfood._tabular.readers.source import Chunk, Source, listing

from .row_keys import group_keys, order_keys
from .survey import Roles


def names_a_column(given: Any, X: Any) -> bool:
    if isinstance(given, tuple):
        return given in list(getattr(X, "columns", ()))
    return given is not None and np.isscalar(given)


def values_of(name: str, given: Any, X: Any) -> Any:
    """Return the argument itself, or the column of X that it names."""
    if not names_a_column(given, X):
        return given
    if not hasattr(X, "columns"):
        raise ValueError(f"{name}={given!r} names a column, but X has no names: pass its values")
    if given not in list(X.columns):
        raise ValueError(
            f"{name}={given!r} is no column of X, which has {listing(list(X.columns))}"
        )
    return X[given]


def _keys(
    name: str, values: Any, n_rows: int, read: Callable[[Source, Chunk, int], np.ndarray]
) -> np.ndarray | None:
    import pandas as pd

    if values is None:
        return None
    check_unmasked(values, name)
    if not isinstance(values, pd.Series | pd.Index):
        values = np.asarray(values, None if hasattr(values, "dtype") else object)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"{name} must have a value for each of {n_rows} rows, got {values.shape}")
    column = pd.Series(values.ravel() if values.ndim > 1 else values).infer_objects()
    source = Frame(column.to_frame(name), name)
    return np.concatenate([read(source, chunk, 0) for chunk in source.chunks()])


def check_groups(values: Any, n_rows: int) -> np.ndarray | None:
    return _keys("groups", values, n_rows, group_keys)


def check_order(values: Any, n_rows: int) -> np.ndarray | None:
    return _keys("order", values, n_rows, order_keys)


def roles_of(groups: Any, order: Any, weights: Any, X: Any) -> Roles:
    """Return what the automatic learner knows of X's columns from the arguments of `fit`."""
    groups, order = (str(each) if names_a_column(each, X) else None for each in (groups, order))
    dropped = [weights] if isinstance(weights, str) else []
    return Roles(is_coded=True, groups=groups, order=order, drop=dropped)


def weights_of(name: str, given: Any, X: Any) -> Any:
    """As `values_of`, but a number is a weight for every row."""
    return values_of(name, given, X) if isinstance(given, str) else given
