"""Some rows of one column: numbers, times or vectors as an array, or anything else as text."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from . import cells


@dataclass(frozen=True)
class Texts:
    """A column of text, in which each different value is held, and parsed, only once."""

    codes: np.ndarray  # of each cell, into `values`
    values: list[str]  # without padding, which can make two equal
    declared: str = ""  # "string", "category", "boolean" or "list", where the format says so
    numbers: np.ndarray | None = None  # of the values that were stored as numbers, and else NaN
    padded: Sequence[str] = ()  # the values that had padding, as they were given
    _parsed: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @staticmethod
    def stripped(
        codes: np.ndarray,
        given: Sequence[str],
        declared: str = "",
        numbers: np.ndarray | None = None,
    ) -> Texts:
        values = [*map(str.strip, given)]
        padded = list(compress(given, map(operator.ne, given, values)))
        return Texts(codes, values, declared, numbers, padded)

    @staticmethod
    def of(texts: Sequence[str] | np.ndarray, declared: str = "") -> Texts:
        values = dict.fromkeys(texts)
        code_of = dict(zip(values, range(len(values)), strict=True))
        codes = np.fromiter(map(code_of.__getitem__, texts), np.int32, len(texts))
        return Texts.stripped(codes, list(values), declared)

    @staticmethod
    def of_mixed(values: Sequence[object]) -> Texts:
        """Take cells of several types. Numbers keep their values, whatever the decimal mark."""
        # 1.250 as a number and as text may differ, so they are two values.
        keys = [(cells.spelling(value), cells.stored_number(value)) for value in values]
        code_of = {key: code for code, key in enumerate(dict.fromkeys(keys))}
        codes = np.fromiter(map(code_of.__getitem__, keys), np.int32, len(keys))
        numbers = np.array([number for _, number in code_of], np.float64)
        return Texts.stripped(codes, [text for text, _ in code_of], "", numbers)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | np.ndarray) -> Texts:
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        numbers = None if self.numbers is None else self.numbers[present]
        values = [self.values[k] for k in present.tolist()]
        return Texts(codes, values, self.declared, numbers, self.padded)

    def unparsed(self) -> list[str]:
        """Return the values that were stored as text."""
        if self.numbers is None:
            return self.values
        return [self.values[k] for k in np.flatnonzero(np.isnan(self.numbers)).tolist()]

    def at(self, row: int) -> str:
        return self.values[self.codes[row]]

    def tolist(self) -> list[str]:
        return np.array(self.values, object)[self.codes].tolist()

    def by_cell(self, by_value: Sequence[object]) -> np.ndarray:
        return np.asarray(by_value)[self.codes]

    def counts(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.values))

    def parsed(self, decimal: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each distinct value as a number or NaN, and which of them are text."""
        if decimal not in self._parsed:
            values, is_text = cells.parse(self.values, decimal)
            if self.numbers is not None:
                was_text = np.isnan(self.numbers)
                values, is_text = np.where(was_text, values, self.numbers), is_text & was_text
            self._parsed[decimal] = values, is_text
        return self._parsed[decimal]


Column = Texts | np.ndarray


def vote_on_decimal(columns: Sequence[Column]) -> str | None:
    """Return the mark of the numbers that a typed table holds as text, if they show one."""
    texts = (c.unparsed() for c in columns if isinstance(c, Texts) and c.declared != "category")
    return cells.vote_on_decimal(text for values in texts for text in values)


def is_numeric(column: Column) -> bool:
    return isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind in "fiub"


def as_texts(column: Column) -> Texts:
    if isinstance(column, Texts):
        return column
    if column.ndim > 1:
        return Texts.of([f"a list of {column.shape[1]}"] * len(column), "list")
    values, codes = np.unique(column, return_inverse=True)
    if values.dtype.kind != "M":
        numbers = values.astype(np.float64) if values.dtype.kind in "fiu" else None
        return Texts(codes, cells.to_text(values), "", numbers)
    spelt = np.datetime_as_string(values, "ns" if values.dtype == "M8[ns]" else "us").tolist()
    return Texts(codes, [_shorten_time(text) for text in spelt])


def _shorten_time(text: str) -> str:
    text = text.removesuffix("000") if len(text.partition(".")[2]) == 9 else text
    short = text.removesuffix(".000000").removesuffix("T00:00:00")
    return "" if text == "NaT" else short.replace("T", " ")


def is_empty(column: Column) -> np.ndarray:
    if isinstance(column, Texts):
        return column.by_cell([not value for value in column.values])
    if column.dtype.kind in "US":
        return is_empty(as_texts(column))
    return (column != column).reshape(len(column), -1).all(axis=1)


def with_zone(times: np.ndarray, zone: str) -> np.ndarray:
    """Mark times in UTC with the zone in which they were given. Slices keep the mark."""
    return times.view(np.dtype(times.dtype.str, metadata={"zone": zone}))


def zone_of(times: np.ndarray) -> str | None:
    return times.dtype.metadata["zone"] if times.dtype.metadata else None
