"""Fits an estimator on a Dask collection."""

from typing import Any

from fastfood._estimators.base import adopt, settings_of, takes_classes, train
from fastfood._support import checks
from fastfood._support.arrays import is_dask_frame
from fastfood._tabular.auto.settings import AutoSettings
from fastfood._tabular.columns.groups_and_order import roles_of, values_of, weights_of

from ._apply import check_learner
from ._batches import on_cluster


def fit(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    n_shards: int | None = None,
    groups: Any = None,
    order: Any = None,
) -> Any:
    """Fit one of the learners on Dask data, and return it.

    For the Fastfood models, rows and features stay on the workers. The ridge equals the local fit.
    The SGD models deal the rows into shards, train on all at once, and average after each round.
    The Auto models learn on the client: from a bounded sample, and then from the other rows a
    block at a time. The Kernel models gather the rows, which they hold, and solve their cells on
    the workers.

    Parameters
    ----------
    estimator : estimator
        A Kernel, Fastfood or Auto classifier or regressor, or a FastfoodRidge. It is fitted in
        place.
    X : Dask array or frame
        The rows. For the Auto models a frame may be raw, with categories, text, times and missing
        values.
    y : Dask array, series or frame, or ndarray
        The targets.
    sample_weight : str, Dask array or series, or ndarray, default=None
        A weight of 0 or more for each row; or for the Auto models, the column that has them.
    n_shards : int, default=None
        By default the number of workers at the start, and at least 2. The SGD models depend on it,
        and on nothing else about the cluster.
    groups : str, Dask array or series, or ndarray, default=None
        For the Auto models: the rows of one group are held out together.
    order : str, Dask array or series, or ndarray, default=None
        For the Auto models: the latest rows are held out.

    Returns
    -------
    estimator
        The same estimator, fitted.

    Examples
    --------
    >>> import dask.array as da, fastfood as ff
    >>> X = da.linspace(0, 6, 400, chunks=100)[:, None]
    >>> ridge = ff.dask.fit(ff.FastfoodRidge(128, alpha=1e-3), X, da.sin(X[:, 0]))
    >>> bool(abs(ridge.predict([[1.5]])[0] - 1) < 0.05)
    True
    """
    check_learner(estimator)
    settings = settings_of(estimator)  # bad arguments fail before any work
    if n_shards is not None:
        checks.integer("n_shards", n_shards, 1)
    is_automatic = isinstance(settings, AutoSettings)
    is_raw = is_automatic and settings.shape is None and is_dask_frame(X)
    if not is_automatic and not (groups is None and order is None):
        raise ValueError("groups and order need an AutoRegressor or an AutoClassifier")
    if isinstance(sample_weight, str) and not is_raw:
        raise ValueError("sample_weight can name a column only of an automatic model's frame")
    beside = {"y": y, "sample_weight": weights_of("sample_weight", sample_weight, X)}
    beside |= {"groups": values_of("groups", groups, X), "order": values_of("order", order, X)}
    has_labels = takes_classes(estimator, y)
    data, schema = on_cluster(
        X, beside, has_labels, n_shards, is_raw, roles_of(groups, order, sample_weight, X)
    )
    names = list(getattr(X, "columns", ()))
    is_named = all(isinstance(name, str) for name in names)
    adopt(estimator, train(estimator, data, schema), names if is_named else None)
    return estimator
