"""The table of an Excel sheet. Its numbers, dates and durations keep their types."""

import datetime
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from fastfood._support.scratch import DataError
from fastfood._tabular.readers import cache, cells
from fastfood._tabular.readers.files import Input, Reading, new_path
from fastfood._tabular.readers.grid import Grid
from fastfood._tabular.readers.layout import SAMPLE_ROWS, Row, find_layout, first_footnote
from fastfood._tabular.readers.source import CHUNK_CELLS, Chunk, listing
from fastfood._tabular.readers.typed import Column, Texts, vote_on_decimal

from .workbook import LoadedSheet, Workbook, blamed_on, column_number

_Cells = tuple[int, list[Any]]  # a row's number, and its values; an empty cell is ""
_HEADER_ROWS = 10  # among which the fullest is taken for a sheet's header, to choose a sheet
_SHOWING_ROWS = 100  # of a sheet, in which a table would show


def _rows(sheet: LoadedSheet) -> Iterator[_Cells]:
    """Yield every row from the first. A cell that is merged down gives its value to each row."""
    if sheet.cells.start is None:
        return
    first_column, last_column = sheet.cells.start[1], sheet.cells.end[1]
    spans: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in sheet.merged:
        if bottom > top and first_column <= left <= last_column:
            spans.setdefault(top, []).append((left - first_column, bottom))
    carried: dict[int, tuple[int, Any]] = {}
    for index, values in enumerate(sheet.cells.iter_rows()):
        carried = {k: (bottom, value) for k, (bottom, value) in carried.items() if bottom >= index}
        for position, (_, value) in carried.items():
            values[position] = value
        for position, bottom in spans.get(index, ()):
            carried[position] = bottom, values[position]
        yield index + 1, values


def _as_text(rows: Iterator[_Cells] | Sequence[_Cells]) -> Iterator[Row]:
    """Spell the rows that are not blank, for the search for the table."""
    for number, values in rows:
        row = Row(number, [" ".join(cells.spelling(v).splitlines()) for v in values], number + 1)
        if row.filled:
            yield row


def _column(values: Sequence[Any]) -> Column:
    kinds = {type(value) for value in values if value != ""}
    if kinds <= {int, float}:
        return np.array([np.nan if value == "" else value for value in values], np.float64)
    if kinds == {datetime.timedelta}:
        return np.array([cells.stored_number(value) for value in values], np.float64)
    if kinds <= {datetime.date, datetime.datetime}:
        return np.array([value or None for value in values], "M8[ms]")
    if kinds == {str}:
        return Texts.of([" ".join(value.splitlines()) for value in values])
    return Texts.of_mixed(values)


def _describes(top: list[Row], other: list[Row]) -> bool:
    """Return whether one of a sheet's columns lists most of the names in another's header."""
    header = max(other[:_HEADER_ROWS], key=lambda row: len(row.filled), default=None)
    if header is None or top is other or not top:
        return False
    names = {cells.key(name) for name in header.filled if not cells.decimal_marks(name)}
    columns = ({cells.key(row.at(k)) for row in top} for k in range(len(top[0].fields)))
    needed = max(2, min(len(names), _SHOWING_ROWS) / 2)
    return any(len(names & column) >= needed for column in columns)


def _best_sheet(book: Workbook, wanted: frozenset[str]) -> tuple[str, LoadedSheet | None]:
    """Find the first table that has the most of these names, and describes no other."""
    tops: dict[str, list[Row]] = {}
    name, loaded = "", None

    def merit(top: list[Row]) -> tuple[bool, bool, int, bool]:
        is_tabular = sum(len(row.filled) > 1 for row in top) > 2  # as a cover sheet has not
        is_description = any(_describes(top, other) for other in tops.values())
        n_names = len(wanted & {cells.key(field) for row in top for field in row.filled})
        return is_tabular, not is_description, n_names, bool(top)

    best_possible = True, True, len(wanted), True
    for candidate in book.visible or book.names:
        try:
            name, loaded = candidate, book.load(candidate)
        except DataError:
            if best_possible in map(merit, tops.values()):
                break
            raise
        tops[name] = top = list(islice(_as_text(_rows(loaded)), _SHOWING_ROWS))
        is_named_first = any(wanted <= set(map(cells.key, row.filled)) for row in top[:1])
        is_long = len(top) == _SHOWING_ROWS  # so the other sheets need not be loaded
        if is_long and is_named_first and merit(top) == best_possible:
            break
    best = max(tops, key=lambda each: merit(tops[each]), default=name)
    return best, loaded if best == name else book.load(best)


