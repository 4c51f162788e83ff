"""An estimator pickles as its arguments and public attributes, and the bytes of a model file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._columns.schema import Schema
from .._learning import storage
from .._learning.model import Fitted
from .._learning.parts import Part
from .._learning.ridge_equations import Ridge
from .._learning.ridge_sums import Features, Kept, Statistics, Sums
from .._support.arrays import Rows

_KEY, _ROWS = "model_file", "first_rows"


def state_with(attributes: dict[str, Any], fitted: Fitted) -> dict[str, Any]:
    """Return the state to pickle: the attributes, and the model as the bytes of its file.

    The attributes hold the arguments, labels and names, of which a file takes fewer kinds.
    """
    bare = replace(fitted, arguments={}, classes=None, columns=None)
    if rows := fitted.first_rows:
        attributes = attributes | {_ROWS: (rows.rows.data, rows.targets, rows.weights)}
    return attributes | {_KEY: storage.encode(bare)}


def take_model(state: dict[str, Any], kind: str) -> Fitted | None:
    """Remove the model, if there is one, from a pickled state, and return it."""
    if _KEY in state:
        rows = state.pop(_ROWS, None)
        first_rows = rows and Part(Rows(rows[0]), *rows[1:])
        return replace(storage.decode(state.pop(_KEY)), first_rows=first_rows)
    return _from_first_release(state, kind) if "_model" in state else None


def _from_first_release(state: dict[str, Any], kind: str) -> Fitted:
    """Rebuild a model from the private attributes that the first release pickled.

    _support/moved.py turns their objects into plain records.
    """
    native, table, ridge = (state.pop(name, None) for name in ("_model", "_table", "_ridge"))
    if ridge is not None:
        features = Features(native, ridge.features.threads)
        solved_alpha = getattr(ridge, "chosen_alpha", None)
        statistics = _statistics(ridge.statistics)
        ridge = Ridge(features, statistics, ridge.alpha, ridge.has_intercept, solved_alpha)
    return Fitted(
        kind,
        native,
        is_flat=state.pop("_is_flat", False),
        schema=None if table is None else Schema.from_json(vars(table)),
        ridge=ridge,
        stored_alpha=state.pop("_loaded_alpha", None),
    )


def _statistics(record: Any) -> Statistics:
    if hasattr(record, "X"):
        return Kept(Part(Rows(record.X), record.Y, np.ones(len(record.Y))))
    return Sums(weight=record.n_rows, **vars(record))
