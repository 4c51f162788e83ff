"""Turns a source's chunks into numeric rows and their targets, as a schema says."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from fastfood._support.arrays import CHUNK_VALUES, FLOAT64, Rows, slices
from fastfood._tabular.readers import cells
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.source import Chunk, Source, listing
from fastfood._tabular.readers.typed import Column, Texts, is_empty, is_numeric

from .encodings import Category, Encoded, expects_missing
from .row_keys import group_keys, order_keys
from .schema import Schema


@dataclass
class EncodedChunk:
    # NaN is a missing value if the schema is coded, and else stands for the training mean.
    X: Any  # an array, or CSR if the dataset is sparse
    texts: np.ndarray | None  # as Rows has them
    usable: np.ndarray  # the rows that the policy for missing values keeps
    labels: Column | None  # numbers only if those will do
    label_rows: np.ndarray
    weights: np.ndarray
    kept: list[Texts]
    groups: np.ndarray | None = None  # these two are of the usable rows
    times: np.ndarray | None = None

    def usable_rows(self) -> Rows:
        rows = Rows(self.X, texts=self.texts)
        return rows if self.usable.all() else rows.subset(self.usable)


def _by_loose_names(source: Source, schema: Schema) -> list[int] | None:
    """Match a frame's default names, 0, 1, 2 and so on, to the same numbers in any order."""
    if bool(source.names) == bool(schema.names) or source.has_flags:
        return None
    if not (source.has_loose_names or schema.has_loose_names):
        return None
    theirs = source.names or list(map(str, range(source.n_columns)))
    ours = schema.names or list(map(str, range(schema.n_columns)))
    if not set(theirs) >= {ours[position] for position in schema.used} or not set(theirs) <= set(
        ours
    ):
        return None
    return [theirs.index(ours[position]) for position in schema.used]


def _are_unrelated(source: Source, schema: Schema) -> bool:
    is_loose = source.has_loose_names or schema.has_loose_names
    return is_loose and not set(source.names or ()) & set(schema.names or ())


def locate(source: Source, schema: Schema) -> tuple[list[int], int | None]:
    """Return the indices in this source of the schema's used columns, and of any target."""
    used, n_columns = schema.used, source.n_columns
    if by_number := _by_loose_names(source, schema):
        return by_number, None
    if schema.names and source.names and not _are_unrelated(source, schema):
        if source.names == schema.names:
            return used, schema.target
        matches = [source.find_name(schema.names[position]) for position in used]
        if absent := [
            schema.names[p] for p, index in zip(used, matches, strict=True) if index is None
        ]:
            message = f"it lacks the column(s) {listing(absent)}; it has {listing(source.names)}"
            raise source.error(message)
        if len(set(matches)) < len(matches):
            raise source.error("two of the model's columns differ only in letter case")
        target = None if schema.target is None else source.find_name(schema.names[schema.target])
        return [index for index in matches if index is not None], target
    if n_columns == schema.n_columns:
        return used, schema.target
    if n_columns == len(used):
        return list(range(n_columns)), None
    if n_columns == len(given := schema.given):
        return [
            index for index, position in enumerate(given) if position not in schema.left_out
        ], None
    if schema.target is not None and n_columns == schema.n_columns - 1:
        return [position if position < schema.target else position - 1 for position in used], None
    message = f"it has {n_columns} columns, but {len(used)} are needed"
    raise source.error(f"{message}, and without names on both sides they go by position")


def _blanked(labels: Texts, words: Collection[str]) -> Texts:
    if not words:
        return labels
    return replace(labels, values=["" if value in words else value for value in labels.values])


def blank_missing(labels: Column, missing_words: Collection[str] = ()) -> Column:
    """Empty the missing targets. Among numbers "NA" is missing; among words it is a class."""
    if not isinstance(labels, Texts):
        return labels
    labels = _blanked(labels, set(missing_words))
    words = {value for value in labels.values if 0 < len(value) < 8 and cells.is_missing(value)}
    others = set(labels.values) - words - {""} if words else ()
    if others and 2 * sum(bool(cells.decimal_marks(text)) for text in others) > len(others):
        return _blanked(labels, words)
    return labels


