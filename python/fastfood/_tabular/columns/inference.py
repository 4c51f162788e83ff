"""Infers a column's encoding from its profile. docs/tables.md states these rules."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from unicodedata import normalize

import numpy as np

from fastfood._tabular.readers import cells, times

from .encodings import Category, Encoding, Number, Time, Vector, category_key
from .profile import FEW_VALUES, MAX_PLACEHOLDERS, Profile, Times

MAX_FORCED_CATEGORIES = 4096
_MAX_UNPOOLED = 128  # levels that get a one-hot column
_MIN_UNPOOLED_ROWS = 5  # of each
_MAX_MIXED_CATEGORIES = 20  # so few values, some numbers and some words, are categories
_MAX_MISSING_WORDS_SHARE = (
    0.1  # of the rows, up to which any words among numbers are missing values
)
_IDENTIFIER_NAME = re.compile(r"(?i:(.*[\W_])?id|index)|.*[a-z](Id|ID)")
_TIME_NAME = re.compile(r"(?i)(?<![a-z])(date|day|week|month|year|time|period)s?(?![a-z])")
_SERIAL = re.compile(r"(?i)[\da-f]*\d[\da-f]*|\b[a-f]{4,}\b")  # digits, also hexadecimal ones
_HASH = re.compile(r"(?i)(?<![\da-f])(?=[\da-f]*\d[a-f])(?=[\da-f]*[a-f]\d)[\da-f]{6}")
_NUMBERED = re.compile(r"(\W*[^\W\d]\D*(\d+\W)*|#?)\d+")  # such as INV-2024-0017
_ENDS = re.compile(r"[<\u2264]=? ?-?\d"), re.compile(r"[>\u2265]=? ?-?\d|\d+\+$")
_RANGE = re.compile(r"(?P<date>.+ )?(?P<start>\d\d?):\d\d ?-(?P<end>\d\d?)(:?\d\d)?")
_LIKE_A_TIME = re.compile(
    r"(?i)(?<!\d)("
    r"(19|20)\d\d\D{1,5}\d\d?|\d\d?\D{1,12}(19|20)\d\d"  # a year, with a month or a day
    r"|([01]?\d|2[0-3])[:h][0-5]\d|\d\d? ?[ap]m\b"  # a clock
    r"|\d\d?[ -](jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b"
    r")(?!\d)"
)
_LONGEST_TIME = 40
_UNIQUE_SHARE = 0.95  # of an identifier's cells differ: a few rows may be repeats
_LONGEST_NAME = 64  # a longer text is not matched with its other spellings
_PROBED_TEXTS = 1000  # that show what kind of text a column has
_MAX_WITHOUT_TEXT = 12  # levels: so few are each learnt well, and their words add nothing
CONSTANT, COUNTER, IDENTIFIER = "constant", "row numbers", "an identifier"
_TOO_FEW_TO_TELL = 5  # so few values may all differ by chance
_MIN_TIMES_SHARE = 0.9  # of the filled cells, for a column of times


@dataclass(frozen=True)
class TypingOptions:
    forced: str | None  # "categorical" or "numeric", if the user said
    flags_missing: bool
    decimal: str
    date_order: str | None
    is_coded: bool  # for the automatic learner


def infer_encoding(column: Profile, name: str, options: TypingOptions) -> Encoding | str:
    """Return the column's encoding, or the reason to leave it out."""
    numbers, n_texts = column.numbers, column.n_texts
    if column.declared == "list":
        return _vector(column, options)
    if options.forced == "categorical" or (
        column.declared in ("category", "boolean") and not options.forced
    ):
        return _category(column, name, options, is_declared=True)
    if not options.forced and is_time(column):
        return _time(column, options)
    if not options.forced and (dates := _compact_dates(column, name)):
        return _time(column, options, dates)
    if not options.forced and column.n_empty == column.n_rows:
        return "empty"
    has_few = column.n_values <= min(_MAX_MIXED_CATEGORIES, column.n_rows / 2)
    is_text = (
        n_texts > numbers.count
        or not numbers.count
        or (n_texts and has_few)
        or (column.has_padding and column.n_values <= FEW_VALUES)
        or (column.declared == "string" and column.is_only_digits and not n_texts)
        or _has_many_words(column)
        or _would_merge(column)
    )
    if is_text and not options.forced:
        return _category(column, name, options, is_declared=False)
    fill = float(numbers.mean) if options.flags_missing and numbers.count < column.n_rows else None
    return Number(fill, lenient=n_texts > 0)


