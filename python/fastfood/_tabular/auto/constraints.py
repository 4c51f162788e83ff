"""Reads `monotonic_cst`, and marks the columns that it constrains."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._tabular.columns.inference import CONSTANT
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.readers.source import listing


def _by_index(constraints: Any, names: list[str]) -> dict[int, Any]:
    """Return the constraints by the index of their column in X."""
    if not hasattr(constraints, "items"):
        if np.ndim(constraints) != 1 or len(constraints) != len(names):
            raise ValueError(
                f"monotonic_cst must be a dict, or have a value for each of X's {len(names)} "
                f"columns, got {constraints!r}"
            )
        return dict(enumerate(constraints))
    directions = {}
    for key, direction in constraints.items():
        if str(key) in names:
            directions[names.index(str(key))] = direction
        elif isinstance(key, Integral) and 0 <= int(key) < len(names):
            directions[int(key)] = direction
        else:
            raise ValueError(
                f"a monotone constraint names {key!r}, which is not among the features, "
                f"{listing(names)}"
            )
    return directions


def constrained_columns(
    constraints: Any, schema: Schema | None, width: int
) -> list[_binding.ColumnSpec]:
    """Return the specification of each coded column, with its constraint."""
    schema = schema or Schema(width, is_coded=True)
    columns = list(schema.coded_columns)
    if constraints is None:
        return columns
    described, groups = schema.described_columns(), schema.groups()
    for index, direction in _by_index(constraints, [name for name, _, _ in described]).items():
        name, treatment, number = described[index]
        if np.ndim(direction) or direction not in (-1, 0, 1):
            raise ValueError(f"monotonic_cst takes -1, 0 or 1, but has {direction!r} for {name!r}")
        if not direction:
            continue
        coded = np.flatnonzero(groups == number)
        if number is None and treatment.endswith(CONSTANT):
            continue  # the model does not depend on it
        if len(coded) != 1 or columns[coded[0]].kind == "category":
            raise ValueError(
                f"only a number or a time can be monotone, but the column {name!r} is read as: "
                f"{treatment}"
            )
        columns[coded[0]] = replace(columns[coded[0]], monotone=int(direction))
    return columns
