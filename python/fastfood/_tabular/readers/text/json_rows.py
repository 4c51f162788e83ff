"""JSON Lines, and a JSON array of records."""

import json
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

import numpy as np

from fastfood._tabular.readers import cache
from fastfood._tabular.readers.files import Input, Reading, new_path
from fastfood._tabular.readers.frames import VOTING_ROWS, from_pandas
from fastfood._tabular.readers.source import CHUNK_CELLS, Chunk, Source
from fastfood._tabular.readers.typed import vote_on_decimal

_START = re.compile(r"""\s*(\{\s*["}]|\[\s*([{\[]|\]\s*$))""")
_MAX_COLUMNS = 1 << 14  # more are keys that were meant as values


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the record's cells. Those of a nested object have names such as "address.city"."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


class JSONRows(Source):
    """Records whose keys name the columns. A key that is absent or null is a missing value."""

    is_table = has_types = True
    names: list[str]

    def __init__(self, file: Input, encoding: str, reading: Reading) -> None:
        self.name, self._file, self._encoding = file.name, file, encoding
        self._cache = new_path(reading.scratch)
        with file.path.open(encoding=encoding) as text:
            self._is_array = text.read(1 << 20).lstrip().startswith("[")
        self.unit = "record" if self._is_array else "line"
        self.names = self._find_names()
        self.n_columns = len(self.names)
        marks = [
            vote_on_decimal(chunk[:VOTING_ROWS].columns)
            for chunk in cache.recorded(self._read(), self._cache)
        ]
        self.settle_decimal(reading, next(filter(None, marks), None))

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        return cache.replayed(self._cache)

    def _parse(self, text: str, first_line: int) -> Any:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            line, cause = first_line + error.lineno - 1, error.msg
        except (ValueError, RecursionError) as error:
            line, cause = first_line, str(error)
        wanted = "an array of records, or one record on each line"
        raise self.error(f"line {line} is not valid JSON ({cause}); the file must be {wanted}")

    def _records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each record with its location. An array is held in memory, and lines are not."""
        with self._file.path.open(encoding=self._encoding) as text:
            values: Iterator[tuple[int, Any]]
            if self._is_array:
                values = enumerate(self._parse(text.read(), 1), 1)
            else:
                lines = ((number, line.strip()) for number, line in enumerate(text, 1))
                values = ((number, self._parse(line, number)) for number, line in lines if line)
            for row_number, value in values:
                if not isinstance(value, dict):
                    raise self.error_at(
                        row_number, None, "a row of JSON must be an object of named cells"
                    )
                pairs = list(_flattened(value))
                record = dict(pairs)
                if len(record) < len(pairs):
                    self.refuse_repeated_names([name for name, _ in pairs])
                yield row_number, record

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
            n_records == 1 and not self._is_array and _is_by_column(record)
        ):
            raise self.error(
                f"this JSON is laid out by column, or has over {_MAX_COLUMNS:,} keys: save it as "
                "records, as pandas does with orient='records'"
            )
        return list(names)

    def _read(self) -> Iterator[Chunk]:
        import pandas as pd

        records = self._records()
        while batch := list(islice(records, max(64, CHUNK_CELLS // self.n_columns))):
            row_numbers, rows = zip(*batch, strict=True)
            columns = (
                pd.Series([row.get(name) for row in rows], dtype=object) for name in self.names
            )
            yield Chunk(np.array(row_numbers), columns=list(map(from_pandas, columns)))


def _is_by_column(only_record: dict[str, Any]) -> bool:
    """Return whether it holds a whole table: lists, or objects whose keys number the rows."""
    return all(
        isinstance(value, list) or name.rpartition(".")[2].isdecimal()
        for name, value in only_record.items()
    )
