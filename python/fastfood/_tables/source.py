"""What every reader gives: chunks of rows, whose columns can be had as numbers or as text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from . import cells
from .files import DataError, Input

CHUNK_CELLS = 1 << 17  # as Python strings, about 10 MB


@dataclass
class Chunk:
    """Either `matrix`, or `columns` of text or numbers."""

    places: Sequence[int]  # each row's line or row number, from 1
    matrix: np.ndarray | None = None
    columns: Sequence[Sequence[str] | np.ndarray] = ()
    labels: Sequence[str] | None = None  # where the format keeps them apart from the columns

    def column(self, index: int) -> Sequence[str] | np.ndarray:
        return self.columns[index] if self.matrix is None else self.matrix[:, index]

    def text(self, index: int) -> list[str]:
        column = self.column(index)
        return (
            cells.to_text(column) if isinstance(column, np.ndarray) else [*map(str.strip, column)]
        )


class Source:
    """A data file."""

    file: Input
    n_columns: int
    names: list[str] | None = None
    is_table = False  # its columns can hold text, and differ in meaning
    has_labels = False
    first_index: int | None = None
    unit = "row"
    dtype: np.dtype = np.dtype(np.float64)

    def chunks(self) -> Iterator[Chunk]:
        raise NotImplementedError

    def numbers(self, column: Sequence[str] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As cells.parse."""
        if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
            return column.astype(np.float64), np.zeros(len(column), bool)
        return cells.parse(cells.to_text(column) if isinstance(column, np.ndarray) else column, ".")

    def column_name(self, index: int) -> str:
        """As --drop and --target take it."""
        return self.names[index] if self.names else str(index + 1)

    def error_at(self, place: int, index: int | None, message: str) -> DataError:
        where = f"{self.unit} {place}"
        if index is not None:
            where += f", column {self.names[index]!r}" if self.names else f", column {index + 1}"
        return self.file.error(f"{where}: {message}")

    def find_name(self, name: str) -> int | None:
        names = self.names or []
        if name in names:
            return names.index(name)
        similar = [index for index, own in enumerate(names) if cells.key(own) == cells.key(name)]
        if len(similar) > 1:
            raise self.file.error(f"{name!r} could be any of {[names[i] for i in similar]}")
        return similar[0] if similar else None

    def find(self, name: str, flag: str) -> int:
        """A column by name, or else by number: 1 is the first and -1 the last."""
        if (index := self.find_name(name)) is not None:
            return index
        if name.removeprefix("-").isdecimal() and 1 <= abs(number := int(name)) <= self.n_columns:
            return number - 1 if number > 0 else self.n_columns + number
        hint = f"the file has no header, so give a number from 1 to {self.n_columns}"
        if self.names:
            hint = f"the columns are {listing(self.names)}"
        raise self.file.error(f"{flag} {name}: there is no such column; {hint}")


def listing(names: Sequence[object], most: int = 12) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest
