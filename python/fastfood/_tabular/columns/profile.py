"""Gathers what one pass over the rows shows of a column, in bounded memory."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from fastfood._binding import USUAL_FIRST_YEAR
from fastfood._support.arrays import EXACT_BELOW
from fastfood._tabular.readers import cells, times
from fastfood._tabular.readers.source import Chunk, Source
from fastfood._tabular.readers.typed import Texts, as_texts, is_empty, zone_of

FEW_VALUES = 64  # up to which every level of a category is kept
MAX_COUNTED, MAX_LEVELS = 20_000, 1 << 19  # different values: usually, and to keep every level
MAX_PLACEHOLDERS = 5  # different words among times, such as "unknown"
_MAX_COMPARED = 1 << 15  # whole numbers, to see whether any repeats


@dataclass(frozen=True)
class Cell:
    source: Source
    row_number: int
    index: int
    text: str

    def __str__(self) -> str:
        return self.source.where(self.row_number, self.index)


@dataclass
class RunningStats:
    count: int = 0
    mean: float = 0.0
    least: float = np.inf
    max: float = -np.inf

    def add(self, values: np.ndarray) -> np.ndarray:
        """Add the finite values to the moments, and return them."""
        values = values[np.isfinite(values)]
        if len(values):
            self.count += len(values)
            self.mean += float(np.sum(values / self.count)) - self.mean * (len(values) / self.count)
            self.least, self.max = min(self.least, values.min()), max(self.max, values.max())
        return values


@dataclass
class Times:
    """The column, read with one order of day and month."""

    days: RunningStats = field(default_factory=RunningStats)
    seen: dict[str, set[int]] = field(default_factory=lambda: {n: set() for n in times.PERIODS})

    def add(self, days: np.ndarray) -> None:
        for name, values in times.calendar(self.days.add(days)).items():
            self.seen[name] |= values


class Profile:
    def __init__(self, max_counted: int = MAX_COUNTED, first_year: int = USUAL_FIRST_YEAR) -> None:
        self._max_counted, self.first_year = max_counted, first_year
        self.short_years: set[int] = set()  # of the dates that give only two digits of theirs
        self.other_words: set[str] = set()  # a few of the texts that are no times
        self.compact_dates: Times | None = Times()  # while all its numbers are like 20240131
        self.zones: set[str] = set()  # in which its times were given
        self.n_rows = self.n_empty = self.n_texts = 0  # texts are not numbers, and not "NA"
        self.declared = ""
        self.numbers, self.times = RunningStats(), {order: Times() for order in times.ORDERS}
        self.first_text: Cell | None = None
        self.first_missing: Cell | None = None
        self.first_ambiguous: Cell | None = None  # a date that the two orders read differently
        self.needs_order = self.has_padding = self.has_floats = False
        self.is_only_digits = True  # each cell was declared text, and is a whole number if any
        self.is_only_categories = True  # each cell was declared one
        self.has_float32 = False
        self.is_as_typed = True  # no cell came parsed
        self.counts: Counter[str] = Counter()  # of the commonest values, in the order first seen
        self.padded: set[str] = set()  # texts with spaces around them, as they were given
        self.n_uncounted = 0  # different values, perhaps several times over
        self.lists: set[str] = set()  # their lengths, in words
        self.vector_sums = np.zeros((2, 0))  # of the values, and of the counts
        self._whole: np.ndarray | None = np.zeros(0)  # the first numbers, while all differ

    @property
    def n_values(self) -> int:
        return len(self.counts) + self.n_uncounted

    @property
    def has_long_numbers(self) -> bool:
        return max(self.numbers.max, -self.numbers.least) >= EXACT_BELOW

    @property
    def distinct_whole_numbers(self) -> np.ndarray | None:
        """The first numbers, sorted, if nearly all cells seem to be distinct whole numbers."""
        n = self.numbers
        return self._whole if 0.9 * self.n_rows <= n.count <= n.max - n.least + 1 else None

    def add(self, source: Source, chunk: Chunk, index: int) -> None:
        column = chunk.column(index)
        self.n_rows += len(chunk)
        is_missing = is_empty(column)
        self.n_empty += int(is_missing.sum())

        def first(rows: np.ndarray) -> Cell | None:
            if not rows.any():
                return None
            row = int(rows.argmax())
            text = as_texts(column[row : row + 1]).at(0)
            return Cell(source, int(chunk.row_numbers[row]), index, text)

        if isinstance(column, Texts):
            self.declared = self.declared or column.declared
            self.is_only_categories &= column.declared == "category"
            is_text, is_missing, ambiguous = self._add_texts(source, column)
            self.first_text = self.first_text or first(is_text)
            self.first_ambiguous = self.first_ambiguous or first(ambiguous)
        elif column.ndim == 2:
            is_missing = self._add_vectors(column)
        elif column.dtype.kind == "M":
            self.declared = "time"
            self.zones |= set(filter(None, [zone_of(column)]))
            for reading in self.times.values():
                reading.add(times.to_days(column))
        else:
            self.is_as_typed = self.is_only_categories = False
            self.has_float32 |= column.dtype == np.float32
            self.has_floats |= source.has_types and column.dtype.kind == "f"
            self._add_numbers(column.astype(np.float64, copy=False))
            self._count_few(column)
        self.first_missing = self.first_missing or first(is_missing)

    def _add_numbers(self, values: np.ndarray) -> None:
        values = self.numbers.add(values)
        if self.compact_dates and len(values):
            if (days := times.compact_dates(values)) is None:
                self.compact_dates = None
            else:
                self.compact_dates.add(days)
        if self._whole is not None and (values % 1).any():
            self._whole = None
        if self._whole is not None and len(self._whole) < _MAX_COMPARED:
            joined = np.sort(np.concatenate([self._whole, values[:_MAX_COMPARED]]))
            self._whole = joined if np.diff(joined).all() else None

    def _count_few(self, numbers: np.ndarray) -> None:
        """Count the distinct numbers, for as long as they might be categories."""
        if numbers.dtype.kind in "iu" and self.has_long_numbers:
            self._count(as_texts(numbers))
        elif self.n_values <= FEW_VALUES:
            self._count(as_texts(numbers[: 4 * FEW_VALUES]))
            if self.n_values <= FEW_VALUES:
                self._count(as_texts(numbers[4 * FEW_VALUES :]))

    def _count(self, texts: Texts) -> None:
        counts = self.counts
        for value, count in zip(texts.values, texts.counts().tolist(), strict=True):
            if value:
                counts[value] += count
        if len(counts) > self._max_counted:
            commonest = counts.most_common(self._max_counted // 2)
            _, count = commonest[MAX_COUNTED // 2 - 1]
            if count == 1:  # hardly any repeat, so these are no levels
                self._max_counted = MAX_COUNTED
            self.counts = Counter(dict(commonest[: self._max_counted // 2]))
            self.n_uncounted += len(counts) - len(self.counts)

    def _add_texts(self, source: Source, texts: Texts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Add a text column. Return masks of its words, missing values and ambiguous dates."""
        if texts.declared == "list":
            self.lists |= set(filter(None, texts.values))
        self._count(texts)
        if len(self.padded) < self._max_counted:
            self.padded.update(texts.padded)
        values, is_text = source.parse(texts)
        self._add_numbers(values[texts.codes])
        self.n_texts += int(texts.counts()[is_text].sum())
        others = [texts.values[k] for k in np.flatnonzero(~is_text).tolist()]
        self.has_padding = self.has_padding or any(map(cells.PADDED.fullmatch, others))
        self.is_only_digits &= texts.declared == "string" and "".join(["0", *others]).isdecimal()
        ambiguous = np.zeros(len(values), bool)
        if is_text.any():
            ambiguous[is_text] = self._add_times(texts, np.flatnonzero(is_text))
        is_missing = np.isnan(values) & ~is_text
        return is_text[texts.codes], is_missing[texts.codes], ambiguous[texts.codes]

    def _add_times(self, texts: Texts, positions: np.ndarray) -> np.ndarray:
        """Add the values at `positions` as times, and mark those whose reading needs an order."""
        words = [texts.values[position] for position in positions.tolist()]
        first = second = times.parse(words, "dmy", self.first_year)
        if first.needs_order:
            self.needs_order, second = True, times.parse(words, "mdy", self.first_year)
        is_word = np.isnan(first.days) & np.isnan(second.days)
        self.other_words.update(words[k] for k in np.flatnonzero(is_word)[: MAX_PLACEHOLDERS + 1])
        self.other_words = set(islice(self.other_words, MAX_PLACEHOLDERS + 1))
        if is_word.all():
            return np.zeros(len(words), bool)
        if first.has_short_years:
            self.short_years |= times.years(np.append(first.days, second.days))
        ahead = np.append(first.offsets, second.offsets)
        self.zones |= set(map(times.fixed_zone, np.unique(ahead[~np.isnan(ahead)])))
        repeats = texts.counts()[positions]
        for reading, parsed in zip(self.times.values(), (first, second), strict=True):
            reading.add(np.repeat(times.in_utc(parsed), repeats))
        return np.nan_to_num(first.days) != np.nan_to_num(second.days)

    def _add_vectors(self, vectors: np.ndarray) -> np.ndarray:
        self.declared, is_known = "list", np.isfinite(vectors)
        self.lists.add(as_texts(vectors[:1]).at(0))
        sums = np.array([np.where(is_known, vectors, 0).sum(axis=0, dtype=float), is_known.sum(0)])
        self.vector_sums = sums + (self.vector_sums if self.vector_sums.shape == sums.shape else 0)
        return np.isnan(vectors).any(axis=1)
