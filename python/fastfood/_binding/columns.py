"""A table's column as libmckernel stores it, and the search for its levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from itertools import pairwise
from typing import Any

import numpy as np

from .library import check, ffi, internals, typed
from .lookups import PackedTexts

USUAL_FIRST_YEAR = 1969  # of the hundred that two digits stand for, as in POSIX


# A stored column's flags, from the lowest bit up.
_Flag: Any = IntFlag(  # type: ignore[misc]
    "_Flag",
    "LISTS_MISSING LISTS_OTHERS CATEGORY TEXT TIME WORDS_ARE_MISSING CONTINUES_VECTOR "
    "INCREASING DECREASING HAS_DECIMAL DECIMAL_COMMA DAY_FIRST MONTH_FIRST",
)


_KINDS = {_Flag.CATEGORY: "category", _Flag.TIME: "time"}
_DATE_ORDERS = {_Flag.DAY_FIRST: "dmy", _Flag.MONTH_FIRST: "mdy"}


def count_bytes(*numbers: int) -> bytes:
    return np.array(numbers, "<u4").tobytes()


def _list_bytes(texts: Sequence[str]) -> bytes:
    packed = PackedTexts(texts)
    return count_bytes(len(texts)) + packed.starts[1:].astype("<u4").tobytes() + packed.bytes


@dataclass(frozen=True)
class ColumnSpec:
    """A column's kind, spelling and constraint, as a model stores them.

    It has one value for each row: a number, a time in days, or a level's index.
    """

    kind: str = "number"  # or "time", or "category"
    levels: Sequence[str] = ()
    has_text: bool = False  # its words count, and a row of an unknown level brings its text
    lists_missing: bool = False  # mck_model_name lists a column that flags its missing values
    lists_others: bool = False  # and one for its unknown levels
    name: str = ""
    words_are_missing: bool = False
    continues_vector: bool = False
    clock: Sequence[tuple[float, float]] = ()  # from each day on, its minutes ahead of UTC
    monotone: int = 0  # 1 if the outputs may only rise with it, and -1 if they may only fall
    # How its cells are spelt. Without a decimal mark, C reads only plain numbers and ISO 8601.
    decimal: str | None = None
    date_order: str | None = None  # "dmy" or "mdy", if training settled it
    first_year: int = USUAL_FIRST_YEAR  # of the hundred that two digits stand for

    @property
    def is_plain_number(self) -> bool:
        return self.kind == "number" and not self.lists_missing

    def to_bytes(self) -> bytes:
        bits = [self.lists_missing, self.lists_others, self.kind == "category", self.has_text]
        bits += [self.kind == "time", self.words_are_missing, self.continues_vector]
        bits += [self.monotone > 0, self.monotone < 0]
        bits += [self.decimal is not None, self.decimal == ","]
        bits += [self.date_order == "dmy", self.date_order == "mdy"]
        flags = sum(flag for flag, is_set in zip(_Flag, bits, strict=True) if is_set)
        name = PackedTexts([self.name]).bytes
        pieces = [count_bytes(flags, len(name)), name, *map(_list_bytes, (self.levels, ()))]
        pieces += [count_bytes(len(self.clock)), np.array(self.clock, "<f8").T.tobytes()]
        if self.decimal is not None:
            pieces.append(count_bytes(self.first_year))
        return b"".join(pieces)


class ByteReader:
    """Reads the bytes of a table that libmckernel has checked."""

    def __init__(self, data: memoryview) -> None:
        self._data, self._done = data, 0

    def array(self, dtype: str, *shape: int) -> np.ndarray:
        values = np.frombuffer(self._data, dtype, math.prod(shape), self._done).reshape(shape)
        self._done += values.nbytes
        return values

    def count(self) -> int:
        return int(self.array("<u4"))

    def texts(self) -> list[str]:
        edges = [0, *self.array("<u4", self.count()).tolist()]
        joined = self.array("u1", edges[-1]).tobytes()
        return [joined[start:stop].decode() for start, stop in pairwise(edges)]


def read_columns(reader: ByteReader) -> list[ColumnSpec]:
    """Undo ColumnSpec.to_bytes, for the list with which a table begins."""
    columns = []
    for _ in range(reader.count()):
        flags = _Flag(reader.count())
        name = reader.array("u1", reader.count()).tobytes().decode(errors="replace")
        levels = reader.texts()
        reader.texts()  # earlier releases also stored the levels case-folded
        clock = list(map(tuple, reader.array("<f8", 2, reader.count()).T.tolist()))
        has_decimal = _Flag.HAS_DECIMAL in flags
        column = ColumnSpec(
            kind=_KINDS.get(flags & (_Flag.CATEGORY | _Flag.TIME), "number"),
            name=name,
            levels=levels,
            clock=clock,
            decimal=("," if _Flag.DECIMAL_COMMA in flags else ".") if has_decimal else None,
            date_order=_DATE_ORDERS.get(flags & (_Flag.DAY_FIRST | _Flag.MONTH_FIRST)),
            first_year=reader.count() if has_decimal else USUAL_FIRST_YEAR,
            has_text=_Flag.TEXT in flags,
            lists_missing=_Flag.LISTS_MISSING in flags,
            lists_others=_Flag.LISTS_OTHERS in flags,
            words_are_missing=_Flag.WORDS_ARE_MISSING in flags,
            continues_vector=_Flag.CONTINUES_VECTOR in flags,
            monotone=(_Flag.INCREASING in flags) - (_Flag.DECREASING in flags),
        )
        columns.append(column)
    return columns


def stored_columns(table: memoryview) -> list[ColumnSpec]:
    return read_columns(ByteReader(table))


def stored_levels(table: memoryview) -> list[list[str]]:
    """Return each category's levels from the bytes of a table."""
    return [list(each.levels) for each in stored_columns(table) if each.kind == "category"]


class OpenColumn:
    """Reads a column's cells with the code that mck_model_predict_cells uses."""

    def __init__(self, column: ColumnSpec) -> None:
        self._column = column
        self._bytes = column.to_bytes()
        pointer = ffi.new("mck_column **")
        check(internals.open_column(pointer, self._bytes, len(self._bytes)))
        self._handle = ffi.gc(pointer[0], internals.close_column)

    def find(self, texts: Sequence[str], were_numbers: bool = False) -> np.ndarray:
        """Return each text's index among the levels: -1 if unknown, and NaN if missing."""
        codes, packed = np.empty(len(texts)), PackedTexts(texts)
        out = typed("double", codes)
        internals.find_levels(out, self._handle, packed.struct, len(texts), were_numbers)
        return codes

    def on_its_clock(self, days: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Convert times that are `offsets` minutes ahead of UTC to the column's time zone."""
        out, ahead = np.array(days, np.float64), np.ascontiguousarray(offsets, np.float64)
        internals.on_clock(typed("double", out), typed("double", ahead), len(out), self._handle)
        return out

    def __reduce__(self) -> tuple[type, tuple[ColumnSpec]]:
        return OpenColumn, (self._column,)
