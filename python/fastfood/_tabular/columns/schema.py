"""How a table's columns become a model's input. The model file stores it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastfood._binding import ColumnSpec
from fastfood._tabular.readers.files import Expected

from .encodings import BY_NAME, Category, Encoding, Number, Vector

MISSING_POLICIES = ("error", "fill", "flag", "skip")
_PLAIN = Number()
_STORED_NAMES = {"missing_targets": "target_gaps"}  # where a model file's key differs
_OMITTED_IF_UNSET = (
    "is_coded",
    "has_text",
    "other_spellings",
    "has_unlisted",
    "zone",
    "has_loose_names",
    "first_year",
    "shows_decimal",
    "missing_targets",
    "exposure",
)


class DescribedColumn(NamedTuple):
    name: str
    treatment: str
    number: int | None  # among the columns that the model uses, or None if it was left out


def _stored_values(record: Any) -> dict[str, Any]:
    """Return the record's fields to store.

    Newer fields are left out while they are unset, so that older releases read what they can.
    """
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    return {name: value for name, value in values.items() if value or name not in _OMITTED_IF_UNSET}


@dataclass(frozen=True)
class Schema:
    """How each column is encoded. An index counts all the training table's columns, from 0."""

    n_columns: int
    names: list[str] | None = None
    unused: list[int] = field(default_factory=list)  # the target's index, and others
    target: int | None = None
    encodings: dict[int, Encoding] = field(default_factory=dict)  # of all but plain numbers
    missing: str = "error"
    first_index: int | None = None  # 0 or 1, for a LIBSVM file
    left_out: dict[int, str] = field(default_factory=dict)  # those unused by no flag, and why
    decimal: str = "."
    remarks: list[str] = field(default_factory=list)  # about rows
    is_coded: bool = False  # for the automatic learner, which takes one value for each cell
    has_loose_names: bool = False  # they were no strings, and yield to position if none matches
    shows_decimal: bool = False  # the training file's cells, or a flag, gave the mark
    missing_targets: list[str] = field(
        default_factory=list
    )  # words that stood among numeric targets
    exposure: str | None = None  # the column by which the target is divided

    @cached_property
    def used(self) -> list[int]:
        unused = set(self.unused)
        return [position for position in range(self.n_columns) if position not in unused]

    @property
    def given(self) -> list[int]:
        """The columns that the user offered as features."""
        return sorted([*self.used, *self.left_out])

    @property
    def width(self) -> int:
        """The number of encoded columns, as the model lists them."""
        extra = sum(len(encoding.suffixes()) - 1 for encoding in self.encodings.values())
        return self.n_columns - len(self.unused) + extra

    @cached_property
    def coded_columns(self) -> list[ColumnSpec]:
        columns = []
        for position in self.used:
            encoding, name = self.encoding(position), self.names[position] if self.names else ""
            for k, column in enumerate(encoding.coded_columns()):
                is_element = name and isinstance(encoding, Vector)
                full_name = f"{name}[{k}]" if is_element else name
                columns.append(replace(column, name=full_name, decimal=self.decimal))
        return columns

    @property
    def row_width(self) -> int:
        """The number of values in a row that the learner is given."""
        return len(self.coded_columns) if self.is_coded else self.width

    def expected(self) -> Expected:
        """Return what a reader should know of the training file."""
        decimal = self.decimal if self.shows_decimal or self.decimal != "." else None
        return Expected(self.names or (), not self.names, decimal, self.n_columns, self.first_index)

    def encoding(self, position: int) -> Encoding:
        return self.encodings.get(position, _PLAIN)

    def is_indicator(self) -> np.ndarray:
        """Mark the encoded columns that are only ever 0 or 1."""
        return np.array(
            [
                isinstance(self.encoding(position), Category) or suffix == " is missing"
                for position in self.used
                for suffix in self.encoding(position).suffixes()
            ]
        )

    def groups(self) -> np.ndarray:
        """Return the number of the used column from which each value of an encoded row comes."""
        encodings = map(self.encoding, self.used)
        widths = [len(e.coded_columns() if self.is_coded else e.suffixes()) for e in encodings]
        return np.repeat(np.arange(len(widths)), widths)

    def described_columns(self) -> list[DescribedColumn]:
        """Describe each column that the user offered as a feature."""
        numbers = {position: number for number, position in enumerate(self.used)}
        names = self.given_names() or map(self._number, self.given)
        return [
            DescribedColumn(name, self._treatment(position), numbers.get(position))
            for name, position in zip(names, self.given, strict=True)
        ]

    def _treatment(self, position: int) -> str:
        if position in self.left_out:
            return f"left out: {self.left_out[position]}"
        encoding = self.encoding(position)
        return encoding.describe_coded() if self.is_coded else encoding.describe()

    def _number(self, position: int) -> str:
        """Name a column by its number, as the command line counts, or else as Python does."""
        return f"x{position}" if self.target is None else str(position + 1)

    def given_names(self) -> list[str]:
        return [self.names[position] for position in self.given] if self.names else []

    def encoded_names(self) -> list[str]:
        if not (names := self.names):
            return []
        return [names[p] + suffix for p in self.used for suffix in self.encoding(p).suffixes()]

    def without_levels(self) -> Schema:
        """Return the schema less its categories' levels, which a table's model stores itself."""
        encodings = {
            position: replace(each, values=[value for value in each.values if not value])
            for position, each in self.encodings.items()
            if isinstance(each, Category)
        }
        return replace(self, encodings=self.encodings | encodings)

    def to_json(self) -> dict[str, Any]:
        encodings = [
            [position, type(each).__name__.lower(), _stored_values(each)]
            for position, each in self.encodings.items()
        ]
        stored = {"encodings": encodings, "left_out": list(self.left_out.items())}
        return {_STORED_NAMES.get(k, k): v for k, v in (_stored_values(self) | stored).items()}

    @staticmethod
    def from_json(stored: dict[str, Any], levels: Sequence[list[str]] | None = None) -> Schema:
        """Restore a schema. `levels` has each category's in turn, if they were stored apart."""
        stored, encodings = dict(stored), dict[int, Encoding]()
        entries = stored.pop("encodings", ())
        categories = sorted(position for position, kind, _ in entries if kind == "category")
        stored_levels = {} if levels is None else dict(zip(categories, levels, strict=True))
        for position, kind, options in entries:
            if position in stored_levels:
                options = options | {"values": stored_levels[position] + options["values"]}
            encodings[position] = BY_NAME[kind](**options)
        left_out = dict(stored.pop("left_out", ()))
        stored |= {name: stored.pop(key) for name, key in _STORED_NAMES.items() if key in stored}
        schema = Schema(**stored, encodings=encodings, left_out=left_out)
        positions = [*schema.unused, *encodings]
        texts = [
            schema.names or [],
            schema.remarks,
            schema.missing_targets,
            list(left_out.values()),
        ]
        is_valid = (
            all(type(n) is int and 0 <= n < schema.n_columns for n in positions)
            and len(set(positions)) == len(positions)
            and type(schema.n_columns) is int
            and all(type(t) is list and all(type(text) is str for text in t) for t in texts)
            and all(encoding.is_valid() for encoding in encodings.values())
            and set(left_out) <= set(schema.unused)
            and (schema.names is None or len(schema.names) == schema.n_columns)
            and schema.target in (None, *schema.unused)
            and schema.missing in MISSING_POLICIES
            and schema.first_index in (None, 0, 1)
            and type(schema.is_coded) is bool
            and isinstance(schema.exposure, str | None)
            and schema.decimal in (".", ",")
        )
        if not is_valid:
            raise ValueError("its table of columns contradicts itself")
        return schema
