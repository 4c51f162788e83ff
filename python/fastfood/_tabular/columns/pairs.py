"""One encoding for two tables that are to be compared."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fastfood._support.scratch import DataError
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.source import Chunk, Source, listing
from fastfood._tabular.readers.typed import Column

from .encode import Dataset
from .encodings import Encoded, Number
from .inference import CONSTANT, COUNTER, IDENTIFIER
from .schema import Schema
from .survey import Roles, survey

_COMPARED_BITS = 40  # 12 digits, which every format keeps
_FLOAT32_BITS = 24


class _FirstChunk(DataRows):
    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        return islice(super().chunks(as_text), 1)


@dataclass(frozen=True)
class _RoundedNumber(Number):
    """A number without its last bits, in which formats differ, so that ties between tables hold."""

    n_bits: int = _COMPARED_BITS

    def encode(self, source: Source, column: Column) -> Encoded:
        encoded = super().encode(source, column)
        fractions, exponents = np.frexp(encoded.values)
        rounded = np.ldexp(np.rint(np.ldexp(fractions, self.n_bits)), exponents - self.n_bits)
        return encoded._replace(values=rounded)


def _rounding(schema: Schema, float32_positions: Collection[int]) -> Schema:
    encodings = dict(schema.encodings)
    for position in schema.used:
        if isinstance(encoding := schema.encoding(position), Number):
            n_bits = _FLOAT32_BITS if position in float32_positions else _COMPARED_BITS
            encodings[position] = _RoundedNumber(encoding.fill, encoding.lenient, n_bits)
    return replace(schema, encodings=encodings)


def _counters(source: Source, roles: Roles) -> set[str]:
    """Return the names of the columns that count or identify this table's rows.

    Each table may count its own rows, and then no number is unique in the two together.
    """
    with suppress(DataError):  # the whole survey will say, if it matters
        left_out = survey([_FirstChunk(source, drops_blank=True)], roles).schema.left_out
        return {
            source.column_name(p) for p, why in left_out.items() if why in (COUNTER, IDENTIFIER)
        }
    return set()


def paired(
    first: Source, second: Source, roles: Roles, note: Callable[[str], object]
) -> tuple[Dataset, Dataset]:
    """Encode the columns that both tables have. `note` is told of the others."""
    dropped, roles = [], replace(roles, keeps=[CONSTANT])
    if first.names and second.names:
        for source, other in ((second, first), (first, second)):
            dropped = [name for name in source.names or () if other.find_name(name) is None]
            if dropped:
                note(
                    f"only {source.name} has the column(s) {listing(dropped)}, "
                    "which are not compared"
                )
        if len(dropped) == first.n_columns:
            raise first.error(f"it shares no column with {second.name}")
    elif first.n_columns != second.n_columns:
        raise first.error(f"it has {first.n_columns} columns and {second.name} {second.n_columns}")
    if counters := sorted(_counters(first, roles) & _counters(second, roles)):
        note(f"the column(s) {listing(counters)} only count the rows, and are not compared")
    # In a frame, or in a file of one column, a row of missing values is an observation.
    tables = [DataRows(s, s.has_flags and s.n_columns > 1, s.has_flags) for s in (first, second)]
    result = survey(tables, replace(roles, drop=[*roles.drop, *dropped, *counters]))
    schema = _rounding(result.schema, result.float32_positions) if first.is_table else result.schema
    for data_rows in tables:
        for remark in data_rows.remarks():
            note(f"{data_rows.source.name}: {remark}")
    for position, why in schema.left_out.items():
        note(f"{first.column_title(position)} is not compared: {why}")
    return Dataset(tables[0], schema), Dataset(tables[1], schema)