def _compact_dates(column: Profile, name: str) -> Times | None:
    """Return the column as dates such as 20240131, if it has enough numbers and all are such."""
    is_possible = column.n_values > _TOO_FEW_TO_TELL and column.n_texts < column.numbers.count / 9
    return column.compact_dates if is_possible and not _IDENTIFIER_NAME.fullmatch(name) else None


def _would_merge(column: Profile) -> bool:
    """Return whether the column has whole numbers so long that floats cannot tell them apart."""
    if not column.has_long_numbers:
        return False
    whole = {int(text) for text in column.counts if re.fullmatch(r"-?[0-9]{1,40}", text)}
    n_merged = len(whole) - len(set(map(float, whole)))
    # Times in nanoseconds, which hardly repeat, may merge by chance.
    return n_merged > (0 if 2 * column.n_values <= column.n_rows else len(whole) / 10)


def _has_many_words(column: Profile) -> bool:
    """Return whether the words among its numbers are too many and varied to mean "missing"."""
    if column.n_texts <= _MAX_MISSING_WORDS_SHARE * column.n_rows:
        return False
    # As missing values, the two ends of a scale such as <1, 1, 2, ..., 20, >20 would become one
    # value.
    if column.n_values <= FEW_VALUES and all(any(map(end.match, column.counts)) for end in _ENDS):
        return True
    return int(cells.parse(list(column.counts), ".")[1].sum()) > _MAX_MIXED_CATEGORIES


def reason_to_drop(column: Profile, name: str, encoding: Encoding) -> str | None:
    """Return why a column that can be encoded should be left out, or None."""
    if isinstance(encoding, Category):
        return CONSTANT if len(encoding.suffixes()) == 1 and not encoding.has_text else None
    if isinstance(encoding, Vector):
        return None
    if isinstance(encoding, Time):
        days = column.times[encoding.order or "dmy"].days
        days = days if days.count else column.numbers  # compact dates
        return CONSTANT if days.least == days.max and encoding.fill is None else None
    least, greatest = column.numbers.least, column.numbers.max
    if least == greatest:
        return CONSTANT if encoding.fill is None else None
    if (whole := column.distinct_whole_numbers) is None or len(whole) <= _TOO_FEW_TO_TELL:
        return None
    if _IDENTIFIER_NAME.fullmatch(name):
        return IDENTIFIER
    is_measure = (least >= 1800 and greatest <= 2100) or (
        least >= 10 and greatest < 200
    )  # years, ages
    is_month = least >= 1800e2 and greatest <= 2100e2 and np.isin(whole % 100, range(1, 13)).all()
    if is_month or _TIME_NAME.search(name):
        return None
    if column.has_floats or is_measure or np.gcd.reduce(np.diff(whole).astype(np.int64)) != 1:
        return None
    # So many draws from this range would have repeated ten values.
    span = whole[-1] - whole[0] + 1
    return COUNTER if len(whole) ** 2 >= 20 * span or len(whole) == span >= 10 else None


def is_time(column: Profile) -> bool:
    n_times = max(reading.days.count for reading in column.times.values())
    if column.declared in ("time", "category"):
        return column.declared == "time" and n_times > 0
    n_filled = column.n_texts + column.numbers.count
    has_placeholders = len(column.other_words) <= MAX_PLACEHOLDERS and not column.numbers.count
    has_many = column.n_values > _MAX_MIXED_CATEGORIES
    min_share = 0.2 if has_placeholders and has_many else _MIN_TIMES_SHARE
    has_enough = n_times > 0 and (n_times >= min_share * n_filled or has_both_orders(column))
    return has_enough and not _are_ranges(column)


