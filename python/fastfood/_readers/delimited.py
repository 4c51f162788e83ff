"""CSV and TSV."""

from __future__ import annotations

import csv
import io
import pickle
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import IO

import numpy as np

from . import cells
from .files import Input, Reading, new_path, scratch_file
from .layout import Record, find_layout, plain_layout, records
from .native import count_lines, parse_block
from .source import Chunk, Source
from .typed import Texts

_BLOCK_CHARACTERS, _LEAST_CHARACTERS_PER_FIELD = 1 << 21, 1 << 12
_MOST_BLOCK_CHARACTERS = 1 << 24
# What a file has if its decimal mark may be a comma: first a character, which is quick to find.
_SIGNS_OF_DOUBT = {
    ",": ('"', r'"(?<![^,\s]")[^",\d\n]{0,9}[\d. \u00a0\u202f]*,\d[^"\n]{0,30}"'),
    ";": ("", r"[.,]\d"),
}


class Delimited(Source):
    is_table = True

    def __init__(
        self,
        file: Input,
        encoding: str,
        reading: Reading,
        expected: Sequence[str],
        unit: str = "line",
        declared: Mapping[int, str] | None = None,
    ) -> None:
        self.name, self.unit, self.declared = file.name, unit, declared or {}
        self._file, self._encoding = file, encoding
        csv.field_size_limit(1 << 24)
        with self._open() as lines:
            if declared is None:
                self._layout = find_layout(file, lines, reading, expected)
            else:
                self._layout = plain_layout(file, lines, reading)
        self.names, self.n_columns = self._layout.names, len(self._layout.kept)
        self._textual = {*self._layout.textual, *self.declared}
        self._cache = new_path(reading.scratch) if reading.is_read_twice else None
        self._cached_text: set[int] | None = None  # the columns that the cache holds as typed
        known = reading.decimal or self._find_decimal()
        self.decimal, self._is_in_doubt = known or ".", known is None

    def _open(self) -> IO[str]:
        return self._file.path.open(encoding=self._encoding, newline="")

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        if self._cache is None:
            return self._parsed(as_text)
        if self._cached_text is not None and set(as_text) <= self._cached_text:
            return self._replayed()
        return self._recorded(as_text)

    def _recorded(self, as_text: Collection[int]) -> Iterator[Chunk]:
        assert self._cache
        self._cached_text, typed = None, set(range(self.n_columns))
        self._cache.unlink(missing_ok=True)
        with scratch_file(self._cache) as cache:
            for chunk in self._parsed(as_text):
                typed = {index for index in typed if isinstance(chunk.columns[index], Texts)}
                pickle.dump(chunk, cache, pickle.HIGHEST_PROTOCOL)
                yield chunk
        self._cached_text = typed

    def _replayed(self) -> Iterator[Chunk]:
        assert self._cache
        with self._cache.open("rb") as cache:
            while cache.peek(1):
                yield pickle.load(cache)
        self._cache.unlink()
        self._cache = None

    def _parsed(self, as_text: Collection[int], is_native: bool = True) -> Iterator[Chunk]:
        layout = self._layout
        wide = min(_MOST_BLOCK_CHARACTERS, _LEAST_CHARACTERS_PER_FIELD * layout.n_fields)
        size = max(_BLOCK_CHARACTERS, wide) if is_native else 1 << 16
        with self._open() as file:
            line = 1 + sum(1 for _ in islice(file, layout.first_line - 1))
            while block := file.read(size) + file.readline():
                n_lines, columns = count_lines(block), None
                # Between semicolons even a plain 1.234 may be in doubt.
                if is_native and not (
                    self._is_in_doubt and layout.delimiter == ";" and "." in block
                ):
                    wanted = {*as_text, *self._textual}
                    columns = parse_block(block, n_lines, layout, self.decimal, wanted)
                if columns is None:
                    rows, n_lines = self._records(block, file, line, n_lines)
                    chunk = self._chunk(rows) if rows else None
                else:
                    chunk = Chunk(np.arange(line, line + n_lines), columns=columns)
                line += n_lines
                if chunk:
                    yield chunk

    def _records(
        self, block: str, rest: Iterable[str], first: int, n_lines: int
    ) -> tuple[list[Record], int]:
        """Those that start in the block, and the lines that they take."""
        found, end = [], first + n_lines
        lines = chain(io.StringIO(block, newline=""), rest)
        try:
            for record in records(lines, self._layout.delimiter, first):
                is_blank = not record.fields or (
                    record.fields == [""] and self._layout.n_fields > 1
                )
                if not is_blank or self._is_gap(record):
                    found.append(record if record.fields else Record(record.line, [""], record.end))
                if record.end >= end:
                    return found, record.end - first
        except csv.Error as error:
            raise self.error_at(error.args[1], None, error.args[0]) from None
        return found, n_lines

    def _is_gap(self, blank_line: Record) -> bool:
        """In a table of one column, a blank line between rows is an empty cell."""
        return self._layout.n_fields == 1 and blank_line.line < self._last_filled_line

    @cached_property
    def _last_filled_line(self) -> int:
        with self._open() as lines:
            return max(n for n, line in enumerate(lines, 1) if line.strip("\x1a \t\r\n"))

    def _chunk(self, batch: list[Record]) -> Chunk:
        layout, needed = self._layout, self._layout.kept[-1] + 1
        for line, fields, _ in batch:
            if len(fields) == layout.n_fields and not layout.blank:
                continue
            if not any(map(str.strip, fields)):
                fields += [""] * needed
            stray = fields[needed:] + [fields[i] for i in layout.blank if i < len(fields)]
            if len(fields) < needed or any(map(str.strip, stray)):
                message = f"it has {len(fields)} field(s), but the table has {needed} columns"
                raise self.error_at(line, None, f"{message}, split at {layout.delimiter!r}")
        lines, rows, _ = zip(*batch, strict=True)
        columns = list(zip(*rows, strict=False))
        return Chunk(np.array(lines), columns=[Texts.of(columns[i]) for i in layout.kept])

    def _find_decimal(self) -> str | None:
        """The mark that the first cells to allow only one mostly have. None if there are none."""
        hint, sign = _SIGNS_OF_DOUBT.get(self._layout.delimiter, (",", r",\d"))
        with self._open() as text:
            blocks = iter(lambda: text.read(1 << 20) + text.readline(), "")
            if not any(hint in block and re.search(sign, block) for block in blocks):
                return "."
        for chunk in self._parsed((), is_native=False):
            texts = (chunk.text(index).tolist() for index in range(self.n_columns))
            if mark := cells.vote_on_decimal(chain.from_iterable(texts)):
                return mark
        return None

    def parse(self, texts: Texts) -> tuple[np.ndarray, np.ndarray]:
        for cell in texts.values if self._is_in_doubt else ():
            is_suspect = "," in cell or ("." in cell and self._layout.delimiter == ";")
            if is_suspect and len(cells.decimal_marks(cell)) == 2:
                raise self._ambiguous(cell)
        return super().parse(texts)

    def _ambiguous(self, cell: str) -> Exception:
        place, index = next(
            (chunk.places[chunk.text(index).tolist().index(cell)], index)
            for chunk in self._parsed((), is_native=False)
            for index in range(self.n_columns)
            if cell in chunk.text(index).values
        )
        message = f"the mark in {cell!r} could separate decimals or thousands"
        return self.error_at(place, index, message, "pass --decimal , or --decimal .")
