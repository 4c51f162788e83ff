"""Lines of a delimited file, through pandas' parser: fast, but only for the regular ones."""

import io
import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from fastfood._support.arrays import EXACT_BELOW
from fastfood._tabular.readers import cells
from fastfood._tabular.readers.layout import GridLayout
from fastfood._tabular.readers.typed import Column, Texts

from .dialect import Dialect

_MISSING = sorted(
    {form(word) for word in cells.MISSING for form in (str, str.upper, str.title)} | {"NaN"}
)
_LONE_RETURN = re.compile(r"\r(?!\n)")
_TINY = re.compile(rb"00000000(?<![1-9]00000000)(?<![1-9][.,]00000000)(?<!0{9})")


def count_lines(block: str) -> int:
    n_ends = block.count("\n")
    if "\r" in block:
        n_ends += block.count("\r") - block.count("\r\n")
    return n_ends + (not block.endswith(("\n", "\r")))


def parse_block(
    block: str,
    n_lines: int,
    dialect: Dialect,
    layout: GridLayout,
    decimal: str,
    as_text: Collection[int],
) -> list[Column] | None:
    """Return the table's columns, or None unless each line is one row of the right length.

    A column is numbers if all its cells are plain numbers or missing values, and else text.
    """
    if "\0" in block or "\x1a" in block or not dialect.delimiter.isascii():
        return None
    if "\r" in block and _LONE_RETURN.search(block):  # before a space, pandas never gets past one
        block = _LONE_RETURN.sub("\n", block)
    textual = {layout.kept[index] for index in as_text} | set(layout.margins)
    data = (block.replace("\t", " ") if dialect.delimiter == " " else block).encode()
    frame = _read(data, dialect, layout, decimal, textual)
    if frame is None or frame.shape != (n_lines, layout.n_fields):
        return None
    inexact = {k for k, dtype in enumerate(frame.dtypes) if not _is_exact(frame, k, dtype)}
    if not inexact <= textual:
        textual |= inexact
        frame = _read(data, dialect, layout, decimal, textual)
    columns = [_texts(c) if k in textual else c.to_numpy() for k, c in frame.items()]
    has_stray_values = any(any(columns[k].values) for k in layout.margins)
    if has_stray_values or _has_short_rows(block, n_lines, dialect, layout, columns):
        return None
    return [columns[k] for k in layout.kept]


def _is_exact(frame: Any, index: int, dtype: np.dtype) -> bool:
    """Return whether pandas read the column as numbers, and lost no digit of a long code."""
    if dtype.kind != "f":
        return dtype.kind == "i"
    values = frame[index].to_numpy()
    return not (np.fmax.reduce(values) >= EXACT_BELOW or np.fmin.reduce(values) <= -EXACT_BELOW)


def _read(
    data: bytes, dialect: Dialect, layout: GridLayout, decimal: str, textual: Collection[int]
) -> Any:
    import pandas as pd

    numeric = (k for k in range(layout.n_fields) if k not in textual)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
                quoting=dialect.quoting,
                header=None,
                engine="c",
                low_memory=False,
                skipinitialspace=True,
                decimal="." if decimal == dialect.delimiter else decimal,
                dtype=dict.fromkeys(textual, object),
                keep_default_na=False,
                na_values=dict.fromkeys(numeric, _MISSING) if textual else _MISSING,
                # The default counts leading zeros among its 17 digits.
                float_precision="round_trip" if b"0" * 8 in data and _TINY.search(data) else None,
            )
    except (ValueError, IndexError, OverflowError):
        return None


def _texts(series: Any) -> Any:
    codes, values = series.fillna("").factorize()
    return Texts.stripped(codes, values.tolist())


def _has_short_rows(
    block: str, n_lines: int, dialect: Dialect, layout: GridLayout, columns: list[Any]
) -> bool:
    """Return whether some line has too few fields, which pandas would silently pad."""
    last = columns[-1]
    if layout.n_fields == 1 or (
        all(last.values) if isinstance(last, Texts) else (last == last).all()
    ):
        return False
    if dialect.delimiter == " ":
        return True
    mark, quoted = dialect.delimiter, 0
    for texts in (column for column in columns if isinstance(column, Texts) and '"' in block):
        quoted += np.dot([value.count(mark) for value in texts.values], texts.counts())
    return block.count(mark) - quoted != n_lines * (layout.n_fields - 1)
