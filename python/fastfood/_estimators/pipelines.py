"""Folds a pipeline's scalers into its last step, so that one model takes the unscaled columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler
from sklearn.utils.validation import check_is_fitted

from fastfood._models import model_file
from fastfood._models.base import FittedModel, SolvedModel

from .base import Estimator, LinearModel, fitted_of
from .kernel_machines import KernelMachine


def _steps(pipeline: Pipeline) -> list[tuple[str, Any]]:
    """Return the named steps that do something, with those of inner pipelines."""
    steps = []
    for name, step in pipeline.steps:
        if isinstance(step, Pipeline):
            steps += _steps(step)
        elif step is not None and step != "passthrough":
            steps.append((name, step))
    return steps


def _scaling_of(name: str, step: Any) -> tuple[Any, Any]:
    """Return the offset and the scale for which the step is (x - offset) * scale."""
    kind = type(step)  # a subclass may do anything
    described = f"the pipeline's step {name!r}, a {kind.__name__},"
    if kind not in (StandardScaler, MinMaxScaler, MaxAbsScaler, RobustScaler):
        raise TypeError(
            f"{described} cannot be folded into a model: only StandardScaler, MinMaxScaler, "
            "MaxAbsScaler and RobustScaler can"
        )
    if getattr(step, "clip", False):
        raise ValueError(f"{described} cannot be folded into a model, since it has clip=True")
    check_is_fitted(step)
    unit = 1.0 if step.scale_ is None else step.scale_.astype(np.float64)
    if kind is MinMaxScaler:
        return -step.min_ / unit, unit
    if kind is StandardScaler and step.with_mean:
        return step.mean_, 1 / unit
    if kind is RobustScaler and step.with_centering:
        return step.center_, 1 / unit
    return 0.0, 1 / unit


def model_of(candidate: Any, keep_state: bool = False) -> FittedModel | None:
    """Return the model of one of our estimators, or of a pipeline that ends in one."""
    if not isinstance(candidate, Pipeline):
        return fitted_of(candidate) if isinstance(candidate, Estimator) else None
    *scalers, (name, last) = _steps(candidate) or [("", None)]
    offset, scale = 0.0, 1.0
    for scaler in scalers:
        next_offset, next_scale = _scaling_of(*scaler)
        offset, scale = offset + next_offset / scale, scale * next_scale
    described = f"the pipeline's last step {name!r}, a {type(last).__name__},"
    if not isinstance(last, Estimator):
        raise TypeError(f"{described} is not one of fastfood's estimators")
    model = fitted_of(last)
    if not scalers:
        return model
    if not isinstance(last, LinearModel | KernelMachine):
        raise TypeError(
            f"{described} cannot take in a scaler: only the Kernel and Fastfood learners can, "
            "and the automatic estimators need none"
        )
    copy = model_file.decode(model_file.encode(model if keep_state else model.snapshot()))
    assert isinstance(copy, SolvedModel)
    ones = np.ones(model.n_features)
    names = list(getattr(scalers[0][1], "feature_names_in_", ())) or None
    return replace(
        copy, solution=copy.solution.after_scaling(offset * ones, scale * ones), columns=names
    )
