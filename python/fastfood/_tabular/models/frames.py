"""Encodes raw frames for the estimators, as the command line encodes files."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastfood import _binding
from fastfood._data.frames import is_frame, with_typed_columns
from fastfood._support.arrays import Rows
from fastfood._support.warn import warn_user
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.columns.survey import Roles, survey
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.frames import Frame


def encoded_rows(dataset: Dataset, n_rows: int) -> Rows:
    X, texts, done = np.empty((n_rows, dataset.schema.row_width), dataset.dtype), [], 0
    for batch in dataset.batches():
        if not batch.usable.all():
            message = "it has a missing value or an unseen category, which this model may not fill"
            raise dataset.source.error_at(done + int(batch.usable.argmin()), None, message)
        X[done : done + len(batch.X)] = batch.X
        texts += [] if batch.texts is None else [batch.texts]
        done += len(batch.X)
    return Rows(X, texts=np.concatenate(texts) if texts else None)


def learn_encoding(frame: Any, roles: Roles) -> tuple[Schema, Rows]:
    """Return a frame's schema and its encoded rows, without a closing row of totals."""
    data_rows = DataRows(Frame(frame), drops_totals=True)
    schema = survey([data_rows], roles).schema
    n_rows = len(frame) if data_rows.totals_row is None else len(frame) - 1
    return schema, encoded_rows(Dataset(data_rows, schema), n_rows)


def coded_rows(model: _binding.TableModel, rows: Rows) -> _binding.CodedRows:
    """Return the rows as the model of a table takes them."""
    return _binding.CodedRows(model, rows.take(slice(None)), rows.texts)


def rows_in_schema(schema: Schema, X: Any, warns: bool = True) -> Rows:
    """Encode raw rows as the training rows were, and warn of cells that those did not have."""
    if not is_frame(X):
        import pandas as pd

        X = with_typed_columns(X)
        X = pd.DataFrame(X if hasattr(X, "shape") else list(X)).infer_objects()
    policy = "error" if schema.missing == "skip" else schema.missing  # each row needs its answer
    source = Frame(X, decimal=schema.decimal, expected=schema.names or ())
    dataset = Dataset(DataRows(source), replace(schema, missing=policy))
    encoded = encoded_rows(dataset, len(X))
    if warns and (remark := dataset.remark()):
        warn_user(remark)
    return encoded


def is_encoded(schema: Schema, X: Any, is_automatic: bool) -> bool:
    """Return whether X holds the model's encoded columns, as `fastfood info` lists them."""
    if (
        is_frame(X)
        and schema.names
        and (schema.has_loose_names or any(isinstance(name, str) for name in X.columns))
    ):
        return list(X.columns) == schema.encoded_names() != schema.given_names()
    shape = X.shape if hasattr(X, "shape") else np.array(X, object).shape
    if len(shape) != 2 or hasattr(X, "tocsr") or isinstance(X, np.ma.MaskedArray):
        return True
    if shape[1] != len(schema.given):
        return shape[1] == schema.width or not is_frame(X)
    return shape[1] == schema.width and not is_automatic and not is_frame(X)
