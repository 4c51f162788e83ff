"""What every reader gives: chunks of rows, whose columns can be had as numbers or as text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfood._support.scratch import DataError

from . import cells
from .files import Reading
from .typed import Column, Texts, as_texts, is_empty, is_numeric

CHUNK_CELLS = 1 << 17  # as Python strings, about 10 MB


@dataclass
class Chunk:
    """Some rows of a source, held either as one `matrix` or as typed `columns`."""

    row_numbers: np.ndarray  # each row's line or row number
    matrix: Any = None  # an array, or CSR if the source is sparse
    columns: Sequence[Column] = ()
    labels: Texts | None = None  # where the format keeps them apart from the columns

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __getitem__(self, rows: slice | np.ndarray) -> Chunk:
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        matrix = None if self.matrix is None else self.matrix[rows]
        labels = None if self.labels is None else self.labels[rows]
        return Chunk(
            self.row_numbers[rows], matrix, [column[rows] for column in self.columns], labels
        )

    def column(self, index: int) -> Column:
        column = self.columns[index] if self.matrix is None else self.matrix[:, index]
        if hasattr(column, "toarray"):
            return column.toarray()[:, 0]
        return as_texts(column) if getattr(column, "dtype", np.dtype(int)).kind in "US" else column

    def text(self, index: int) -> Texts:
        return as_texts(self.column(index))

    def blank_rows(self) -> np.ndarray:
        """Mark the rows whose every cell is empty."""
        blank = np.full(len(self), bool(self.columns))
        for column in self.columns:
            if blank.any():
                blank &= is_empty(column)
        return blank


class Source:
    """A data file, or a frame."""

    name: str
    n_columns: int
    names: list[str] | None = None
    is_table = False  # its columns can hold text, and differ in meaning
    has_types = False  # its columns were given their types
    has_flags = True  # the user is on the command line
    has_labels = False
    label_fault: DataError | None = None  # why they cannot be used
    is_sparse = False  # its chunks are sparse matrices, with no missing value
    has_loose_names = False  # as in Schema
    indexes: Collection[int] = ()  # columns that were a frame's index
    declared_numbers: Collection[int] = ()  # columns that the file's header says are numeric
    decimal: str = "."
    shows_decimal = False  # the mark is no mere default
    date_order: str | None = None  # if the user gave it
    first_index: int | None = None
    axes: tuple[int, ...] = ()  # of one sample, in an array
    unit = "row"
    dtype: np.dtype = np.dtype(np.float64)

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        """Yield the rows in chunks.

        The columns `as_text` come as typed, even if they are numbers.
        """
        raise NotImplementedError

    def settle_decimal(self, reading: Reading, shown: str | None) -> None:
        """Take the user's mark, else the one that the cells show, else the training file's."""
        known = reading.decimal or shown or reading.expected.decimal
        self.decimal, self.shows_decimal = known or ".", known is not None

    def parse(self, texts: Texts) -> tuple[np.ndarray, np.ndarray]:
        """Return each distinct value as a number or NaN, and which of them are text."""
        return texts.parsed(self.decimal)

    def numbers(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell as a number or NaN, and which cells are text."""
        if is_numeric(column):
            return np.asarray(column, np.float64), np.zeros(len(column), bool)
        texts = as_texts(column)
        values, is_text = self.parse(texts)
        return values[texts.codes], is_text[texts.codes]

    def column_name(self, index: int) -> str:
        """Return the column's name as --drop and --target take it."""
        return self.names[index] if self.names else str(index + 1)

    def column_title(self, index: int) -> str:
        if self.names:
            return f"column {self.names[index]!r}"
        return f"column {index + 1 if self.has_flags else index}"  # Python counts from 0

    def where(self, row_number: int, index: int | None) -> str:
        return f"{self.unit} {row_number}" + (
            "" if index is None else f", {self.column_title(index)}"
        )

    def error(self, message: str) -> DataError:
        return DataError(f"{self.name}: {message}")

    def refuse_repeated_names(self, header: Sequence[str]) -> None:
        if twice := [name for name, count in Counter(header).items() if count > 1]:
            raise self.error(f"the header names {twice[0]!r} more than once: rename one")

    def error_at(
        self, row_number: int, index: int | None, message: str, flags: str = ""
    ) -> DataError:
        """Return an error that names a row and a column. `flags` is advice for the command line."""
        advice = f": {flags}" if flags and self.has_flags else ""
        return self.error(f"{self.where(row_number, index)}: {message}{advice}")

    def find_name(self, name: str) -> int | None:
        names = self.names or []
        if name in names:
            return names.index(name)
        similar = [
            index for index, other in enumerate(names) if cells.key(other) == cells.key(name)
        ]
        if len(similar) > 1:
            raise self.error(f"{name!r} could be any of {[names[i] for i in similar]}")
        return similar[0] if similar else None

    def find(self, name: str, flag: str) -> int:
        """Find a column by name, or else by number: 1 is the first and -1 the last."""
        if (index := self.find_name(name)) is not None:
            return index
        number = int(name) if name.removeprefix("-").isdecimal() else 0
        if 1 <= abs(number) <= self.n_columns:
            return number - 1 if number > 0 else self.n_columns + number
        hint = f"the file has no header, so give a number from 1 to {self.n_columns}"
        if self.names:
            hint = f"the columns are {listing(self.names)}"
        raise self.error(f"{flag} {name}: there is no such column; {hint}")

    def find_all(self, names: Sequence[str], flag: str) -> list[int]:
        """Find several columns. Each name may also be a comma-separated list."""
        groups = ([name] if self.find_name(name) is not None else name.split(",") for name in names)
        return list(dict.fromkeys(self.find(name, flag) for group in groups for name in group))


def listing(names: Sequence[object], limit: int = 12) -> str:
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(map(repr, names[:limit])) + rest
