"""Decides, once for the whole table, which words among numeric targets stand for missing values."""

from collections.abc import Collection

import numpy as np

from fastfood._tabular.readers import cells
from fastfood._tabular.readers.source import Chunk, Source
from fastfood._tabular.readers.typed import Texts, is_empty, is_numeric

_MAX_WORDS = 5  # more are classes, as codes such as V45 are among 250.1
MAX_NUMERIC_CLASSES = 30  # more different numbers are values; among fewer, a word may be a class


class TargetWords:
    """What one pass shows of the target's cells."""

    def __init__(self) -> None:
        self._n_rows = self._n_numbers = 0  # of the rows that are not "NA" or the like
        self._numbers: set[float] = set()  # some of the different ones
        self._first_cells: dict[str, tuple[int, str]] = {}  # of the first words, and of ""

    def add(self, source: Source, chunk: Chunk, index: int) -> None:
        column = chunk.column(index)
        self._n_rows += len(chunk) - self._count_missing(column)
        if len(self._first_cells) > 2 * _MAX_WORDS or not (
            isinstance(column, Texts) or is_numeric(column)
        ):
            self._note("", source, chunk, index, is_empty(column))
            return
        is_category = isinstance(column, Texts) and column.declared == "category"
        values = np.full(len(chunk), np.nan) if is_category else self._values(source, column)
        is_number = ~np.isnan(values)
        self._n_numbers += int(is_number.sum())
        if len(self._numbers) <= MAX_NUMERIC_CLASSES:
            self._numbers.update(np.unique(values[is_number])[: MAX_NUMERIC_CLASSES + 1].tolist())
        if not isinstance(column, Texts):
            self._note("", source, chunk, index, ~is_number)
            return
        for code in np.unique(column.codes[~is_number])[: 2 * _MAX_WORDS + 1].tolist():
            self._note(column.values[code], source, chunk, index, column.codes == code)

    @staticmethod
    def _count_missing(column: Texts | np.ndarray) -> int:
        if isinstance(column, Texts):
            return int(column.counts() @ np.array(list(map(cells.is_missing, column.values)), bool))
        return int(is_empty(column).sum())

    @staticmethod
    def _values(source: Source, column: Texts | np.ndarray) -> np.ndarray:
        if isinstance(column, Texts):  # whichever the decimal mark, it is a number
            return column.parsed(source.decimal)[0][column.codes]
        return column.astype(np.float64, copy=False)

    def _note(self, word: str, source: Source, chunk: Chunk, index: int, rows: np.ndarray) -> None:
        if word not in self._first_cells and rows.any():
            row_number = int(chunk.row_numbers[rows.argmax()])
            self._first_cells[word] = row_number, source.where(row_number, index)

    def missing_words(self, allows_others: bool) -> list[str]:
        """Return the words for a missing value: "NA" and the like, if most others are numbers.

        With `allows_others`, a few other words count too, if the numbers are too many to be
        classes.
        """
        words = [word for word in self._first_cells if word]
        usual = [word for word in words if cells.is_missing(word)]
        if 2 * self._n_numbers <= self._n_rows:
            return []
        are_few = len(words) - len(usual) <= _MAX_WORDS and len(self._numbers) > MAX_NUMERIC_CLASSES
        return words if allows_others and are_few else usual

    def first_missing(self, missing_words: Collection[str]) -> list[str]:
        """Return where the first target is missing, if one is."""
        firsts = [
            cell for word, cell in self._first_cells.items() if not word or word in missing_words
        ]
        return [where for _, where in sorted(firsts)[:1]]
