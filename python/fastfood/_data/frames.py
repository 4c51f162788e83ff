"""Turns anything in memory that has columns into a frame."""

import datetime
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastfood._binding import BFLOAT16
from fastfood._support.checks import require_extra


def is_frame(X: Any) -> bool:
    modules = (sys.modules.get(name) for name in ("pandas", "polars"))
    return any(module and isinstance(X, module.DataFrame) for module in modules)


def as_frame(X: Any) -> Any:
    """Return anything with named columns as a frame, and anything else as it is.

    That is a dict, a list of dicts, a record array, or a table that speaks Arrow's interface.
    """
    if isinstance(X, np.ndarray):
        return _from_record_array(X) if X.dtype.names and X.dtype != BFLOAT16 else X
    if is_frame(X) or getattr(X, "ndim", None) == 1 or hasattr(X, "to_frame"):
        return X
    if hasattr(X, "collect_schema"):
        raise TypeError("X is a lazy frame: collect() it first")
    if hasattr(X, "__arrow_c_stream__") or hasattr(X, "__arrow_c_array__"):
        return _from_arrow(X)
    return _from_records(X)


def with_typed_columns(X: Any) -> Any:
    """Return a matrix that holds text or times as a frame, and anything else as it is."""
    is_nested = isinstance(X, list | tuple) and X and isinstance(X[0], list | tuple)
    is_array = isinstance(X, np.ndarray) and X.dtype.kind in "OUS" and not np.ma.is_masked(X)
    if not (is_nested or is_array) or (matrix := np.asarray(X, object)).ndim != 2:
        return X
    kinds = set(map(type, matrix.flat))
    if not any(
        issubclass(
            kind, str | bytes | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
        )
        for kind in kinds
    ):
        return X
    import pandas as pd

    return pd.DataFrame(
        {k: with_its_type(pd.Series(column, dtype=object)) for k, column in enumerate(matrix.T)}
    )


def _from_record_array(X: np.ndarray) -> Any:
    import pandas as pd

    if X.ndim != 1 or any(np.ma.is_masked(X[name]) for name in X.dtype.names or ()):
        raise ValueError("a record array must have one dimension, and no masked values")
    columns = {name: np.asarray(X[name]) for name in X.dtype.names or ()}
    return pd.DataFrame(
        {name: list(values) if values.ndim > 1 else values for name, values in columns.items()}
    )


def _from_arrow(X: Any) -> Any:
    import pandas as pd

    arrow = require_extra("pyarrow", "parquet", "reading an Arrow table")
    try:
        table = arrow.table(X)
    except (TypeError, arrow.ArrowInvalid):  # one column, not a table
        return X
    columns = [arrow_series(column) for column in table.columns]
    return pd.DataFrame(dict(enumerate(columns))).set_axis(table.column_names, axis=1)


def arrow_series(array: Any) -> Any:
    """Return a pyarrow column as a pandas series, with no integer made a float."""
    if str(array.type).startswith("dictionary"):
        try:
            return array.to_pandas()
        except ValueError:  # pandas takes no dictionary with a null, or with a value twice
            return arrow_series(array.cast(array.type.value_type)).astype("category")
    if str(array.type) == "time64[ns]":  # Python's times end at microseconds
        array = array.cast("time64[us]", safe=False)
    return array.to_pandas(integer_object_nulls=True, date_as_object=False)


def _from_records(X: Any) -> Any:
    is_dict = isinstance(X, Mapping) and not hasattr(X, "tocsr")
    if not (is_dict or (isinstance(X, list | tuple) and X and isinstance(X[0], Mapping))):
        return X
    import pandas as pd

    if is_dict and X and all(map(pd.api.types.is_list_like, X.values())):
        return pd.DataFrame(X)
    records = [X] if is_dict else X
    if others := [record for record in records if not isinstance(record, Mapping)]:
        raise TypeError(f"X mixes dicts with rows of the type {type(others[0]).__name__}")
    every = pd.DataFrame(list(map(dict, records)), dtype=object)
    return pd.DataFrame({name: with_its_type(series) for name, series in every.items()})


def with_its_type(series: Any) -> Any:
    """Give a column of Python objects its natural type.

    Whole numbers beside missing values stay objects, since floats could not hold the longest.
    """
    is_whole = all(isinstance(value, int) for value in series.dropna())
    return series if is_whole and series.hasnans else series.infer_objects()
