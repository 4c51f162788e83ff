"""Reads the pickles of the first release, which held its private attributes."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._columns.schema import Schema
from .._learning.model import KernelModel
from .._learning.parts import Part
from .._learning.ridge_equations import Ridge
from .._learning.ridge_sums import Features, Kept, Statistics, Sums
from .._support.arrays import Rows
from .notes import upgraded_schema


def take_first_release_model(state: dict[str, Any], class_name: str) -> KernelModel:
    """Rebuild a model from the private attributes that the first release pickled.

    moved.py turns their objects into plain records.
    """
    native, table, ridge = (state.pop(name, None) for name in ("_model", "_table", "_ridge"))
    if ridge is not None:
        features = Features(native, ridge.features.threads)
        solved_alpha = getattr(ridge, "chosen_alpha", None)
        statistics = _statistics(ridge.statistics)
        ridge = Ridge(features, statistics, ridge.alpha, ridge.has_intercept, solved_alpha)
    return KernelModel(
        class_name,
        native,
        is_flat=state.pop("_is_flat", False),
        schema=None if table is None else Schema.from_json(upgraded_schema(vars(table))),
        ridge=ridge,
        stored_alpha=state.pop("_loaded_alpha", None),
    )


def _statistics(record: Any) -> Statistics:
    if hasattr(record, "X"):
        return Kept(Part(Rows(record.X), record.Y, np.ones(len(record.Y))))
    return Sums(weight=record.n_rows, **vars(record))
