"""Parquet, as one file or a folder of parts, and Arrow's own files, through pyarrow."""

import base64
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from fastfood._data.frames import arrow_series
from fastfood._support.checks import require_extra
from fastfood._support.scratch import DataError
from fastfood._tabular.readers.files import Input, Reading
from fastfood._tabular.readers.frames import VOTING_ROWS, from_pandas
from fastfood._tabular.readers.nested import flat_arrays
from fastfood._tabular.readers.source import CHUNK_CELLS, Chunk, Source, listing
from fastfood._tabular.readers.typed import Column, Texts, vote_on_decimal

MAGIC = b"PAR1"
ARROW_MARKS = b"ARROW1", b"\xff\xff\xff\xff"  # of a file, and of a stream
_MAX_BATCH_ROWS = 1 << 16
# A schema, and a function that gives the batches of some columns.
_Opened = tuple[Any, Callable[[list[str]], Iterator[Any]]]
_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "metadata": "an Iceberg"}
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"


def find_parts(folder: str) -> list[Input]:
    """Return a folder's Parquet files, in the order of their numbers.

    Writers mark their other files with a dot or an underscore.
    """
    for log, kind in _LOGS.items():
        if Path(folder, log).is_dir():
            raise DataError(
                f"{folder}: this is {kind} table, whose log is not read, and some of its files may "
                "be out of date: export it as plain Parquet"
            )
    inside = [path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file()]
    named = [str(p) for p in inside if not any(part.startswith((".", "_")) for part in p.parts)]
    named.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(30), name))
    parts = [Input(str(Path(folder, name)), Path(folder, name)) for name in named]
    others = [part.name for part in parts if part.head(4) != MAGIC]
    if others or not parts:
        contents = f"it holds {listing(others, 3)}" if others else "this one has none"
        raise DataError(
            f"{folder}: a folder must hold only the parts of a Parquet table; {contents}"
        )
    return parts


