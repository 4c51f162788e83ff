"""The blocks of a Dask collection as batches, and the survey of a raw frame's columns."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from fastfood._data.batch import Batch
from fastfood._support.arrays import Rows
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.columns.schema import Schema
from fastfood._tabular.columns.survey import Roles, survey
from fastfood._tabular.models.frames import encoded_rows
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.frames import Frame, rows_where
from fastfood._tabular.readers.source import Chunk

_SPELT_LIST = re.compile(r"\[(?=\D*\d)[-+\d.,e\sna]*\]")


@dataclass(frozen=True)
class Block:
    """Some rows as the user gave them, with their checked targets and weights."""

    X: Any
    targets: np.ndarray
    weights: np.ndarray | None
    first_row: int
    groups: np.ndarray | None
    times: np.ndarray | None


class _Partitions(Frame):
    """A frame whose partitions come to this process one at a time, less rows of no weight."""

    def __init__(self, blocks: list[Any]) -> None:
        self._blocks = blocks
        first = next(self._frames(), None)
        if first is None:
            raise ValueError("the sample and class weights are zero for all rows")
        super().__init__(first[0])
        self._refuse_spelt_lists(first[0])

    def _refuse_spelt_lists(self, frame: Any) -> None:
        for name, series in frame.head(100).items():
            texts = series.dropna().tolist() if str(series.dtype).startswith("str") else []
            if texts and all(map(_SPELT_LIST.fullmatch, texts)):
                raise self.error(
                    f"Dask has turned the lists of column {name!r} into text: build the frame "
                    "under dask.config.set({'dataframe.convert-string': False})"
                )

    def _frames(self) -> Iterator[tuple[Any, np.ndarray]]:
        """Yield each partition's weighted rows, with their indices in the whole table."""
        for block in (each.compute() for each in self._blocks):
            has_weight = np.full(len(block.X), True) if block.weights is None else block.weights > 0
            if has_weight.any():
                yield rows_where(block.X, has_weight), block.first_row + np.flatnonzero(has_weight)

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        return chain.from_iterable(
            (
                replace(c, row_numbers=row_numbers[c.row_numbers])
                for c in Frame(X, decimal=self.decimal, expected=self.names or ()).chunks()
            )
            for X, row_numbers in self._frames()
        )


def survey_blocks(blocks: list[Any], roles: Roles) -> Schema:
    """Decide what each column is, from persisted blocks of a raw frame."""
    return survey([DataRows(_Partitions(blocks))], roles).schema


def as_batch(block: Block, schema: Schema | None) -> Batch:
    rows = Rows(block.X) if schema is None else _coded(block, schema)
    return Batch(
        rows, block.targets, block.weights, block.first_row, groups=block.groups, times=block.times
    )


def _coded(block: Block, schema: Schema) -> Rows:
    name = f"the partition of X from row {block.first_row}"
    return encoded_rows(
        Dataset(DataRows(Frame(block.X, name, schema.decimal, schema.names or ())), schema),
        len(block.X),
    )
