"""How a table's columns become a model's input. The model file stores it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._binding import ColumnSpec
from .._readers.files import Expected
from .encodings import BY_NAME, Category, Encoding, Number, Vector

MISSING_POLICIES = ("error", "fill", "flag", "skip")
_PLAIN = Number()
_OMITTED_IF_UNSET = (
    "is_coded",
    "has_text",
    "zone",
    "has_loose_names",
    "first_year",
    "shows_decimal",
    "target_gaps",
    "exposure",
)


def _stored_fields(record: Any) -> dict[str, Any]:
    """Return the record's fields to store.

    Newer fields are left out while they are unset, so that older releases read what they can.
    """
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    return {name: value for name, value in values.items() if value or name not in _OMITTED_IF_UNSET}


@dataclass(frozen=True)
class Schema:
    """How each column is encoded. A place counts all the training table's columns, from 0."""

    n_columns: int
    names: list[str] | None = None
    unused: list[int] = field(default_factory=list)  # the target's place, and others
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
    target_gaps: list[str] = field(default_factory=list)  # words that stood among numeric targets
    exposure: str | None = None  # the column by which the target is divided

    @cached_property
    def used(self) -> list[int]:
        unused = set(self.unused)
        return [place for place in range(self.n_columns) if place not in unused]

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
        found = []
        for place in self.used:
            encoding, name = self.encoding(place), self.names[place] if self.names else ""
            for k, column in enumerate(encoding.coded_columns()):
                is_element = name and isinstance(encoding, Vector)
                own_name = f"{name}[{k}]" if is_element else name
                found.append(replace(column, name=own_name, decimal=self.decimal))
        return found

    @property
    def row_width(self) -> int:
        """The number of values in a row that the learner is given."""
        return len(self.coded_columns) if self.is_coded else self.width

    def expected(self) -> Expected:
        """Return what a reader should know of the training file."""
        decimal = self.decimal if self.shows_decimal or self.decimal != "." else None
        return Expected(self.names or (), not self.names, decimal, self.n_columns, self.first_index)

    def encoding(self, place: int) -> Encoding:
        return self.encodings.get(place, _PLAIN)

    def is_indicator(self) -> np.ndarray:
        """Mark the encoded columns that are only ever 0 or 1."""
        return np.array(
            [
                isinstance(self.encoding(place), Category) or suffix == " is missing"
                for place in self.used
                for suffix in self.encoding(place).suffixes()
            ]
        )

    def groups(self) -> np.ndarray:
        """Return the number of the used column from which each value of an encoded row comes."""
        encodings = map(self.encoding, self.used)
        widths = [len(e.coded_columns() if self.is_coded else e.suffixes()) for e in encodings]
        return np.repeat(np.arange(len(widths)), widths)

    def described_columns(self) -> list[tuple[str, str, int | None]]:
        """Return each given column's name, its treatment, and its number among the used ones."""
        numbers = {place: number for number, place in enumerate(self.used)}
        return [
            (
                self.names[place] if self.names else self._number(place),
                self._treatment(place),
                numbers.get(place),
            )
            for place in self.given
        ]

    def _treatment(self, place: int) -> str:
        if place in self.left_out:
            return f"left out: {self.left_out[place]}"
        encoding = self.encoding(place)
        return encoding.describe_coded() if self.is_coded else encoding.describe()

    def _number(self, place: int) -> str:
        """Name a column by its number, as the command line counts, or else as Python does."""
        return f"x{place}" if self.target is None else str(place + 1)

    def given_names(self) -> list[str]:
        return [self.names[place] for place in self.given] if self.names else []

    def encoded_names(self) -> list[str]:
        if not (names := self.names):
            return []
        return [names[p] + suffix for p in self.used for suffix in self.encoding(p).suffixes()]

    def without_levels(self) -> Schema:
        """Return the schema less its categories' levels, which a table's model stores itself."""
        encodings = {
            place: replace(each, values=[value for value in each.values if not value])
            for place, each in self.encodings.items()
            if isinstance(each, Category)
        }
        return replace(self, encodings=self.encodings | encodings)

    def to_json(self) -> dict[str, Any]:
        encodings = [
            [place, type(each).__name__.lower(), _stored_fields(each)]
            for place, each in self.encodings.items()
        ]
        stored = {"encodings": encodings, "left_out": list(self.left_out.items())}
        return _stored_fields(self) | stored

    @staticmethod
    def from_json(stored: dict[str, Any], levels: Sequence[list[str]] | None = None) -> Schema:
        """Restore a schema. `levels` has each category's in turn, if they were stored apart."""
        stored, encodings = dict(stored), dict[int, Encoding]()
        entries = stored.pop("encodings", ())
        categories = sorted(place for place, kind, _ in entries if kind == "category")
        own_levels = {} if levels is None else dict(zip(categories, levels, strict=True))
        for place, kind, options in entries:
            if place in own_levels:
                options = options | {"values": own_levels[place] + options["values"]}
            encodings[place] = BY_NAME[kind](**options)
        left_out = dict(stored.pop("left_out", ()))
        schema = Schema(**stored, encodings=encodings, left_out=left_out)
        places = [*schema.unused, *encodings]
        texts = [schema.names or [], schema.remarks, schema.target_gaps, list(left_out.values())]
        is_sound = (
            all(type(n) is int and 0 <= n < schema.n_columns for n in places)
            and len(set(places)) == len(places)
            and type(schema.n_columns) is int
            and all(type(t) is list and all(type(text) is str for text in t) for t in texts)
            and all(encoding.is_sound() for encoding in encodings.values())
            and set(left_out) <= set(schema.unused)
            and (schema.names is None or len(schema.names) == schema.n_columns)
            and schema.target in (None, *schema.unused)
            and schema.missing in MISSING_POLICIES
            and schema.first_index in (None, 0, 1)
            and type(schema.is_coded) is bool
            and isinstance(schema.exposure, str | None)
            and schema.decimal in (".", ",")
        )
        if not is_sound:
            raise ValueError("its table of columns contradicts itself")
        return schema
