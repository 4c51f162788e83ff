"""The training means from which a table's explanations start. No row is stored."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import _binding
from ..._learning.parts import Part
from ..._learning.passes import coded_rows
from ..._support.arrays import Rows
from .statistics import factorised

_MOST_VALUES = 4096  # of a column; of more, this many evenly spaced quantiles stand for them


def _representatives(
    keys: np.ndarray, by: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a row for each different key, and its share of the weight. `by` orders the rows."""
    groups, distinct = factorised(keys)
    if len(distinct) <= _MOST_VALUES:
        rows = np.empty(len(distinct), np.intp)
        rows[groups] = np.arange(len(groups))
        return rows, np.bincount(groups, weights) / weights.sum()
    order = np.argsort(by, kind="stable")
    levels = (np.arange(_MOST_VALUES) + 0.5) / _MOST_VALUES
    rows = order[np.searchsorted(weights[order].cumsum() / weights.sum(), levels)]
    return rows, np.full(_MOST_VALUES, 1 / _MOST_VALUES)


def _marginals(columns: Sequence[_binding.ColumnSpec], part: Part) -> tuple[Rows, np.ndarray]:
    """Return rows in which each feature's values are its representatives, and their shares."""
    assert part.weights is not None
    X, texts = part.rows.data, part.rows.texts
    starts = [k for k, column in enumerate(columns) if not column.continues_vector]
    text_places = np.cumsum([column.has_text for column in columns]) - 1
    count = min(len(X), _MOST_VALUES)
    values, shares = np.zeros((count, len(columns))), np.zeros((count, len(starts)))
    own_texts = None if texts is None else np.full((count, texts.shape[1]), "", object)
    for feature, (start, stop) in enumerate(zip(starts, [*starts[1:], len(columns)], strict=True)):
        first = X[:, start].astype(np.float64)
        keys = np.arange(len(X)) if stop > start + 1 else first.view(np.int64)
        if texts is not None and columns[start].has_text:
            others = factorised(texts[:, text_places[start]])[0]
            keys = np.where(first < 0, -1 - others, np.nan_to_num(first, nan=2**40)).astype(
                np.int64
            )
        rows, own = _representatives(keys, first, part.weights)
        values[: len(rows), start:stop], shares[: len(rows), feature] = X[rows, start:stop], own
        if texts is not None and own_texts is not None and columns[start].has_text:
            own_texts[: len(rows), text_places[start]] = texts[rows, text_places[start]]
    used = slice(int(shares.any(axis=1).sum()))
    return Rows(values, texts=own_texts).subset(used), shares[used]


def key_shares(table: _binding.Table, part: Part) -> list[_binding.Derivation]:
    """Return, for each column, the training share of each key that the table's terms look up."""
    assert part.weights is not None
    wanted: list[list[np.ndarray]] = [[] for _ in table.columns]
    for term in (each for each in table.derivations if each.is_term):
        for column, keys in zip(term.columns, term.keys.T, strict=True):
            wanted[column].append(keys)
    found = []
    for column, own in enumerate(wanted):
        shares, keys = np.zeros((0, 1)), np.zeros(0)
        if own:
            groups, keys = factorised(_binding.value_keys(part.rows.data[:, column]))
            is_wanted = np.isin(keys, np.concatenate(own))
            shares = np.bincount(groups, part.weights)[is_wanted, None] / part.weights.sum()
            keys = keys[is_wanted]
        found.append(_binding.Derivation("values", (column,), shares, keys))
    return found


def find_background(
    table: _binding.Table, model: _binding.Model, part: Part
) -> _binding.Background:
    """Return the training means that explanations start from.

    `model` evaluates the table, with its phases rounded as they are stored.
    """
    rows, shares = _marginals(table.columns, part)
    effects, waves = coded_rows(model, rows).player_means(shares)
    return _binding.Background(effects, waves, key_shares(table, part))
