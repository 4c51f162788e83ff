"""Reads CSV, TSV and other text whose fields have a delimiter."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from fastfood._tabular.readers import cache, cells
from fastfood._tabular.readers.files import Input, Reading, new_path
from fastfood._tabular.readers.grid import Grid
from fastfood._tabular.readers.layout import Row, find_layout, first_footnote
from fastfood._tabular.readers.source import Chunk
from fastfood._tabular.readers.typed import Texts

from .dialect import read_head, read_tail, records
from .pandas_parser import count_lines, parse_block

_MAX_FIELD_CHARACTERS = 1 << 24
_BLOCK_CHARACTERS = 1 << 21  # that are parsed at once
_MIN_CHARACTERS_PER_FIELD = 1 << 12  # in a block, since pandas has a cost for each column
_MAX_BLOCK_CHARACTERS = 1 << 24
# What a file has if its decimal mark may be a comma: first a character, which is quick to find.
_SIGNS_OF_DOUBT = {
    ",": ('"', r'"(?<![^,\s]")[^",\d\n]{0,9}[\d. \u00a0\u202f]*,\d[^"\n]{0,30}"'),
    ";": ("", r"[.,]\d"),
}


class Delimited(Grid):
    """A delimited file. pandas' parser reads its regular blocks of lines, and Python's the rest."""

    unit = "line"

    def __init__(self, file: Input, encoding: str, reading: Reading) -> None:
        super().__init__(file.name, reading)
        self._file, self._encoding = file, encoding
        csv.field_size_limit(_MAX_FIELD_CHARACTERS)
        with self._open() as text:
            head = read_head(text, reading)
        if head.n_comments:
            self._say_once("comments", f"{head.n_comments} leading comment line(s) are skipped")
        if head.comment_is_header:
            message = f"the comment in line {head.rows[0].line} is taken for the header"
            self._say_once("header", f"{message} (or pass --no-header)")
        if not head.rows:
            raise self.error("there are no rows, or the first has a quote that is not closed")
        self._dialect = head.dialect
        options = (
            replace(reading, header_line=head.rows[0].line) if head.comment_is_header else reading
        )
        self._adopt(find_layout(self, head.rows, options))
        self._stop_line = self._find_end()
        if head.rows[-1].line < self._layout.first_line > self._last_filled_line:
            raise self.error("there is a header, but no rows")
        self._cache = new_path(reading.scratch) if reading.is_read_twice else None
        self._cached_text: set[int] | None = None  # the columns that the cache holds as typed
        self._is_in_doubt = False
        if reading.decimal or self._may_have_decimal_commas(reading):
            self.settle_decimal(reading, None if reading.decimal else self._vote_on_decimal())
            self._is_in_doubt = not self.shows_decimal

    def _open(self) -> IO[str]:
        return self._file.path.open(encoding=self._encoding, newline="")

    def _find_end(self) -> int | None:
        """Return the line of the first footnote, if there is one."""
        footnote = first_footnote(
            read_tail(self._file, self._encoding, self._dialect), self._layout
        )
        if footnote is None:
            return None
        with self._open() as lines:
            line = sum(1 for _ in lines) + 1 + footnote.line
        if line <= self._layout.first_line:
            return None
        self._say_footnotes(line, footnote)
        return line

    def _all_chunks(self, as_text: Collection[int]) -> Iterator[Chunk]:
        if self._cache is None:
            return self._parsed(as_text)
        if self._cached_text is not None and set(as_text) <= self._cached_text:
            return self._replayed(self._cache)
        return self._recorded(as_text, self._cache)

    def _recorded(self, as_text: Collection[int], path: Path) -> Iterator[Chunk]:
        self._cached_text, typed = None, set(range(self.n_columns))
        for chunk in cache.recorded(self._parsed(as_text), path):
            typed = {index for index in typed if isinstance(chunk.columns[index], Texts)}
            yield chunk
        self._cached_text = typed

    def _replayed(self, path: Path) -> Iterator[Chunk]:
        yield from cache.replayed(path)
        path.unlink()
        self._cache = None

    def _parsed(self, as_text: Collection[int], is_native: bool = True) -> Iterator[Chunk]:
        layout = self._layout
        wide = min(_MAX_BLOCK_CHARACTERS, _MIN_CHARACTERS_PER_FIELD * layout.n_fields)
        size = max(_BLOCK_CHARACTERS, wide) if is_native else 1 << 16
        with self._open() as file:
            line = 1 + sum(1 for _ in islice(file, layout.first_line - 1))
            while block := file.read(size) + file.readline():
                n_lines, columns = count_lines(block), None
                if self._stop_line and line + n_lines > self._stop_line:
                    n_lines = self._stop_line - line
                    if n_lines <= 0:
                        return
                    block = "".join(islice(io.StringIO(block, newline=""), n_lines))
                if is_native and self._suits_pandas(block):
                    wanted = {*as_text, *layout.textual}
                    columns = parse_block(
                        block, n_lines, self._dialect, layout, self.decimal, wanted
                    )
                if columns is None:
                    rows, n_lines = self._records(block, file, line, n_lines)
                    chunk = self._chunk(rows) if rows else None
                else:
                    chunk = Chunk(np.arange(line, line + n_lines), columns=columns)
                line += n_lines
                if chunk:
                    yield chunk

    def _suits_pandas(self, block: str) -> bool:
        # Between semicolons even a plain 1.234 may be in doubt.
        if self._is_in_doubt and self._dialect.delimiter == ";" and "." in block:
            return False
        # Only a block's last line can be longer than the limit, which pandas does not check.
        return len(block) - block.rfind("\n", 0, -1) <= _MAX_FIELD_CHARACTERS

    def _records(
        self, block: str, rest: Iterable[str], first: int, n_lines: int
    ) -> tuple[list[Row], int]:
        """Return the records that start in the block, and the number of lines that they take."""
        rows, end = [], first + n_lines
        lines = chain(io.StringIO(block, newline=""), rest)
        try:
            for record in records(lines, self._dialect, first):
                self._refuse_swallowed_rows(record)
                is_blank = not record.fields or (
                    record.fields == [""] and self._layout.n_fields > 1
                )
                if not is_blank or self._is_missing(record):
                    rows.append(record if record.fields else Row(record.line, [""], record.end))
                if record.end >= end:
                    return rows, record.end - first
        except csv.Error as error:
            raise self.error_at(error.args[1], None, error.args[0]) from None
        return rows, n_lines

    def _refuse_swallowed_rows(self, record: Row) -> None:
        """Raise an error if a field of this record seems to hold whole rows.

        A lone quote takes in all the rows up to the next one, which look like one long field.
        """
        n_marks, mark = self._layout.n_fields - 1, self._dialect.delimiter
        if not n_marks or record.end <= record.line + 2:
            return
        for field in record.fields:
            inner = field.splitlines()[1:-1]
            if inner and mark != " " and all(line.count(mark) == n_marks for line in inner):
                ends = mark.join(record.fields).splitlines()
                if ends[0].count(mark) == ends[-1].count(mark) == n_marks:
                    message = f"a quote that opens here takes in the rows up to {record.end - 1}"
                    raise self.error_at(record.line, None, f"{message}: remove or double it")

    def _is_missing(self, blank_line: Row) -> bool:
        """Return whether a blank line is an empty cell, as between rows of a single column."""
        return self._layout.n_fields == 1 and blank_line.line < self._last_filled_line

    @cached_property
    def _last_filled_line(self) -> int:
        with self._open() as lines:
            filled = (n for n, line in enumerate(lines, 1) if line.strip("\x1a \t\r\n"))
            return max(filled, default=0)

    def _chunk(self, batch: list[Row]) -> Chunk:
        layout, needed = self._layout, self._layout.kept[-1] + 1
        for line, fields, _ in batch:
            if len(fields) == layout.n_fields and not layout.margins:
                continue
            if not any(map(str.strip, fields)):
                fields += [""] * needed
            beside = {*range(needed, len(fields)), *layout.margins}
            stray = sorted(k for k in beside if k < len(fields) and fields[k].strip())
            # A number that touches the table may have been pushed there by an unquoted delimiter.
            if (
                stray
                and len(fields) == layout.n_fields
                and (stray[0] != needed or not cells.decimal_marks(fields[needed]))
            ):
                self._say_side_note(line, fields[stray[0]])
            elif len(fields) < needed or stray:
                message = f"it has {len(fields)} field(s), but the table has {needed} columns"
                raise self.error_at(line, None, f"{message}, split at {self._dialect.delimiter!r}")
        lines, rows, _ = zip(*batch, strict=True)
        columns = list(zip(*rows, strict=False))
        return Chunk(np.array(lines), columns=[Texts.of(columns[i]) for i in layout.kept])

    def _may_have_decimal_commas(self, reading: Reading) -> bool:
        delimiter = self._dialect.delimiter
        if reading.expected.decimal == "," and delimiter != ",":
            return True
        hint, sign = _SIGNS_OF_DOUBT.get(delimiter, (",", r",\d"))
        with self._open() as text:
            blocks = iter(lambda: text.read(1 << 20) + text.readline(), "")
            return any(hint in block and re.search(sign, block) for block in blocks)

    def _vote_on_decimal(self) -> str | None:
        """Return the mark of most of the first cells that allow only one, if there are any."""
        for chunk in self._parsed((), is_native=False):
            texts = (chunk.text(index).tolist() for index in range(self.n_columns))
            if mark := cells.vote_on_decimal(chain.from_iterable(texts)):
                return mark
        return None

    def parse(self, texts: Texts) -> tuple[np.ndarray, np.ndarray]:
        if not self._is_in_doubt:
            return super().parse(texts)
        for cell in texts.values:
            is_suspect = "," in cell or ("." in cell and self._dialect.delimiter == ";")
            if is_suspect and len(cells.decimal_marks(cell)) == 2:
                raise self._ambiguous(cell)
        return super().parse(texts)

    def _ambiguous(self, cell: str) -> Exception:
        row_number, index = next(
            (chunk.row_numbers[chunk.text(index).tolist().index(cell)], index)
            for chunk in self._parsed((), is_native=False)
            for index in range(self.n_columns)
            if cell in chunk.text(index).values
        )
        message = f"the mark in {cell!r} could separate decimals or thousands"
        return self.error_at(row_number, index, message, "pass --decimal , or --decimal .")
