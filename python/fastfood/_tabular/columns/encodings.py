"""The ways in which one column becomes numbers.

`encode` gives the columns that `suffixes` names, with one for each level, and NaN where the
training mean belongs. `code` gives the automatic learner one value for a cell, and NaN for a
missing value.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastfood._binding import USUAL_FIRST_YEAR, ColumnSpec, OpenColumn
from fastfood._tabular.readers import cells, times
from fastfood._tabular.readers.source import Source, listing
from fastfood._tabular.readers.typed import Column, Texts, as_texts, is_empty, is_numeric, zone_of


class Encoded(NamedTuple):
    values: np.ndarray  # (rows, width)
    is_missing: np.ndarray
    wrong: np.ndarray  # cells that cannot be of this kind
    unseen: np.ndarray | None = None
    texts: np.ndarray | None = None  # of the cells whose level is unknown, if words count
    unread: np.ndarray | None = None  # cells of text that were taken for missing values


def _flagged(values: np.ndarray, is_missing: np.ndarray, fill: list[float] | None) -> np.ndarray:
    if fill is None:
        return values
    return np.column_stack([np.where(np.isnan(values), fill, values), is_missing])


def _missing_suffixes(fill: object) -> list[str]:
    return [] if fill is None else [" is missing"]


def _missing_remark(fill: object) -> str:
    return "" if fill is None else ", missing values filled and flagged"


def _with_missing(has_missing: bool) -> str:
    return ", with missing values" if has_missing else ""


def _is_fill(fill: object) -> bool:
    return fill is None or (type(fill) is float and math.isfinite(fill))


@dataclass(frozen=True)
class Number:
    fill: float | None = None  # for missing values, which are then flagged too
    lenient: bool = False  # text is a missing value

    expected = "a finite number"

    def suffixes(self) -> list[str]:
        return ["", *_missing_suffixes(self.fill)]

    def describe(self) -> str:
        missing = "text and missing values" if self.lenient else "missing values"
        if self.fill is None:
            return "number, text taken as missing" if self.lenient else ""
        return f"number, {missing} filled with {self.fill:.4g} and flagged"

    def is_valid(self) -> bool:
        return _is_fill(self.fill)

    def encode(self, source: Source, column: Column) -> Encoded:
        values, is_text = source.numbers(column)
        if isinstance(column, Texts) and is_text.any():
            truths = column.by_cell([cells.TRUTHS.get(v.lower(), np.nan) for v in column.values])
            values = np.where(is_text, truths, values)
            is_text = is_text & np.isnan(truths)
        is_missing = np.isnan(values)
        wrong = np.isinf(values) | (is_text & (not self.lenient))
        fill = None if self.fill is None else [self.fill]
        return Encoded(
            _flagged(values[:, None], is_missing, fill), is_missing, wrong, unread=is_text
        )

    def describe_coded(self) -> str:
        if self.lenient:
            return "number, text taken as missing"
        return "" if self.fill is None else "number, with missing values"

    def coded_columns(self) -> list[ColumnSpec]:
        return [ColumnSpec(lists_missing=self.fill is not None, words_are_missing=self.lenient)]

    def code(self, source: Source, column: Column) -> Encoded:
        return replace(self, fill=None).encode(source, column)


def category_key(text: str, decimal: str = ".") -> object:
    return cells.value_key(cells.key(text).removesuffix(" 00:00:00"), decimal)


@dataclass(frozen=True)
class Category:
    values: list[str]  # "" among them is the category of missing values
    pooled: bool = False  # one more column stands for all other values
    has_text: bool = False  # the automatic learner also reads the words
    # How else training spelt the values. An ONNX graph needs them, since it cannot fold text.
    other_spellings: list[str] = field(default_factory=list, compare=False)
    has_unlisted: bool = field(default=False, compare=False)  # training had texts beyond `values`

    expected = "a category"

    def suffixes(self) -> list[str]:
        levels = [f"={value}" if value else " is missing" for value in self.values]
        return [*levels, " is rare"] if self.pooled else levels

    def describe(self) -> str:
        count = sum(map(bool, self.values))
        named = f"{count} categories" if count != 1 else "1 category"
        if self.pooled:
            named += ", rare ones pooled"
        return f"{named}, missing values flagged" if "" in self.values else named

    def is_valid(self) -> bool:
        lists = self.values, self.other_spellings
        is_texts = all(type(each) is list and all(type(v) is str for v in each) for each in lists)
        has_flags = all(type(f) is bool for f in (self.pooled, self.has_text, self.has_unlisted))
        return is_texts and has_flags and bool(self.values or self.has_text)

    def not_among(self) -> str:
        return f"is not among the categories {listing(self.values, 5)}"

    @cached_property
    def _column(self) -> ColumnSpec:
        levels = [text for text in self.values if text]
        return ColumnSpec("category", levels, self.has_text, "" in self.values, self.pooled)

    @cached_property
    def _levels(self) -> dict[str, OpenColumn]:
        """The column, opened for each decimal mark that it has met."""
        return {}

    def _find(self, source: Source, texts: Texts, were_numbers: bool) -> np.ndarray:
        """Return each cell's index among the levels: -1 if unknown, and NaN if missing."""
        if (mark := source.decimal) not in self._levels:
            self._levels[mark] = OpenColumn(replace(self._column, decimal=mark))
        return self._levels[mark].find(texts.values, were_numbers)[texts.codes]

    def encode(self, source: Source, column: Column) -> Encoded:
        texts = as_texts(column)
        missing_code = len(self.values) - 1 if "" in self.values else -1
        codes = np.nan_to_num(self._find(source, texts, is_numeric(column)), nan=missing_code)
        if (
            not source.has_types
        ):  # only pandas would have read a level such as "NA" as a missing value
            codes[is_empty(texts)] = missing_code
        is_missing = is_empty(texts) & ((codes < 0) | ("" in self.values))
        unseen = (codes < 0) & ~is_missing
        if self.pooled:
            codes = np.where(unseen, len(self.values), codes)
        values = (codes[:, None] == np.arange(len(self.values) + self.pooled)).astype(np.float64)
        values[codes < 0] = np.nan
        return Encoded(values, is_missing, np.zeros(len(codes), bool), unseen)

    def describe_coded(self) -> str:
        count = sum(map(bool, self.values))
        named = "1 category" if count == 1 else f"{count:,} categories"
        if self.has_text:
            named = f"text, and {named}" if count else "text"
        return named + _with_missing("" in self.values)

    def coded_columns(self) -> list[ColumnSpec]:
        return [self._column]

    def code(self, source: Source, column: Column) -> Encoded:
        texts = as_texts(column)
        codes = self._find(source, texts, is_numeric(column))
        is_missing, unseen, unknown_texts = np.isnan(codes), codes < 0, None
        if self.has_text:
            unknown_texts = np.full(len(codes), "", object)
            unknown_texts[unseen] = np.array(texts.values, object)[texts.codes[unseen]]
        return Encoded(
            codes[:, None], is_missing, np.zeros(len(codes), bool), unseen, unknown_texts
        )


