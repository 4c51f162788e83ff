"""Computes features and predictions lazily, block by block."""

import re
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from sklearn.base import clone

from fastfood._estimators.base import Learner, adopt, fitted_of
from fastfood._maps.feature_map import FeatureMap
from fastfood._support.arrays import Rows, frame_type, real_type
from fastfood._tabular.models.base import as_tabular

from ._graph import threads_per_task

_UNORDERED = re.compile(r"diskshuffle|p2pshuffle|hashjoinp2p|shuffle-transfer|hash-join-transfer")
_OUTPUT_VALUES = 1 << 25  # in one block of features, where the rows' chunks are known


def _check_collection(X: Any, name: str) -> None:
    if not dask.is_dask_collection(X) or not hasattr(X, "to_delayed"):
        raise TypeError(f"{name} must be a Dask array or frame, got {type(X).__name__}")


def row_blocks(
    X: Any, name: str = "X", optimises: bool = True
) -> tuple[list[Any], tuple[float, ...]]:
    """Return delayed blocks of whole rows, and their lengths, which are NaN where unknown."""
    _check_collection(X, name)
    if not isinstance(X, da.Array):
        blocks = list(X.to_delayed(optimises))  # which may fuse partitions
        return blocks, (np.nan,) * len(blocks)
    if X.ndim == 2 and len(X.chunks[1]) > 1:
        X = X.rechunk({1: -1})
    return list(X.to_delayed(optimises).ravel()), X.chunks[0]


def shuffles_behind(blocks: list[Any]) -> set[str]:
    """Return the steps behind these blocks whose rows come in another order each time they run."""
    names = {key[0] if isinstance(key, tuple) else key for key in blocks[0].__dask_graph__()}
    return {name for name in names if _UNORDERED.match(str(name))}


def width_of(X: Any) -> int:
    if X.ndim != 2:
        raise ValueError(f"X must have 2 dimensions, got {X.ndim}")
    return X.shape[1]


def _map_rows(
    function: Any,
    model: Any,
    X: Any,
    tail: tuple[int, ...],
    dtype: np.dtype,
    threads: int | None = None,
) -> da.Array:
    blocks, lengths = row_blocks(X)
    if shuffles_behind(row_blocks(X, optimises=False)[0]):
        raise ValueError(
            "after a merge or shuffle the rows of X have no fixed order, so the results could not "
            "be matched with them: persist() the frame first, and take all columns from that"
        )
    function = partial(function, threads=threads_per_task(threads, len(blocks)))
    shared = dask.delayed(model, traverse=False)  # in the graph once
    results = [
        da.from_delayed(dask.delayed(function)(shared, block), (length, *tail), dtype)
        for block, length in zip(blocks, lengths, strict=True)
    ]
    return da.concatenate(results, allow_unknown_chunksizes=True)


def _check_width(X: Any, n_features: int) -> None:
    _check_collection(X, "X")
    if width_of(X) != n_features:
        raise ValueError(f"X has {width_of(X)} columns, but n_features is {n_features}")


def transform(feature_map: FeatureMap, X: Any) -> da.Array:
    """Return ``feature_map.transform(X)`` as a lazy Dask array. Workers get only the recipe.

    Parameters
    ----------
    feature_map : FeatureMap
        The map to apply.
    X : Dask array or frame
        The input rows.

    Returns
    -------
    dask.array.Array
        The features, of shape (n_samples, n_components).

    Examples
    --------
    >>> import dask.array as da, fastfood as ff
    >>> ff.dask.transform(ff.rbf(4, 64), da.ones((100, 4), chunks=(30, 2))).compute().shape
    (100, 64)
    """
    if not isinstance(feature_map, FeatureMap):
        raise TypeError(f"feature_map must be a FeatureMap, got {type(feature_map).__name__}")
    _check_width(X, feature_map.n_features)
    if not isinstance(X, da.Array):
        dtype = frame_type(X.dtypes, "X")
    else:
        dtype = real_type(X.dtype, "X")
        limit = max(1, _OUTPUT_VALUES // feature_map.n_components)
        if not np.isnan(X.shape[0]) and max(X.chunks[0]) > limit:
            X = X.rechunk({0: limit})
    return _map_rows(FeatureMap.transform, feature_map, X, (feature_map.n_components,), dtype)


def predict(estimator: Learner, X: Any) -> da.Array:
    """Return ``estimator.predict(X)`` as a lazy Dask array.

    Parameters
    ----------
    estimator : estimator
        A fitted classifier or regressor of this package.
    X : Dask array or frame
        The input rows.

    Returns
    -------
    dask.array.Array
        The predictions.

    Examples
    --------
    >>> import dask.array as da, fastfood as ff
    >>> ridge = ff.FastfoodRidge(16).fit([[0.0], [1.0]], [0.0, 1.0])
    >>> ff.dask.predict(ridge, da.ones((10, 1), chunks=5)).compute().shape
    (10,)
    """
    check_learner(estimator)
    model, frozen = fitted_of(estimator).snapshot(), clone(estimator)
    _check_collection(X, "X")
    if not as_tabular(model).schema:  # which finds its columns by name
        _check_width(X, model.n_features)
    adopt(frozen, model, model.columns)
    no_rows = model.predict(model.from_listed(Rows(np.empty((0, model.n_features)))), None)
    return _map_rows(
        _predict_block, (frozen, no_rows), X, no_rows.shape[1:], no_rows.dtype, estimator.threads
    )


def _predict_block(shared: tuple[Any, np.ndarray], block: Any, threads: int | None) -> np.ndarray:
    estimator, no_rows = shared
    estimator.threads = threads  # every task sets the same
    return estimator.predict(block) if block.shape[0] else no_rows


def check_learner(estimator: Any) -> None:
    if not isinstance(estimator, Learner):
        accepted = "Kernel, Fastfood or Auto classifier or regressor, or a FastfoodRidge"
        raise TypeError(f"estimator must be a {accepted}, got {type(estimator).__name__}")
