"""An estimator pickles as its arguments and public attributes, and the bytes of a model file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._compat.pickles import take_first_release_model
from .._learning.model import Fitted, KernelModel
from .._learning.parts import Part
from .._storage import model_file
from .._support.arrays import Rows

_KEY, _ROWS = "model_file", "first_rows"


def state_with(attributes: dict[str, Any], fitted: Fitted) -> dict[str, Any]:
    """Return the state to pickle: the attributes, and the model as the bytes of its file.

    The attributes hold the arguments, labels and names, of which a file takes fewer kinds.
    """
    bare = replace(fitted, arguments={}, classes=None, columns=None)
    if isinstance(fitted, KernelModel) and (rows := fitted.first_rows):
        attributes = attributes | {_ROWS: (rows.rows.data, rows.targets, rows.weights)}
    return attributes | {_KEY: model_file.encode(bare)}


def take_model(state: dict[str, Any], class_name: str) -> Fitted | None:
    """Remove the model, if there is one, from a pickled state, and return it."""
    if _KEY not in state:
        return take_first_release_model(state, class_name) if "_model" in state else None
    fitted, rows = model_file.decode(state.pop(_KEY)), state.pop(_ROWS, None)
    if rows and isinstance(fitted, KernelModel):
        return replace(fitted, first_rows=Part(Rows(rows[0]), *rows[1:]))
    return fitted
