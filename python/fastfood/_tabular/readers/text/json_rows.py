"""JSON Lines, and a JSON array of records, alone or inside an object."""

import json
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

import numpy as np

from fastfood._tabular.readers import cache
from fastfood._tabular.readers.files import Input, Reading, new_path
from fastfood._tabular.readers.frames import VOTING_ROWS, from_pandas
from fastfood._tabular.readers.nested import flat_cells
from fastfood._tabular.readers.source import CHUNK_CELLS, Chunk, Source, listing
from fastfood._tabular.readers.typed import Column, Texts, vote_on_decimal

_START = re.compile(r"""\s*(\{\s*["}]|\[\s*([{\[]|\]\s*$))""")
_DECODER, _SPACE = json.JSONDecoder(), re.compile(r"\s*")
_MAY_BE_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_MAX_CHUNK_CELLS = 1 << 22  # with the absent ones, which cost no Python object
_MAX_COLUMNS = 1 << 14  # more are keys that were meant as values


def is_json(text: str) -> bool:
    return bool(_START.match(text))


class JSONRows(Source):
    """Records whose keys name the columns. A key that is absent or null is a missing value."""

    is_table = has_types = True
    names: list[str]

    def __init__(self, file: Input, encoding: str, reading: Reading) -> None:
        self.name, self._file, self._encoding = file.name, file, encoding
        self._cache = new_path(reading.scratch)
        self._held = None if self._has_lines() else self._whole_file(reading)
        self.unit = "line" if self._held is None else "record"
        self.names = self._find_names()
        self.n_columns = len(self.names)
        marks = [
            vote_on_decimal(chunk[:VOTING_ROWS].columns)
            for chunk in cache.recorded(self._read(), self._cache)
        ]
        self._held = None  # the cache has them now
        self.settle_decimal(reading, next(filter(None, marks), None))

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        return cache.replayed(self._cache)

    def _has_lines(self) -> bool:
        """Return whether the first line is a whole object, and more lines follow."""
        with self._file.path.open(encoding=self._encoding) as text:
            lines = list(islice(filter(None, map(str.strip, text)), 2))
        return len(lines) > 1 and lines[0].startswith("{") and lines[0].endswith("}")

    def _values(self, text: str, first_line: int) -> list[Any]:
        """Parse the values that follow one another in the text."""
        values, end = [], 0
        try:
            while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
                value, end = _DECODER.raw_decode(text, start)
                values.append(value)
            return _without_surrogates(values) if _MAY_BE_SURROGATE.search(text) else values
        except json.JSONDecodeError as error:
            line, cause = first_line + error.lineno - 1, error.msg
        except (ValueError, RecursionError) as error:
            line, cause = first_line, str(error)
        wanted = "an array of records, or one record on each line"
        raise self.error(f"line {line} is not valid JSON ({cause}); the file must be {wanted}")

    def _whole_file(self, reading: Reading) -> list[Any]:
        values = self._values(self._file.path.read_text(self._encoding), 1)
        if len(values) != 1:
            return values
        (value,) = values
        if isinstance(value, list):
            return value
        lists = _lists_of_records(value)
        cells = {name for name, cell in flat_cells(value) if not isinstance(cell, list)}
        wanted = set(reading.expected.names)
        inner = {name for rows in lists.values() for name, _ in flat_cells(rows[0])}
        if not lists or len(wanted & cells) > len(wanted & inner):  # so it is one row
            return values
        if len(lists) > 1:
            raise self.error(
                f"it has several lists of records, {listing(list(lists))}: save one alone"
            )
        ((key, rows),) = lists.items()
        reading.note(f"{self.name}: the records under {key!r} are read")
        return rows

    def _records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each record with its location. Only lines are read without holding them all."""
        with self._file.path.open(encoding=self._encoding) as text:
            values: Iterator[tuple[int, Any]]
            if self._held is not None:
                values = enumerate(self._held, 1)
            else:
                lines = ((number, line.strip()) for number, line in enumerate(text, 1))
                values = ((n, value) for n, line in lines for value in self._values(line, n))
            for row_number, value in values:
                if not isinstance(value, dict):
                    raise self.error_at(
                        row_number, None, "a row of JSON must be an object of named cells"
                    )
                pairs = list(flat_cells(value))
                record = dict(pairs)
                if len(record) < len(pairs):
                    self.refuse_repeated_names([name for name, _ in pairs])
                yield row_number, record

    def _is_array(self) -> bool:
        with self._file.path.open(encoding=self._encoding) as text:
            return text.read(1 << 20).lstrip().startswith("[")

    def _find_names(self) -> list[str]:
        names, n_records = dict[str, None](), 0
        for _, record in self._records():
            names |= dict.fromkeys(record)
            n_records += 1
            if len(names) > _MAX_COLUMNS:
                break
        if not names:
            raise self.error("there are no rows")
        if len(names) > _MAX_COLUMNS or (
            n_records == 1 and not self._is_array() and _is_by_column(record)
        ):
            raise self.error(
                f"this JSON is laid out by column, or has over {_MAX_COLUMNS:,} keys: save it as "
                "records, as pandas does with orient='records'"
            )
        return list(names)

    def _read(self) -> Iterator[Chunk]:
        records, max_rows = self._records(), max(64, _MAX_CHUNK_CELLS // self.n_columns)
        while True:
            row_numbers, n_cells = list[int](), 0
            by_name: dict[str, dict[int, Any]] = {name: {} for name in self.names}
            for row, (row_number, record) in enumerate(islice(records, max_rows)):
                row_numbers.append(row_number)
                for name, value in record.items():
                    if value is not None:
                        by_name[name][row] = value
                n_cells += len(record)
                if n_cells > CHUNK_CELLS and row >= 64:
                    break
            if not row_numbers:
                return
            columns = [_column(by_row, len(row_numbers)) for by_row in by_name.values()]
            yield Chunk(np.array(row_numbers), columns=columns)


def _column(by_row: dict[int, Any], n_rows: int) -> Column:
    """Return a column that has these values, and is missing in its other rows."""
    import pandas as pd

    values = list(by_row.values())
    if not values:
        return Texts(np.zeros(n_rows, np.int8), [""])
    is_float = all(type(value) is float for value in values)
    known = np.array(values) if is_float else from_pandas(pd.Series(values, dtype=object))
    if len(values) == n_rows:
        return known
    if isinstance(known, Texts):
        codes = np.full(n_rows, len(known.values))
        codes[list(by_row)] = known.codes
        numbers = None if known.numbers is None else np.append(known.numbers, np.nan)
        return Texts(codes, [*known.values, ""], known.declared, numbers, known.padded)
    column = np.full((n_rows, *known.shape[1:]), np.nan)
    column[list(by_row)] = known
    return column


def _without_surrogates(values: list[Any]) -> list[Any]:
    """Replace half of a surrogate pair, which is left where a program cut a text short."""
    text = json.dumps(values, ensure_ascii=False)
    return json.loads(text.encode("utf-16", "surrogatepass").decode("utf-16", "replace"))


def _lists_of_records(wrapper: dict[str, Any]) -> dict[str, list[Any]]:
    """Return the lists of objects that lie least deep in the wrapper, by their keys."""
    lists = {
        key: value
        for key, value in flat_cells(wrapper)
        if isinstance(value, list) and value and all(isinstance(row, dict) for row in value)
    }
    depth = min((key.count(".") for key in lists), default=0)
    return {key: value for key, value in lists.items() if key.count(".") == depth}


def _is_by_column(only_record: dict[str, Any]) -> bool:
    """Return whether it holds a whole table: lists, or objects whose keys number the rows."""
    return all(
        isinstance(value, list) or name.rpartition(".")[2].isdecimal()
        for name, value in only_record.items()
    )
