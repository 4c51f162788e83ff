"""libmckernel's parsers of cells, which Python's readers share with C programs."""

from collections.abc import Sequence
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from .library import ffi, internals, typed
from .lookups import PackedTexts

MISSING_WORDS = frozenset(
    ffi.string(word).decode() for word in takewhile(bool, map(internals.missing_word, count()))
)
_MARKS = (), (".",), (",",), (".", ",")  # by the result of mck_decimal_marks


class ParsedTimes(NamedTuple):
    days: np.ndarray  # since 1970, by each time's own clock; NaN where a text is no time
    offsets: np.ndarray  # the minutes by which that is ahead of UTC, or NaN if it does not say
    needs_order: bool  # some are spelt so that the day and the month might be either way round
    has_short_years: bool


def parse_numbers(texts: Sequence[str], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, with NaN for missing cells and for text, and which cells are text."""
    numbers, kinds, packed = (
        np.empty(len(texts)),
        np.empty(len(texts), np.uint8),
        PackedTexts(texts),
    )
    arrays = typed("double", numbers), typed("uint8_t", kinds)
    internals.parse_numbers(*arrays, packed.struct, len(texts), decimal.encode())
    return numbers, kinds == 0


def decimal_marks(text: str) -> tuple[str, ...]:
    """Return the decimal marks that make the text a number."""
    data = text.encode(errors="replace")
    return _MARKS[internals.decimal_marks(data, len(data))]


def parse_times(texts: Sequence[str], is_month_first: bool, first_year: int) -> ParsedTimes:
    (days, offsets), traits = np.empty((2, len(texts))), np.empty(len(texts), np.uint8)
    packed = PackedTexts(texts)
    arrays = typed("double", days), typed("double", offsets), typed("uint8_t", traits)
    internals.parse_times(*arrays, packed.struct, len(texts), is_month_first, first_year)
    return ParsedTimes(days, offsets, bool((traits & 1).any()), bool((traits & 2).any()))


def quantities(texts: Sequence[str], decimal: str) -> np.ndarray:
    """Return the number that each text starts with and the next, or NaN: (texts, 2)."""
    numbers, packed = np.empty((len(texts), 2)), PackedTexts(texts)
    internals.quantities(typed("double", numbers), packed.struct, len(texts), decimal.encode())
    return numbers
