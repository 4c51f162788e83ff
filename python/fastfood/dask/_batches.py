"""Pairs the rows of a Dask collection with their targets and weights."""

from typing import Any

import dask
import dask.array as da
import numpy as np
from dask import delayed

from fastfood._estimators.targets import check_targets, check_weights
from fastfood._tabular.columns.groups_and_order import check_groups, check_order
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.columns.survey import Roles

from ._apply import row_blocks, shuffles_behind, width_of
from ._blocks import Block, as_batch, survey_blocks
from ._cluster import OnCluster
from ._graph import Graph


def _as_collection(values: Any) -> Any:
    if dask.is_dask_collection(values):
        return values
    return da.from_array(np.asarray(values), chunks=1 << 16)


def _length(block: Any) -> int:
    return block.shape[0]


def _edges(blocks: list[Any], lengths: tuple[float, ...]) -> list[int]:
    if np.isnan(lengths).any():
        lengths = dask.compute(*(delayed(_length)(block) for block in blocks))
    return np.cumsum([0, *lengths]).astype(int).tolist()


def _cut(*blocks: Any, start: int, end: int) -> Any:
    if len(blocks) == 1 and end - start == blocks[0].shape[0]:
        return blocks[0]
    return np.concatenate([np.asarray(block) for block in blocks])[start:end]


def _block(X: Any, *values: Any, names: list[str], first_row: int, has_labels: bool) -> Block:
    beside, n_rows = dict(zip(names, values, strict=True)), X.shape[0]
    for each in values:
        _check_same_order(X, each)
    return Block(
        X,
        check_targets(beside["y"], n_rows, has_labels)[0],
        check_weights(beside.get("sample_weight"), n_rows),
        first_row,
        check_groups(beside.get("groups"), n_rows),
        check_order(beside.get("order"), n_rows),
    )


def _lined_up(given: dict[str, Any]) -> dict[str, tuple[list[Any], tuple[float, ...]]]:
    """Return each collection's blocks, with their rows in the same order.

    Optimised apart, X and y would each get a shuffle of their own. As given, they share one.
    """
    plain = {name: row_blocks(values, name, optimises=False) for name, values in given.items()}
    shuffles = {name: shuffles_behind(blocks) for name, (blocks, _) in plain.items()}
    if not any(shuffles.values()):
        return {name: row_blocks(values, name) for name, values in given.items()}
    if odd := [name for name, steps in shuffles.items() if steps != shuffles["X"]]:
        raise ValueError(
            f"the rows of X and {odd[0]} cannot be shown to line up, since a merge or shuffle "
            "gives them no fixed order: take both as columns of one frame, or persist() it first"
        )
    return plain


def _check_same_order(X: Any, beside: Any) -> None:
    if not (hasattr(X, "iloc") and hasattr(beside, "iloc")) or X.index.equals(beside.index):
        return
    if set(X.index) == set(beside.index):
        raise ValueError(
            "X and its targets or weights have the same index in different orders: "
            "take them as columns of one frame, after any persist()"
        )


def on_cluster(
    X: Any,
    beside: dict[str, Any],
    has_labels: bool,
    n_shards: int | None,
    is_raw: bool,
    roles: Roles,
) -> tuple[OnCluster, Schema | None]:
    """Return the collections as the training core's data, and a raw frame's schema.

    `beside` has y, and the other arguments of `fit` that have a value for each row.

    If X `is_raw`, its columns are surveyed and coded, and their schema is returned too.
    """
    given = {"X": X} | {
        k: _as_collection(v) for k, v in beside.items() if v is not None or k == "y"
    }
    aligned = _lined_up(given)
    width_of(X)
    edges = {name: _edges(*blocks) for name, blocks in aligned.items()}
    x_edges = edges.pop("X")
    for name, other_edges in edges.items():
        if other_edges[-1] != x_edges[-1] or not other_edges[-1]:
            raise ValueError(
                f"X has {x_edges[-1]} rows and {name} {other_edges[-1]}: need equal, and over 0"
            )
    graph, batches, lengths = Graph([b for blocks, _ in aligned.values() for b in blocks]), [], []
    for block, start, end in zip(aligned["X"][0], x_edges, x_edges[1:], strict=False):
        if end == start:
            continue
        pieces = []
        for name, other_edges in edges.items():
            first, last = np.searchsorted(other_edges, [start, end - 1], side="right") - 1
            keys = [piece.key for piece in aligned[name][0][first : last + 1]]
            pieces.append(
                graph.add(
                    _cut, *keys, start=start - other_edges[first], end=end - other_edges[first]
                )
            )
        options = {"names": list(edges), "first_row": start, "has_labels": has_labels}
        batches.append(graph.add(_block, block.key, *pieces, shard=None, **options))
        lengths.append(end - start)
    schema = None
    if is_raw:
        blocks = graph.persist(batches)
        schema, graph = survey_blocks(blocks, roles), Graph(blocks)
        batches = [block.key for block in blocks]
    shared = graph.put(schema)
    batches = [graph.add(as_batch, block, shared) for block in batches]
    data = OnCluster(graph.persist(batches), lengths, n_shards)
    data.is_flat, data.is_weighted = has_labels or given["y"].ndim == 1, "sample_weight" in given
    return data, schema
