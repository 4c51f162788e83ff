"""Saving and loading. libmckernel owns the file; this module adds what only Python needs."""

from __future__ import annotations

import os
import pkgutil
from typing import Any

from fastfood import _binding
from fastfood._maps.feature_map import FeatureMap, native_of
from fastfood._maps.rotation import Rotation, wrap_rotation


def save(model: Any, path: str | os.PathLike[str], *, keep_state: bool = False) -> None:
    """Write a feature map, a rotation or a fitted estimator to a file that Python and C can read.

    The file holds no pickle. If saving fails, an older file at `path` stays whole. The file of a
    :class:`KernelRegressor` or :class:`KernelClassifier` holds its training rows.

    Parameters
    ----------
    model : FeatureMap, Rotation, estimator or Pipeline
        What to save. An estimator must be fitted. A pipeline may have StandardScaler, MinMaxScaler,
        MaxAbsScaler and RobustScaler before a Kernel or Fastfood learner. They are folded into it,
        so the file holds one estimator, which takes the unscaled columns.
    path : str or path-like
        The file to write.
    keep_state : bool, default=False
        Keep :class:`FastfoodRidge`'s training state, which `partial_fit`, `return_std`,
        `return_cov` and `sample_y` need. It takes up to ``4 * n_components**2`` bytes, and with
        fewer rows than `n_components` it is the training data itself.

    Examples
    --------
    >>> import os, tempfile, fastfood as ff
    >>> path = os.path.join(tempfile.mkdtemp(), "map.mck")
    >>> ff.save(ff.rbf(3, 8), path)
    >>> os.path.getsize(path) < 1000
    True
    """
    if isinstance(model, FeatureMap):
        _binding.MapModel.create(native_of(model)).save(os.fsdecode(path), {})
        return
    if isinstance(model, Rotation):
        native = _binding.Rotation.create(model.n_features, model.n_components, model.seed)
        native.save(os.fsdecode(path))
        return
    from fastfood._models import model_file

    from .pipelines import model_of

    fitted = model_of(model, keep_state)
    if fitted is None:
        raise TypeError(
            "save takes a FeatureMap, a Rotation, one of fastfood's estimators or a pipeline that "
            f"ends in one; got {type(model).__name__}"
        )
    model_file.save(fitted, os.fsdecode(path), keep_state)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what :func:`save` or ``mck_model_save`` wrote.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    FeatureMap, Rotation or estimator
        What was saved.

    Raises
    ------
    ValueError
        If the file is truncated, corrupt, not a model, or from a newer release. It says which.

    Examples
    --------
    >>> import os, tempfile, fastfood as ff
    >>> path = os.path.join(tempfile.mkdtemp(), "map.mck")
    >>> ff.save(ff.rbf(3, 8), path)
    >>> ff.load(path).n_components
    8
    """
    from fastfood._models import model_file

    try:
        fitted = model_file.load(os.fsdecode(path))
    except _binding.OtherKindError:
        return wrap_rotation(_binding.Rotation.load(os.fsdecode(path)))
    if feature_map := model_file.bare_map(fitted):
        return feature_map
    from .base import adopt

    with model_file.blamed_on(os.fsdecode(path)):
        estimator = pkgutil.resolve_name(f"fastfood:{fitted.estimator}")(**fitted.arguments)
    adopt(estimator, fitted, fitted.columns)
    return estimator


def to_onnx(model: Any) -> Any:
    """Return a fitted learner as an ``onnx.ModelProto``. This needs the `onnx` extra.

    A table's graph has an input of shape (rows, 1) for each column, under its name: a double for a
    number, with NaN for a missing value; a double of seconds since 1970 for a time; and a string
    for a category, with "" for a missing value. A model of an array has the one input ``X``, of
    doubles. The outputs are ``variable``, or ``label`` and ``probabilities``.

    Parameters
    ----------
    model : estimator or Pipeline
        A fitted classifier, regressor or detector; or a pipeline, as for :func:`save`.

    Returns
    -------
    onnx.ModelProto
        The graph, ready for ``onnx.save`` or a runtime.

    Raises
    ------
    ValueError
        If the model reads free text, images or signals. It names the column. Also if it is on
        the exact kernel.

    Examples
    --------
    >>> import fastfood as ff
    >>> ridge = ff.FastfoodRidge(16).fit([[0.0], [1.0]], [0.0, 1.0])
    >>> ff.to_onnx(ridge).graph.input[0].name
    'X'
    """
    from fastfood._models.onnx_export import graph_of

    from .pipelines import model_of

    fitted = model_of(model)
    if fitted is None:
        raise TypeError(f"to_onnx takes one of fastfood's learners; got {type(model).__name__}")
    return graph_of(fitted)