@dataclass(frozen=True)
class Time:
    order: str | None = None  # of day and month, if the training data showed it
    cycles: list[str] = field(default_factory=list)
    fill: float | None = None
    lenient: bool = False
    zone: str | None = None  # whose clock the automatic learner reads, if training had just one
    first_year: int | None = None  # of the hundred that two digits stand for, if training had such

    @property
    def expected(self) -> str:
        return f"a date or time in the order {self.order}" if self.order else "a date or time"

    def suffixes(self) -> list[str]:
        cycles = [f" {function}({cycle})" for cycle in self.cycles for function in ("cos", "sin")]
        return [" in days", *cycles, *_missing_suffixes(self.fill)]

    def describe(self) -> str:
        named = f"time ({self.order})" if self.order else "time"
        cycles = f" and cycles of a {', '.join(self.cycles)}" if self.cycles else ""
        return f"{named}, as a trend{cycles}{_missing_remark(self.fill)}"

    def is_valid(self) -> bool:
        has_cycles = type(self.cycles) is list and set(self.cycles) <= set(times.PERIODS)
        has_order, has_zone = self.order in (None, *times.ORDERS), isinstance(self.zone, str | None)
        has_century = self.first_year is None or self.first_year in range(1800, 2000)
        return has_cycles and has_order and has_zone and has_century and _is_fill(self.fill)

    def _read(self, source: Source, column: Column) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return days by each cell's own clock, its offset or NaN, and which cells are text."""
        if isinstance(column, np.ndarray) and column.dtype.kind == "M":
            days, zone = times.to_days(column), zone_of(column)
            offsets = times.zone_offsets(days, zone) if zone else np.full(len(days), np.nan)
            return times.shifted(days, offsets), offsets, np.zeros(len(days), bool)
        texts, order = as_texts(column), source.date_order or self.order
        first_year = self.first_year or USUAL_FIRST_YEAR
        parsed = times.parse(texts.values, order or "dmy", first_year)
        if order is None and parsed.needs_order:
            other = times.parse(texts.values, "mdy", first_year)
            n_unread, n_others = np.isnan(parsed.days).sum(), np.isnan(other.days).sum()
            if n_others < n_unread:
                parsed = other
            elif n_others == n_unread:
                differs = np.nan_to_num(parsed.days) != np.nan_to_num(other.days)
                if differs.any():
                    raise source.error(ambiguous_date(source, texts.values[differs.argmax()]))
        is_text = np.isnan(parsed.days)
        is_text[is_text] = [not cells.is_missing(texts.values[i]) for i in np.flatnonzero(is_text)]
        return parsed.days[texts.codes], parsed.offsets[texts.codes], is_text[texts.codes]

    def days_in_utc(self, source: Source, column: Column) -> tuple[np.ndarray, np.ndarray]:
        days, offsets, is_text = self._read(source, column)
        return times.shifted(days, -offsets), is_text

    def encode(self, source: Source, column: Column) -> Encoded:
        days, is_text = self.days_in_utc(source, column)
        phases = [2 * np.pi * (days / times.PERIODS[cycle] % 1) for cycle in self.cycles]
        values = np.column_stack(
            [days, *(function(p) for p in phases for function in (np.cos, np.sin))]
        )
        fill = None if self.fill is None else [self.fill] + [0.0] * 2 * len(phases)
        is_missing = np.isnan(days)
        return Encoded(
            _flagged(values, is_missing, fill),
            is_missing,
            is_text & (not self.lenient),
            unread=is_text,
        )

    def describe_coded(self) -> str:
        details = ", ".join(filter(None, (self.order, self.zone)))
        named = f"time ({details})" if details else "time"
        return f"{named}, as a trend and calendar parts{_with_missing(self.fill is not None)}"

    def coded_columns(self) -> list[ColumnSpec]:
        column = ColumnSpec(
            "time",
            lists_missing=self.fill is not None,
            words_are_missing=self.lenient,
            clock=times.clock_changes(self.zone) if self.zone else (),
            date_order=self.order,
            first_year=self.first_year or USUAL_FIRST_YEAR,
        )
        return [column]

    @cached_property
    def _clock(self) -> OpenColumn:
        return OpenColumn(*self.coded_columns())

    def code(self, source: Source, column: Column) -> Encoded:
        days, offsets, is_text = self._read(source, column)
        days = self._clock.on_its_clock(days, offsets)
        return Encoded(days[:, None], np.isnan(days), is_text & (not self.lenient), unread=is_text)


