"""Why a row got its outputs: each column's exact Shapley value."""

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
