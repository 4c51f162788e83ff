"""All that the kernel library asks of the table layer, through `_support/table_layer.py`."""

from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._compat.notes import upgraded_schema
from fastfood._data.frames import is_frame
from fastfood._models.model_file import expect
from fastfood._support.warn import warn_user

from .auto.model import AutoKernelModel, AutoTableModel
from .auto.storage import restore_findings
from .columns.encodings import Number
from .columns.pairs import paired
from .columns.schema import Schema
from .columns.survey import Roles
from .models.base import LookupModel, TabularModel, encoded_model
from .novelty.model import DetectorModel, restore_calibration
from .readers.frames import Frame


def read_numbers(values: Any, name: str) -> np.ndarray:
    """Read a frame or an array of text, objects or durations as a matrix of finite numbers."""
    import pandas as pd

    source = Frame(values if is_frame(values) else pd.DataFrame(values), name)
    numbers = np.empty((len(values), source.n_columns))
    for chunk in source.chunks():
        for index in range(source.n_columns):
            encoded = Number().encode(source, chunk.column(index))
            is_bad = encoded.wrong | encoded.is_missing
            if is_bad.any():
                row, fault = int(is_bad.argmax()), "a missing value (NaN)"
                if encoded.wrong[row]:
                    fault = f"{chunk.text(index).at(row)[:40]!r}, which is no finite number"
                raise ValueError(f"{name} has {fault} at row {chunk.row_numbers[row]}")
            numbers[chunk.row_numbers, index] = encoded.values[:, 0]
    return numbers


def encode_samples(X: Any, Y: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Any]]:
    """Encode two tables alike. Also return each encoded column's source, and the sources' names."""
    import pandas as pd

    X, Y = (values if is_frame(values) else pd.DataFrame(values) for values in (X, Y))
    notes: list[str] = []
    datasets = paired(Frame(X, "X"), Frame(Y, "Y"), Roles(), notes.append)
    if notes:
        warn_user("; ".join(notes))
    A, B = (np.concatenate([chunk.X for chunk in dataset.batches()]) for dataset in datasets)
    schema = datasets[0].schema
    return A, B, schema.groups(), [list(X.columns)[index] for index in schema.used]


def restore_model(
    native: _binding.Model, notes: dict[str, Any], state: bytes, members: dict[str, Any]
) -> TabularModel:
    """Return the model of a file that has a table or findings. `members` are the core's fields."""
    schema = _restore_schema(native, notes) if "table" in notes else None
    members = members | {"schema": schema}
    is_table = isinstance(native, _binding.TableModel)
    if is_table:
        members["table"] = native
    if native.kind == "detector":
        return DetectorModel(**members, calibration=restore_calibration(state))
    if "findings" not in notes:
        return LookupModel(**members) if is_table else encoded_model(**members)
    native.require_format(4)  # in which it would be saved again
    findings = restore_findings(notes["findings"], state, native)
    expect(
        len(findings.importances), len(schema.used) if schema else native.n_inputs, "importances"
    )
    return (AutoTableModel if is_table else AutoKernelModel)(**members, findings=findings)


def _restore_schema(native: _binding.Model, notes: dict[str, Any]) -> Schema:
    """Read the schema, and raise an error unless it gives the rows that the model takes."""
    levels, n_coded, n_texts = None, native.n_inputs, 0
    if isinstance(native, _binding.TableModel):
        n_coded, n_texts = native.sizes.columns, native.sizes.texts
        if notes.get("levels_in_table"):
            levels = _binding.stored_levels(native.table_bytes())
    schema = Schema.from_json(upgraded_schema(notes["table"]), levels)
    expect(schema.width, native.n_inputs, "encoded columns")
    if isinstance(native, _binding.TableModel) and not schema.is_coded:
        raise ValueError("its table's columns are not coded")
    expect(schema.row_width, n_coded, "coded columns")
    if schema.is_coded:
        expect(sum(column.has_text for column in schema.coded_columns), n_texts, "texts")
    return schema
