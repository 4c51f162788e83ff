"""Nested records as columns with names such as "address.city", whatever holds them."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from fastfood._data.frames import with_its_type


def flat_cells(record: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from flat_cells(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def flat_arrays(name: str, array: Any, expected: Collection[str]) -> Iterator[tuple[str, Any]]:
    """Yield an Arrow column, or a struct's fields. An older model may expect the struct whole."""
    if not str(array.type).startswith("struct") or name in expected:
        yield name, array
        return
    for field, values in zip(array.type, array.flatten(), strict=True):
        yield from flat_arrays(f"{name}.{field.name}", values, expected)


def _may_be_nested(dtype: Any) -> bool:
    return str(dtype).lower().startswith(("object", "struct", "null"))


def _records(column: Any, expects_fields: bool) -> list[Mapping[Any, Any]] | None:
    """Return each cell as a record, or None unless all that are not missing are records."""
    known = column.dropna() if hasattr(column, "iloc") else column.drop_nulls()
    if not (len(known) or expects_fields) or not all(isinstance(v, Mapping) for v in known):
        return None
    return [value if isinstance(value, Mapping) else {} for value in column.to_list()]


def nested_columns(frame: Any, expected: Collection[str]) -> dict[int, Any]:
    """Return a pandas frame of the fields of each column of records, by the column's index.

    An expected field that no record has is a column of missing values.
    """
    import pandas as pd

    fields = {}
    for index, (name, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True)):
        if str(name) in expected:
            continue
        wanted = [each for each in expected if each.startswith(f"{name}.")]
        if not (wanted or _may_be_nested(dtype)):
            continue
        column = frame.iloc[:, index] if hasattr(frame, "iloc") else frame.to_series(index)
        if (records := _records(column, bool(wanted))) is None:
            continue
        flat = pd.DataFrame([dict(flat_cells(each, f"{name}.")) for each in records], dtype=object)
        names = [n for n in dict.fromkeys([*flat, *wanted]) if n in flat or n not in frame.columns]
        flat = flat.reindex(columns=names)
        fields[index] = pd.DataFrame({key: with_its_type(each) for key, each in flat.items()})
    return fields
