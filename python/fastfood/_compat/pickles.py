"""Reads the pickles of the first release, which held its private attributes."""

from typing import Any

import numpy as np

from fastfood._data.batch import Batch
from fastfood._models.base import KernelModel
from fastfood._solvers.base import Solution
from fastfood._solvers.ridge.equations import Ridge
from fastfood._solvers.ridge.solver import RidgeSolution
from fastfood._solvers.ridge.sums import Features, FeatureSums, KeptRows, Statistics
from fastfood._solvers.sgd.solver import SGDSolution
from fastfood._support.arrays import Rows
from fastfood._support.table_layer import table_layer


def take_first_release_model(state: dict[str, Any], estimator: str) -> KernelModel:
    """Rebuild a model from the private attributes that the first release pickled.

    moved.py turns their objects into plain records.
    """
    native, table, ridge = (state.pop(name, None) for name in ("_model", "_table", "_ridge"))
    alpha = state.pop("_loaded_alpha", None)
    if ridge is not None:
        features = Features(native, ridge.features.threads)
        solved_alpha = getattr(ridge, "chosen_alpha", None)
        statistics = _statistics(ridge.statistics)
        ridge = Ridge(features, statistics, ridge.alpha, ridge.has_intercept, solved_alpha)
    solutions = {
        "FastfoodRidge": RidgeSolution(native, ridge, alpha),
        "FastfoodSampler": Solution(native),
    }
    solution = solutions.get(estimator, SGDSolution(native))
    members = {
        "estimator": estimator,
        "solution": solution,
        "is_flat": state.pop("_is_flat", False),
    }
    if table is None:
        return KernelModel(**members)
    return table_layer().restore_model(native, {"table": vars(table)}, b"", members)


def _statistics(record: Any) -> Statistics:
    if hasattr(record, "X"):
        return KeptRows(Batch(Rows(record.X), record.Y, np.ones(len(record.Y))))
    return FeatureSums(weight=record.n_rows, **vars(record))
