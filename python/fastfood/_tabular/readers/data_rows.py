"""A table's rows of data: without blank rows or a closing row of totals, if so asked."""

from collections.abc import Collection, Iterator

import numpy as np

from . import cells
from .source import Chunk, Source
from .typed import Texts, is_empty

_MIN_ROWS = 4  # above the totals
_TOTAL_ROUNDING = 2e-3  # relative: a total may be the sum of the values before they were rounded


class DataRows:
    """The rows of a source that count as data."""

    def __init__(
        self, source: Source, drops_blank: bool = False, drops_totals: bool = False
    ) -> None:
        self.source, self._drops_blank = source, drops_blank
        self.totals_row: int | None = None  # known after one pass
        self.n_blank = 0  # that the last pass dropped
        self._seeks_totals = drops_totals and source.is_table

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        chunks = self.source.chunks(as_text)
        if self._drops_blank:
            self.n_blank, chunks = 0, map(self._without_blank_rows, chunks)
        chunks = filter(len, chunks)
        if self._seeks_totals:
            return filter(len, self._seek_totals(chunks))
        return filter(len, (_without(c, c.row_numbers == self.totals_row) for c in chunks))

    def remarks(self) -> list[str]:
        """Say what a pass has left out."""
        remarks = [f"{self.n_blank:,} row(s) of empty cells are left out"] if self.n_blank else []
        if self.totals_row is not None:
            where = self.source.where(self.totals_row, None)
            remarks.append(f"{where} is a row of totals, and is left out")
        return remarks

    def _without_blank_rows(self, chunk: Chunk) -> Chunk:
        is_blank = chunk.blank_rows()
        self.n_blank += int(is_blank.sum())
        return _without(chunk, is_blank)

    def _seek_totals(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        above = _ColumnSums(self.source)
        if (last := next(chunks, None)) is None:
            return
        for chunk in chunks:
            above.add(last)
            yield last
            last = chunk
        start = last[:-1]
        above.add(start)
        if above.is_summed_by(last[-1:]):
            self.totals_row, last = int(last.row_numbers[-1]), start
        self._seeks_totals = False
        yield last


def _without(chunk: Chunk, rows: np.ndarray) -> Chunk:
    return chunk[~rows] if rows.any() else chunk


class _ColumnSums:
    """The sums of the rows so far."""

    def __init__(self, source: Source) -> None:
        self._source, self._n_rows = source, 0
        self._sums, self._largest = np.zeros((2, source.n_columns))
        self._uses_the_word = np.zeros(source.n_columns, bool)

    def add(self, chunk: Chunk) -> None:
        self._n_rows += len(chunk)
        if not len(chunk):
            return
        for index in range(self._source.n_columns):
            values = self._numbers(chunk, index)
            with np.errstate(over="ignore", invalid="ignore"):
                total = values.sum()
                self._sums[index] += np.nansum(values) if np.isnan(total) else total
            self._largest[index] = np.fmax.reduce(abs(values), initial=self._largest[index])
            self._uses_the_word[index] |= _says_total(chunk, index)

    def _numbers(self, chunk: Chunk, index: int) -> np.ndarray:
        column = chunk.column(index)
        if isinstance(column, np.ndarray) and column.dtype.kind == "M":
            return np.full(1, np.nan)
        return self._source.numbers(column)[0]

    def is_summed_by(self, row: Chunk) -> bool:
        indices = range(self._source.n_columns)
        values = np.array([self._numbers(row, index)[0] for index in indices])
        is_number = np.isfinite(values)
        if self._n_rows < _MIN_ROWS or not is_number.any():
            return False
        # A sum that is no larger than one of its terms could be an ordinary value.
        with np.errstate(invalid="ignore"):
            is_near = abs(values - self._sums) <= _TOTAL_ROUNDING * abs(values)
            is_sum = is_near & (abs(values) > self._largest)
        if any(_says_total(row, index) and not self._uses_the_word[index] for index in indices):
            return True
        has_empty = any(is_empty(row.column(index))[0] for index in indices)
        return 2 * is_sum.sum() > is_number.sum() and is_sum.sum() >= (1 if has_empty else 2)


def _says_total(chunk: Chunk, index: int) -> bool:
    column = chunk.column(index)
    return isinstance(column, Texts) and cells.has_total(column.values)
