"""CSV and TSV."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice
from typing import IO

import numpy as np

from . import cells
from .files import Input, Reading
from .layout import SAMPLE_RECORDS, Record, find_layout, records
from .source import CHUNK_CELLS, Chunk, Source


class Delimited(Source):
    is_table = True
    unit = "line"

    def __init__(
        self, file: Input, encoding: str, reading: Reading, expected: Sequence[str]
    ) -> None:
        self.file, self._encoding = file, encoding
        csv.field_size_limit(1 << 24)
        with self._open() as lines:
            first_lines = list(islice(lines, 3 * SAMPLE_RECORDS)) or [""]
        self._layout = find_layout(file, first_lines, reading, expected)
        self.names, self.n_columns = self._layout.names, len(self._layout.kept)
        self._decimal = reading.decimal or self._find_decimal()

    def _open(self) -> IO[str]:
        return self.file.path.open(encoding=self._encoding, newline="")

    def chunks(self) -> Iterator[Chunk]:
        layout = self._layout
        with self._open() as lines:
            rows = dropwhile(lambda r: r[0] < layout.first_line, records(lines, layout.delimiter))
            try:
                while batch := list(islice(rows, max(1, CHUNK_CELLS // layout.n_fields))):
                    yield self._chunk(batch)
            except csv.Error as error:
                raise self.error_at(error.args[1], None, error.args[0]) from None

    def _chunk(self, batch: list[Record]) -> Chunk:
        layout, needed = self._layout, self._layout.kept[-1] + 1
        for line, fields in batch:
            if len(fields) == layout.n_fields and not layout.blank:
                continue
            stray = fields[needed:] + [fields[i] for i in layout.blank if i < len(fields)]
            if len(fields) < needed or any(map(str.strip, stray)):
                message = f"it has {len(fields)} field(s), but the table has {needed} columns"
                raise self.error_at(line, None, f"{message}, split at {layout.delimiter!r}")
        lines, rows = zip(*batch, strict=True)
        columns = list(zip(*rows, strict=False))
        return Chunk(lines, columns=[columns[i] for i in layout.kept])

    def _find_decimal(self) -> str | None:
        """The mark that the first cells to allow only one mostly have. None if there are none."""
        with self._open() as text:
            # Between commas, a comma in a cell needs quotes. Semicolons always raise doubt.
            sign = {",": '"', ";": ";"}.get(self._layout.delimiter, ",")
            if not any(sign in block for block in iter(lambda: text.read(1 << 20), "")):
                return "."
        for chunk in self.chunks():
            marked = (
                cell for column in chunk.columns for cell in column if "," in cell or "." in cell
            )
            votes = Counter(
                marks[0] for marks in map(cells.decimal_marks, marked) if len(marks) == 1
            )
            if votes:
                return votes.most_common(1)[0][0]
        return None

    def numbers(self, column: Sequence[str] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        texts = list(column)
        if self._decimal is None:
            for cell in texts:
                is_suspect = "," in cell or ("." in cell and self._layout.delimiter == ";")
                if is_suspect and len(cells.decimal_marks(cell)) == 2:
                    raise self._ambiguous(cell)
        return cells.parse(texts, self._decimal or ".")

    def _ambiguous(self, cell: str) -> Exception:
        place, index = next(
            (chunk.places[list(column).index(cell)], index)
            for chunk in self.chunks()
            for index, column in enumerate(chunk.columns)
            if cell in column
        )
        message = f"the mark in {cell!r} could separate decimals or thousands"
        return self.error_at(place, index, f"{message}: pass --decimal , or --decimal .")
