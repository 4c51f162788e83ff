"""The training means from which a table's explanations start. No row is stored."""

from collections.abc import Sequence

import numpy as np

from fastfood import _binding
from fastfood._data.batch import Batch
from fastfood._support.arrays import Rows
from fastfood._tabular.models.frames import coded_rows

from .features.statistics import factorised

_MAX_VALUES = 4096  # of a column; of more, this many evenly spaced quantiles stand for them


def _representatives(
    keys: np.ndarray, by: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one row for each distinct key, and that key's share of the weight.

    If the keys are too many, return evenly spaced quantiles of the rows, sorted by `by`.
    """
    groups, distinct = factorised(keys)
    if len(distinct) <= _MAX_VALUES:
        rows = np.empty(len(distinct), np.intp)
        rows[groups] = np.arange(len(groups))
        return rows, np.bincount(groups, weights) / weights.sum()
    order = np.argsort(by, kind="stable")
    levels = (np.arange(_MAX_VALUES) + 0.5) / _MAX_VALUES
    rows = order[np.searchsorted(weights[order].cumsum() / weights.sum(), levels)]
    return rows, np.full(_MAX_VALUES, 1 / _MAX_VALUES)


def _marginals(columns: Sequence[_binding.ColumnSpec], batch: Batch) -> tuple[Rows, np.ndarray]:
    """List each column's distinct values as rows. Also return their shares (rows, columns)."""
    assert batch.weights is not None
    X, texts = batch.rows.data, batch.rows.texts
    starts = [k for k, column in enumerate(columns) if not column.continues_vector]
    text_indices = np.cumsum([column.has_text for column in columns]) - 1
    count = min(len(X), _MAX_VALUES)
    values, shares = np.zeros((count, len(columns))), np.zeros((count, len(starts)))
    kept_texts = None if texts is None else np.full((count, texts.shape[1]), "", object)
    for feature, (start, stop) in enumerate(zip(starts, [*starts[1:], len(columns)], strict=True)):
        first = X[:, start].astype(np.float64)
        keys = np.arange(len(X)) if stop > start + 1 else first.view(np.int64)
        if texts is not None and columns[start].has_text:
            others = factorised(texts[:, text_indices[start]])[0]
            levels = np.nan_to_num(first, nan=2**40)
            keys = np.where(first < 0, -1 - others, levels).astype(np.int64)
        rows, row_shares = _representatives(keys, first, batch.weights)
        values[: len(rows), start:stop], shares[: len(rows), feature] = (
            X[rows, start:stop],
            row_shares,
        )
        if texts is not None and kept_texts is not None and columns[start].has_text:
            kept_texts[: len(rows), text_indices[start]] = texts[rows, text_indices[start]]
    used = slice(int(shares.any(axis=1).sum()))
    return Rows(values, texts=kept_texts).subset(used), shares[used]


def key_shares(table: _binding.Table, batch: Batch) -> list[_binding.Derivation]:
    """Return, for each column, the training share of each key that the table's terms look up."""
    assert batch.weights is not None
    wanted: list[list[np.ndarray]] = [[] for _ in table.columns]
    for term in (each for each in table.derivations if each.is_term):
        for column, keys in zip(term.columns, term.keys.T, strict=True):
            wanted[column].append(keys)
    derivations = []
    for column, column_keys in enumerate(wanted):
        shares, keys = np.zeros((0, 1)), np.zeros(0)
        if column_keys:
            groups, keys = factorised(_binding.value_keys(batch.rows.data[:, column]))
            is_wanted = np.isin(keys, np.concatenate(column_keys))
            shares = np.bincount(groups, batch.weights)[is_wanted, None] / batch.weights.sum()
            keys = keys[is_wanted]
        derivations.append(_binding.Derivation("values", (column,), shares, keys))
    return derivations


def find_background(
    table: _binding.Table, model: _binding.TableModel, batch: Batch
) -> _binding.Background:
    """Return the training means that explanations start from.

    `model` evaluates the table, with its phases rounded as they are stored.
    """
    rows, shares = _marginals(table.columns, batch)
    effects, sincos = coded_rows(model, rows).user_column_means(shares)
    return _binding.Background(effects, sincos, key_shares(table, batch))
