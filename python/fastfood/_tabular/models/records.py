"""The quick way from a few dicts to a table's outputs: libmckernel reads their cells."""

import datetime
import math
from numbers import Real
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._support import checks
from fastfood._support.arrays import EXACT_BELOW
from fastfood._tabular.columns.schema import Schema

_MAX_RECORDS = 200  # more are quicker as a frame, in which each different text is read once


class _NeedsAFrame(Exception):
    """Raised for a cell that only the general reading of frames understands."""


def _cell(value: Any, column: _binding.ColumnSpec, has_decimal_point: bool) -> str | float:
    # Earlier releases did not tell libmckernel of a decimal comma.
    if isinstance(value, str) and has_decimal_point and "\0" not in value:
        return value
    if value is None or (isinstance(value, float | datetime.date) and value != value):
        return math.nan
    if column.kind == "time" and isinstance(value, datetime.date):
        return value.isoformat()
    is_number = isinstance(value, Real) and not isinstance(value, np.float32 | np.timedelta64)
    if is_number and column.kind != "time" and not column.has_text and abs(value) < EXACT_BELOW:
        return float(value)
    raise _NeedsAFrame


def outputs_of_records(
    model: _binding.TableModel, schema: Schema, X: Any, threads: int | None
) -> np.ndarray | None:
    """Return the outputs for a dict or a list of them, or None if X must be read as a frame."""
    records = [X] if type(X) is dict else X
    if type(records) is not list or not 0 < len(records) <= _MAX_RECORDS:
        return None
    if type(records[0]) is not dict:
        return None
    cells: list[str | float] = []
    has_decimal_point = schema.decimal == "."
    try:
        for record in records:
            for column in schema.coded_columns:
                value = record[column.name]
                is_plain = type(value) in (float, int) and column.kind == "number"
                cells.append(value if is_plain else _cell(value, column, has_decimal_point))
        count = 0 if threads is None else checks.threads(threads)
        return _binding.outputs_of_cells(model, cells, len(records), count)
    except (_NeedsAFrame, LookupError, OverflowError, TypeError):
        return None