class Sheet(Grid):
    """A sheet's table. It is read once, into typed chunks in the temporary folder."""

    def __init__(self, file: Input, reading: Reading) -> None:
        super().__init__(file.name, reading)
        sheet = self._choose(Workbook(file), reading)
        self._cache, marks = new_path(reading.scratch), []
        with blamed_on(file):
            head = list(islice(_as_text(_rows(sheet)), SAMPLE_ROWS))
            last_rows = deque((row for row in _rows(sheet) if any(row[1])), SAMPLE_ROWS)
        self._refuse_formulas(sheet.uncalculated if len(head) < 2 else [])
        if not head:
            raise self.error("the sheet is empty")
        self._adopt(find_layout(self, head, reading))
        tail = [row for row in _as_text(last_rows) if row.line >= self._layout.first_line]
        stop = sheet.cells.end[0] + 2
        if footnote := first_footnote([*filter(self._is_in_table, tail)], self._layout):
            stop = footnote.line
            self._say_footnotes(stop, footnote)
        lines, kept = range(self._layout.first_line, stop), set(self._layout.kept)
        first_column = sheet.cells.start[1] + 1
        self._refuse_formulas(
            [
                (c, r)
                for c, r in sheet.uncalculated
                if r >= lines.start and column_number(c) - first_column in kept
            ]
        )
        for chunk in cache.recorded(self._read(sheet, lines), self._cache):
            marks.append(vote_on_decimal(chunk.columns))
        if not marks:
            raise self.error("there is a header, but no rows")
        self.settle_decimal(reading, next(filter(None, marks), None))

    def _is_in_table(self, row: Row) -> bool:
        return any(map(row.at, range(self._layout.kept[-1] + 1)))

    def _refuse_formulas(self, addresses: list[tuple[str, int]]) -> None:
        if addresses:
            letters, row = addresses[0]
            raise self.error(
                f"{len(addresses):,} formula(s), the first in {letters}{row}, were "
                "never calculated: open the workbook in a spreadsheet program, and save it"
            )

    def _choose(self, book: Workbook, reading: Reading) -> LoadedSheet:
        """Load the sheet that was asked for, or else the first that has the expected table."""
        if reading.sheet is not None:
            by_number = {str(number): name for number, name in enumerate(book.names, 1)}
            name = reading.sheet if reading.sheet in book.names else by_number.get(reading.sheet)
            if name is None:
                raise self.error(f"--sheet {reading.sheet}: its sheets are {listing(book.names)}")
            return book.load(name)
        name, loaded = _best_sheet(book, reading.expected.keys)
        if loaded is None:
            raise self.error("the workbook has no sheet of cells")
        if len(book.visible) > 1:
            message = f"of the sheets {listing(book.visible)}, {name!r} is read"
            self._say_once("sheets", f"{message} (--sheet picks another)")
        return loaded

    def _read(self, sheet: LoadedSheet, lines: range) -> Iterator[Chunk]:
        layout, rows = self._layout, islice(_rows(sheet), lines.start - 1, lines.stop - 1)
        blank: list[_Cells] = []  # rows that count only if the table goes on below them
        while batch := list(islice(rows, max(256, CHUNK_CELLS // layout.n_fields))):
            for number, values in batch:
                if notes := [values[index] for index in layout.margins if values[index] != ""]:
                    self._say_side_note(number, cells.spelling(notes[0]))
            batch = blank + batch
            end = len(batch)
            while end and all(batch[end - 1][1][index] == "" for index in layout.kept):
                end -= 1
            batch, blank = batch[:end], batch[end:]
            if batch:
                numbers, by_row = zip(*batch, strict=True)
                columns = list(zip(*by_row, strict=True))
                yield Chunk(np.array(numbers), columns=[_column(columns[k]) for k in layout.kept])

    def _all_chunks(self, as_text: Collection[int]) -> Iterator[Chunk]:
        return cache.replayed(self._cache)
