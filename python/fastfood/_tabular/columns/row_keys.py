"""The groups and the order of rows, from a column of any type."""

import numpy as np

from fastfood._tabular.readers import cells
from fastfood._tabular.readers.source import Chunk, Source
from fastfood._tabular.readers.typed import Column, as_texts, is_numeric

from .encodings import Encoding, Time


def _refuse(source: Source, chunk: Chunk, index: int, is_bad: np.ndarray, need: str) -> None:
    if is_bad.any():
        row = int(is_bad.argmax())
        text = chunk.text(index).at(row)[:40]
        fault = f"it has {text!r}" if text else "it is missing"
        raise source.error_at(chunk.row_numbers[row], index, f"{need}, but {fault}")


def group_keys(source: Source, chunk: Chunk, index: int) -> np.ndarray:
    """Return a 64-bit hash of each row's group, which is the same in every chunk and format."""
    import pandas as pd

    texts = as_texts(chunk.column(index))
    is_missing = texts.by_cell([not value for value in texts.values])
    _refuse(source, chunk, index, is_missing, "each row needs its value of groups")
    names = [cells.key(value).removesuffix(".0") for value in texts.values]
    return pd.util.hash_array(np.array(names, object), categorize=False)[texts.codes]


def _as_numbers(source: Source, column: Column, encoding: Encoding | None) -> np.ndarray:
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        # Not times.to_days, which keeps only milliseconds.
        return (column - np.datetime64(0, "s")) / np.timedelta64(1, "s") / 86400
    if not isinstance(encoding, Time):
        numbers, is_text = source.numbers(column)
        if is_numeric(column) or not is_text.all():
            return numbers
    return (encoding if isinstance(encoding, Time) else Time()).days_in_utc(source, column)[0]


def order_keys(
    source: Source, chunk: Chunk, index: int, encoding: Encoding | None = None
) -> np.ndarray:
    """Return a number for each row, which is greater for later ones. `encoding` is the column's."""
    keys = _as_numbers(source, chunk.column(index), encoding)
    _refuse(source, chunk, index, ~np.isfinite(keys), "order needs a number or a time for each row")
    return keys
