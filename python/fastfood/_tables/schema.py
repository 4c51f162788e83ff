"""How a file's columns become a model's input. The command line stores it in the model file."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

MISSING_POLICIES = ("error", "fill", "skip")


@dataclass(frozen=True)
class Schema:
    n_columns: int  # of the training file
    names: list[str] | None = None  # of all its columns, if it had a header
    unused: list[int] = field(default_factory=list)  # places of the target and dropped columns
    target: int | None = None
    categories: dict[int, list[str]] = field(default_factory=dict)  # by place
    missing: str = "error"
    first_index: int | None = None  # 0 or 1, for a LIBSVM file

    @property
    def used(self) -> list[int]:
        unused = set(self.unused)
        return [place for place in range(self.n_columns) if place not in unused]

    @property
    def width(self) -> int:
        extra = sum(len(values) - 1 for values in self.categories.values())
        return self.n_columns - len(self.unused) + extra

    def is_one_hot(self) -> np.ndarray:
        widths = [len(self.categories.get(place, "x")) for place in self.used]
        return np.repeat([place in self.categories for place in self.used], widths)

    def groups(self) -> np.ndarray:
        """For each encoded column, the number among the used columns of the one that it is from."""
        widths = [len(self.categories.get(place, "x")) for place in self.used]
        return np.repeat(np.arange(len(widths)), widths)

    def described_columns(self) -> list[tuple[str, str, int | None]]:
        return [
            (
                self.names[place] if self.names else str(place + 1),
                "category" * (place in self.categories),
                k,
            )
            for k, place in enumerate(self.used)
        ]

    def encoded_names(self) -> list[str]:
        encoded: list[str] = []
        for place in self.used if self.names else ():
            name, values = (self.names or [])[place], self.categories.get(place)
            encoded += [f"{name}={value}" for value in values] if values else [name]
        return encoded

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"categories": list(self.categories.items())}

    @staticmethod
    def from_json(stored: dict[str, Any]) -> Schema:
        schema = replace(Schema(**stored), categories=dict(stored["categories"]))
        places = [*schema.unused, *schema.categories]
        texts = [schema.names or [], *schema.categories.values()]
        is_sound = (
            all(type(n) is int and 0 <= n < schema.n_columns for n in places)
            and len(set(places)) == len(places)
            and type(schema.n_columns) is int
            and all(type(t) is list and all(type(text) is str for text in t) for t in texts)
            and all(schema.categories.values())
            and (schema.names is None or len(schema.names) == schema.n_columns)
            and schema.target in (None, *schema.unused)
            and schema.missing in MISSING_POLICIES
            and schema.first_index in (None, 0, 1)
        )
        if not is_sound:
            raise ValueError("its table of columns contradicts itself")
        return schema
