"""Turns a source's chunks into numeric rows and their targets, as a schema says."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from . import cells
from .schema import Schema
from .source import Chunk, Source, listing


@dataclass
class Batch:
    """NaN in X marks what is missing, where the policy allows that."""

    X: np.ndarray
    labels: list[str] | None
    label_places: Sequence[int]
    weights: np.ndarray


def locate(source: Source, schema: Schema) -> tuple[list[int], int | None]:
    """Where the schema's used columns, and its target if present, are in this source."""
    used, n_columns = schema.used, source.n_columns
    if schema.names and source.names:
        if source.names == schema.names:
            return used, schema.target
        found = [source.find_name(schema.names[place]) for place in used]
        if absent := [
            schema.names[p] for p, index in zip(used, found, strict=True) if index is None
        ]:
            message = f"it lacks the column(s) {listing(absent)}; it has {listing(source.names)}"
            raise source.file.error(message)
        if len(set(found)) < len(found):
            raise source.file.error("two of the model's columns differ only in letter case")
        target = None if schema.target is None else source.find_name(schema.names[schema.target])
        return [index for index in found if index is not None], target
    if n_columns == schema.n_columns:
        return used, schema.target
    if n_columns == len(used):
        return list(range(n_columns)), None
    if schema.target is not None and n_columns == schema.n_columns - 1:
        return [place - (place > schema.target) for place in used], None
    message = f"it has {n_columns} columns, but {len(used)} are needed"
    raise source.file.error(f"{message}, and without names on both sides they go by position")


def _blank_missing(labels: list[str]) -> list[str]:
    """Among numbers "NA" is a gap. Among words it may be a class."""
    distinct = set(labels) - {""}
    gaps = set(filter(cells.is_missing, distinct))
    if gaps and gaps != distinct and all(map(cells.decimal_marks, distinct - gaps)):
        return ["" if label in gaps else label for label in labels]
    return labels


class Dataset:
    """A source seen through a schema, with its targets if they are wanted."""

    def __init__(
        self,
        source: Source,
        schema: Schema,
        target: str | None = None,
        label_file: Source | None = None,
        wants_labels: bool = False,
        weights: str | None = None,
    ) -> None:
        self._weight_index = source.find(weights, "--weights") if weights else None
        self.source, self.schema, self._label_file = source, schema, label_file
        self.label_source = label_file or source
        named = source.find(target, "--target") if target and not source.has_labels else None
        if named is not None and source.n_columns == schema.n_columns + 1 and not schema.names:
            self._indices = [place + (place >= named) for place in schema.used]
        else:
            self._indices, stored = locate(source, schema)
            named = stored if named is None else named
        self.label_index = 0 if label_file else named
        self._wants_labels = wants_labels
        if wants_labels and self.label_index is None and not source.has_labels:
            raise source.file.error(
                "say where its targets are, with --target COLUMN or --labels FILE"
            )
        if label_file and label_file.n_columns != 1:
            raise label_file.file.error(
                f"labels need one column, but it has {label_file.n_columns}"
            )
        self._codes = {
            place: {cells.key(value): code for code, value in enumerate(values)}
            for place, values in schema.categories.items()
        }

    def batches(self) -> Iterator[Batch]:
        outside, n_rows = self._outside_labels(), 0
        for chunk in self.source.chunks():
            n_rows += len(chunk.places)
            labels, places = None, chunk.places
            if self._label_file:
                pairs = [pair for _, pair in zip(chunk.places, outside, strict=False)]
                if len(pairs) < len(chunk.places):
                    raise self._miscount(n_rows - len(chunk.places) + len(pairs), "more")
                labels, places = [label for label, _ in pairs], [place for _, place in pairs]
            elif self._wants_labels:
                index = self.label_index
                labels = list(chunk.labels or ()) if index is None else chunk.text(index)
            labels = labels and _blank_missing(labels)
            yield Batch(self._encode(chunk), labels, places, self._weights(chunk))
        if not n_rows:
            raise self.source.file.error("there are no rows")
        if extra := sum(1 for _ in outside):
            raise self._miscount(n_rows + extra, str(n_rows))

    def _weights(self, chunk: Chunk) -> np.ndarray:
        if (index := self._weight_index) is None:
            return np.ones(len(chunk.places))
        weights = self.source.numbers(chunk.column(index))[0]
        if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
            row = int(bad.argmax())
            message = (
                f"a weight must be a number of at least 0, got {chunk.text(index)[row][:40]!r}"
            )
            raise self.source.error_at(chunk.places[row], index, message)
        return weights

    def _outside_labels(self) -> Iterator[tuple[str, int]]:
        for chunk in self._label_file.chunks() if self._label_file else ():
            yield from zip(chunk.text(0), chunk.places, strict=True)

    def _miscount(self, n_labels: int, n_rows: str) -> Exception:
        message = f"it has {n_labels} labels, but {self.source.file.name} has {n_rows} rows"
        return self.label_source.file.error(message)

    def _encode(self, chunk: Chunk) -> np.ndarray:
        if chunk.matrix is not None and not self.source.is_table and not self._codes:
            X = chunk.matrix[:, self._indices].astype(self.source.dtype, order="C")
            for column in np.flatnonzero(~np.isfinite(X).all(axis=0)):
                self._numbers(chunk, self._indices[column])
            return X
        return np.column_stack(
            [
                self._one_hot(chunk, index, place)
                if place in self._codes
                else self._numbers(chunk, index)
                for place, index in zip(self.schema.used, self._indices, strict=True)
            ]
        )

    def _refuse(self, chunk: Chunk, index: int, bad: np.ndarray, fault: str, is_gap: bool) -> None:
        if not bad.any() or (is_gap and self.schema.missing != "error"):
            return
        row = int(bad.argmax())
        text = chunk.text(index)[row]
        message = f"{text[:40]!r} {fault}" if text else "the cell is empty"
        drop = f"--drop {shlex.quote(self.source.column_name(index))}"
        advice = "pass --missing fill or --missing skip" if is_gap else "mend it"
        raise self.source.error_at(
            chunk.places[row], index, f"{message}: {advice}, or train with {drop}"
        )

    def _numbers(self, chunk: Chunk, index: int) -> np.ndarray:
        values, is_text = self.source.numbers(chunk.column(index))
        self._refuse(chunk, index, is_text | np.isinf(values), "is not a finite number", False)
        self._refuse(chunk, index, np.isnan(values), "is a missing value", True)
        return values

    def _one_hot(self, chunk: Chunk, index: int, place: int) -> np.ndarray:
        texts, known = chunk.text(index), self._codes[place]
        code_of = {text: known.get(cells.key(text), -1) for text in set(texts)}
        codes = np.array([code_of[text] for text in texts])
        fault = f"is not among the categories {listing(self.schema.categories[place], 5)}"
        self._refuse(chunk, index, codes < 0, fault, True)
        return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(known)))

    def usable(self, batch: Batch) -> np.ndarray:
        """The rows that the policy for missing values keeps."""
        has_label = np.array([bool(label) for label in batch.labels or ["any"] * len(batch.X)])
        if self.schema.missing == "skip":
            return has_label & ~np.isnan(batch.X).any(axis=1)
        if not has_label.all():
            place = batch.label_places[int(has_label.argmin())]
            raise self.label_error(place, "the target is missing: pass --missing skip")
        return has_label

    def label_error(self, place: int, message: str) -> Exception:
        return self.label_source.error_at(place, self.label_index, message)