def _are_ranges(column: Profile) -> bool:
    """Return whether what was read as a zone is rather the end of a range, as in 08:00-16:00."""
    if not column.zones:
        return False
    if not all(-12 <= int(zone[:3]) <= 14 for zone in column.zones):
        return True
    texts = list(islice(column.counts, _PROBED_TEXTS))
    ranges = [match for text in texts if (match := _RANGE.fullmatch(text))]
    if 2 * len(ranges) <= len(texts):
        return False
    if not any(match["date"] for match in ranges):
        return len(column.zones) > 1 or len(texts) <= _TOO_FEW_TO_TELL
    # Offsets do not depend on the time of day, but an end comes after its start.
    is_forward = all(int(match["start"]) <= int(match["end"]) for match in ranges)
    return is_forward and len(column.zones) > 1


def unread_time(column: Profile) -> str | None:
    """Return one of the column's texts, if most of them look like dates or times."""
    texts = list(islice(column.counts, _PROBED_TEXTS))
    alike = [text for text in texts if len(text) <= _LONGEST_TIME and _LIKE_A_TIME.search(text)]
    return alike[0] if len(alike) > _MIN_TIMES_SHARE * len(texts) else None


def has_both_orders(column: Profile) -> bool:
    """Return whether some of the column's dates have the day first, and some the month."""
    counts = [reading.days.count for reading in column.times.values()]
    return column.needs_order and max(counts) < column.n_texts <= sum(counts) and _differ(column)


def _differ(column: Profile) -> bool:
    words = list(column.counts)
    first, second = (np.isnan(times.parse(words, order).days) for order in times.ORDERS)
    return bool((first & ~second).any() and (second & ~first).any())


def shown_order(column: Profile) -> str | None:
    """Return the order of day and month, if the column's dates settle it."""
    first, second = (reading.days.count for reading in column.times.values())
    if first == second or has_both_orders(column):
        return None
    return "dmy" if first > second else "mdy"


def _time(column: Profile, options: TypingOptions, reading: Times | None = None) -> Time:
    order = options.date_order if column.needs_order else None
    reading = reading or column.times[order or "dmy"]
    days = reading.days
    fill = float(days.mean) if options.flags_missing and days.count < column.n_rows else None
    is_lenient = days.count < column.n_texts + column.numbers.count
    first_year = column.first_year if column.short_years else None
    if options.is_coded:
        zone = next(iter(column.zones)) if len(column.zones) == 1 else None
        zone = zone and times.settled_zone(zone, reading.seen["year"])
        return Time(order, [], fill, is_lenient, zone, first_year)
    cycles = times.cycles(reading.seen, days.max - days.least)
    return Time(order, cycles, fill, is_lenient, first_year=first_year)


def _vector(column: Profile, options: TypingOptions) -> Vector | str:
    sums, counts = column.vector_sums
    if len(column.lists) > 1 or not len(sums):
        return "lists that differ in length, or do not hold numbers"
    has_missing = options.flags_missing and column.first_missing
    return Vector(len(sums), (sums / np.maximum(counts, 1)).tolist() if has_missing else None)


def _level_key(text: str, decimal: str) -> object:
    return category_key(text, decimal) if len(text) <= _LONGEST_NAME else normalize("NFC", text)


def _level_counts(column: Profile, decimal: str) -> Counter[str]:
    """Count the rows of each level, under the first of its spellings."""
    if column.is_only_categories:
        return column.counts
    counts: Counter[str] = Counter()
    spellings: dict[object, str] = {}
    for text, count in column.counts.items():
        counts[spellings.setdefault(_level_key(text, decimal), text)] += count
    return counts


