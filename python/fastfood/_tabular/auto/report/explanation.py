"""Why a row got its outputs: each column's exact Shapley value."""

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from fastfood import _binding
from fastfood._support.arrays import Rows, slices
from fastfood._tabular.models.frames import coded_rows

_ROWS_PER_CALL = 1024  # so that Ctrl-C is heard
_REASONS = {
    "detector": "it is a detector of novel rows",
    "patches": "it learnt from images or signals",
    "table": "its many numeric columns also go through a Fastfood map",
    "kernel": "it is a kernel model of wide or sparse rows, or an earlier release stored it",
}


@dataclass(frozen=True)
class Explanation:
    """Each column's share in each row's outputs, as `explain` returns it.

    For each row, ``base_values + values.sum(axis=1)`` equals ``outputs``.

    Attributes
    ----------
    values : ndarray of shape (rows, columns) or (rows, columns, outputs)
        Each column's Shapley value. A column that the model left out has zeros.
    base_values : ndarray of shape (rows,) or (rows, outputs)
        The mean output, with the training columns taken as independent.
    outputs : ndarray of shape (rows,) or (rows, outputs)
        Class scores, or predictions in y's units before any is raised to 0. After Poisson, gamma or
        Tweedie loss, the logarithms of the predictions.
    feature_names : list of str
        The columns that `fit` was given.
    """

    __module__ = "fastfood"

    values: np.ndarray
    base_values: np.ndarray
    outputs: np.ndarray
    feature_names: list[str]


def is_explainable(model: _binding.Model) -> TypeGuard[_binding.TableModel]:
    return isinstance(model, _binding.TableModel) and model.sizes.user_columns > 0


def check_explainable(model: _binding.Model) -> _binding.TableModel:
    if is_explainable(model):
        return model
    reason = _REASONS[model.kind]
    raise ValueError(f"this model cannot be explained exactly, since {reason}")


def shapley_values(
    model: _binding.Model, rows: Rows, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return values of shape (rows, used columns, outputs), and each output's base."""
    model = check_explainable(model)
    rows.check_finite(allows_missing=True)
    values = np.empty((rows.n_rows, model.sizes.user_columns, model.n_outputs))
    base = np.empty(model.n_outputs)
    for cut in slices(max(1, rows.n_rows), _ROWS_PER_CALL):
        coded_rows(model, rows.subset(cut)).explain(values[cut], base, threads)
    return values, base
