"""Writes columns of results as CSV or Parquet, a batch at a time."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np

from fastfood._support.checks import require_extra
from fastfood._tabular.readers.cells import defuse
from fastfood._tabular.readers.typed import Column, Texts

Batches = Iterable[Sequence[Column]]  # an empty text, or a masked number, is no result


def is_parquet(path: str) -> bool:
    return path.lower().endswith((".parquet", ".pq"))


def _cells(column: Column) -> list[Any]:
    if isinstance(column, Texts):
        return Texts(column.codes, list(map(defuse, column.values))).tolist()
    return column.tolist()


def write_csv(file: IO[bytes], names: list[str], batches: Batches) -> None:
    pending = [list(map(defuse, names))]
    for columns in batches:
        texts = [value for c in columns if isinstance(c, Texts) for value in c.values]
        # Where spreadsheets split at semicolons, a formula could start inside a bare field.
        is_risky = any(mark in text for text in ["".join(names + texts)] for mark in ";\t\r")
        quoting: Any = csv.QUOTE_NONNUMERIC if is_risky else csv.QUOTE_MINIMAL
        writer = csv.writer(text := io.StringIO(), lineterminator="\n", quoting=quoting)
        writer.writerows(pending)
        writer.writerows(zip(*map(_cells, columns), strict=True))
        file.write(text.getvalue().encode(errors="backslashreplace"))
        pending = []


def write_parquet(file: IO[bytes], names: list[str], batches: Batches) -> None:
    arrow = require_extra("pyarrow", "parquet", "writing Parquet")
    parquet = require_extra("pyarrow.parquet", "parquet", "writing Parquet")

    def array(column: Column) -> Any:
        if isinstance(column, Texts):
            return arrow.array([v or None for v in column.values], "string").take(column.codes)
        return arrow.array(np.ma.getdata(column), mask=np.ma.getmaskarray(column))

    tables = (arrow.table(list(map(array, columns)), names) for columns in batches)
    first = next(tables)
    with parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