def _in_order(levels: Iterable[str], column: Profile, options: TypingOptions) -> list[str]:
    """Sort the levels, and add the one for missing values if they are flagged."""
    missing_level = [""] if options.flags_missing and column.n_empty else []
    return sorted(levels, key=lambda text: (text.casefold(), text)) + missing_level


def _other_spellings(
    column: Profile, counts: Counter[str], levels: Iterable[str], decimal: str
) -> list[str]:
    """Return the padded texts, and those that `counts` merged, which stand for these levels."""
    if len(column.counts) == len(counts) and not column.padded:
        return []
    known = {"", *levels}
    others = column.padded | (column.counts.keys() - counts.keys())
    keys = {_level_key(level, decimal) for level in known}

    def is_known(text: str) -> bool:
        return text in known or _level_key(text, decimal) in keys

    return sorted(text for text in others if is_known(text.strip()))


def _are_identifiers(texts: list[str], name: str) -> bool:
    """Return whether texts that all differ do so in nothing but a serial number or a hash."""
    if _IDENTIFIER_NAME.fullmatch(name):
        return True
    # Other numbers, as in 45:12, 120/80 or 12 500 km, may be measurements.
    n_serials = sum(bool(_HASH.search(text) or _NUMBERED.fullmatch(text)) for text in texts)
    forms = Counter(_SERIAL.sub("", text) for text in texts)
    return n_serials > len(texts) / 2 and max(forms.values()) >= _UNIQUE_SHARE * len(texts)


def _coded_category(
    column: Profile, name: str, options: TypingOptions, is_declared: bool
) -> Category | str:
    counts = _level_counts(column, options.decimal)
    n_values, n_known = len(counts) + column.n_uncounted, column.n_rows - column.n_empty
    some = list(counts)[:: max(1, len(counts) // _PROBED_TEXTS)]
    if not counts:
        return "empty"
    if (
        not is_declared
        and n_values > max(_TOO_FEW_TO_TELL, _UNIQUE_SHARE * n_known)
        and _are_identifiers(some, name)
    ):
        return IDENTIFIER
    has_words = sum(not cells.is_numeral(text) for text in some) > len(some) / 2
    is_free = not is_declared and n_values > max(_TOO_FEW_TO_TELL, n_known / 2)
    has_text = has_words and (is_free or n_values > _MAX_WITHOUT_TEXT)
    # The words of a text that occurs once say all that its level could.
    kept = [text for text, n in counts.items() if n > 1] if has_text and is_free else counts
    has_unlisted = len(kept) < n_values
    expects_others = has_unlisted or n_values > FEW_VALUES
    spellings = _other_spellings(column, counts, kept, options.decimal)
    levels = _in_order(kept, column, options)
    return Category(levels, expects_others, has_text, spellings, has_unlisted)


def _category(
    column: Profile, name: str, options: TypingOptions, is_declared: bool
) -> Category | str:
    if options.is_coded:
        return _coded_category(column, name, options, is_declared)
    counts = _level_counts(column, options.decimal)
    n_values = len(counts) + column.n_uncounted
    if not is_declared and n_values > max(_TOO_FEW_TO_TELL, (column.n_rows - column.n_empty) / 2):
        n_spaces = sum(text.count(" ") for text in counts)
        return "free text" if n_spaces >= 2 * len(counts) else f"{IDENTIFIER}, or nearly one"
    kept = list(counts)
    if options.forced and n_values > FEW_VALUES:
        kept = [text for text, _ in counts.most_common(MAX_FORCED_CATEGORIES)]
    elif n_values > FEW_VALUES:
        kept = [text for text, n in counts.most_common(_MAX_UNPOOLED) if n >= _MIN_UNPOOLED_ROWS]
    if not kept:
        return "values that are all rare" if counts else "empty"
    spellings = _other_spellings(column, counts, kept, options.decimal)
    return Category(_in_order(kept, column, options), len(kept) < n_values, False, spellings)