def ambiguous_date(source: Source, text: str) -> str:
    advice = "convert it with pandas.to_datetime(..., dayfirst=...), or give the command line"
    start = f"nothing settles whether the day or the month comes first, as in {text!r}"
    return f"{start}: {'pass' if source.has_flags else advice} --dates dmy or --dates mdy"


@dataclass(frozen=True)
class Vector:
    length: int
    fill: list[float] | None = None

    @property
    def expected(self) -> str:
        return f"a list of {self.length} finite numbers"

    def suffixes(self) -> list[str]:
        return [f"[{k}]" for k in range(self.length)] + _missing_suffixes(self.fill)

    def describe(self) -> str:
        return f"vector of {self.length}" + _missing_remark(self.fill)

    def is_valid(self) -> bool:
        fits = self.fill is None or (
            len(self.fill) == self.length and all(map(_is_fill, self.fill))
        )
        return type(self.length) is int and 0 < self.length <= 1 << 20 and fits

    def encode(self, source: Source, column: Column) -> Encoded:
        if isinstance(column, np.ndarray) and column.shape[1:] == (self.length,):
            values, wrong = column.astype(np.float64), np.isinf(column).sum(axis=1) > 0
        else:
            values = np.full((len(column), self.length), np.nan)
            wrong = ~is_empty(column)
            if isinstance(column, Texts) and column.declared == "list":
                wrong &= column.by_cell([v != f"a list of {self.length}" for v in column.values])
        is_missing = np.isnan(values.sum(axis=1))
        return Encoded(_flagged(values, is_missing, self.fill), is_missing, wrong)

    def describe_coded(self) -> str:
        return f"vector of {self.length}{_with_missing(self.fill is not None)}"

    def coded_columns(self) -> list[ColumnSpec]:
        columns = [ColumnSpec(continues_vector=k > 0) for k in range(self.length)]
        return [*columns[:-1], replace(columns[-1], lists_missing=self.fill is not None)]

    def code(self, source: Source, column: Column) -> Encoded:
        return replace(self, fill=None).encode(source, column)


Encoding = Number | Category | Time | Vector
BY_NAME: dict[str, type[Encoding]] = {
    c.__name__.lower(): c for c in (Number, Category, Time, Vector)
}


def expects_missing(encoding: Encoding) -> bool:
    """Return whether the column had missing values in training, and flags them."""
    return "" in encoding.values if isinstance(encoding, Category) else encoding.fill is not None
