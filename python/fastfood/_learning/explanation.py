"""Why a row got its outputs: each column's exact Shapley value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _binding
from .._support.arrays import Rows, slices
from .passes import coded_rows

_ROWS_PER_CALL = 1024  # so that Ctrl-C is heard


@dataclass(frozen=True)
class Explanation:
    """For each row, ``base_values + values.sum(axis=1)`` equals ``outputs``.

    Attributes
    ----------
    values : ndarray of shape (rows, columns), or (rows, columns, outputs)
        Each column's Shapley value. A column that the model left out has zeros.
    base_values : ndarray of shape (rows,), or (rows, outputs)
        The mean output, with the training columns taken as independent.
    outputs : ndarray of the same shape
        Class scores, or predictions in y's units before any is raised to 0. After Poisson, gamma
        or Tweedie loss, the logarithms of the predictions.
    feature_names : list of str
    """

    values: np.ndarray
    base_values: np.ndarray
    outputs: np.ndarray
    feature_names: list[str]


def check_explainable(model: _binding.Model) -> None:
    if model.table_sizes.players:
        return
    if model.kind == "detector":
        reason = "it is a detector of novel rows"
    elif model.n_pooled:
        reason = "it learnt from images or signals"
    elif model.kind == "table":
        reason = "its many numeric columns also go through a Fastfood map"
    else:
        reason = "it is a kernel model of wide or sparse rows, or an earlier release stored it"
    raise ValueError(f"this model cannot be explained exactly, since {reason}")


def shapley_values(
    model: _binding.Model, rows: Rows, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return values of shape (rows, used columns, outputs), and each output's base."""
    check_explainable(model)
    rows.check_finite(allows_gaps=True)
    values = np.empty((rows.n_rows, model.table_sizes.players, model.n_outputs))
    base = np.empty(model.n_outputs)
    for cut in slices(max(1, rows.n_rows), _ROWS_PER_CALL):
        coded_rows(model, rows.subset(cut)).explain(values[cut], base, threads)
    return values, base