class Dataset:
    """A source seen through a schema, with its targets if they are wanted."""

    def __init__(
        self,
        data_rows: DataRows,
        schema: Schema,
        target: str | None = None,
        label_file: Source | None = None,
        wants_labels: bool = False,
        weights: str | None = None,
        keep: Sequence[str] = (),
        regresses: bool = False,
        groups: str | None = None,
        order: str | None = None,
        allows_sparse: bool = False,
    ) -> None:
        source = data_rows.source
        self.is_sparse = allows_sparse and source.is_sparse and not schema.encodings
        self._group_index = source.find(groups, "--groups") if groups else None
        self._order_index = source.find(order, "--order") if order else None
        self.data_rows, self.source, self.schema = data_rows, source, schema
        self._label_file = label_file
        self._weight_index = (
            source.find(weights, "--exposure" if schema.exposure else "--weights")
            if weights
            else None
        )
        self.kept = source.find_all(keep, "--keep")
        self.label_source = label_file or source
        named = source.find(target, "--target") if target and not source.has_labels else None
        if named is not None and source.n_columns == schema.n_columns + 1 and not schema.names:
            self._indices = [
                position if position < named else position + 1 for position in schema.used
            ]
        else:
            self._indices, stored = locate(source, schema)
            named = stored if named is None else named
        self.label_index = 0 if label_file else named
        self._wants_labels, self._regresses = wants_labels, regresses
        if wants_labels and self.label_index is None and not source.has_labels:
            raise source.error("say where its targets are, with --target COLUMN or --labels FILE")
        if wants_labels and not label_file and source.label_fault:
            raise source.label_fault
        if label_file and label_file.n_columns != 1:
            raise label_file.error(f"labels need one column, but it has {label_file.n_columns}")
        self.n_rows = self.n_skipped = self.n_filled = 0
        self._faults: Counter[str] = Counter()

    @property
    def dtype(self) -> np.dtype:
        """The type of the encoded rows. float32 could not hold a time."""
        return FLOAT64 if self.schema.is_coded and self.schema.encodings else self.source.dtype

    def batches(self) -> Iterator[EncodedChunk]:
        outside = self._outside_labels()
        max_rows = max(1, CHUNK_VALUES // self.schema.row_width)
        for chunk in self.data_rows.chunks(self._as_text()):
            for rows in slices(len(chunk), len(chunk) if self.is_sparse else max_rows):
                yield self._batch(chunk[rows], outside)
        if not self.n_rows:
            raise self.source.error("there are no rows")
        if extra := sum(1 for _ in outside):
            raise self._miscount(self.n_rows + extra, str(self.n_rows))

    def remark(self, skipped: str = "skipped") -> str | None:
        """Describe what the rows so far have lacked, and what became of them."""
        fates = {"filled": self.n_filled, skipped: self.n_skipped}
        if not any(fates.values()):
            return None
        counted = [f"{n:,} {fault}" for fault, n in self._faults.most_common()]
        details = ", ".join(counted if len(counted) <= 8 else [*counted[:8], "..."])
        details = f" ({details})" if details else ""
        summed = "; ".join(f"{n:,} {fate}" for fate, n in fates.items() if n)
        return (
            f"{self.source.name}: {sum(fates.values()):,} of {self.n_rows:,} rows have missing "
            f"values or unseen categories{details}: {summed}"
        )

    def label_error(self, row_number: int, message: str) -> Exception:
        return self.label_source.error_at(row_number, self.label_index, message)

    def _as_text(self) -> set[int]:
        pairs = zip(self.schema.used, self._indices, strict=True)
        indices = {
            index
            for position, index in pairs
            if isinstance(self.schema.encoding(position), Category)
        }
        has_classes = self._wants_labels and not self._regresses
        if has_classes and not self._label_file and self.label_index is not None:
            indices.add(self.label_index)
        if self._group_index is not None:
            indices.add(self._group_index)
        return indices | set(self.kept)

    def _batch(self, chunk: Chunk, outside: Iterator[tuple[str, int]]) -> EncodedChunk:
        labels, row_numbers = self._labels(chunk, outside)
        policy, blank = self.schema.missing, chunk.blank_rows()
        X, texts, lacking = self._encode(chunk, blank)
        usable = ~lacking if policy in ("skip", "error") else np.ones(len(chunk), bool)
        if labels is not None and (unlabelled := is_empty(labels)).any():
            if policy in ("error", "fill"):
                message = "the target is missing: pass --missing skip"
                raise self.label_error(row_numbers[unlabelled.argmax()], message)
            self._faults["missing target(s)"] += int(unlabelled.sum())
            usable &= ~unlabelled
        self.n_rows += len(chunk)
        self.n_skipped += int((~usable).sum())
        self.n_filled += int((lacking & usable).sum())
        kept = [chunk.text(index) for index in self.kept]
        batch = EncodedChunk(X, texts, usable, labels, row_numbers, self._weights(chunk), kept)
        if (index := self._group_index) is not None and usable.any():
            batch.groups = group_keys(self.source, chunk[usable], index)
        if (index := self._order_index) is not None and usable.any():
            batch.times = order_keys(self.source, chunk[usable], index, self.schema.encoding(index))
        return batch

    def _labels(
        self, chunk: Chunk, outside: Iterator[tuple[str, int]]
    ) -> tuple[Column | None, np.ndarray]:
        if self._label_file:
            if len(pairs := list(islice(outside, len(chunk)))) < len(chunk):
                raise self._miscount(self.n_rows + len(pairs), "more")
            texts, row_numbers = zip(*pairs, strict=True)
            return blank_missing(Texts.of(texts), self.schema.missing_targets), np.array(
                row_numbers
            )
        if not self._wants_labels:
            return None, chunk.row_numbers
        if (index := self.label_index) is None:
            return chunk.labels and blank_missing(chunk.labels), chunk.row_numbers
        if self._regresses and is_numeric(column := chunk.column(index)):
            return column, chunk.row_numbers
        return blank_missing(chunk.text(index), self.schema.missing_targets), chunk.row_numbers

    def _weights(self, chunk: Chunk) -> np.ndarray:
        if (index := self._weight_index) is None:
            return np.ones(len(chunk))
        weights = self.source.numbers(chunk.column(index))[0]
        if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
            row = int(bad.argmax())
            got = chunk.text(index).at(row)[:40]
            what = "an exposure" if self.schema.exposure else "a weight"
            message = f"{what} must be a number of at least 0, got {got!r}"
            raise self.source.error_at(chunk.row_numbers[row], index, message)
        return weights

    def _outside_labels(self) -> Iterator[tuple[str, int]]:
        for chunk in self._label_file.chunks({0}) if self._label_file else ():
            yield from zip(chunk.text(0).tolist(), chunk.row_numbers.tolist(), strict=True)

    def _miscount(self, n_labels: int, n_rows: str) -> Exception:
        message = f"it has {n_labels} labels, but {self.source.name} has {n_rows} rows"
        return self.label_source.error(message)

    def _encode(
        self, chunk: Chunk, blank: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Return the rows, their texts, and a mask of those with a missing or unseen value."""
        pairs = list(zip(self.schema.used, self._indices, strict=True))
        lacking = blank.copy()
        if self.is_sparse:
            return chunk.matrix[:, self._indices], None, lacking
        if self.source.is_sparse:
            chunk = replace(chunk, matrix=chunk.matrix.toarray())
        if chunk.matrix is not None and not self.source.is_table and not self.schema.encodings:
            X = chunk.matrix[:, self._indices].astype(self.dtype, order="C")
            for k in np.flatnonzero(~np.isfinite(X).all(axis=0)):
                position, index = pairs[k]
                self._column(chunk, position, index, blank, lacking)
            return X, None, lacking
        encoded = [
            self._column(chunk, position, index, blank, lacking) for position, index in pairs
        ]
        X = np.concatenate([column.values.T for column in encoded]).T.astype(self.dtype, order="C")
        texts = [column.texts for column in encoded if column.texts is not None]
        return X, np.column_stack(texts) if texts else None, lacking

    def _column(
        self, chunk: Chunk, position: int, index: int, blank: np.ndarray, lacking: np.ndarray
    ) -> Encoded:
        """Encode one column, and mark in `lacking` the rows with faults that training never saw."""
        schema, encoding = self.schema, self.schema.encoding(position)
        is_strict, fills = schema.missing == "error", schema.missing in ("fill", "flag")
        convert = encoding.code if schema.is_coded else encoding.encode
        encoded = convert(self.source, chunk.column(index))
        self._refuse(chunk, index, encoded.wrong, f"is not {encoding.expected}", "mend it")
        faults = {}
        if not (fills and expects_missing(encoding)) or self._wants_labels:
            faults["missing value(s)"] = encoded.is_missing & ~blank
        elif encoded.unread is not None:
            faults["unreadable cell(s)"] = encoded.unread
        if isinstance(encoding, Category) and encoded.unseen is not None:
            if not encoding.pooled:
                faults["unseen"] = encoded.unseen
            elif fills and not self._wants_labels and not schema.is_coded:
                faults["rare or unseen"] = encoded.unseen
        for fault, rows in faults.items():
            if count := int(rows.sum()):
                if is_strict:
                    text = f"is not {encoding.expected}"
                    if isinstance(encoding, Category):
                        text = encoding.not_among()
                    self._refuse(chunk, index, rows, text, "pass --missing fill or --missing skip")
                self._faults[f"{fault} in {self.source.column_title(index)}"] += count
                lacking |= rows
        return encoded

    def _refuse(self, chunk: Chunk, index: int, bad: np.ndarray, fault: str, advice: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            text = chunk.text(index).at(row)
            message = f"{text[:40]!r} {fault}" if text else "the cell is empty, NA or NaN"
            drop = f"--drop {shlex.quote(self.source.column_name(index))}"
            flags = f"{advice}, or train with {drop}"
            raise self.source.error_at(chunk.row_numbers[row], index, message, flags)
