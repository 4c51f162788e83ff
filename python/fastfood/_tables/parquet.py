"""Parquet, through pyarrow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._checks import require_extra
from .files import Input, Reading
from .source import CHUNK_CELLS, Chunk, Source


class Parquet(Source):
    is_table = True
    names: list[str]

    def __init__(self, file: Input, reading: Reading) -> None:
        self.file = file
        self._arrow = require_extra("pyarrow", "parquet", "reading Parquet")
        self._parquet = require_extra("pyarrow.parquet", "parquet", "reading Parquet")
        try:
            stored = self._parquet.read_schema(file.path).names
        except (OSError, self._arrow.ArrowException) as error:
            raise self._damaged(error) from None
        self.names = [name for name in stored if not name.startswith("__index_level_")]
        self.n_columns = len(self.names)
        if self.names != stored:
            reading.note(f"{file.name}: its unnamed index is left out")

    def _damaged(self, error: Exception) -> Exception:
        return self.file.error(f"the Parquet data is truncated or damaged ({error})")

    def chunks(self) -> Iterator[Chunk]:
        size, done = max(1, CHUNK_CELLS // max(1, self.n_columns)), 0
        try:
            # Buffered reads, or a whole row group would be held at once.
            with self._parquet.ParquetFile(
                self.file.path, buffer_size=1 << 16, pre_buffer=False
            ) as file:
                for batch in file.iter_batches(size, columns=self.names, use_threads=False):
                    columns = [self._column(batch.column(name)) for name in self.names]
                    yield Chunk(range(done + 1, done + len(batch) + 1), columns=columns)
                    done += len(batch)
        except (OSError, self._arrow.ArrowException) as error:
            raise self._damaged(error) from None

    def _column(self, column: Any) -> Sequence[str] | np.ndarray:
        types = self._arrow.types
        if types.is_floating(column.type) or (
            types.is_integer(column.type) and not column.null_count
        ):
            return column.to_numpy(zero_copy_only=False)
        return ["" if value is None else str(value) for value in column.to_pylist()]