class Parquet(Source):
    is_table = has_types = True
    names: list[str]
    format = "Parquet"

    def __init__(self, name: str, parts: list[Input], reading: Reading) -> None:
        self.name, self._parts = name, parts
        self._arrow = require_extra("pyarrow", "parquet", f"reading {self.format}")
        with self._open(parts[0]) as (stored, _):
            written = stored.pandas_metadata or {}
        indexes = written.get("index_columns", ())
        # Parquet keeps a dictionary only of strings, so pandas notes its other categories.
        self._categories = {
            column.get("field_name")
            for column in written.get("columns", ())
            if column.get("pandas_type") == "categorical"
        }
        self._stored = [name for name in stored.names if not name.startswith("__index_level_")]
        if self._stored != stored.names:
            reading.note(f"{name}: its unnamed index is left out")
        self._expected = frozenset(reading.expected.names)
        empty = {field.name: self._arrow.nulls(0, field.type) for field in stored}
        flat = [key for n in self._stored for key, _ in flat_arrays(n, empty[n], self._expected)]
        keys = [key for key in self._keys(parts[0]) if key not in self._stored]
        self._outer_names, self.names = [*self._stored, *keys], [*flat, *keys]
        if len(set(self.names)) < len(self.names):
            raise self.error(f"a column's name occurs twice: {listing(self.names)}")
        self.n_columns = len(self.names)
        self.indexes = [index for index, name in enumerate(self.names) if name in indexes]
        first = next(self.chunks(), None)
        self.settle_decimal(
            reading, vote_on_decimal(first[:VOTING_ROWS].columns) if first else None
        )

    def _keys(self, part: Input) -> dict[str, str]:
        """Return the columns that the part's folders name, as in year=2024."""
        folders = Path(part.name).relative_to(self.name).parts[:-1]
        pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
        return {unquote(key): "" if value == _NULL_KEY else unquote(value) for key, value in pairs}

    @contextmanager
    def _open(self, part: Input) -> Iterator[_Opened]:
        try:
            with self._reader(part) as opened:
                yield opened
        except (OSError, self._arrow.ArrowException) as error:
            raise part.error(f"the {self.format} data is truncated or damaged ({error})") from None

    @contextmanager
    def _reader(self, part: Input) -> Iterator[_Opened]:
        parquet = require_extra("pyarrow.parquet", "parquet", "reading Parquet")
        # Buffered reads, or a whole row group would be held at once. In nanoseconds, an INT96
        # time beyond 2262 would wrap round.
        with parquet.ParquetFile(
            part.path, buffer_size=1 << 16, pre_buffer=False, coerce_int96_timestamp_unit="us"
        ) as file:
            lost = self._lost_types(file)

            def batches(names: list[str]) -> Iterator[Any]:
                for batch in file.iter_batches(_batch_rows(file), columns=names, use_threads=False):
                    columns = [batch[n].cast(lost[n]) if n in lost else batch[n] for n in names]
                    yield self._arrow.record_batch(columns, names) if lost else batch

            yield file.schema_arrow, batches

    def _lost_types(self, file: Any) -> dict[str, Any]:
        """Return the types of categorical durations and times, whose unit or zone pyarrow drops."""
        arrow = self._arrow
        if not (written := (file.metadata.metadata or {}).get(b"ARROW:schema")):
            return {}
        schema = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(written)))
        types = {f.name: f.type.value_type for f in schema if arrow.types.is_dictionary(f.type)}
        return {name: kind for name, kind in types.items() if arrow.types.is_temporal(kind)}

    def _arrays(
        self, part: Input, batch: Any, stored: list[str], keys: Collection[str]
    ) -> dict[str, Any]:
        pairs = (flat_arrays(name, batch.column(name), self._expected) for name in stored)
        arrays = dict(chain.from_iterable(pairs))
        if differing := {*arrays, *keys}.symmetric_difference(self.names).difference(keys):
            raise part.error(f"only some parts have the field(s) {listing(sorted(differing))}")
        return arrays

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        done = 0
        for part in self._parts:
            keys = self._keys(part)
            with self._open(part) as (schema, batches):
                present = {*schema.names, *keys}
                if absent := [name for name in self._outer_names if name not in present]:
                    raise part.error(f"it lacks the first part's column(s) {listing(absent)}")
                extra = set(schema.names).difference(self._outer_names)
                if extra := {name for name in extra if not name.startswith("__index_level_")}:
                    raise part.error(f"the first part lacks its column(s) {listing(sorted(extra))}")
                stored = [name for name in self._outer_names if name in schema.names]
                for batch in batches(stored):
                    arrays = self._arrays(part, batch, stored, keys)
                    columns = [
                        _column(arrays[name], name, name in self._categories)
                        if name in arrays
                        else Texts(np.zeros(len(batch), int), [keys[name]])
                        for name in self.names
                    ]
                    yield Chunk(np.arange(done + 1, done + len(batch) + 1), columns=columns)
                    done += len(batch)


class ArrowFile(Parquet):
    """Arrow's IPC file, which Feather is, or its stream."""

    format = "Arrow"

    @contextmanager
    def _reader(self, part: Input) -> Iterator[_Opened]:
        with self._arrow.OSFile(str(part.path)) as file:
            if part.head(6) == ARROW_MARKS[0]:
                reader = self._arrow.ipc.open_file(file)
                stored: Any = map(reader.get_batch, range(reader.num_record_batches))
            else:
                stored = reader = self._arrow.ipc.open_stream(file)

            def batches(names: list[str]) -> Iterator[Any]:
                for batch in stored:
                    batch.validate(full=True)  # the reader itself trusts the file's offsets
                    for start in range(0, len(batch), _MAX_BATCH_ROWS):
                        yield batch.slice(start, _MAX_BATCH_ROWS)

            yield reader.schema, batches


def _batch_rows(file: Any) -> int:
    """Return how many rows to read at once. A list counts as many cells as it has values."""
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    if (group := next((group for group in groups if group.num_rows), None)) is None:
        return 1
    n_values = sum(group.column(k).num_values for k in range(group.num_columns))
    return max(1, min(_MAX_BATCH_ROWS, 4 * CHUNK_CELLS * group.num_rows // max(1, n_values)))


def _column(array: Any, name: str, is_category: bool) -> Column:
    series = arrow_series(array).rename(name)
    return from_pandas(series.astype("category") if is_category else series)
